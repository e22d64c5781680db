"""Poses without an attitude, as a GPX, NMEA or CSV track gives them."""

import numpy as np
import pytest

from b2fmap.simulation import Trip, roundabout, two_way_street
from b2fmap.simulation.sensors import simulate_log
from b2fmap.simulation.sensors_camera import Camera
from tests.support.tracking import POSES, pose_errors, share_found, share_on_paint, tracked

STREET = two_way_street(250, seed=3)


def bare(road, log, every=1, jitter_m=0.0):
    """The log with its ten poses a second thinned out, shaken, and without quaternions."""
    poses = log.document["poses"]
    points = road.frame.to_local(poses["position"][::every])
    points += np.random.default_rng(0).normal(0, jitter_m, points.shape) * [1, 1, 2]
    return {**log.document, "poses": {"t": poses["t"][::every], "position": road.frame.to_geodetic(points)}}


@pytest.mark.parametrize(("every", "jitter_m", "within_m"), [(1, 0.1, 0.2), (10, 0.3, 0.6)], ids=["10 Hz", "1 Hz"])
def test_jitter_bends_no_line_even_at_a_stop(every, jitter_m, within_m):
    log = simulate_log(STREET, devices=POSES, trip=Trip(stops=((1, 10), (120, 50))), camera=Camera(rate_hz=5))
    drive = tracked(bare(STREET, log, every, jitter_m))
    assert share_on_paint(STREET, drive, within_m) > 0.9
    assert min(share_found(STREET, drive, line.points[20:], 0.6) for line in STREET.lines) > 0.85
    assert drive.poses.t[[0, -1]] == pytest.approx(log.t[[0, -1]], abs=1)


def test_what_is_seen_while_reversing_is_not_turned_round():
    drive = tracked(bare(STREET, simulate_log(STREET, devices=POSES, trip=Trip(reversals=((120, 20),)))))
    assert share_on_paint(STREET, drive, 0.3) > 0.99
    assert len(drive.signs) <= len(STREET.signs)


def test_smoothing_cuts_no_corner():
    road = roundabout(60, laps=1)
    log = simulate_log(road, -1, devices=POSES, camera=Camera(rate_hz=0.01))
    assert np.abs(pose_errors(road, log, tracked(bare(road, log, 10))))[3:-3].max() < 0.1


def test_a_fix_that_is_written_ten_times_counts_once():
    log = simulate_log(STREET, devices=POSES, camera=Camera(rate_hz=0.01))
    document = bare(STREET, log)
    positions = document["poses"]["position"]
    document["poses"]["position"] = positions[np.arange(len(positions)) // 10 * 10]
    assert np.abs(pose_errors(STREET, log, tracked(document))).max() < 0.02
