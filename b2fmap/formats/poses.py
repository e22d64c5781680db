"""Reading a vehicle's poses, and telling when they cannot be a drive on a road."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats, dot, unit
from b2fmap.drive import Poses
from b2fmap.errors import InputError
from b2fmap.formats import fields
from b2fmap.formats.limits import DEFAULT_LIMITS, Limits, check_limit
from b2fmap.geometry.geodesy import enu_axes, to_ecef

DEFAULT_SIGMA_M = (2.0, 4.0)  # a consumer receiver under open sky
LARGEST_SIGMA_M = 20_000.0  # a phone that falls back on cell towers reports kilometres
_FASTEST_M_S = 200.0  # above any road vehicle, and any train that carries one
_JUMP_M = 500.0  # a fix may jump after a tunnel, but not further than this
_NORM_TOLERANCE = 0.05  # quaternions written with two decimals pass, Euler angles do not
_WINDOW_S = 3.0  # headings are compared with the motion over such a time
_LONGEST_WINDOW_S = 10.0  # a longer one spans a gap in the poses
_MOVED_M = 4.0  # less may be the wander of a standing receiver
_MOVED_SIGMAS = 4.0  # which grows with its stated sigma
_EVIDENCE_M = 30.0  # of motion, before a contradiction is claimed
_AGREEING_COSINE = np.cos(np.radians(30))
_FASTEST_REVERSE_M_S = 12.0  # a reverse gear goes no faster
_REFUSED_SHARE = 0.5  # of the distance, on which the heading contradicts the motion
_EXPLAINED_SHARE = 0.2  # a convention that leaves less of that is named as a likely cause


def read_poses(value: Any, field: str = "poses", limits: Limits = DEFAULT_LIMITS) -> Poses:
    given = fields.read_object(value, field)
    times = fields.read_list(fields.required(given, "t", field), f"{field}.t")
    check_limit(f"{field}.t", len(times), limits.poses, "poses", "thin them out or split the drive")
    if len(times) < 2:
        raise InputError(f"{field}.t", f"has {len(times)} entries; give at least two poses")
    fields.required(given, "position", field)
    for key in ("position", "quaternion_wxyz", "sigma"):
        if given.get(key) is not None:
            name = f"{field}.{key}"
            fields.check_length(fields.read_list(given[key], name), name, len(times), f"{field}.t")

    t = fields.read_times(times, f"{field}.t", limits)
    position = fields.read_positions(given["position"], f"{field}.position")
    check_track(t, position, f"{field}.position", limits)
    sigma = read_sigmas(given.get("sigma"), f"{field}.sigma", len(t))
    quaternions = None
    if given.get("quaternion_wxyz") is not None:
        quaternions = _read_quaternions(given["quaternion_wxyz"], f"{field}.quaternion_wxyz")
        _check_orientation(Poses(t, position, quaternions, sigma), f"{field}.quaternion_wxyz")
    return Poses(t, position, quaternions, sigma)


def read_sigmas(value: Any, field: str, count: int) -> Floats:
    """`[horizontal, vertical]` (count, 2): the default if there are none, and NaN for a null entry."""
    if value is None:
        return np.tile(DEFAULT_SIGMA_M, (count, 1))
    fields.check_length(fields.read_list(value, field), field, count, "t")
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim == 2:
        absent = np.asarray(np.isnan(value).all(axis=1))
        value = np.where(absent[:, None], 0.0, value)
    else:
        absent = np.array([row is None or (isinstance(row, list) and row == [None, None]) for row in value], bool)
        value = [[0, 0] if gone else row for row, gone in zip(value, absent.tolist())]
    sigma = fields.read_array(value, field, 2, "[horizontal, vertical] in metres, or null without GNSS")
    if (bad := (sigma.min(axis=1) < 0) | (sigma.max(axis=1) > LARGEST_SIGMA_M)).any():
        problem = f"{sigma[fields.first(bad)].tolist()} is outside 0 to {LARGEST_SIGMA_M:,.0f} m"
        raise InputError(f"{field}[{fields.first(bad)}]", f"{problem}; write null where there was no GNSS")
    sigma[absent] = np.nan
    return sigma


def check_track(t: Floats, positions: Floats, field: str, limits: Limits = DEFAULT_LIMITS) -> None:
    """Refuse a track that no vehicle can have driven, or that is too large."""
    points = to_ecef(positions)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    seconds = np.diff(t)
    if (jumps := steps > _JUMP_M + _FASTEST_M_S * seconds).any():
        i = fields.first(jumps)
        cure = "give WGS 84 degrees, not metres" if jumps.mean() > 0.5 else "drop the faulty fix"
        raise InputError(f"{field}[{i + 1}]", f"jumps {steps[i]:,.0f} m in {seconds[i]:g} s; {cure}")
    if steps.sum() > _JUMP_M + _FASTEST_M_S * seconds.sum():
        problem = f"covers {steps.sum():,.0f} m in {seconds.sum():g} s, faster than any road vehicle"
        raise InputError(field, f"{problem}; give times in seconds and positions in degrees")
    check_limit(field, np.linalg.norm(points - points[:1], axis=1).max(initial=0), limits.extent_m, "metres of extent")
    check_limit(field, steps.sum(), limits.track_m, "metres of track")


def _read_quaternions(value: Any, field: str) -> Floats:
    quaternions = fields.read_array(value, field, 4, "[w, x, y, z]")
    norms = np.linalg.norm(quaternions, axis=1)
    if (bad := np.abs(norms - 1) > _NORM_TOLERANCE).any():
        i = fields.first(bad)
        raise InputError(f"{field}[{i}]", f"has length {norms[i]:.3g}; give unit quaternions or leave them all out")
    # Those of length one keep their last bit, so that reading what was written changes nothing.
    return quaternions / np.where(np.abs(norms - 1) > 1e-12, norms, 1)[:, None]


def _check_orientation(poses: Poses, field: str) -> None:
    """Refuse quaternions that point away from most of the motion, and name the mix-ups that would explain it."""
    quaternions = poses.quaternion_wxyz
    assert quaternions is not None
    if _contradiction(poses, quaternions) > _REFUSED_SHARE:
        swapped = Poses(poses.t, poses.position[:, [1, 0, 2]], None, poses.sigma)
        ned_to_enu = Rotation.from_rotvec(np.pi * unit(np.array([1.0, 1.0, 0.0])))
        from_ned = (ned_to_enu * Rotation.from_quat(quaternions, scalar_first=True)).as_quat(scalar_first=True)
        readings = {
            "the order is x, y, z, w": (poses, np.roll(quaternions, 1, axis=1)),
            "the rotation is the inverse": (poses, quaternions * [1, -1, -1, -1]),
            "they refer to north-east-down": (poses, from_ned),
        }
        if np.abs(poses.position[:, 0]).max() <= 90:
            readings["latitude and longitude are swapped in the positions"] = (swapped, quaternions)
        causes = [cause for cause, reading in readings.items() if _contradiction(*reading) < _EXPLAINED_SHARE]
        hint = f" (it would fit if {', or if '.join(causes)})" if causes else ""
        cure = "give [w, x, y, z] from x forward, y left, z up into east-north-up, or leave the quaternions out"
        raise InputError(field, f"the heading contradicts the track{hint}; {cure}")
    _, x, y, _ = quaternions.T
    if np.median(1 - 2 * (x * x + y * y)) < 0:
        raise InputError(field, "the vehicle is upside down; give [w, x, y, z] for axes x forward, y left, z up")


def _contradiction(poses: Poses, quaternions: Floats) -> float:
    """The share of the distance driven on which the vehicle points neither along its motion nor, slowly, against it."""
    marks = np.union1d(np.unique(np.floor(poses.t / _WINDOW_S), return_index=True)[1], [len(poses.t) - 1])
    w, x, y, z = quaternions.T
    forward = np.column_stack([1 - 2 * (y * y + z * z), 2 * (x * y + w * z)])
    pointing = unit(np.diff(np.cumsum(forward, axis=0)[marks] - forward[marks] / 2, axis=0))
    places = poses.position[marks]
    motion = np.einsum("nij,ni->nj", enu_axes(places[:-1]), np.diff(to_ecef(places), axis=0))[:, :2]
    metres = np.linalg.norm(motion, axis=1)
    seconds = np.diff(poses.t[marks])
    horizontal_sigma, _ = poses.sigma[marks[1:]].T
    wander = _MOVED_M + _MOVED_SIGMAS * np.nan_to_num(horizontal_sigma)
    moving = (metres > wander) & (seconds <= _LONGEST_WINDOW_S)
    if metres[moving].sum() < _EVIDENCE_M:
        return 0.0
    cosine = dot(pointing, unit(motion))
    fits = np.where(metres < _FASTEST_REVERSE_M_S * seconds, np.abs(cosine), cosine) > _AGREEING_COSINE
    return float(metres[moving & ~fits].sum() / metres[moving].sum())
