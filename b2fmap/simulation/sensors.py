"""Simulated sensor logs, as `b2fmap track` reads them, with the truth behind them.

>>> log = simulate_log(motorway(seed=1), route=0, seed=2, camera=Camera(merged=0.1))
>>> drive = track_log(log.document)
"""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import shapely
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation, Slerp

from b2fmap.arrays import Floats, Ints, arc_length, dot, interpolate, unit
from b2fmap.formats.log import FORMAT
from b2fmap.simulation.fleet import DEFAULT_START
from b2fmap.simulation.motion import travel
from b2fmap.simulation.road import Road
from b2fmap.simulation.sensors_camera import Camera, film
from b2fmap.simulation.settings import EXACT, Trip

_RATE_HZ = 50  # of the motion
_GRAVITY_M_S2 = 9.81


@dataclass(frozen=True)
class Devices:
    """A consumer receiver, a MEMS IMU and a wheel. Each bias is drawn once for a log."""

    gnss_m: float = 1.5  # east and north each; half as much again in height
    gnss_memory_s: float = 40.0
    delay_s: float = 0.0  # by which fixes are stamped late
    heights: bool = True  # whether fixes have any
    imu_hz: int = 50  # a divisor of 50, or 0 for no IMU
    imu_mount_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)  # yaw, pitch and roll of the IMU alone
    yaw_rate: bool = False  # at 10 Hz, with the errors of the gyro
    gyro_rad_s: float = 0.002  # in one sample
    gyro_bias_rad_s: float = 0.001
    accel_m_s2: float = 0.05
    accel_bias_m_s2: float = 0.05
    wheel: bool = True  # its speed has no sign
    wheel_m_s: float = 0.04
    wheel_scale: float = 0.01
    mount_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)  # yaw, pitch and roll of IMU and camera together
    poses: bool = False  # record the true poses in place of all the above


@dataclass(frozen=True, eq=False)
class SimulatedLog:
    document: dict[str, Any]  # the JSON values of a `b2f-log/1`
    t: Floats  # (n,)
    true_points: Floats  # (n, 3), where the vehicle was, in the road's metres
    sources: dict[float, Ints]  # by a frame's time, what made each point: an index into `road.lines`, or negative


_TRIP, _DEVICES, _CAMERA = Trip(), Devices(), Camera()


def simulate_log(
    road: Road,
    route: int | Floats = 0,
    *,
    seed: int = 0,
    trip: Trip = _TRIP,
    devices: Devices = _DEVICES,
    camera: Camera = _CAMERA,
) -> SimulatedLog:
    """One trip along an index into `road.routes`, or any polyline (n, 3). Its id is `log-SEED`."""
    for_motion, for_devices, for_camera = np.random.default_rng(seed).spawn(3)
    path = road.routes[route] if isinstance(route, int | np.integer) else route
    t, points, rotations, speeds = _motion(road, path, trip, for_motion)
    rotations = rotations * Rotation.from_euler("ZYX", devices.mount_deg, degrees=True)
    started = (DEFAULT_START + timedelta(hours=seed % 100)).isoformat()
    document: dict[str, Any] = {"format": FORMAT, "id": f"log-{seed}", "started": started}
    if devices.poses:
        document["poses"] = _poses(road, t[::5], points[::5], rotations[::5])
    else:
        document["gnss"] = _gnss(road, t[::_RATE_HZ], points[::_RATE_HZ], devices, for_devices)
        document |= _inertial(road, t, points, rotations, devices, for_devices)
        if devices.wheel:
            speeds = speeds * for_devices.normal(1, devices.wheel_scale)
            speeds += for_devices.normal(0, devices.wheel_m_s, len(t)) * (speeds > 0.05)
            document["speed"] = {"t": t[::2].tolist(), "value": speeds[::2].round(3).tolist()}
    looks = np.arange(0, t[-1], 1 / camera.rate_hz).round(3)
    document["frames"], sources = film(
        road, looks, interpolate(looks, t, points), Slerp(t, rotations)(looks).as_matrix(), camera, for_camera
    )
    return SimulatedLog(document, t, points, dict(zip(looks.tolist(), sources)))


