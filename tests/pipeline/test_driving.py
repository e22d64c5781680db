"""Ways of driving that break map builders. All drives are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from b2fmap.drive import Poses
from b2fmap.geometry.basis import evaluate
from b2fmap.pipeline.build import build
from b2fmap.simulation import (
    NO_MISTAKES,
    Positioning,
    Trip,
    carriageway,
    paths,
    plain_road,
    roundabout,
    simulate_drive,
    simulate_fleet,
    two_way_street,
)
from tests.support.map_checks import good_map, judged, polylines, reasons


def test_a_road_driven_once_is_mapped():
    road = plain_road(400, lanes=2)
    built = good_map(road, simulate_fleet(road, 1, sensing=NO_MISTAKES), lines=3, relative_m=0.15)
    assert {feature.drives for feature in built.lines + built.signs} == {1}
    assert len(built.signs) == len(road.signs)


@pytest.mark.parametrize("seed", range(2))
def test_a_u_turn_maps_the_street_once(seed):
    road = two_way_street(300, seed=seed)
    drive = simulate_drive(road, paths.u_turn(*road.routes), seed=seed, sensing=NO_MISTAKES)
    built = good_map(road, [drive], lines=3, relative_m=0.15)
    assert {line.drives for line in built.lines} == {1}


@pytest.mark.parametrize("seed", range(2))
def test_laps_of_a_ring_make_one_closed_line(seed):
    road = roundabout(laps=3, seed=seed)
    drives = [simulate_drive(road, -1, seed=2 * seed + i, sensing=NO_MISTAKES) for i in range(2)]
    built = good_map(road, drives, relative_m=0.15, share=0.9)
    radius_m = min(np.linalg.norm(line.points[:, :2], axis=1).max() for line in road.lines)
    (ring,) = [
        p
        for p in polylines(road, built.lines)
        if np.linalg.norm(p[:, :2] - p[:, :2].mean(0), axis=1).max() < radius_m + 2
        and np.ptp(p[:, 0]) > radius_m
        and np.linalg.norm(p[:, :2].mean(0)) < 4
    ]
    assert np.linalg.norm(ring[0] - ring[-1]) < 0.01
    assert np.linalg.norm(np.diff(ring, axis=0), axis=1).sum() == pytest.approx(2 * np.pi * radius_m, rel=0.05)


def test_a_hundred_laps_cost_no_more_than_a_busy_road():
    ring = carriageway(paths.resample(paths.arc((0, 0), 30, 0, 2 * np.pi)), lanes=1)
    drive = simulate_drive(ring, paths.join(paths.arc((0, 0), 30, 0, 200 * np.pi)), sensing=NO_MISTAKES)
    built = good_map(ring, [drive], lines=2)
    assert "surplus" in reasons(built, drive)
    assert built.reports[drive.id]["used_m"] < 40 * 2 * np.pi * 30


def test_raw_points_for_control_points_give_the_same_map():
    road = two_way_street(200)
    drives = simulate_fleet(road, 2, sensing=NO_MISTAKES)

    def dense(line):
        u = np.linspace(0, len(line.control_points) - 2, 40 * len(line.control_points))
        return replace(line, control_points=evaluate(line.control_points, u), covariances=evaluate(line.covariances, u))

    raw = build([replace(drive, lines=tuple(map(dense, drive.lines))) for drive in drives])
    assert len(raw.lines) == 3
    assert judged(road, drives, raw).relative_m == pytest.approx(
        judged(road, drives, build(drives)).relative_m, abs=0.01
    )


def test_the_same_street_twice_in_one_drive_is_one_street_and_one_drive():
    road = plain_road(300, lanes=2)
    lane = road.routes[0]
    way_back = paths.offset(lane, 60)[::-1]
    route = paths.u_turn(paths.u_turn(lane, way_back), lane)
    drive = simulate_drive(road, route, seed=3, sensing=NO_MISTAKES, positioning=Positioning(gnss_m=2.0))
    built = good_map(road, [drive], lines=3, relative_m=0.15)
    assert {feature.drives for feature in built.lines + built.signs} == {1}
    assert len(built.signs) == len(road.signs)


@pytest.mark.parametrize("quaternions", [True, False])
@pytest.mark.parametrize("trip", [Trip(stops=((150, 60),)), Trip(reversals=((150, 30),))], ids=["stop", "reversing"])
def test_stopping_and_reversing_leave_no_trace(trip, quaternions):
    road = plain_road(300, lanes=2)
    drives = simulate_fleet(road, 3, trip=trip, sensing=NO_MISTAKES, positioning=Positioning(quaternions=quaternions))
    assert {line.drives for line in good_map(road, drives, lines=3).lines} == {3}


def test_a_tunnel_is_mapped_and_is_less_sure():
    road = plain_road(900, lanes=2, tunnel_m=(200, 750), sway_deg=8)
    built = good_map(road, simulate_fleet(road, 4, seed=1), lines=3)
    line = built.lines[0]
    east = road.frame.to_local(line.control_points)[:, 0]
    variance = np.trace(line.covariances[:, :2, :2], axis1=1, axis2=2)
    assert variance[(east > 500) & (east < 600)].mean() > 2 * variance[east < 150].mean()


def test_a_gap_of_minutes_is_not_bridged():
    road = plain_road(800, lanes=2, radius_m=400)
    trip = Trip(pose_gaps=((250, 550),), stops=((400, 240),))
    good_map(road, simulate_fleet(road, 2, trip=trip, sensing=NO_MISTAKES), lines=6)


def test_lines_without_poses_are_reported_and_spoil_nothing():
    road = plain_road(800, lanes=2, radius_m=400)
    *others, drive = simulate_fleet(road, 3, trip=Trip(speed_m_s=5), sensing=NO_MISTAKES)
    p = drive.poses
    kept = (drive.poses.t < 40) | (drive.poses.t > 120)
    holed = replace(drive, poses=Poses(p.t[kept], p.position[kept], p.quaternion_wxyz[kept], p.sigma[kept]))
    assert reasons(good_map(road, [*others, holed], lines=3), holed) == {"no_poses"}


def test_lines_and_signs_need_no_times_or_types():
    road = two_way_street(300)
    drives = [
        replace(
            drive,
            lines=tuple(replace(line, t=None, type="unknown") for line in drive.lines),
            signs=tuple(replace(sign, t=None) for sign in drive.signs),
        )
        for drive in simulate_fleet(road, 4, sensing=NO_MISTAKES)
    ]
    assert {line.type for line in good_map(road, drives, lines=3).lines} == {"unknown"}


def test_a_drive_that_saw_nothing_or_never_moved_changes_no_line():
    road = plain_road(200, lanes=2)
    seeing, blind, parked = simulate_fleet(road, 3, sensing=NO_MISTAKES)
    blind = replace(blind, lines=(), signs=())
    p = parked.poses
    parked = replace(parked, poses=Poses(p.t[:1], p.position[:1], None, p.sigma[:1]), lines=(), signs=())
    assert build([blind]).lines == build([parked]).lines == build([]).lines == []
    assert [line.drives for line in build([seeing, blind, parked]).lines] == [1, 1, 1]
