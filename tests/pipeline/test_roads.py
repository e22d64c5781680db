"""Roads, places and devices that break map builders. All drives are simulated."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from b2fmap import simulation
from b2fmap.geometry.grid import WorkTile, tile_keys
from b2fmap.simulation import NO_MISTAKES, Positioning, RoadLine, paths, plain_road, simulate_drive, simulate_fleet
from b2fmap.simulation.road import DEFAULT_ORIGIN
from tests.support.map_checks import good_map, judged, polylines, reasons, sharpest_turn_deg


@pytest.mark.parametrize("layout", ["motorway", "roundabout", "island", "two_way_street"])
def test_every_layout_is_mapped(layout):
    road = getattr(simulation, layout)(seed=4)
    drives = simulate_fleet(road, 12 if layout == "roundabout" else 8, seed=4)
    built = good_map(road, drives, relative_m=0.08)
    assert judged(road, drives, built).type_accuracy > 0.95
    assert len(built.lines) <= 1.5 * len(road.lines)
    found, true = (Counter(sign.type for sign in signs) for signs in (built.signs, road.signs))
    assert found <= true and found.total() >= 0.8 * true.total()
    assert built.changes == []


@pytest.mark.parametrize("gnss_m", [0.1, 5.0])
def test_good_and_bad_gnss_both_do(gnss_m):
    road = plain_road(600, lanes=3, sway_deg=6)
    drives = simulate_fleet(road, 6, seed=2, gnss_m=gnss_m)
    assert judged(road, drives, good_map(road, drives, lines=4)).absolute_m < max(gnss_m / 2, 0.08)


@pytest.mark.parametrize(("layout", "fleet", "gnss_m"), [("two_way_street", 1504, 5.0), ("bridge", 1503, 3.0)])
def test_a_street_is_mapped_once_though_its_two_directions_lie_lanes_apart(layout, fleet, gnss_m):
    road = getattr(simulation, layout)(seed=300)
    good_map(road, simulate_fleet(road, 8, seed=fleet, gnss_m=gnss_m))


@pytest.mark.parametrize(("layout", "seed", "fleet"), [("motorway", 103, 515), ("two_way_street", 207, 1039)])
def test_a_drive_that_drifts_across_three_lanes_is_followed(layout, seed, fleet):
    road = getattr(simulation, layout)(seed=seed)
    good_map(road, simulate_fleet(road, 3, seed=fleet, gnss_m=5.0), relative_m=0.12)


def test_a_bridge_and_the_road_below_keep_their_heights():
    road = simulation.bridge(seed=1)
    lines = polylines(road, good_map(road, simulate_fleet(road, 12, seed=1), lines=6).lines)
    assert sorted(np.ptp(line[:, 2]) > 5 for line in lines) == [False] * 3 + [True] * 3


@pytest.mark.parametrize(("gnss_m", "drives"), [(0.5, 4), (1.0, 12)])
def test_a_deck_above_a_road_is_a_road_of_its_own(gnss_m, drives):
    below = plain_road(400, lanes=2)
    road = below + below.moved((0, 0.8, 8))
    built = good_map(road, simulate_fleet(road, drives, gnss_m=gnss_m, sensing=NO_MISTAKES), lines=6, relative_m=0.2)
    heights = sorted(line[:, 2].mean() for line in polylines(road, built.lines))
    assert heights == pytest.approx([0, 0, 0, 8, 8, 8], abs=1.5)


@pytest.mark.parametrize(("drives", "seed"), [(1, 0), (4, 1), (8, 2), (8, 3)])
def test_a_double_line_stays_two_lines(drives, seed):
    road = plain_road(400, lanes=2, seed=seed)
    left, middle, right = road.lines
    halves = [RoadLine("solid", paths.offset(middle.points, side)) for side in (0.15, -0.15)]
    road = replace(road, lines=(left, *halves, right))
    sensing = replace(NO_MISTAKES, noise=0.5 if drives == 1 else 1.0)
    built = good_map(road, simulate_fleet(road, drives, seed=seed, sensing=sensing), lines=4)
    east = np.linspace(20, 380, 50)
    north = np.sort([np.interp(east, line[:, 0], line[:, 1]) for line in polylines(road, built.lines)], axis=0)
    assert (north[2] - north[1]).mean() == pytest.approx(0.3, abs=0.07)


def test_a_line_that_turns_from_dashed_to_solid_is_two_that_meet():
    road = plain_road(400, lanes=2)
    left, middle, right = road.lines
    half = len(middle.points) // 2
    road = replace(
        road,
        lines=(left, RoadLine("dashed", middle.points[: half + 1]), RoadLine("solid", middle.points[half:]), right),
    )
    built = good_map(road, simulate_fleet(road, 6, seed=1), lines=4)
    (dashed,) = [line for line in built.lines if line.type == "dashed"]
    assert road.frame.to_local(dashed.coordinates()[-1])[0] == pytest.approx(200, abs=6)
    assert sum(np.array_equal(line.control_points[:2], dashed.control_points[-2:]) for line in built.lines) == 1


def test_a_one_sided_line_keeps_its_side_for_both_directions():
    road = plain_road(300, lanes=2)
    left, middle, right = road.lines
    east = replace(road, lines=(left, replace(middle, type="solid_dashed"), right))
    west = replace(road, lines=(left, RoadLine("dashed_solid", middle.points[::-1]), right))
    drives = [simulate_drive(east, 1, seed=seed, sensing=NO_MISTAKES) for seed in range(3)]
    drives += [simulate_drive(west, road.routes[0][::-1], seed=seed, sensing=NO_MISTAKES) for seed in (4, 5)]
    built = good_map(east, drives, lines=3)
    (line,) = [line for line in built.lines if line.type != "solid"]
    assert (line.type, line.drives) == ("solid_dashed", 5)
    assert line.control_points[0, 0] < line.control_points[-1, 0]


@pytest.mark.parametrize("odd", [0, 3])
def test_heights_45_m_off_are_brought_to_the_others(odd):
    road = plain_road(300, lanes=2)
    drives = simulate_fleet(road, 4, sensing=NO_MISTAKES)
    drives[odd] = simulate_fleet(road, 4, sensing=NO_MISTAKES, positioning=Positioning(height_offset_m=-45))[odd]
    built = good_map(road, drives, lines=3)
    assert {line.drives for line in built.lines} == {4}
    assert max(np.abs(line[:, 2]).max() for line in polylines(road, built.lines)) < 3
    assert [reasons(built, drive) == {"height_offset"} for drive in drives] == [i == odd for i in range(4)]


@pytest.mark.parametrize("variance", [0.0, 1e-12])
@pytest.mark.parametrize("boasters", [1, 6])
def test_zero_and_tiny_covariances_are_not_believed(variance, boasters):
    road = plain_road(300, lanes=2)
    drives = simulate_fleet(road, 6, sensing=NO_MISTAKES)
    for i, drive in enumerate(drives[:boasters]):
        lines = tuple(replace(line, covariances=0 * line.covariances + variance * np.eye(3)) for line in drive.lines)
        signs = tuple(replace(sign, covariance=variance * np.eye(3)) for sign in drive.signs)
        drives[i] = replace(
            drive, lines=lines, signs=signs, poses=replace(drive.poses, sigma=0 * drive.poses.sigma + variance)
        )
    built = good_map(road, drives, lines=3, relative_m=0.07)
    assert min(line.sigma_m for line in built.lines) > 0.3
    assert len(built.signs) == len(road.signs)


@pytest.mark.parametrize(
    ("origin", "heading_deg"),
    [
        ((5.997, 50.003, 90), 90),
        ((30.5, -0.002, 1200), 10),
        ((179.998, -16.803, 10), 80),
        ((24.01, 70.003, 30), 130),
        ((0, -89.999, 2800), 150),
    ],
    ids=["UTM zone border", "equator", "antimeridian", "70 north", "pole"],
)
def test_anywhere_on_earth(origin, heading_deg):
    road = plain_road(450, lanes=2, heading_deg=heading_deg, origin=origin)
    drives = simulate_fleet(road, 4, gnss_m=0.3, sensing=NO_MISTAKES)
    built = good_map(road, drives, lines=3)
    assert judged(road, drives, built).absolute_m < 0.3
    assert len(built.signs) == len(road.signs)
    assert max(np.abs(np.diff(line.coordinates()[:, 0])).max() for line in built.lines) < 180


@pytest.mark.parametrize(
    ("heading_deg", "aside_m"), [(90, 0), (90, 1.0), (90, -1.0), (89.7, -1), (0, 0), (45, 0), (270, 1)]
)
def test_no_gap_step_or_kink_along_or_across_a_tile_border(heading_deg, aside_m):
    west, south, _, _ = WorkTile(int(tile_keys(np.array([DEFAULT_ORIGIN]))[0])).bounds
    road = plain_road(500, lanes=2, heading_deg=heading_deg, origin=(west, south, 40))
    road = road.moved(-road.lines[1].points[len(road.lines[1].points) // 2] + [0, aside_m, 0])
    built = good_map(road, simulate_fleet(road, 3, gnss_m=0.3, sensing=NO_MISTAKES), lines=3)
    assert max(map(sharpest_turn_deg, polylines(road, built.lines))) < 0.6
    assert len(built.signs) == len(road.signs)
