"""Cameras that see only their own lane, with GNSS that is off by half a lane. All drives are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from b2fmap.alignment.lane_choice import choose_lanes
from b2fmap.alignment.transects import passages_of
from b2fmap.arrays import arc_length, groups
from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.blending import aligned
from b2fmap.pipeline.build import build, excerpts_by_tile, run_stages
from b2fmap.pipeline.excerpts import cut_drive
from b2fmap.pipeline.window import Window, assemble
from b2fmap.simulation import EXACT, OWN_LANE, UNDERSTATED, UNTYPED, paths, plain_road, simulate_drive, simulate_fleet
from tests.support.map_checks import good_map, judged, polylines, reasons

LANE_M = 3.5


def weaving(road, *lanes):
    """A route that spends an equal part of the road in each of these lanes."""
    length_m = arc_length(road.routes[0])[-1]
    route = road.routes[lanes[0]]
    for part, lane in enumerate(lanes[1:], 1):
        at_m = part * length_m / len(lanes)
        route = route + paths.ease(arc_length(road.routes[0]), at_m - 50, at_m + 50)[:, None] * (
            road.routes[lane] - route
        )
    return route


def off_by(north_m, road, route, seed, sensing):
    positioning = replace(EXACT, bias_m=(0, north_m, 0), stated_m=1.6)
    return simulate_drive(road, route, seed=seed, positioning=positioning, sensing=sensing)


def lane_errors_m(drives, errors_m):
    """What the lane choice leaves of each drive's error, against the others', in the road's first work tile."""
    excerpts = [excerpt for drive in drives for excerpt in cut_drive(drive).values()]
    window = Window(WorkTile(excerpts[0].tile), excerpts, 350)
    passages = passages_of(window.summaries())
    of_drive = {drive.id: error_m for drive, error_m in zip(drives, errors_m)}
    left_m = choose_lanes(passages).shift_m + np.array([of_drive[id] for id in window.drives])[passages.drive]
    for rows in groups(passages.transect):
        left_m[rows] -= np.median(left_m[rows])
    return left_m


def test_a_lane_change_kilometres_away_settles_the_lane():
    road = plain_road(3200, lanes=3)
    plans = [(0, 1, 2), (2, 1, 0), (1, 0, 0), (1, 2, 2), (0, 0, 1), (2, 2, 1), (1, 1, 0), (1, 1, 2)]
    # Each of the last two is most of a lane off, in the direction in which its lane change would leave the road.
    outward = np.sign(road.routes[0][0, 1] - road.routes[1][0, 1])
    errors_m = [0.3, -0.4, 0.5, -0.2, 0.0, 0.1, 2.3 * outward, -2.3 * outward]
    drives = [off_by(e, road, weaving(road, *plan), i, UNTYPED) for i, (plan, e) in enumerate(zip(plans, errors_m))]
    assert np.abs(lane_errors_m(drives, errors_m)).max() < LANE_M / 2


def test_types_settle_the_lane_against_gnss():
    road = plain_road(1000, lanes=3)
    errors_m = [0.0, 0.4, -0.3, 3.2, -3.6, 2.5]
    drives = [off_by(error_m, road, i % 3, i, OWN_LANE) for i, error_m in enumerate(errors_m)]
    assert np.abs(lane_errors_m(drives, errors_m)).max() < LANE_M / 2


@pytest.mark.parametrize("sensing", [OWN_LANE, UNTYPED], ids=["typed", "untyped"])
def test_no_line_slants_across_a_lane_at_a_tile_border(sensing):
    road = plain_road(2400, lanes=3)
    plans = [
        (0, 1, 2),
        (2, 1, 0),
        (1, 0, 1),
        (1, 2, 1),
        (0, 0, 1),
        (2, 2, 1),
        (1, 1, 0),
        (1, 1, 2),
        (0, 1, 0),
        (2, 1, 2),
    ]
    drives = simulate_fleet(replace(road, routes=tuple(weaving(road, *plan) for plan in plans)), 10, sensing=sensing)
    built = good_map(road, drives)
    long = [line for line in polylines(road, built.lines) if np.ptp(line[:, 0]) > 300]
    assert len(long) >= 4 and max(np.ptp(line[:, 1]) for line in long) < 0.6 * LANE_M
    assert judged(road, drives, built).within_2_sigma > 0.88


def test_a_lane_that_the_evidence_does_not_settle_says_so():
    road = plain_road(400, lanes=3)
    drives = [off_by(0, road, 1, 0, UNTYPED), off_by(LANE_M / 2, road, 1, 1, UNTYPED)]
    unsure = build(drives)
    of_gnss_alone_m = 1.6 / np.sqrt(2)
    assert unsure.lines and all(line.lane_uncertain and line.sigma_m > 1.25 * of_gnss_alone_m for line in unsure.lines)
    assert "lane_uncertain" in reasons(unsure, drives[1])
    # With a wider view, or with nothing to compare, there is no such doubt.
    for sure in (build(simulate_fleet(road, 3)), build(drives[:1])):
        assert sure.lines and not any(line.lane_uncertain for line in sure.lines)


def test_windows_that_contradict_each_other_are_not_blended():
    drives = simulate_fleet(plain_road(1400, lanes=2), 4)
    blocks = excerpts_by_tile(drives)
    alignments = run_stages(blocks, {"fuse": {}, "lanes": {}, "stitch": {}})["align"]
    tile = max(alignments, key=lambda tile: sum(len(each.station) for each in alignments[tile].corrections))
    first, *others = alignments[tile].corrections
    a_lane_off = replace(first, shift_enu=np.add(first.shift_enu, (0, LANE_M, 0)))
    scene = assemble(tile, blocks[tile], 150)
    agreed = aligned(tile, scene, alignments)[0].tracks
    disputed = aligned(tile, scene, alignments | {tile: replace(alignments[tile], corrections=(a_lane_off, *others))})
    tracks = disputed[0].tracks
    odd = scene.drives.index(first.drive)
    assert (tracks.drive != odd).sum() == (agreed.drive != odd).sum()
    kept = np.isin(agreed.number[agreed.drive == odd], tracks.number[tracks.drive == odd])
    moved_m = tracks.points[tracks.drive == odd, 1] - agreed.points[agreed.drive == odd, 1][kept]
    assert not kept.all() and (np.minimum(np.abs(moved_m), np.abs(moved_m - LANE_M)) < 0.01).all()


def test_receivers_that_understate_their_error_still_give_one_road():
    road = plain_road(600, lanes=3, sway_deg=20)
    drives = simulate_fleet(road, 5, gnss_m=4.5) + simulate_fleet(road, 5, seed=1, positioning=UNDERSTATED)
    figures = judged(road, drives, good_map(road, drives, lines=4))
    assert figures.within_2_sigma > 0.88
