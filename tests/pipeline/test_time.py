"""The map as drives keep arriving: it forgets, it is not fooled, and it says why. All drives are simulated."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from b2fmap.arrays import arc_length
from b2fmap.formats import encode_drive, parse_drive
from b2fmap.geometry.grid import tile_keys
from b2fmap.pipeline.build import build, build_map
from b2fmap.simulation import NO_MISTAKES, Positioning, RoadLine, paths, plain_road, simulate_drive, simulate_fleet
from b2fmap.simulation.fleet import DEFAULT_START
from tests.support.map_checks import apart_m, good_map, judged, polylines, reasons

LATER = DEFAULT_START + timedelta(days=60)


def roadworks(kerbs=True, shift_m=1.3):
    """A road, and the same with all its paint moved aside between 300 and 500 m."""
    road = plain_road(800, lanes=2, sign_every_m=300)
    left, _, right = (line.points for line in road.lines)
    along = arc_length(left)
    aside = shift_m * (paths.ease(along, 200, 300) - paths.ease(along, 500, 600))
    edges = (RoadLine("curbstone", paths.offset(left, 2.2)), RoadLine("curbstone", paths.offset(right, -0.8))) * kerbs
    paint = tuple(replace(line, points=paths.offset(line.points, aside)) for line in road.lines)
    routes = tuple(paths.offset(route, aside) for route in road.routes)
    return replace(road, lines=road.lines + edges), replace(road, lines=paint + edges, routes=routes)


@pytest.mark.parametrize(
    ("pause", "newer"), [(timedelta(days=60), 3), (timedelta(hours=8), 5)], ids=["after months", "overnight"]
)
def test_new_paint_replaces_old(pause, newer):
    before, after = roadworks()
    old = simulate_fleet(before, 8, seed=1)
    new = simulate_fleet(after, newer, seed=2, started=DEFAULT_START + pause)
    built = build(old + new)
    figures = judged(after, new, built)
    assert figures.precision > 0.97 and figures.coverage > 0.97 and figures.relative_m < 0.08, figures
    assert {change.change for change in built.changes} == {"line_removed", "line_added"}
    assert {change.type for change in built.changes} <= {"solid", "dashed"}
    for change, points in zip(built.changes, polylines(after, built.changes)):
        assert 180 < points[:, 0].min() < points[:, 0].max() < 620
        assert old[-3].started.timestamp() < change.last_before < change.date < new[2].started.timestamp()
    assert "outdated" in reasons(built, old[0])


def test_moved_paint_with_nothing_beside_it_is_still_one_set_of_lines():
    before, after = roadworks(kerbs=False)
    new = simulate_fleet(after, 4, seed=2, started=LATER)
    figures = judged(after, new, build(simulate_fleet(before, 8, seed=1) + new))
    assert figures.precision > 0.97 and figures.coverage > 0.97 and figures.relative_m < 0.08, figures


def test_one_odd_new_drive_changes_nothing():
    before, after = roadworks()
    old = simulate_fleet(before, 6, seed=1)
    odd = simulate_drive(replace(after, signs=()), seed=9, started=LATER)
    built = good_map(before, [*old, odd], lines=5, relative_m=0.06)
    assert built.changes == []
    assert len(built.signs) == len(before.signs)


def test_a_removed_line_a_new_type_and_a_lost_sign_are_all_on_record():
    before = plain_road(400, lanes=3)
    first, second, _, last = before.lines
    after = replace(before, lines=(first, replace(second, type="solid"), last), signs=before.signs[1:])
    new = simulate_fleet(after, 6, seed=2, started=LATER, sensing=NO_MISTAKES)
    built = build(simulate_fleet(before, 9, seed=1, sensing=NO_MISTAKES) + new)
    assert [line.type for line in built.lines] == ["solid"] * 3
    assert sorted(sign.type for sign in built.signs) == sorted(sign.type for sign in after.signs)
    assert {(change.change, change.type) for change in built.changes} == {
        ("line_removed", "dashed"),
        ("line_added", "solid"),
        ("sign_removed", before.signs[0].type),
    }
    (lost,) = [change for change in built.changes if change.change == "sign_removed"]
    assert np.linalg.norm(before.frame.to_local(lost.positions) - before.signs[0].position) < 3
    assert 0 <= lost.date - LATER.timestamp() < 2 * 3600


def moved_middle_line(road, start_m, stop_m, shift_m=1.3):
    left, middle, right = road.lines
    along = arc_length(middle.points)
    moved = paths.offset(middle.points, shift_m)[(along >= start_m) & (along <= stop_m)]
    parts = [moved, middle.points[along < start_m], middle.points[along > stop_m]]
    return replace(road, lines=(left, *(replace(middle, points=part) for part in parts if len(part) > 2), right))


def assert_one_whole_move(road, built, start_m, stop_m):
    assert sorted((c.change, c.type) for c in built.changes) == [("line_added", "dashed"), ("line_removed", "dashed")]
    for points in polylines(road, built.changes):
        assert sorted(points[[0, -1], 0]) == pytest.approx([start_m, stop_m], abs=25)
        assert arc_length(points)[-1] == pytest.approx(np.ptp(points[:, 0]), rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_one_moved_line_leaves_its_neighbours_as_they_were(seed):
    before = plain_road(300, lanes=2)
    after = moved_middle_line(before, 0, 301)
    new = simulate_fleet(after, 5, seed=seed + 9, started=LATER)
    built = build(simulate_fleet(before, 4, seed=seed) + new)
    assert len(built.lines) == 3 and judged(after, new, built).relative_m < 0.08
    assert_one_whole_move(before, built, 0, 300)


def test_a_change_that_crosses_work_tiles_is_one_record():
    before = plain_road(1400, lanes=2)
    new = simulate_fleet(moved_middle_line(before, 100, 1300), 5, seed=9, started=LATER)
    built = build(simulate_fleet(before, 4) + new)
    assert_one_whole_move(before, built, 100, 1300)
    assert all(len(set(tile_keys(change.positions))) > 1 for change in built.changes)


def test_drives_without_a_sign_detector_remove_no_sign():
    road = plain_road(300, lanes=2)
    blind = [replace(d, signs=(), detects_signs=False) for d in simulate_fleet(road, 5, seed=2, started=LATER)]
    built = build(simulate_fleet(road, 2, sensing=NO_MISTAKES) + blind)
    assert len(built.signs) == len(road.signs)


def test_an_unchanged_road_driven_over_months_is_as_good_as_in_a_day():
    road = plain_road(600, lanes=3, sway_deg=5)
    drives = simulate_fleet(road, 8, seed=5, interval=timedelta(days=20))
    assert good_map(road, drives, lines=4, relative_m=0.05).changes == []


def test_a_line_that_the_others_did_not_see_is_dropped():
    road = plain_road(300, lanes=2)
    ghost = RoadLine("solid", paths.offset(road.lines[1].points, 1.2))
    dreamer = simulate_drive(replace(road, lines=(*road.lines, ghost)), seed=7, started=LATER, sensing=NO_MISTAKES)
    good_map(road, [*simulate_fleet(road, 3, sensing=NO_MISTAKES), dreamer], lines=3)


def test_order_does_not_matter():
    road = plain_road(300, lanes=2)
    drives = simulate_fleet(road, 4, interval=timedelta(0))
    assert build_map(drives) == build_map(drives[::-1])


@pytest.mark.parametrize("suffix", [".json", ".b2f"])
def test_the_same_recording_under_a_second_id_adds_nothing(suffix):
    road = plain_road(300, lanes=2)
    drives = simulate_fleet(road, 3)
    copy = replace(parse_drive(encode_drive(drives[1], suffix)), id="the copy")
    once, twice = build(drives), build([*drives, copy])
    assert twice.geojson() == once.geojson()
    assert reasons(twice, copy) == {"duplicate"}


def test_a_drive_a_lane_and_more_off_is_put_back_and_told():
    road = plain_road(500, lanes=3)
    lost = simulate_drive(road, 1, seed=8, positioning=Positioning(gnss_m=1.0, bias_m=(0, 8, 0)))
    built = good_map(road, [*simulate_fleet(road, 6, gnss_m=1.0), lost], lines=4)
    assert "large_shift" in reasons(built, lost)
    assert built.reports[lost.id]["shift_m"] == pytest.approx(8, abs=2.5)


def test_a_drive_of_another_road_is_left_out_and_told_where():
    road, drives = plain_road(400, lanes=3), []
    drives += simulate_fleet(road, 6, sensing=NO_MISTAKES)
    along = arc_length(road.lines[0].points)
    waves = [paths.offset(line.points, 1.6 * np.sin(along / 9 + i) + 0.9) for i, line in enumerate(road.lines)]
    broken = simulate_drive(replace(road, lines=tuple(RoadLine("solid", wave) for wave in waves)), 1, seed=9)
    built = good_map(road, [*drives, broken], lines=4, relative_m=0.06)
    assert reasons(built, broken) & {"misfit", "poor_fit"}
    west, _, east, _ = built.reports[broken.id]["findings"][0]["bbox"]
    assert road.origin[0] - 1e-4 < west < east < road.origin[0] + 0.007
    assert not any(reasons(built, drive) for drive in drives)


def test_an_overconfident_drive_is_weighted_down():
    road = plain_road(400, lanes=2)
    drives = simulate_fleet(road, 4, sensing=NO_MISTAKES)
    noisy = simulate_drive(road, seed=9, sensing=replace(NO_MISTAKES, noise=3))
    noisy = replace(noisy, lines=tuple(replace(line, covariances=line.covariances / 100) for line in noisy.lines))
    built = good_map(road, [*drives, noisy], lines=3, relative_m=0.06)
    assert "poor_fit" in reasons(built, noisy)
    assert built.reports[noisy.id]["relative_error_m"] > 1.5 * built.reports[drives[0].id]["relative_error_m"]


def test_a_busy_road_uses_its_newest_drives():
    road = plain_road(120, lanes=1)
    drives = simulate_fleet(road, 60, gnss_m=0.3, interval=timedelta(minutes=5))
    built = good_map(road, drives, lines=2)
    assert reasons(built, drives[0]) == {"surplus"}
    assert "surplus" not in reasons(built, drives[-1])
    assert 28 <= built.lines[0].drives < 36


def test_a_quiet_lane_beside_a_busy_one_keeps_its_old_drives():
    road = plain_road(150, lanes=3)
    quiet = simulate_fleet(replace(road, routes=road.routes[2:]), 4, gnss_m=0.3, name="quiet")
    busy = simulate_fleet(replace(road, routes=road.routes[:1]), 30, gnss_m=0.3, started=DEFAULT_START + timedelta(1))
    built = good_map(road, quiet + busy, lines=4)
    assert not any("surplus" in reasons(built, drive) for drive in quiet)
    assert any("surplus" in reasons(built, drive) for drive in busy)


def test_sigma_is_calibrated():
    shares = []
    for seed in range(12):
        road = plain_road(250, lanes=2, seed=seed, heading_deg=30 * seed)
        drives = simulate_fleet(road, 1 + seed % 4, seed=seed)
        built = build(drives)
        shares.append(judged(road, drives, built).absolute_m / np.mean([line.sigma_m for line in built.lines]))
    assert np.mean(shares) == pytest.approx(np.sqrt(2 / np.pi), abs=0.3)  # the mean of |error| / σ for a Gaussian


def test_a_far_drive_moves_nothing():
    road = plain_road(300, lanes=2)
    drives = simulate_fleet(road, 3)
    far = simulate_fleet(road.moved((0, 2500, 0)), 1, name="far")
    alone, both = build(drives), build(drives + far)
    assert {line.id for line in alone.lines} < {line.id for line in both.lines}
    assert apart_m(road, alone, replace(both, lines=[line for line in both.lines if line.drives > 1])) == 0
