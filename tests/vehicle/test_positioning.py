from copy import deepcopy
from dataclasses import replace

import gtsam
import numpy as np
import pytest
from gtsam.symbol_shorthand import C, V, X

from b2fmap.arrays import arc_length
from b2fmap.geometry.geodesy import to_ecef
from b2fmap.simulation import Trip, plain_road, roundabout, two_way_street
from b2fmap.simulation.sensors import Devices, simulate_log
from b2fmap.simulation.sensors_camera import Camera
from b2fmap.vehicle.positioning import factors
from b2fmap.vehicle.positioning.keyframes import Fix, ImuSteps
from tests.support.tracking import pose_errors, tracked, without

BLIND = Camera(rate_hz=0.01)
STREET = two_way_street(400)
GOOD = Devices(gnss_m=0.3)


def errors(road, log, document=None):
    """Horizontal errors, their largest change from one pose to the next, and the drive."""
    drive = tracked({**(document or log.document), "frames": []})
    error = pose_errors(road, log, drive)[:, :2]
    return np.linalg.norm(error, axis=1), np.linalg.norm(np.diff(error, axis=0), axis=1).max(), drive


@pytest.fixture(scope="module")
def street():
    return simulate_log(STREET, devices=GOOD, camera=BLIND)


def test_the_track_is_smooth_through_many_solves_and_keeps_the_receivers_sigma():
    road = plain_road(2400, sway_deg=8)
    log = simulate_log(road, camera=BLIND)
    error, step, drive = errors(road, log)
    fixes = road.frame.to_local(log.document["gnss"]["position"]) - log.true_points[::50]
    assert error.mean() < 1.15 * np.linalg.norm(fixes[:, :2], axis=1).mean()
    assert step < 0.15 < np.abs(np.diff(fixes, axis=0)).max() / 4
    assert np.diff(drive.poses.t)[:-1] == pytest.approx(0.5)
    assert ((drive.poses.sigma[:, 0] >= 1.5) & (drive.poses.sigma[:, 0] < 2)).all()


@pytest.mark.parametrize(
    "options",
    [
        {"devices": replace(GOOD, wheel=False)},
        {"devices": replace(GOOD, mount_deg=(4, -5, 3))},
        {"devices": replace(GOOD, gyro_bias_rad_s=0.005, accel_bias_m_s2=0.2, wheel_scale=0.03)},
        {"devices": GOOD, "trip": Trip(stops=((1, 15),), reversals=((200, 10),))},
    ],
    ids=["no wheel speed", "a skewed mount", "large biases", "parked, and later reversing"],
)
def test_other_vehicles_are_localised_as_well(options):
    error, step, _ = errors(STREET, simulate_log(STREET, camera=BLIND, **options))
    assert error.max() < 1
    assert step < 0.1


def test_tight_bends_are_kept_to_centimetres_with_a_good_receiver():
    road = roundabout(50, laps=1)
    assert errors(road, simulate_log(road, -1, devices=Devices(gnss_m=0.02), camera=BLIND))[0].max() < 0.12


def test_a_long_tunnel_is_smoothed_from_both_ends_and_has_no_sigma():
    road = plain_road(2600, sway_deg=8, tunnel_m=(200, 2200))
    log = simulate_log(road, devices=GOOD, camera=BLIND)
    error, step, drive = errors(road, log)
    assert error.max() < 3
    assert step < 0.15
    east = road.frame.to_local(drive.poses.position)[:, 0]
    assert np.isnan(drive.poses.sigma[(east > 320) & (east < 2080)]).all()
    assert np.isfinite(drive.poses.sigma[(east < 200) | (east > 2220)]).all()


@pytest.mark.parametrize(("channel", "start_s", "end_s"), [("gnss", -1, 8), ("gnss", 20, 99), ("speed", 5, 20)])
def test_a_channel_may_start_late_stop_early_or_pause(street, channel, start_s, end_s):
    error, _, drive = errors(STREET, street, without(street.document, channel, start_s, end_s))
    assert error.max() < 2
    assert drive.poses.t[[0, -1]] == pytest.approx(street.t[[0, -1]], abs=0.05)


def test_fixes_and_wheels_bridge_a_hole_in_the_imu(street):
    error, _, drive = errors(STREET, street, without(street.document, "imu", 12, 15))
    assert error.max() < 1
    assert np.diff(drive.poses.t).max() == pytest.approx(0.5)


