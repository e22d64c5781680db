from dataclasses import replace

import numpy as np
import pytest

from b2fmap.arrays import arc_length
from b2fmap.simulation import RoadLine, Trip, island, paths, plain_road, roundabout, two_way_street
from b2fmap.simulation.sensors import simulate_log
from b2fmap.simulation.sensors_camera import Camera
from tests.support.tracking import CLEAN, POSES, curve, mapped, off_paint, share_found, share_on_paint, tracked

ROAD = plain_road(300, lanes=2, sway_deg=5)  # eastwards; solid, dashed, solid


def assert_one_line_each(road, drive, error_m=0.06):
    found = sorted((np.bincount(off_paint(road, line)[1]).argmax(), line.type) for line in drive.lines)
    assert found == [(index, line.type) for index, line in enumerate(road.lines)]
    for line in drive.lines:
        assert off_paint(road, line)[0].mean() < error_m
        assert arc_length(curve(road, line))[-1] > arc_length(road.lines[0].points)[-1] - 45


@pytest.fixture(scope="module")
def drive():
    return mapped(ROAD)


def test_each_line_comes_out_whole_with_its_type(drive):
    assert_one_line_each(ROAD, drive)


def test_covariances_cover_the_error_and_are_not_idle(drive):
    for line in drive.lines:
        sigma = np.sqrt(np.linalg.eigvalsh(line.covariances[:, :2, :2])[:, 0])
        assert np.quantile(off_paint(ROAD, line)[0], 0.9) < 2 * np.median(sigma) < 0.25


def test_a_line_says_when_the_vehicle_was_beside_its_ends(drive):
    east = np.interp(
        np.ravel([line.t for line in drive.lines]), drive.poses.t, ROAD.frame.to_local(drive.poses.position)[:, 0]
    )
    assert east == pytest.approx(
        np.ravel([curve(ROAD, line)[[0, -1], 0] for line in drive.lines]).clip(max=east.max()), abs=3
    )


@pytest.mark.parametrize(
    ("camera", "error_m"),
    [
        (Camera(cross_paint_every_m=50, merged=0.5), 0.06),
        (Camera(clutter=10), 0.06),
        (Camera(noise=3), 0.15),
        (Camera(vertices_at_m=(5, 10, 15, 20, 29), frame_yaw_deg=0.3), 0.06),
    ],
    ids=["cross paint and merged markings", "clutter", "a poor sensor", "polylines"],
)
def test_a_detectors_mistakes_add_and_break_no_line(camera, error_m):
    assert_one_line_each(ROAD, mapped(ROAD, camera=camera), error_m)


def test_three_vertices_twice_a_second_are_enough():
    drive = mapped(ROAD, camera=replace(CLEAN, rate_hz=2, vertices_at_m=(5, 15, 25)))
    assert share_on_paint(ROAD, drive, 0.3) > 0.97
    assert min(share_found(ROAD, drive, line.points[20:-20]) for line in ROAD.lines) > 0.95


def test_neither_types_nor_grouping_nor_attitude_are_needed():
    document = simulate_log(ROAD, devices=POSES).document
    del document["poses"]["quaternion_wxyz"]
    for frame in document["frames"]:
        frame["markings"] = [{"points": [point for marking in frame["markings"] for point in marking["points"]]}]
    drive = tracked(document)
    assert drive.poses.quaternion_wxyz is None
    assert_one_line_each(replace(ROAD, lines=tuple(replace(line, type="unknown") for line in ROAD.lines)), drive)


def test_clutter_alone_makes_no_line():
    assert mapped(replace(ROAD, lines=()), camera=Camera(clutter=3, cross_paint_every_m=50)).lines == ()


def test_a_line_is_cut_where_its_type_changes_and_the_pieces_meet():
    points = ROAD.lines[1].points
    road = replace(ROAD, lines=(RoadLine("dashed", points[:151]), RoadLine("solid", points[150:])))
    first, second = mapped(road).lines
    assert (first.type, second.type) == ("dashed", "solid")
    assert np.array_equal(first.control_points[-2:], second.control_points[:2])
    assert np.linalg.norm(curve(road, second)[0] - points[150]) < 10


def test_lines_end_at_a_junction():
    halves = [RoadLine(line.type, part) for line in ROAD.lines for part in (line.points[:130], line.points[152:])]
    road = replace(ROAD, lines=tuple(halves))
    drive = mapped(road, camera=CLEAN)
    assert len(drive.lines) == 6
    assert share_on_paint(road, drive, 2.5) == 1


def test_both_branches_are_followed_round_an_island():
    road = island(seed=1)
    drive = mapped(road)
    assert share_on_paint(road, drive, 0.3) > 0.97
    assert min(share_found(road, drive, line.points) for line in road.lines if line.type == "solid") > 0.85


def test_a_kerb_half_a_metre_from_the_paint_stays_its_own_line():
    edge = ROAD.lines[2]
    road = replace(ROAD, lines=(edge, RoadLine("curbstone", paths.offset(edge.points, -0.5))))
    assert_one_line_each(road, mapped(road, 1, camera=CLEAN))


@pytest.mark.parametrize("seed", [0, 2, 5])
def test_no_line_is_carried_across_a_roundabouts_lane(seed):
    road = roundabout(60, seed=seed)
    lane_radius_m = np.hypot(*road.routes[0].T[:2]).min()
    points = np.vstack([curve(road, line) for line in mapped(road, seed, seed=seed).lines])
    assert np.abs(np.hypot(*points.T[:2]) - lane_radius_m).min() > 0.5


def test_a_roundabout_is_followed():
    road = roundabout(50, laps=1, seed=2)
    drive = mapped(road, -1)
    assert share_on_paint(road, drive, 0.3) > 0.9
    assert share_found(road, drive, road.lines[0].points) > 0.95


def test_standing_adds_no_confidence_and_reversing_no_false_line():
    road = two_way_street(160)
    plain, halting = (mapped(road, camera=CLEAN, trip=trip) for trip in (Trip(), Trip(stops=((50, 30),))))
    surest = [min(line.covariances[:, 2, 2].min() for line in drive.lines) for drive in (plain, halting)]
    assert surest[1] > 0.7 * surest[0]
    assert len(halting.lines) == len(plain.lines)
    assert share_on_paint(road, mapped(road, trip=Trip(reversals=((80, 12),))), 0.3) > 0.97


def test_no_line_is_drawn_across_a_gap_in_the_poses():
    document = simulate_log(ROAD, devices=POSES, camera=CLEAN, trip=Trip(speed_m_s=15)).document
    document["poses"] = {key: column[:60] + column[140:] for key, column in document["poses"].items()}
    drive = tracked(document)
    assert len(drive.lines) == 6
    assert all(line.t[1] < 6 or line.t[0] > 13.9 for line in drive.lines)


def test_lines_are_right_across_the_antimeridian_in_the_far_north():
    road = replace(ROAD, origin=(179.997, 75.0, 10.0))
    assert_one_line_each(road, mapped(road, camera=CLEAN))
