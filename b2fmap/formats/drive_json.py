"""A drive to and from the JSON values of `b2f-drive/1`. Every drive that is read passes through here."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, arc_length
from b2fmap.drive import Drive, Line, Poses, Sign
from b2fmap.errors import InputError, LimitError
from b2fmap.formats import fields
from b2fmap.formats.covariances import checked_covariances, read_matrices, read_matrix, upper_triangles
from b2fmap.formats.limits import DEFAULT_LIMITS, Limits, check_limit
from b2fmap.formats.poses import read_poses
from b2fmap.geometry.geodesy import to_ecef

FORMAT = "b2f-drive/1"
# Defaults end up in stored digests, so they belong to the format and cannot be retuned.
DEFAULT_LINE_VARIANCE_M2 = 0.04  # 0.2 m, a camera's lane detector
DEFAULT_SIGN_VARIANCE_M2 = 0.25  # 0.5 m
_OVERHANG_S = 600.0  # how long before the first pose or after the last something may have been seen
_GAP_SPEED_M_S, _LONGEST_GAP_S = 20.0, 1_800.0  # how far from any pose a vehicle gets while poses are missing
_TRACK_CELL_M = 50.0
_REACH_STRIDE = 8  # with their spacing bounded, testing every eighth control point bounds them all


def drive_from_dict(document: Mapping[str, Any], limits: Limits = DEFAULT_LIMITS) -> Drive:
    """Check a drive's JSON values and fill in the defaults. NumPy arrays may stand for JSON arrays."""
    document = fields.read_object(document, "")
    fields.check_format(document, FORMAT)
    id = fields.read_id(fields.required(document, "id", cure="give each drive a name of its own"))
    vehicle = fields.read_name(document.get("vehicle"), "vehicle")
    started = fields.read_date(fields.required(document, "started", cure="add an ISO 8601 date"), "started")
    poses = read_poses(fields.required(document, "poses"), "poses", limits)
    surroundings = _Surroundings(poses, limits)
    lines = _read_lines(fields.required(document, "lines", cure="write [] if none were seen"), surroundings, limits)
    detects_signs = document.get("signs") is not None
    signs = _read_signs(document["signs"], surroundings, limits) if detects_signs else ()
    return Drive(id, started, poses, lines, signs, vehicle, detects_signs)


def drive_to_dict(drive: Drive) -> dict[str, Any]:
    """Plain JSON values, with every digit kept."""
    poses: dict[str, Any] = {"t": drive.poses.t.tolist(), "position": drive.poses.position.tolist()}
    if drive.poses.quaternion_wxyz is not None:
        poses["quaternion_wxyz"] = drive.poses.quaternion_wxyz.tolist()
    absent = np.isnan(drive.poses.sigma.sum(axis=1)).tolist()
    poses["sigma"] = [None if gone else row for row, gone in zip(drive.poses.sigma.tolist(), absent)]
    lines = [
        _without_nulls(
            type=line.type,
            t=None if line.t is None else [float(t) for t in line.t],
            control_points=line.control_points.tolist(),
            covariances=upper_triangles(line.covariances).tolist(),
        )
        for line in drive.lines
    ]
    signs = [
        _without_nulls(
            type=sign.type,
            t=None if sign.t is None else float(sign.t),
            position=sign.position.tolist(),
            covariance=upper_triangles(sign.covariance).tolist(),
        )
        for sign in drive.signs
    ]
    started = fields.read_date(drive.started, "started").isoformat().replace("+00:00", "Z")
    head = _without_nulls(format=FORMAT, id=drive.id, vehicle=drive.vehicle, started=started)
    return _without_nulls(**head, poses=poses, lines=lines, signs=signs if signs or drive.detects_signs else None)


def _without_nulls(**members: Any) -> dict[str, Any]:
    return {key: value for key, value in members.items() if value is not None}


class _Surroundings:
    """Where and when a vehicle with these poses can have seen something."""

    def __init__(self, poses: Poses, limits: Limits) -> None:
        points = to_ecef(poses.position)
        self._span_s = poses.t[0], poses.t[-1]
        unrecorded_m = _GAP_SPEED_M_S * min(np.diff(poses.t).max(), _LONGEST_GAP_S)
        self._reach_m = limits.reach_m + unrecorded_m
        self.length_m = arc_length(points)[-1] + self._reach_m
        self._tree = cKDTree(np.unique(np.rint(points / _TRACK_CELL_M), axis=0) * _TRACK_CELL_M)

    def read_time(self, value: Any, field: str) -> float:
        t, (start, end) = fields.read_number(value, field), self._span_s
        if not start - _OVERHANG_S <= t <= end + _OVERHANG_S:
            raise InputError(field, f"{t} is outside the poses' times, {start} to {end}; give seconds since `started`")
        return t

    def check_near(self, positions: Floats, field_of: Callable[[int], str]) -> None:
        if (far := ~self._near(positions)).any():
            i = fields.first(far)
            lon, lat, height = positions[i]
            if abs(lon) <= 90 and self._near(np.array([[lat, lon, height]]))[0]:
                raise InputError(field_of(i), "latitude and longitude are swapped here or in the poses; put lon first")
            problem = f"is further from the track than the limit of {self._reach_m:,.0f} m"
            raise LimitError(field_of(i), f"{problem}; give [lon, lat, height] on WGS 84, like the poses")

    def _near(self, positions: Floats) -> Any:
        return np.isfinite(self._tree.query(to_ecef(positions), distance_upper_bound=self._reach_m)[0])


