"""Recordings that tempt a map to invent a road. All drives are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from b2fmap.arrays import arc_length
from b2fmap.drive import Poses, Sign
from b2fmap.pipeline.build import build
from b2fmap.pipeline.excerpts import cut_drive
from b2fmap.simulation import NO_MISTAKES, Positioning, Trip, carriageway, paths, plain_road, simulate_drive
from benchmarks.lanes_fleets import faults
from tests.support.map_checks import polylines, reasons
from tests.support.stores import HOME

EXACT = Positioning(gnss_m=0.05, stated_m=1.0, quaternions=False)


def one_lane(*parts):
    return replace(carriageway(paths.join(*parts), lanes=1), origin=HOME)


def drive(road, route=0, seed=0, positioning=EXACT, **trip):
    return simulate_drive(road, route, seed=seed, positioning=positioning, sensing=NO_MISTAKES, trip=Trip(**trip))


def assert_only_the_lane(road, drives, lane=None):
    built = build(drives)
    true_lane = road.frame.to_geodetic(road.routes[0] if lane is None else lane)
    assert faults(built.geojson(), true_lane.tolist()) == []
    return built


def with_track(road, drive, t, points):
    sigma = np.tile(drive.poses.sigma[0], (len(t), 1))
    return replace(drive, poses=Poses(t, road.frame.to_geodetic(points), None, sigma))


@pytest.mark.parametrize("hole_m", [(85, 115), (60, 150)])
def test_a_hole_in_a_bend_is_no_short_cut(hole_m):
    road = one_lane([(-80, -25, 0), (-1, -25, 0)], paths.arc((0, 0), 25, -np.pi / 2, 0), [(25, 1, 0), (25, 80, 0)])
    holed = drive(road, seed=1, speed_m_s=12, pose_gaps=(hole_m,))
    assert_only_the_lane(road, [drive(road), holed])
    assert sum(not each.successors for each in build([holed]).lanes) == 2


def test_a_few_lost_fixes_on_a_straight_leave_the_lane_whole():
    road = plain_road(300, 1, origin=HOME)
    assert_only_the_lane(road, [drive(road, speed_m_s=25, pose_gaps=((120, 160),))])


@pytest.mark.parametrize(
    "legs",
    [
        [(50, 2), (10, 2), (200, 10)],
        [(0, 10), (200, 10), (130, 3)],
        [(130, 2), (10, 2), (200, 10)],
        [(0, 10), (100, 10), (80, 2), (95, 2), (70, 2), (200, 10)],
    ],
    ids=["first", "last", "far", "to and fro"],
)
def test_reversing_without_orientations_makes_no_wrong_way_lane(legs):
    """Each leg is where it ends, in metres east, and its speed."""
    road = plain_road(200, 1, origin=HOME)
    east_m, speed_m_s = np.array(legs, float).T
    times = np.append(0, np.cumsum(np.abs(np.diff(east_m)) / speed_m_s[1:]))
    t = np.arange(0, times[-1], 0.5)
    points = np.interp(t, times, east_m)[:, None] * [1, 0, 0]
    backing = with_track(road, replace(drive(road, seed=1), lines=(), signs=()), t, points)
    assert_only_the_lane(road, [drive(road), backing])


@pytest.mark.parametrize("last_m", [0, 1, 2, 3, 4])  # moves the stations, which divide the whole drive evenly
@pytest.mark.parametrize("quaternions", [True, False])
def test_shunting_in_a_car_park_makes_no_lane(quaternions, last_m):
    road = plain_road(150, 1, origin=HOME)
    corners = np.array([(0, 0), (150, 0), (139, 7), (153, 16), (137, 19), (148, 31), (135 - last_m, 30)], float)
    steps = np.diff(corners, axis=0)
    times = np.append(0, np.cumsum(np.linalg.norm(steps, axis=1) / [10, 2, 2, 2, 2, 2]))
    t = np.arange(0, times[-1], 0.25)
    points = np.column_stack([*(np.interp(t, times, column) for column in corners.T), 0 * t])
    parking = with_track(road, drive(road, speed_m_s=10), t, points)
    if quaternions:
        east, north = (steps * np.array([1, -1] * 3)[:, None])[np.searchsorted(times, t, "right") - 1].T
        half = np.arctan2(north, east) / 2
        turned = np.column_stack([np.cos(half), 0 * t, 0 * t, np.sin(half)])
        parking = replace(parking, poses=replace(parking.poses, quaternion_wxyz=turned))
    assert_only_the_lane(road, [parking])


@pytest.mark.parametrize(("storey_m", "stated_m", "drives"), [(2.8, 0.05, 1), (2.8, 8.0, 1), (4.5, 2.0, 3)])
def test_the_storeys_of_a_ramp_stay_apart_whatever_sigma_is_stated(storey_m, stated_m, drives):
    turns = paths.resample(paths.arc((0, 0), 15, -np.pi / 2, 5.5 * np.pi))
    turns[:, 2] = 3 * storey_m * arc_length(turns) / arc_length(turns)[-1]
    road = one_lane([(-60, -15, 0), (-1, -15, 0)], turns, [(1, -15, 3 * storey_m), (60, -15, 3 * storey_m)])
    fleet = [
        drive(road, 0, seed, replace(EXACT, stated_m=stated_m, height_offset_m=offset_m), speed_m_s=4)
        for seed, offset_m in enumerate([0, 2.6, -2.6][:drives])
    ]
    lines = polylines(road, assert_only_the_lane(road, fleet).lines)
    true = np.concatenate([line.points for line in road.lines])
    mapped = np.concatenate(lines)
    _, nearest = cKDTree(true).query(mapped)
    assert np.abs(mapped - true[nearest])[:, 2].max() < 0.4
    assert sum(arc_length(line)[-1] for line in lines) == pytest.approx(2 * arc_length(road.routes[0])[-1], rel=0.02)


@pytest.mark.parametrize(("crossing_m", "wait_s"), [(300, 60), (40_000, 0)], ids=["river ferry", "car train"])
def test_a_ride_makes_no_lane(crossing_m, wait_s):
    road = plain_road(150, 1, origin=HOME)
    ashore = drive(road, speed_m_s=10)
    times = np.cumsum([0, 15, wait_s, crossing_m / 8, wait_s])
    t = np.arange(0, times[-1], 1.0)
    east_m = np.interp(t, times, [0, 150, 150, 150 + crossing_m, 150 + crossing_m])
    carried = with_track(road, ashore, t, east_m[:, None] * [1, 0, 0])
    assert "carried" in reasons(assert_only_the_lane(road, [carried]), carried)
    assert len(cut_drive(carried)) == 1


@pytest.mark.parametrize("jitter_m", [0.3, 3.0])
def test_four_hours_of_standing_with_the_camera_on_add_nothing(jitter_m):
    road = plain_road(100, 1, origin=HOME)
    passing = drive(road)
    rng = np.random.default_rng(0)
    t = np.arange(4 * 3600.0)
    wander = np.column_stack([np.interp(t, t[::40], rng.normal(0, 3, len(t[::40]))) for _ in range(3)])
    points = np.array([50, 0, 0]) + wander + rng.normal(0, jitter_m, wander.shape)
    position = road.frame.to_geodetic(points)
    seen_at = range(0, len(t) - 1, 10)
    line = passing.lines[0]
    lines = [
        replace(line, t=(t[row], t[row + 1]), control_points=line.control_points + position[row] - position[0])
        for row in seen_at
    ]
    signs = [Sign("stop", t[row] if row % 20 else None, position[row], np.eye(3)) for row in seen_at]
    parked = replace(with_track(road, passing, t, points), id="parked", lines=tuple(lines), signs=tuple(signs))

    (excerpt,) = cut_drive(parked).values()
    assert (len(excerpt.stations), len(excerpt.controls), len(excerpt.signs)) == (1, 0, 0)
    built = assert_only_the_lane(road, [passing, parked])
    assert reasons(built, parked) == {"standing"}


def test_a_wait_at_a_red_light_and_a_queue_leave_the_lane_whole():
    road = plain_road(200, 1, origin=HOME)
    assert_only_the_lane(road, [drive(road, stops=((100, 90),))])
    assert_only_the_lane(road, [drive(road, speed_m_s=0.8)])
