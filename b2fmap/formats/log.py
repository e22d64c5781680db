"""Reading `b2f-log/1`, what a vehicle's sensors record. docs/vehicle.md describes the format and its limits.

Detections are in the vehicle frame: x forward, y left, z up. Times are seconds since `started`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.drive import LINE_TYPES, Poses
from b2fmap.errors import InputError
from b2fmap.formats import fields
from b2fmap.formats.document import parse_members
from b2fmap.formats.files import PathLike, in_file, read_file
from b2fmap.formats.limits import Limits, check_limit
from b2fmap.formats.poses import read_poses, read_sigmas
from b2fmap.geometry.geodesy import enu_axes, to_ecef

FORMAT = "b2f-log/1"
LIMITS = Limits(bytes=1_000_000_000, values=40_000_000)  # ten hours of a 100 Hz IMU are 32 million values
MOST_FRAMES = 2_000_000
MOST_POINTS = 20_000  # in one frame
MOST_SIGNS = 100  # in one frame
# The largest plausible magnitude, and its unit.
GYRO_RAD_S, ACCEL_M_S2, SPEED_M_S = (10.0, "rad/s"), (200.0, "m/s²"), (150.0, "m/s")
_DETECTION_M = (10_000.0, "metres from the vehicle")
_GRAVITY_M_S2 = (8.0, 11.5)  # what z reads on the whole, on any road and with a tilted device
_SLOWEST_IMU_S = 0.5
_EVIDENCE_M = 200.0  # driven, before wheel speed is said to contradict the fixes
_TURN_S, _TURN_SIGMAS, _BEND_RAD = 2.0, 8.0, 0.1  # a step between fixes that shows a heading, and a turn between two
_SHORTER = "split it into shorter logs"


@dataclass(frozen=True, eq=False)
class Frame:
    """One output of the detector."""

    t: float
    points: Floats  # (n, 3), of all markings
    marking: Ints  # (n,), which of the detector's guesses at a line each point is in
    types: Ints  # (n,), indices into LINE_TYPES
    sign_positions: Floats  # (m, 3)
    sign_types: tuple[str, ...]
    detects_signs: bool  # whether it has a list of signs, if only an empty one


@dataclass(frozen=True, eq=False)
class Gnss:
    t: Floats  # (n,)
    position: Floats  # (n, 3), [lon, lat, height]
    sigma: Floats  # (n, 2), horizontal and vertical metres; NaN where it had no fix


@dataclass(frozen=True, eq=False)
class Imu:
    t: Floats  # (n,)
    gyro: Floats  # (n, 3), rad/s
    accel: Floats  # (n, 3), specific force in m/s²


@dataclass(frozen=True, eq=False)
class Speed:
    t: Floats  # (n,)
    value: Floats  # (n,), m/s


@dataclass(frozen=True, eq=False)
class Log:
    """A whole recording. It has either `poses`, or `gnss` and `imu`."""

    id: str
    started: datetime
    frames: tuple[Frame, ...]
    gnss: Gnss | None = None
    imu: Imu | None = None
    speed: Speed | None = None
    poses: Poses | None = None
    vehicle: str | None = None

    @property
    def duration_s(self) -> float:
        return max(float(np.ptp(channel.t)) for channel in (self.poses, self.imu) if channel is not None)


def read_log(path: PathLike) -> Log:
    """A JSON file, gzipped or not. Errors start with its name."""
    keys = ("format", "id", "vehicle", "started", "poses", "gnss", "imu", "speed")
    try:
        return log_from_dict(parse_members(read_file(path, LIMITS), LIMITS, keys, ("frames",)))
    except InputError as error:
        raise in_file(path, error) from None


def log_from_dict(document: Mapping[str, Any]) -> Log:
    """Check a log's JSON values. If it has poses, its GNSS, IMU and speed are not read."""
    fields.check_format(document, FORMAT)
    id = fields.read_id(fields.required(document, "id", cure="give each log a name of its own"))
    vehicle = None if fields.is_blank(document.get("vehicle")) else fields.read_text(document["vehicle"], "vehicle")
    started = fields.read_date(fields.required(document, "started", cure="add an ISO 8601 date"), "started")
    gnss = imu = speed = poses = None
    if document.get("poses") is not None:
        poses = read_poses(document["poses"], "poses", LIMITS)
    else:
        cure = "a log needs `gnss` and `imu`, or else `poses`"
        gnss = _read_gnss(fields.required(document, "gnss", cure=cure))
        imu = _read_imu(fields.required(document, "imu", cure=cure))
        _check_same_clock("imu", imu.t, "gnss", gnss.t)
        _check_turns(imu, gnss)
        speed = None if document.get("speed") is None else _read_speed(document["speed"], gnss)
    frames = _read_frames(fields.required(document, "frames", cure="write [] if there are none"))
    if clock := poses or imu:
        _check_same_clock("frames", np.array([frame.t for frame in frames]), "poses" if poses else "imu", clock.t)
    return Log(id, started, frames, gnss, imu, speed, poses, vehicle)


