"""Reading `b2f-log/1`, what a vehicle's sensors record. docs/vehicle.md describes the format and its limits.

Times are seconds since `started`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from b2fmap.arrays import Floats, norm, unit
from b2fmap.drive import Poses
from b2fmap.errors import InputError
from b2fmap.formats import fields
from b2fmap.formats.document import parse_members
from b2fmap.formats.files import PathLike, in_file, read_file
from b2fmap.formats.limits import Limits, check_limit
from b2fmap.formats.log_frames import Frame, check_range, read_frame
from b2fmap.formats.poses import read_poses, read_sigmas
from b2fmap.geometry.geodesy import enu_axes, to_ecef

FORMAT = "b2f-log/1"
LIMITS = Limits(bytes=1_000_000_000, values=40_000_000)  # ten hours of a 100 Hz IMU are 32 million values
MOST_FRAMES = 2_000_000
NO_HEIGHT_SIGMA_M = 1000.0  # the vertical sigma of a position whose height was not measured
# The largest plausible magnitude, and its unit.
GYRO_RAD_S = (10.0, "rad/s")
ACCEL_M_S2 = (200.0, "m/s²")
SPEED_M_S = (150.0, "m/s")
_GRAVITY_M_S2 = (8.0, 11.5)  # what an accelerometer reads on the whole, on any road
_LONGER_CLOCK = 100.0  # a slow channel that lasts this many times as long as the fixes counts in another unit
_SLOW_CHANNEL_S = 2.0
_MOVING_M_S = 5.0  # slower fixes may be the wander of a standing receiver
_EVIDENCE_M = 200.0  # driven, before wheel speed is said to contradict the fixes
_SPEED_RATIO = (0.8, 1.25)  # of wheel speed to that of the fixes: wider than any tyre, narrower than any other unit
_STEP_S = 2.0  # a step between fixes of about this time...
_STEP_SIGMAS = 8.0  # ...and at least this length shows a heading
_BEND_RAD = 0.1  # between two such steps
_LEAST_BENDS = 3
_DEGREES_RATIO = 10.0  # a turn rate this many times that of the fixes is not in radians
_OPPOSITE_RATIO = -0.3


@dataclass(frozen=True, eq=False)
class Gnss:
    t: Floats  # (n,)
    position: Floats  # (n, 3), [lon, lat, height]
    sigma: Floats  # (n, 2), horizontal and vertical metres


@dataclass(frozen=True, eq=False)
class Imu:
    """In the device's own right-handed axes, however it is mounted."""

    t: Floats  # (n,)
    gyro: Floats  # (n, 3), rad/s
    accel: Floats  # (n, 3), specific force in m/s²


@dataclass(frozen=True, eq=False)
class Signal:
    """Wheel speed in m/s, or yaw rate in rad/s to the left."""

    t: Floats  # (n,)
    value: Floats  # (n,)


@dataclass(frozen=True, eq=False)
class Log:
    """A whole recording. It has either `poses`, or `gnss` with any of `imu`, `speed` and `yaw_rate`."""

    id: str
    started: datetime
    frames: tuple[Frame, ...]
    gnss: Gnss | None = None
    imu: Imu | None = None
    speed: Signal | None = None
    poses: Poses | None = None
    vehicle: str | None = None
    yaw_rate: Signal | None = None

    @property
    def duration_s(self) -> float:
        return max(float(np.ptp(channel.t)) for channel in (self.poses, self.gnss, self.imu) if channel is not None)


def read_log(path: PathLike) -> Log:
    """A JSON file, gzipped or not. Errors start with its name."""
    keys = ("format", "id", "vehicle", "started", "poses", "gnss", "imu", "speed", "yaw_rate")
    try:
        return log_from_dict(parse_members(read_file(path, LIMITS), LIMITS, keys, ("frames",)))
    except InputError as error:
        raise in_file(path, error) from None


