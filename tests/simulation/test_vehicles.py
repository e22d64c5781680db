"""The simulator's kinds of camera and receiver, their faults, and its junction."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from b2fmap import simulation as sim
from b2fmap.simulation import EXACT, FLAWLESS, Trip, paths

ROAD = sim.plain_road(400, 3)


def drive(road=ROAD, route=1, **sensing):
    exact = replace(FLAWLESS, **sensing)
    return sim.simulate_drive(road, route, trip=Trip(weave_m=0), positioning=EXACT, sensing=exact)


def north_of_lines(drive):
    return sorted(ROAD.frame.to_local(line.control_points)[:, 1].mean() for line in drive.lines)


def test_an_own_lane_camera_sees_two_lines_and_follows_the_one_that_it_crosses():
    assert north_of_lines(drive(own_lane=True)) == pytest.approx([-1.75, 1.75], abs=0.01)
    changing = drive(route=paths.lane_change(*ROAD.routes[:2], 150, 250), own_lane=True)
    extents = sorted(tuple(ROAD.frame.to_local(line.control_points)[[0, -1], 0]) for line in changing.lines)
    assert np.array(sorted(extents, key=sum)) == pytest.approx(np.array([(0, 200), (0, 400), (200, 400)]), abs=8)


def test_a_wide_camera_places_lines_and_signs_further_aside():
    wide = drive(lateral_scale=1.1)
    assert north_of_lines(wide) == pytest.approx(1.1 * np.array([-5.25, -1.75, 1.75, 5.25]), abs=0.01)
    assert ROAD.frame.to_local(wide.signs[0].position)[1] == pytest.approx(1.1 * ROAD.signs[0].position[1], abs=0.01)


def test_a_missing_detector_differs_from_a_blind_one():
    untyped = sim.simulate_drive(ROAD, sensing=sim.UNTYPED)
    blind = sim.simulate_drive(ROAD, sensing=replace(sim.BLIND, junctions=True))
    assert {line.type for line in untyped.lines} == {"unknown"}
    assert (untyped.signs, untyped.detects_signs, untyped.stop_lines) == ((), False, None)
    assert (blind.signs, blind.detects_signs, blind.stop_lines) == ((), True, ())


@pytest.mark.parametrize(
    ("positioning", "stated_m", "true_m"),
    [(sim.RTK, 0.02, 0.02), (sim.FALSE_RTK, 0.02, 3), (sim.UNDERSTATED, 1.5, 4.5)],
)
def test_a_receiver_may_claim_more_than_it_gives(positioning, stated_m, true_m):
    road = replace(sim.plain_road(3000), lines=(), signs=())
    fleet = sim.simulate_fleet(road, 10, positioning=positioning, vehicles=["car", "van"])
    north = np.concatenate([road.frame.to_local(drive.poses.position)[:, 1] for drive in fleet])
    north -= np.concatenate([road.frame.to_local(drive.true_positions)[:, 1] for drive in fleet])
    assert np.sqrt(np.mean(north**2)) == pytest.approx(true_m, rel=0.25)
    assert {drive.poses.sigma[0, 0] for drive in fleet} == {stated_m}
    assert [drive.vehicle for drive in fleet[:3]] == ["car", "van", "car"]


def test_junction_detectors_leave_the_rest_of_a_drive_as_it_was():
    road = sim.signalled_crossroads(60)
    plain = sim.simulate_drive(road)
    full = sim.simulate_drive(road, sensing=sim.JUNCTIONS)
    assert [line.control_points.tolist() for line in plain.lines] == [
        line.control_points.tolist() for line in full.lines
    ]
    assert [sign.position.tolist() for sign in plain.signs] == [sign.position.tolist() for sign in full.signs]


def test_a_pass_sees_its_own_stop_line_and_light_and_the_crosswalks_that_it_crosses():
    road = sim.signalled_crossroads(60).moved((30, 0, 0), 40)
    seen = drive(road, 0, junctions=True)
    [stop_line] = seen.stop_lines
    [light] = seen.traffic_lights
    assert road.frame.to_local(stop_line.ends).mean(axis=0) == pytest.approx(road.stop_lines[0].ends.mean(0), abs=0.01)
    assert road.frame.to_local(light.position) == pytest.approx(road.traffic_lights[0].position, abs=0.01)
    assert len(seen.crosswalks) == 2
    assert {line.colour for line in seen.lines if line.type == "solid"} == {"yellow"}


def test_the_truth_links_each_light_to_its_stop_line():
    road = sim.demo_road()
    features = {feature["id"]: feature for feature in sim.truth_geojson(road)["features"]}

    def of_kind(kind):
        return [feature for feature in features.values() if feature["properties"]["kind"] == kind]

    assert [len(of_kind(kind)) for kind in ("stop_line", "crosswalk", "traffic_light")] == [4, 4, 4]
    assert all(shapely.geometry.shape(feature["geometry"]).exterior.is_ccw for feature in of_kind("crosswalk"))
    for light in of_kind("traffic_light"):
        _, right_end = road.frame.to_local(features[light["properties"]["stop_line"]]["geometry"]["coordinates"])
        assert np.linalg.norm(road.frame.to_local(light["geometry"]["coordinates"]) - right_end) < 5