def check_range(values: Floats, field: str, bound: tuple[float, str]) -> Floats:
    if values.size and np.abs(values).max() > bound[0]:
        where = "".join(f"[{i}]" for i in np.unravel_index(np.abs(values).argmax(), values.shape))
        raise InputError(field + where, f"is beyond ±{bound[0]:,g} {bound[1]}; check its unit")
    return values


def _check_same_clock(name: str, t: Floats, other_name: str, other_t: Floats) -> None:
    if len(t) and (t[0] > other_t[-1] or t[-1] < other_t[0]):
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
    t, position = _channel(value, "gnss", "position")
    positions, sigma = (
        fields.read_positions(position, "gnss.position"),
        read_sigmas(value.get("sigma"), "gnss.sigma", len(t)),
    )
    fixed = ~np.isnan(sigma).any(axis=1)
    if fixed.sum() < 2:
        raise InputError("gnss", f"has {fixed.sum()} fixes; give at least two")
    gnss = Gnss(t[fixed], positions[fixed], sigma[fixed])
    if np.median(np.divide(*_strides(gnss)[:2])) > SPEED_M_S[0]:  # single wild fixes are left to the smoother
        raise InputError("gnss.position", "moves faster than any road vehicle; give degrees, and times in seconds")
    return gnss


def _strides(gnss: Gnss) -> tuple[Floats, Floats, Floats]:
    """Metres and seconds between fixes at least about a second apart, and the times halfway."""
    rows = np.union1d(np.unique(np.floor(gnss.t), return_index=True)[1], [len(gnss.t) - 1])
    t = gnss.t[rows]
    return np.linalg.norm(np.diff(to_ecef(gnss.position[rows]), axis=0), axis=1), np.diff(t), (t[1:] + t[:-1]) / 2


def _read_imu(value: Any) -> Imu:
    t, gyro, accel = _channel(value, "imu", "gyro", "accel")
    if len(t) < 2 or np.median(np.diff(t)) > _SLOWEST_IMU_S:
        raise InputError("imu.t", f"needs a sample at least every {_SLOWEST_IMU_S} s; give times in seconds")
    gyro = check_range(fields.read_array(gyro, "imu.gyro", 3, "[x, y, z] in rad/s"), "imu.gyro", GYRO_RAD_S)
    accel = check_range(fields.read_array(accel, "imu.accel", 3, "[x, y, z] in m/s²"), "imu.accel", ACCEL_M_S2)
    if not _GRAVITY_M_S2[0] < (up := np.median(accel[:, 2])) < _GRAVITY_M_S2[1]:
        cure = "give specific force in m/s², gravity included, with x forward, y left and z up"
        raise InputError("imu.accel", f"z reads about {up:.3g}, where a vehicle feels 9.8; {cure}")
    return Imu(t, gyro, accel)


