"""Lanes on every kind of simulated road, against the true ones and in Lanelet2's router."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from b2fmap.simulation import (
    NO_MISTAKES,
    Road,
    RoadLine,
    bridge,
    island,
    motorway,
    paths,
    plain_road,
    roundabout,
    simulate_drive,
    simulate_fleet,
    two_way_street,
)
from b2fmap.simulation.layouts import crossroads
from tests.support.lane_checks import Lanes, shape
from tests.support.stores import HOME


@pytest.mark.parametrize(
    ("layout", "drives", "expected"),
    [
        (motorway, 5, (4, 4, 1, 1)),
        (roundabout, 8, (4, 4, 4, 4)),
        (crossroads, 12, (4, 4, 8, 8)),
        (island, 3, (2, 2, 0, 0)),
        (bridge, 4, (4, 4, 0, 0)),
    ],
)
def test_lanes_and_connections_are_the_true_ones(layout, drives, expected):
    road = layout(seed=5)
    lanes = Lanes(road, simulate_fleet(road, drives, seed=5))
    lanes.assert_true(range(min(drives, len(road.routes))))
    lanes.assert_all_routed()
    assert shape(lanes.all) == expected
    assert any(each.lane.turn for each in lanes.all) == (layout in (roundabout, crossroads))
    if layout is crossroads:
        assert lanes.at(0, 0).lines == (None, None)


def test_one_drive_shows_its_own_lane_and_no_other():
    road = plain_road(200, 3, lane_width_m=3.75, origin=HOME)
    (lane,) = Lanes(road, [simulate_drive(road, 1, sensing=NO_MISTAKES)]).all
    assert lane.lane.width_m == pytest.approx(3.75, abs=0.15)
    assert (lane.lane.drives, lane.neighbours, lane.successors) == (1, (None, None), [])


def test_forty_drives_give_the_same_lanes_as_a_few():
    road = plain_road(120, 2, sign_every_m=60, origin=HOME)
    lanes = Lanes(road, simulate_fleet(road, 40))
    lanes.assert_true()
    assert shape(lanes.all) == (2, 2, 0, 0)


@pytest.mark.parametrize(
    ("dividers", "from_left", "from_right"),
    [
        ({"dashed": 0}, "right", "left"),
        ({"solid": 0}, "none", "none"),
        ({"solid_dashed": 0}, "none", "left"),
        ({"dashed_solid": 0}, "right", "none"),
        ({"solid": 0.15, "dashed": -0.15}, "none", "left"),
        ({}, "right", "left"),
    ],
)
def test_the_paint_decides_who_may_change_lanes(dividers, from_left, from_right):
    road = plain_road(150, 2, sign_every_m=60, origin=HOME)
    left, middle, right = road.lines
    between = [RoadLine(type, paths.offset(middle.points, left_m)) for type, left_m in dividers.items()]
    road = replace(road, lines=(left, *between, right))
    lanes = Lanes(road, simulate_fleet(road, 2, gnss_m=0.1, sensing=replace(NO_MISTAKES, noise=0.3)))
    north, south = (lanes.at(75, north_m) for north_m in (1.75, -1.75))
    assert (north.neighbours, south.neighbours) == ((None, south.lane.id), (north.lane.id, None))
    assert [each.geojson()["properties"]["lane_change"] for each in (north, south)] == [from_left, from_right]
    assert (north.lines[1] == south.lines[0]) == (len(dividers) < 2)


def test_the_two_directions_of_a_street_share_a_line_and_are_no_neighbours():
    road = two_way_street(150, origin=HOME)
    there, back = Lanes(road, simulate_fleet(road, 2, sensing=NO_MISTAKES)).all
    assert there.lines[0] == back.lines[0] and there.lines[1] != back.lines[1]
    assert there.neighbours == back.neighbours == (None, None)


def test_a_deck_above_a_road_has_lanes_of_its_own():
    below = plain_road(200, 1, sign_every_m=70, origin=HOME)
    road = below + below.moved((0, 0, 8))
    lanes = Lanes(road, simulate_fleet(road, 4, gnss_m=0.3, sensing=NO_MISTAKES))
    assert shape(lanes.all) == (2, 2, 0, 0)
    assert len({line for each in lanes.all for line in each.lines}) == 4


def test_a_road_without_any_line_gets_one_lane_along_its_tracks():
    road = Road(routes=(paths.centre_line(200, radius_m=150),), origin=HOME)
    lanes = Lanes(road, simulate_fleet(road, 4, sensing=NO_MISTAKES, gnss_m=1.0))
    assert shape(lanes.all) == (1, 1, 0, 0) and {each.lines for each in lanes.all} == {(None, None)}
    lanes.assert_all_routed()


def test_lanes_follow_new_paint():
    old = plain_road(250, 2, sign_every_m=80, origin=HOME)
    left, middle, right = old.lines
    moved = RoadLine("solid", paths.offset(middle.points, 0.8))
    new = replace(old, lines=(left, moved, right), routes=tuple(paths.offset(route, 0.4) for route in old.routes))
    quiet = {"gnss_m": 0.2, "sensing": NO_MISTAKES}
    later = simulate_fleet(new, 6, seed=1, started=datetime(2026, 8, 1, tzinfo=UTC), **quiet)
    lanes = Lanes(new, simulate_fleet(old, 6, **quiet) + later)
    assert shape(lanes.all) == (2, 2, 0, 0)
    north, south = (lanes.at(125, north_m) for north_m in (2.15, -1.35))
    assert [north.lane.width_m, south.lane.width_m] == pytest.approx([2.7, 4.3], abs=0.2)
    assert north.neighbours[1] == south.lane.id and not north.lane.right.may_cross
