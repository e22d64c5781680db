"""Corrected poses against the true ones. All drives are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from b2fmap.alignment.align import align
from b2fmap.arrays import interpolate
from b2fmap.pipeline.build import excerpts_by_tile
from b2fmap.pipeline.passes import choose_passes
from b2fmap.pipeline.window import Window
from b2fmap.simulation import EXACT, NO_MISTAKES, plain_road, roundabout, simulate_drive, simulate_fleet


def aligned(drives):
    """The scene, its motion, and each drive's mean error east, north and up afterwards."""
    blocks = excerpts_by_tile(drives)
    tile = max(blocks, key=lambda tile: sum(len(e.stations) for e in blocks[tile] if e.tile == tile.key))
    passes, _ = choose_passes(Window(tile, blocks[tile], 350))
    scene = passes.scene
    motion = align(scene, passes.crowd).corrections
    errors = []
    for drive in drives:
        own = scene.tracks.drive == scene.drives.index(drive.id)
        truth = interpolate(scene.tracks.t[own], drive.poses.t, tile.frame().to_local(drive.true_positions))
        errors.append((scene.tracks.points[own] + motion.shift[own] - truth).mean(axis=0))
    return scene, motion, np.array(errors)


def displaced(road, route, seed, bias_m):
    drive = simulate_drive(road, route, seed=seed, positioning=replace(EXACT, bias_m=bias_m), sensing=NO_MISTAKES)
    return replace(drive, poses=replace(drive.poses, sigma=np.full_like(drive.poses.sigma, 2.0)))


@pytest.mark.parametrize("north_m", [2.0, 3.5, -7.0])
def test_the_search_finds_the_lane_that_icp_alone_would_miss(north_m):
    road = replace(plain_road(400, lanes=3), signs=())
    drives = [displaced(road, lane, lane, (0, 0, 0)) for lane in range(3)] + [displaced(road, 1, 5, (0, north_m, 2))]
    errors = aligned(drives)[2]
    assert np.ptp(errors[:, 1]) < 0.15
    assert np.ptp(errors[:, 2]) < 0.2


def test_signs_settle_the_position_along_a_straight_road():
    road = plain_road(400, lanes=2, sign_every_m=100)
    errors = aligned([displaced(road, i % 2, i, (east_m, 0, 0)) for i, east_m in enumerate((-3, 0, 2.5))])[2]
    assert np.ptp(errors[:, 0]) < 0.8


def test_the_fleet_ends_on_the_mean_of_its_errors():
    road = plain_road(400, lanes=2)
    errors = aligned([displaced(road, i % 2, i, (0, north_m, 0)) for i, north_m in enumerate((1.0, 1.0, -0.5))])[2]
    assert errors[:, 1] == pytest.approx(0.5, abs=0.15)


def test_drives_through_a_roundabout_agree_in_both_axes():
    errors = aligned(simulate_fleet(roundabout(seed=1), 12, seed=1))[2]
    assert errors[:, :2].std(axis=0).max() < 0.25


def test_a_lone_drive_stays_where_it_is():
    assert np.abs(aligned(simulate_fleet(plain_road(300), 1))[1].shift).max() < 1e-3


def test_a_camera_that_sees_too_wide_is_narrowed():
    road = plain_road(500, lanes=3)
    wide = plain_road(500, lanes=3, lane_width_m=3.5 * 1.04)
    drives = [displaced(road, 1, seed, (0, 0, 0)) for seed in range(4)] + [displaced(wide, 1, 9, (0, 0, 0))]
    scene, motion, _ = aligned(drives)
    widen = np.bincount(scene.tracks.drive, motion.lateral_scale) / np.bincount(scene.tracks.drive)
    assert widen[4] - widen[:4].mean() == pytest.approx(-0.04, abs=0.012)
    assert widen[:4].mean() == pytest.approx(0, abs=0.007)  # the mean of all five would be 0.008 off