def _check_turns(imu: Imu, gnss: Gnss) -> None:
    """Refuse a gyro that does not turn as the fixes do. The smoother would make a wrong track of it, silently."""
    rows = np.unique(np.floor(gnss.t / _TURN_S), return_index=True)[1]
    t, places = gnss.t[rows], gnss.position[rows]
    steps = np.einsum("nij,ni->nj", enu_axes(places[:-1]), np.diff(to_ecef(places), axis=0)) @ [1, 1j, 0]
    clear = (np.abs(steps) > _TURN_SIGMAS * np.maximum(gnss.sigma[rows[1:], 0], 1)) & (np.diff(t) < 2 * _TURN_S)
    clear &= np.searchsorted(imu.t, t[1:]) - np.searchsorted(imu.t, t[:-1]) > 0.9 * np.diff(t) / np.median(
        np.diff(imu.t)
    )
    heading = np.interp((t[1:] + t[:-1]) / 2, imu.t[1:], np.cumsum(imu.gyro[1:, 2] * np.diff(imu.t)))
    turned, felt = np.angle(steps[1:] * steps[:-1].conj()), np.diff(heading)
    bends = clear[1:] & clear[:-1] & (np.abs(turned) > _BEND_RAD)
    if bends.sum() < 3:
        return
    low, high = np.quantile(felt[bends] / turned[bends], [0.25, 0.75])
    if low > 10:
        raise InputError("imu.gyro", f"turns {low:.0f} times as fast as the fixes do; give rad/s, not degrees")
    if high < -0.3:
        cure = "give left turns as positive about z up, and check that latitude and longitude are not swapped"
        raise InputError("imu.gyro", f"turns left where the fixes turn right; {cure}")


def _read_speed(value: Any, gnss: Gnss) -> Speed | None:
    t, values = _channel(value, "speed", "value")
    if len(t) == 0:
        return None
    speeds = check_range(fields.read_array(values, "speed.value"), "speed.value", SPEED_M_S)
    _check_same_clock("speed", t, "gnss", gnss.t)
    metres, seconds, when = _strides(gnss)
    moving = (metres > 5 * seconds) & (when > t[0]) & (when < t[-1])
    if metres[moving].sum() > _EVIDENCE_M:
        ratio = np.median(np.abs(np.interp(when, t, speeds))[moving] * seconds[moving] / metres[moving])
        if not 0.8 < ratio < 1.25:
            raise InputError("speed.value", f"is {ratio:.2g} times the speed of the fixes; give m/s, or leave it out")
    return Speed(t, speeds)


def _read_frames(value: Any) -> tuple[Frame, ...]:
    check_limit("frames", len(fields.read_list(value, "frames")), MOST_FRAMES, "frames", _SHORTER)
    frames = tuple(read_frame(item, f"frames[{index}]") for index, item in enumerate(value))
    try:
        fields.read_times([frame.t for frame in frames], "frames", LIMITS)
    except InputError as error:
        raise type(error)(f"{error.field}.t", error.problem) from None
    return frames


def _items(frame: Mapping[str, Any], key: str, field: str, most: int) -> list[tuple[str, Mapping[str, Any]]]:
    items = () if frame.get(key) is None else fields.read_list(frame[key], f"{field}.{key}")
    check_limit(f"{field}.{key}", len(items), most, f"{key} in one frame", "send fewer")
    return [(name := f"{field}.{key}[{i}]", fields.read_object(item, name)) for i, item in enumerate(items)]


def read_frame(value: Any, field: str) -> Frame:
    given = fields.read_object(value, field)
    t = fields.read_number(fields.required(given, "t", field), f"{field}.t")
    points, types, count = [], [], 0
    for name, marking in _items(given, "markings", field, MOST_POINTS):
        rows = fields.read_list(fields.required(marking, "points", name), f"{name}.points")
        check_limit(f"{name}.points", count := count + len(rows), MOST_POINTS, "points in one frame", "thin them out")
        rows = fields.read_array(rows, f"{name}.points", 3, "[x, y, z] in metres")
        points.append(check_range(rows, f"{name}.points", _DETECTION_M))
        types.append(LINE_TYPES.index(fields.read_line_type(marking.get("type"), f"{name}.type")))
    positions, kinds = [], []
    for name, sign in _items(given, "signs", field, MOST_SIGNS):
        position = fields.read_vector(fields.required(sign, "position", name), f"{name}.position", 3, "[x, y, z]")
        positions.append(check_range(position, f"{name}.position", _DETECTION_M))
        kinds.append(fields.read_sign_type(sign.get("type"), f"{name}.type"))
    owner = np.repeat(np.arange(len(points), dtype=np.int32), [len(rows) for rows in points])
    everything = np.vstack([np.empty((0, 3)), *points])
    signs = np.reshape(positions, (-1, 3)), tuple(kinds), given.get("signs") is not None
    return Frame(t, everything, owner, np.array(types, np.int8)[owner], *signs)