def log_from_dict(document: Mapping[str, Any]) -> Log:
    """Check a log's JSON values. If it has poses, its GNSS, IMU, speed and yaw rate are not read."""
    fields.check_format(document, FORMAT)
    id = fields.read_id(fields.required(document, "id", cure="give each log a name of its own"))
    vehicle = None if fields.is_blank(document.get("vehicle")) else fields.read_text(document["vehicle"], "vehicle")
    started = fields.read_date(fields.required(document, "started", cure="add an ISO 8601 date"), "started")
    gnss = imu = speed = yaw_rate = poses = None
    if document.get("poses") is not None:
        poses = read_poses(_with_heights(document["poses"], "poses"), "poses", LIMITS)
    else:
        gnss = _read_gnss(fields.required(document, "gnss", cure="a log needs `gnss`, or else `poses`"))
        imu = _read_imu(document.get("imu"), gnss)
        speed = _read_signal(document.get("speed"), "speed", SPEED_M_S, gnss)
        yaw_rate = _read_signal(document.get("yaw_rate"), "yaw_rate", GYRO_RAD_S, gnss)
        if speed is not None:
            _check_speed(speed, gnss)
        if yaw_rate is not None:
            _check_turns(yaw_rate, "yaw_rate.value", gnss)
    frames = _read_frames(fields.required(document, "frames", cure="write [] if there are none"))
    ends = np.sort([t for channel in (poses, gnss, imu, speed) if channel for t in channel.t[[0, -1]]])
    _check_same_clock("frames", np.array([frame.t for frame in frames]), "poses" if poses else "gnss", ends)
    return Log(id, started, frames, gnss, imu, speed, poses, vehicle, yaw_rate)


def lacks_height(position: Any) -> bool:
    """Whether a position is `[lon, lat]` or `[lon, lat, null]`."""
    if not isinstance(position, list | tuple | np.ndarray) or getattr(position, "ndim", 1) != 1:
        return False
    return len(position) == 2 or (len(position) == 3 and position[2] is None)


def _with_heights(value: Any, name: str) -> Mapping[str, Any]:
    """A channel in which positions without a height have that of their neighbours, or 0, and a sigma that says so."""
    given = fields.read_object(value, name)
    rows = fields.read_list(fields.required(given, "position", name), f"{name}.position")
    lacking = np.array([lacks_height(row) for row in rows], bool)
    if not lacking.any():
        return given
    filled = [[*row[:2], 0.0] if lacks else row for row, lacks in zip(rows, lacking)]
    positions = fields.read_positions(filled, f"{name}.position")
    if not lacking.all():
        positions[lacking, 2] = np.interp(np.flatnonzero(lacking), np.flatnonzero(~lacking), positions[~lacking, 2])
    sigma = read_sigmas(given.get("sigma"), f"{name}.sigma", len(positions))
    sigma[lacking & ~np.isnan(sigma).any(axis=1), 1] = NO_HEIGHT_SIGMA_M
    return {**given, "position": positions, "sigma": sigma}


def _check_same_clock(name: str, t: Floats, other_name: str, other_t: Floats) -> None:
    if len(t) == 0:
        return
    slow = len(t) > 1 and np.median(np.diff(t)) > _SLOW_CHANNEL_S
    if slow and np.ptp(t) > _LONGER_CLOCK * np.ptp(other_t):
        problem = f"lasts {np.ptp(t):g} s but {other_name} only {np.ptp(other_t):g} s"
        raise InputError(f"{name}.t", f"{problem}; give times in seconds")
    if t[0] > other_t[-1] or t[-1] < other_t[0]:
        problem = f"runs from {t[0]:g} to {t[-1]:g} s but {other_name} from {other_t[0]:g} to {other_t[-1]:g} s"
        raise InputError(name, f"{problem}; give all times in seconds since `started`")


def _channel(value: Any, name: str, *keys: str) -> tuple[Any, ...]:
    """A channel's times, and its arrays, which are of the same length but not yet read."""
    given = fields.read_object(value, name)
    t = fields.read_times(fields.required(given, "t", name), f"{name}.t", LIMITS)
    for key in keys:
        column = fields.read_list(fields.required(given, key, name), f"{name}.{key}")
        fields.check_length(column, f"{name}.{key}", len(t), f"{name}.t")
    return t, *(given[key] for key in keys)


def _read_gnss(value: Any) -> Gnss:
    given = _with_heights(value, "gnss")
    t, position = _channel(given, "gnss", "position")
    positions = fields.read_positions(position, "gnss.position")
    sigma = read_sigmas(given.get("sigma"), "gnss.sigma", len(t))
    fixed = ~np.isnan(sigma).any(axis=1)
    if fixed.sum() < 2:
        raise InputError("gnss", f"has {fixed.sum()} fixes; give at least two")
    gnss = Gnss(t[fixed], positions[fixed], sigma[fixed])
    metres, seconds, _ = _strides(gnss)
    fastest_m_s, _ = SPEED_M_S
    if np.median(metres / seconds) > fastest_m_s:  # single wild fixes are left to the smoother
        raise InputError("gnss.position", "moves faster than any road vehicle; give degrees, and times in seconds")
    return gnss