def test_wild_fixes_do_not_move_the_track(street):
    document = deepcopy(street.document)
    positions = document["gnss"]["position"]
    positions[0], positions[2], positions[20] = [0, 0, 0], [100, 10, 0], [-70, 40, 0]
    positions[12][1] += 50 / 111_000
    assert errors(STREET, street, document)[0].max() < 1


@pytest.mark.parametrize("wheel", [True, False])
def test_a_trip_may_begin_in_reverse(wheel):
    log = simulate_log(STREET, devices=replace(GOOD, wheel=wheel), camera=BLIND, trip=Trip(reversals=((45, 45),)))
    gone_m = np.linalg.norm(log.true_points - log.true_points[0], axis=1)
    document, turned_s = log.document, log.t[np.argmax(np.diff(gone_m) < -1e-3)]
    for channel in document.keys() & {"gnss", "imu", "speed"}:
        document = without(document, channel, -1, turned_s)
    assert errors(STREET, log, document)[0].max() < 1


@pytest.mark.parametrize("wheel", [True, False])
def test_a_frozen_receiver_is_an_outage(street, wheel):
    document = {**deepcopy(street.document), **({} if wheel else {"speed": None})}
    document["gnss"]["position"][12:21] = [document["gnss"]["position"][11]] * 9
    error, _, drive = errors(STREET, street, document)
    assert error.max() < 1
    assert np.isnan(drive.poses.sigma[np.searchsorted(drive.poses.t, 16)]).all()


def test_a_receiver_that_freezes_at_a_standstill_is_no_outage():
    log = simulate_log(STREET, devices=GOOD, camera=BLIND, trip=Trip(stops=((100, 20),)))
    positions, standing = log.document["gnss"]["position"], np.diff(arc_length(log.true_points[::50])) < 0.01
    for row in np.flatnonzero(standing):
        positions[row + 1] = positions[row]
    assert standing.sum() > 10
    assert np.isfinite(errors(STREET, log)[2].poses.sigma).all()


def test_what_loggers_write_for_want_of_a_measurement_is_left_out(street):
    gnss, speed = street.document["gnss"], street.document["speed"]
    held = {key: np.repeat(column, 4, axis=0) for key, column in gnss.items()}
    held["t"] += np.resize([0, 0.25, 0.5, 0.75], len(held["t"]))
    zeros = {"t": speed["t"], "value": [0 if 12 < t < 20 else value for t, value in zip(*speed.values())]}
    padded = errors(STREET, street, {**street.document, "gnss": {**held, "sigma": 0 * held["sigma"]}, "speed": zeros})
    plain = without({**street.document, "gnss": {"t": gnss["t"], "position": gnss["position"]}}, "speed", 12, 20)
    assert np.array_equal(padded[2].poses.position, errors(STREET, street, plain)[2].poses.position)


def test_the_jacobians_written_by_hand_match_differences():
    rng, place = np.random.default_rng(0), np.array([5.0, 52.0, 40.0])
    values = gtsam.Values()
    values.insert(X(0), gtsam.Pose3(gtsam.Rot3.Expmap(rng.normal(size=3)), to_ecef(place) + 1))
    values.insert(V(0), rng.normal(0, 5, 3))
    values.insert(C(0), rng.normal(0, 0.1, factors.SLOW))
    imu = ImuSteps(np.array([0.5]), np.full((1, 3), 0.2), np.ones((1, 3)), np.ones(3), np.ones(3), fast=True)
    left = np.array([0.6, 0.0, 0.8])
    for factor in (
        factors.gnss(0, Fix(0.2, place, np.array([1.0, 2.0])), 0.2, np.ones(3)),
        factors.rolling(0, 4.0, imu),
        factors.registration(0, to_ecef(place), left, np.array([0.0, 1.0]), 0.5),
    ):
        columns = []
        for step in 1e-4 * np.eye(9 + factors.SLOW):
            delta = gtsam.VectorValues()
            for key, part in zip((X(0), V(0), C(0)), np.split(step, [6, 9])):
                delta.insert(key, part)
            columns.append((factor.unwhitenedError(values.retract(delta)) - factor.unwhitenedError(values)) / 1e-4)
        whitened, gradient = factor.linearize(values).jacobian()
        unwhiten = factor.unwhitenedError(values) / -gradient
        assert unwhiten[:, None] * whitened == pytest.approx(np.array(columns).T, abs=2e-3)