def _read_line(value: Any, field: str, surroundings: _Surroundings) -> Line:
    given = fields.read_object(value, field)
    points = fields.read_positions(fields.required(given, "control_points", field), f"{field}.control_points")
    if len(points) < 3:
        raise InputError(f"{field}.control_points", f"has {len(points)}; a quadratic B-spline needs at least three")
    if given.get("covariances") is None:
        covariances: Floats = np.broadcast_to(DEFAULT_LINE_VARIANCE_M2 * np.eye(3), (len(points), 3, 3))
    else:
        covariances = read_matrices(given["covariances"], f"{field}.covariances")
        fields.check_length(covariances, f"{field}.covariances", len(points), f"{field}.control_points")
    t = None
    if given.get("t") is not None:
        start, end = fields.read_vector(given["t"], f"{field}.t", 2, "the times at its two ends")
        t = surroundings.read_time(start, f"{field}.t[0]"), surroundings.read_time(end, f"{field}.t[1]")
    return Line(fields.read_line_type(given.get("type"), f"{field}.type"), t, points, covariances)


def _read_lines(value: Any, surroundings: _Surroundings, limits: Limits) -> tuple[Line, ...]:
    check_limit("lines", len(fields.read_list(value, "lines")), limits.lines, "lines")
    lines, offsets = [], [0]
    for index, item in enumerate(value):
        lines.append(_read_line(item, f"lines[{index}]", surroundings))
        offsets.append(offsets[-1] + len(lines[-1].control_points))
        check_limit("lines", offsets[-1], limits.control_points, "control points")
    if not lines:
        return ()
    starts = np.array(offsets)

    def field_of(point: int, key: str = "control_points") -> str:
        line = np.searchsorted(starts, point, side="right") - 1
        return f"lines[{line}].{key}[{point - starts[line]}]"

    _check_positions(np.concatenate([line.control_points for line in lines]), starts, field_of, surroundings, limits)
    matrices = np.concatenate([line.covariances for line in lines])
    covariances = np.split(checked_covariances(matrices, lambda i: field_of(i, "covariances")), starts[1:-1])
    return tuple(Line(line.type, line.t, line.control_points, own) for line, own in zip(lines, covariances))


def _check_positions(
    positions: Floats, starts: Ints, field_of: Callable[[int], str], surroundings: _Surroundings, limits: Limits
) -> None:
    """Of all lines' control points. `starts` has the index of each line's first, and then their number."""
    tested = np.union1d(starts[:-1], np.arange(0, len(positions), _REACH_STRIDE))
    surroundings.check_near(positions[tested], lambda i: field_of(tested[i]))
    steps = np.linalg.norm(np.diff(to_ecef(positions), axis=0), axis=1)
    steps[starts[1:-1] - 1] = 0
    cure = "check this point, or add control points"
    check_limit(field_of(int(steps.argmax()) + 1), steps.max(), limits.spacing_m, "metres from the point before", cure)
    cure = "send each line once, not once a frame (`b2fmap track` joins frames)"
    check_limit("lines", steps.sum(), limits.line_m_per_track_m * surroundings.length_m, "metres of line", cure)


def _read_sign(value: Any, field: str, surroundings: _Surroundings) -> Sign:
    given = fields.read_object(value, field)
    t, covariance = given.get("t"), given.get("covariance")
    return Sign(
        fields.read_sign_type(given.get("type"), f"{field}.type"),
        None if t is None else surroundings.read_time(t, f"{field}.t"),
        fields.read_position(fields.required(given, "position", field), f"{field}.position"),
        DEFAULT_SIGN_VARIANCE_M2 * np.eye(3) if covariance is None else read_matrix(covariance, f"{field}.covariance"),
    )


def _read_signs(value: Any, surroundings: _Surroundings, limits: Limits) -> tuple[Sign, ...]:
    check_limit("signs", len(fields.read_list(value, "signs")), limits.signs, "signs")
    signs = [_read_sign(item, f"signs[{index}]", surroundings) for index, item in enumerate(value)]
    if not signs:
        return ()
    surroundings.check_near(np.array([sign.position for sign in signs]), "signs[{}].position".format)
    covariances = checked_covariances(np.array([sign.covariance for sign in signs]), "signs[{}].covariance".format)
    return tuple(Sign(sign.type, sign.t, sign.position, own) for sign, own in zip(signs, covariances))