def _smooth(values: Floats, width: float) -> Floats:
    """A Gaussian blur along the first axis that keeps the slope at the ends."""
    margin = int(4 * width) + 1
    padded = np.pad(values, [(margin, margin)] + [(0, 0)] * (values.ndim - 1), "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, width, axis=0)[margin:-margin]


def _motion(road: Road, route: Floats, trip: Trip, rng: np.random.Generator) -> tuple[Floats, Floats, Rotation, Floats]:
    """Times, points, attitudes and speeds, smooth enough to be differentiated twice."""
    journey = travel(road, route, replace(trip, rate_hz=10, pose_gaps=()), EXACT, rng)
    facing = Rotation.from_quat(journey.poses.quaternion_wxyz, scalar_first=True).apply([1, 0, 0])
    steps = np.diff(road.frame.to_local(journey.true_positions), axis=0)
    gone_m = np.cumsum([0, *(np.linalg.norm(steps, axis=1) * np.sign(dot(steps, facing[1:])))])
    t = np.arange(int(journey.poses.t[-1] * _RATE_HZ)) / _RATE_HZ
    along = _smooth(np.interp(t, journey.poses.t, gone_m), 0.5 * _RATE_HZ)
    path = _smooth(journey.path, 1.5)
    curve = CubicSpline(arc_length(journey.path), path)
    forward = unit(curve(along, 1))
    left = unit(np.cross([0, 0, 1], forward))
    rotations = Rotation.from_matrix(np.stack([forward, left, np.cross(forward, left)], axis=-1))
    return t, curve(along), rotations, np.linalg.norm(np.gradient(curve(along), t, axis=0, edge_order=2), axis=1)


def _poses(road: Road, t: Floats, points: Floats, rotations: Rotation) -> dict[str, Any]:
    positions = road.frame.to_geodetic(points)
    local = Rotation.from_matrix(road.frame.rotations_from_enu(positions)).inv() * rotations
    return {
        "t": t.tolist(),
        "position": positions.tolist(),
        "quaternion_wxyz": local.as_quat(scalar_first=True).tolist(),
        "sigma": [[0.1, 0.1]] * len(t),
    }


def _gnss(road: Road, t: Floats, points: Floats, devices: Devices, rng: np.random.Generator) -> dict[str, Any]:
    """A fix a second, with a Gauss-Markov error, and none under `road.no_gnss`."""
    keep = np.exp(-1 / devices.gnss_memory_s)
    shocks = rng.standard_normal((len(t), 3))
    shocks[1:] *= np.sqrt(1 - keep**2)
    errors = lfilter([1], [1, -keep], shocks, axis=0) * devices.gnss_m * [1, 1, 1.5]
    open_sky = np.ones(len(t), bool)
    for zone in road.no_gnss:
        open_sky &= ~shapely.contains_xy(shapely.Polygon(zone[:, :2]), points[:, 0], points[:, 1])
    return {
        "t": (t[open_sky] + devices.delay_s).tolist(),
        "position": road.frame.to_geodetic(points + errors)[open_sky, : 3 if devices.heights else 2].tolist(),
        "sigma": [[devices.gnss_m, 1.5 * devices.gnss_m]] * int(open_sky.sum()),
    }


def _inertial(
    road: Road, t: Floats, points: Floats, rotations: Rotation, devices: Devices, rng: np.random.Generator
) -> dict[str, Any]:
    """The channels `imu` and `yaw_rate`, if the vehicle has them."""
    up = road.frame.rotations_from_enu(road.frame.to_geodetic(points))[:, :, 2]
    acceleration = np.gradient(np.gradient(points, t, axis=0, edge_order=2), t, axis=0, edge_order=2)
    accel = rotations.inv().apply(acceleration + _GRAVITY_M_S2 * up)
    gyro = interpolate(t, (t[1:] + t[:-1]) / 2, (rotations[:-1].inv() * rotations[1:]).as_rotvec() * _RATE_HZ)
    gyro += rng.normal(0, devices.gyro_bias_rad_s, 3) + rng.normal(0, devices.gyro_rad_s, gyro.shape)
    accel += rng.normal(0, devices.accel_bias_m_s2, 3) + rng.normal(0, devices.accel_m_s2, accel.shape)
    channels = {}
    if devices.imu_hz:
        rows = slice(None, None, _RATE_HZ // devices.imu_hz)
        axes = Rotation.from_euler("ZYX", devices.imu_mount_deg, degrees=True).as_matrix()
        channels["imu"] = {
            "t": t[rows].tolist(),
            "gyro": (gyro[rows] @ axes).round(6).tolist(),
            "accel": (accel[rows] @ axes).round(4).tolist(),
        }
    if devices.yaw_rate:
        _, _, yaw_rate = gyro.T
        channels["yaw_rate"] = {"t": t[::5].tolist(), "value": yaw_rate[::5].round(6).tolist()}
    return channels
