"""What a planner asks of a lane: its turn, its speed limit and its usual speed. All drives are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from b2fmap.formats import encode_drive
from b2fmap.lanes.limits import LaneNode, Limits
from b2fmap.simulation import (
    JUNCTIONS,
    NO_MISTAKES,
    Trip,
    motorway,
    plain_road,
    signalled_crossroads,
    simulate_drive,
    simulate_fleet,
    two_way_street,
)
from b2fmap.simulation.road import RoadSign
from tests.support.lane_checks import Lanes
from tests.support.stores import HOME, Map, assert_same_map, clean_build

CALM = {"gnss_m": 0.3, "sensing": NO_MISTAKES}


def with_signs(road, *signs):
    """Each sign is its type, and how far east and north it stands."""
    return replace(road, signs=tuple(RoadSign(type, np.array([east, north, 2.2])) for type, east, north in signs))


def limits(lanes, north_m, *easts_m):
    return [lanes.at(east_m, north_m).lane.speed_limit_kmh for east_m in easts_m]


def test_a_limit_holds_for_the_carriageway_from_its_sign_to_the_next():
    signs = ("speed_limit_80", 60, -6), ("direction", 100, -6), ("Speed limit 30 mph", 150, -6)
    road = with_signs(plain_road(330, 2, origin=HOME), *signs, ("end_of_speed_limit", 240, -6))
    lanes = Lanes(road, simulate_fleet(road, 2, **CALM))
    for north_m in (-1.75, 1.75):
        assert limits(lanes, north_m, 55, 65, 145, 155, 235, 245, 320) == [None, 80, 80, 48.3, 48.3, None, None]
    assert {each.lane.turn for each in lanes.all} == {None}


def test_a_sign_that_both_directions_see_serves_the_nearer_one():
    road = two_way_street(200, origin=HOME)
    road = replace(road, signs=(RoadSign("speed_limit_30", road.lines[-1].points[100] + [0, 0, 2]),))
    nearer = int(np.argmin([np.linalg.norm(route - road.signs[0].position, axis=1).min() for route in road.routes]))
    lanes = Lanes(road, simulate_fleet(road, 2, **CALM))
    for index, route in enumerate(road.routes):
        found = [lanes.at(east_m, north_m).lane.speed_limit_kmh for east_m, north_m, _ in route[[20, -20]]]
        assert found == [None, 30 if index == nearer else None]


def test_a_limit_crosses_work_tiles_and_goes_with_the_drive_that_saw_its_sign(tmp_path):
    road = with_signs(plain_road(3000, 1, origin=HOME), ("speed_limit_100", 50, -4))
    (route,) = road.routes
    blind = encode_drive(simulate_drive(road, 0, sensing=replace(NO_MISTAKES, signs=False)), ".b2f")
    seeing = simulate_drive(road, route[:120], seed=1, sensing=NO_MISTAKES)
    both = (blind, encode_drive(seeing, ".b2f"))

    def far_limit(features):
        lanes = [feature for feature in features.values() if feature["properties"]["kind"] == "lane"]
        return max(lanes, key=lambda lane: lane["geometry"]["coordinates"][0])["properties"]["speed_limit_kmh"]

    served = Map(tmp_path / "map.sqlite")
    for drive in both:
        served.fuse(drive)
    assert far_limit(served.features()) == 100
    assert_same_map(served.features(), clean_build(*both))
    served.http.delete(f"/api/drives/{seeing.id}")
    served.work()
    assert far_limit(served.features()) is None
    served.close()


def test_a_ramp_makes_no_junction_and_leaves_the_motorway_its_limit():
    road = motorway(lanes=2, seed=5)
    start = road.routes[1][30]
    road = replace(road, signs=(RoadSign("speed_limit_100", np.add(start, [0, 0, 5])),))
    lanes = Lanes(road, simulate_fleet(road, 4, **CALM))
    assert {each.lane.turn for each in lanes.all} == {None}
    assert [lanes.at(*route[-20, :2]).lane.speed_limit_kmh for route in road.routes[:2]] == [100, 100]


def test_a_ring_without_a_sign_has_no_limit_whatever_it_had_before():
    ring = [LaneNode(id, id, (id + 1) % 3, None, None, 1, True, 50.0) for id in range(3)]
    inherited = Limits(ring.__getitem__, lambda joint: [ring[joint - 1]])
    assert [inherited.of(lane) for lane in ring] == [None] * 3


@pytest.fixture(scope="module")
def crossroads():
    road = signalled_crossroads(60, origin=HOME)
    road = replace(road, signs=tuple(sign for sign in road.signs if sign.type == "speed_limit_30"))
    return Lanes(road, simulate_fleet(road, 12, gnss_m=0.3, sensing=JUNCTIONS))


def test_each_way_through_a_junction_has_its_turn_and_the_arms_have_none(crossroads):
    for route in crossroads.road.routes:
        start, end = (complex(*(route[last] - route[last - 1])[:2]) for last in (1, -1))
        expected = ("right", "straight", "left")[round(np.angle(end / start) / (np.pi / 2)) + 1]
        turns = [each.lane.turn for each in crossroads.along(route)]
        assert (turns[0], turns[-1]) == (None, None)
        assert expected in turns and set(turns) <= {None, "straight", expected}


def test_a_junction_ends_a_limit(crossroads):
    for route in crossroads.road.routes:
        lanes = [each.lane for each in crossroads.along(route)]
        entry = next(index for index, lane in enumerate(lanes) if lane.turn)
        assert lanes[entry - 1].speed_limit_kmh == 30
        assert {lane.speed_limit_kmh for lane in lanes[entry:]} == {None}


def test_a_lane_ends_at_its_stop_line(crossroads):
    by_id = {each.lane.id: each for each in crossroads.all}
    assert len(crossroads.built.stop_lines) == 4
    for stop_line in crossroads.built.stop_lines:
        (approach,) = (by_id[id] for id in stop_line.lanes)
        middle = crossroads.road.frame.to_local(stop_line.ends).mean(axis=0)
        assert approach.lane.turn is None
        assert np.linalg.norm(crossroads.centre(approach)[-1] - middle) < 1.5


@pytest.mark.parametrize(
    ("vehicles", "expected_kmh"),
    [
        (["a", "a", "a", "b", "c"], 55),
        (["a", "a", "a", "b", "b"], None),
        (["a", None, None, None, "b"], None),
    ],
)
def test_the_usual_speed_takes_three_named_vehicles_and_counts_each_once(vehicles, expected_kmh):
    road = plain_road(100, 1, origin=HOME)
    drives = [
        replace(simulate_drive(road, 0, seed=seed, trip=Trip(speed_m_s=speed), sensing=NO_MISTAKES), vehicle=vehicle)
        for seed, (vehicle, speed) in enumerate(zip(vehicles, [30, 30, 30, 15, 10]))
    ]
    assert {each.lane.usual_speed_kmh for each in Lanes(road, drives).all} == {expected_kmh}