def _strides(gnss: Gnss) -> tuple[Floats, Floats, Floats]:
    """Metres and seconds between fixes at least about a second apart, and the times halfway."""
    rows = np.union1d(np.unique(np.floor(gnss.t), return_index=True)[1], [len(gnss.t) - 1])
    t = gnss.t[rows]
    return norm(np.diff(to_ecef(gnss.position[rows]), axis=0)), np.diff(t), (t[1:] + t[:-1]) / 2


def _read_imu(value: Any, gnss: Gnss) -> Imu | None:
    if value is None:
        return None
    t, gyro, accel = _channel(value, "imu", "gyro", "accel")
    if len(t) == 0:
        return None
    gyro = check_range(fields.read_array(gyro, "imu.gyro", 3, "[x, y, z] in rad/s"), "imu.gyro", GYRO_RAD_S)
    accel = check_range(fields.read_array(accel, "imu.accel", 3, "[x, y, z] in m/s²"), "imu.accel", ACCEL_M_S2)
    _check_same_clock("imu", t, "gnss", gnss.t)
    least, most = _GRAVITY_M_S2
    if not least < (felt := np.median(norm(accel))) < most:
        cure = "give specific force in m/s², gravity included"
        raise InputError("imu.accel", f"reads about {felt:.3g}, where a vehicle feels 9.8; {cure}")
    _check_turns(Signal(t, gyro @ unit(np.median(accel, axis=0))), "imu.gyro", gnss)
    return Imu(t, gyro, accel)


def _read_signal(value: Any, name: str, bound: tuple[float, str], gnss: Gnss) -> Signal | None:
    if value is None:
        return None
    t, values = _channel(value, name, "value")
    if len(t) == 0:
        return None
    checked = check_range(fields.read_array(values, f"{name}.value"), f"{name}.value", bound)
    _check_same_clock(name, t, "gnss", gnss.t)
    return Signal(t, checked)


def _check_turns(yaw_rate: Signal, field: str, gnss: Gnss) -> None:
    """Refuse a yaw rate that does not turn as the fixes do. The smoother would make a wrong track of it, silently."""
    if len(yaw_rate.t) < 2:
        return
    rows = np.unique(np.floor(gnss.t / _STEP_S), return_index=True)[1]
    t = gnss.t[rows]
    places = gnss.position[rows]
    steps = np.einsum("nij,ni->nj", enu_axes(places[:-1]), np.diff(to_ecef(places), axis=0)) @ [1, 1j, 0]
    horizontal_m, _ = gnss.sigma[rows[1:]].T
    clear = (np.abs(steps) > _STEP_SIGMAS * np.maximum(horizontal_m, 1)) & (np.diff(t) < 2 * _STEP_S)
    samples_due = np.diff(t) / np.median(np.diff(yaw_rate.t))
    clear &= np.diff(np.searchsorted(yaw_rate.t, t)) > 0.9 * samples_due
    heading = np.interp((t[1:] + t[:-1]) / 2, yaw_rate.t[1:], np.cumsum(yaw_rate.value[1:] * np.diff(yaw_rate.t)))
    turned = np.angle(steps[1:] * steps[:-1].conj())
    bends = clear[1:] & clear[:-1] & (np.abs(turned) > _BEND_RAD)
    if bends.sum() < _LEAST_BENDS:
        return
    low, high = np.quantile(np.diff(heading)[bends] / turned[bends], [0.25, 0.75])
    if low > _DEGREES_RATIO:
        raise InputError(field, f"turns {low:.0f} times as fast as the fixes do; give rad/s, not degrees")
    if high < _OPPOSITE_RATIO:
        cure = "give left turns as positive, and check that latitude and longitude are not swapped"
        raise InputError(field, f"turns left where the fixes turn right; {cure}")


def _check_speed(speed: Signal, gnss: Gnss) -> None:
    metres, seconds, when = _strides(gnss)
    moving = (metres > _MOVING_M_S * seconds) & (when > speed.t[0]) & (when < speed.t[-1])
    if metres[moving].sum() > _EVIDENCE_M:
        ratio = np.median(np.abs(np.interp(when, speed.t, speed.value))[moving] * seconds[moving] / metres[moving])
        least, most = _SPEED_RATIO
        if not least < ratio < most:
            raise InputError("speed.value", f"is {ratio:.2g} times the speed of the fixes; give m/s, or leave it out")


def _read_frames(value: Any) -> tuple[Frame, ...]:
    check_limit("frames", len(fields.read_list(value, "frames")), MOST_FRAMES, "frames", "split it into shorter logs")
    frames = tuple(read_frame(item, f"frames[{index}]") for index, item in enumerate(value))
    try:
        fields.read_times([frame.t for frame in frames], "frames", LIMITS)
    except InputError as error:
        raise type(error)(f"{error.field}.t", error.problem) from None
    return frames
