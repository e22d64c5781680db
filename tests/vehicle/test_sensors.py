"""Vehicles with fewer sensors, or with sensors that are turned, slow or late."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from b2fmap.arrays import norm
from b2fmap.formats.log import NO_HEIGHT_SIGMA_M
from b2fmap.simulation import RoadSign, Trip, plain_road, roundabout, two_way_street
from b2fmap.simulation.sensors import Devices, simulate_log
from b2fmap.simulation.sensors_camera import Camera
from b2fmap.vehicle import Tracker
from b2fmap.vehicle.positioning.kalman import Chain, Gaussian, smooth
from tests.support.tracking import CLEAN, POSES, pose_errors, share_found, share_on_paint, tracked, without

BLIND = Camera(rate_hz=0.01)
STREET = two_way_street(300)
CIRCLE = roundabout(50, laps=1)
PHONE = Devices(gnss_m=0.3, imu_hz=0, wheel=False)
CAN = replace(PHONE, wheel=True, yaw_rate=True)
VEHICLES = {
    "GNSS alone": PHONE,
    "speed": replace(PHONE, wheel=True),
    "speed and yaw rate": CAN,
    "an IMU at 1 Hz, upside down": replace(PHONE, imu_hz=1, imu_mount_deg=(0, 0, 180)),
}


def level_errors(road, log, drive):
    """At the times that the truth covers."""
    return norm(pose_errors(road, log, drive)[drive.poses.t >= 0, :2])


def facing(drive):
    return Rotation.from_quat(drive.poses.quaternion_wxyz, scalar_first=True).apply([1, 0, 0])


@pytest.mark.parametrize("devices", VEHICLES.values(), ids=VEHICLES)
def test_a_vehicle_parks_drives_and_reverses_within_its_sigma_and_never_turns_round(devices):
    trip = Trip(stops=((1, 12),), reversals=((150, 20),))
    log = simulate_log(STREET, devices=devices, camera=BLIND, trip=trip)
    drive = tracked(log.document)
    assert (level_errors(STREET, log, drive) < 3 * drive.poses.sigma[:, 0]).all()
    assert drive.poses.sigma[:, 0].max() < 0.5
    along = log.true_points[-1] - log.true_points[0]
    assert (facing(drive) @ along > 0.9 * norm(along)).all()


def test_fixes_alone_cut_no_corner():
    log = simulate_log(CIRCLE, -1, devices=replace(PHONE, gnss_m=0.02), camera=BLIND)
    assert level_errors(CIRCLE, log, tracked(log.document)).max() < 0.15


@pytest.mark.parametrize("mount_deg", [(90, 0, 0), (130, -60, 25)])
def test_an_imu_may_be_mounted_any_way_round(mount_deg):
    devices = Devices(gnss_m=0.3, wheel=False, imu_hz=10)
    straight, turned = (
        tracked(simulate_log(CIRCLE, -1, devices=replace(devices, imu_mount_deg=mount), camera=BLIND).document)
        for mount in ((0, 0, 0), mount_deg)
    )
    apart = CIRCLE.frame.to_local(turned.poses.position) - CIRCLE.frame.to_local(straight.poses.position)
    assert np.abs(apart).max() < 0.2
    attitudes = (Rotation.from_quat(x.poses.quaternion_wxyz, scalar_first=True) for x in (straight, turned))
    assert np.degrees((next(attitudes).inv() * next(attitudes)).magnitude()).max() < 1.5


def test_markings_steady_a_phone_and_show_how_its_camera_is_aimed():
    road = plain_road(700, lanes=1, sway_deg=4)
    log = simulate_log(road, devices=replace(PHONE, gnss_m=0.02, mount_deg=(3, 2, 0)), camera=replace(CLEAN, rate_hz=5))
    drive = tracked(log.document)
    assert len(drive.lines) == 2
    assert share_on_paint(road, drive) > 0.95


@pytest.mark.parametrize(
    ("devices", "largest_sigma_m"),
    [(CAN, 1.0), (Devices(gnss_m=0.3, wheel=False, imu_hz=10), 2.0), (PHONE, 6.0)],
    ids=["wheels show it", "an IMU shows it", "nothing shows it"],
)
def test_a_delay_of_the_fixes_is_removed_or_else_is_in_a_signs_covariance(devices, largest_sigma_m):
    road = replace(plain_road(300), lines=(), signs=(RoadSign("stop", np.array([80.0, -6, 2.5])),))
    trip = Trip(speed_m_s=14, stops=((200, 2),))
    log = simulate_log(road, devices=replace(devices, delay_s=0.4), camera=replace(CLEAN, rate_hz=4), trip=trip)
    (sign,) = tracked(log.document).signs
    error = road.frame.to_local(sign.position) - road.signs[0].position
    assert abs(error[0]) < 2.5 * np.hypot(np.sqrt(sign.covariance[0, 0]), devices.gnss_m)
    assert np.sqrt(sign.covariance[0, 0]) < largest_sigma_m


def test_late_fixes_give_poses_at_the_right_times():
    log = simulate_log(CIRCLE, -1, devices=replace(CAN, gnss_m=0.1, delay_s=0.6), camera=BLIND)
    assert level_errors(CIRCLE, log, tracked(log.document)).max() < 0.6


@pytest.mark.parametrize("devices", [PHONE, Devices(imu_hz=10)], ids=["GNSS alone", "an IMU"])
def test_a_track_without_heights_stays_level_and_says_so(devices):
    poses = tracked(simulate_log(STREET, devices=replace(devices, heights=False), camera=BLIND).document).poses
    assert np.abs(poses.position[:, 2]).max() < 0.2
    assert (poses.sigma[:, 1] >= NO_HEIGHT_SIGMA_M).all()


def test_a_gap_in_the_fixes_stays_a_hole_unless_wheels_and_a_gyro_bridge_it():
    log = simulate_log(CIRCLE, -1, devices=CAN, camera=BLIND)
    document = without(log.document, "gnss", 6, 15)
    bridged = tracked(document)
    assert np.diff(bridged.poses.t).max() == pytest.approx(0.5)
    assert level_errors(CIRCLE, log, bridged).max() < 1
    assert np.diff(tracked({**document, "yaw_rate": None}).poses.t).max() == pytest.approx(9)


def test_fixes_far_apart_are_poses_without_a_heading():
    log = simulate_log(STREET, devices=PHONE, camera=BLIND)
    gnss = {key: column[::7] for key, column in log.document["gnss"].items()}
    poses = tracked({**log.document, "gnss": gnss}).poses
    assert poses.t.tolist() == gnss["t"]
    assert poses.position == pytest.approx(np.array(gnss["position"]), abs=1e-5)
    assert poses.quaternion_wxyz is None


def test_a_long_halt_leaves_the_vehicle_where_it_stands():
    tracker = Tracker("halt", "2026-05-04T07:00:00Z")
    wander = np.random.default_rng(0).normal(0, 0.5, (400, 3))
    for t in range(400):
        speed = max(10.0 - max(t - 10, 0), 0.0)
        tracker.add_gnss(t, STREET.frame.to_geodetic(wander[t] + [10 * min(t, 10) + (100 - speed**2) / 2, 0, 0]))
        tracker.add_speed(t, speed)
    poses = tracker.finish().poses
    assert np.ptp(STREET.frame.to_local(poses.position[poses.t > 25]), axis=0).max() < 0.3


def test_one_offset_for_each_line_gives_long_lines_though_the_confidence_wavers():
    road = plain_road(700, lanes=1, sway_deg=8)
    drive = tracked(simulate_log(road, devices=POSES, camera=replace(CLEAN, rate_hz=2, offsets_only=True)).document)
    assert len(drive.lines) <= 6
    assert share_on_paint(road, drive) > 0.95
    assert min(share_found(road, drive, line.points) for line in road.lines) > 0.65


def test_the_kalman_smoother_equals_least_squares_over_the_whole_chain():
    rng = np.random.default_rng(0)
    chain = Chain(*(rng.normal(size=shape) for shape in ((3, 2, 2), (3, 2), (3, 2, 2), (4, 1, 2), (4, 1))))
    rows = [np.eye(2, 8)]
    targets = [np.zeros(2)]
    for k in range(4):
        rows.append(chain.design[k] @ np.eye(2, 8, 2 * k))
        targets.append(chain.measured[k])
    for k, whiten in enumerate(np.linalg.inv(chain.shock_gain)):
        rows.append(whiten @ (np.eye(2, 8, 2 * k + 2) - chain.transition[k] @ np.eye(2, 8, 2 * k)))
        targets.append(whiten @ chain.drift[k])
    design = np.vstack(rows)
    covariance = np.linalg.inv(design.T @ design)
    smoothed = smooth(Gaussian(np.zeros(2), np.eye(2)), chain)
    assert smoothed.mean.ravel() == pytest.approx(covariance @ design.T @ np.concatenate(targets))
    assert smoothed.variance.ravel() == pytest.approx(covariance.diagonal())
