"""A drive to and from the JSON values of `b2f-drive/1`. Every drive that is read passes through here."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.drive import Drive, Line
from b2fmap.errors import InputError
from b2fmap.formats import fields
from b2fmap.formats.covariances import checked_covariances, read_matrices, upper_triangles
from b2fmap.formats.landmarks import JUNCTION_SHAPES, landmarks_to_list, read_landmarks
from b2fmap.formats.limits import DEFAULT_LIMITS, Limits, check_limit
from b2fmap.formats.poses import read_poses
from b2fmap.formats.surroundings import Surroundings
from b2fmap.geometry.geodesy import to_ecef

FORMAT = "b2f-drive/1"
# Defaults end up in stored digests, so they belong to the format and cannot be retuned.
DEFAULT_LINE_VARIANCE_M2 = 0.04  # 0.2 m, a camera's lane detector
_REACH_STRIDE = 8  # with their spacing bounded, testing every eighth control point bounds them all


def drive_from_dict(document: Mapping[str, Any], limits: Limits = DEFAULT_LIMITS) -> Drive:
    """Check a drive's JSON values and fill in the defaults. NumPy arrays may stand for JSON arrays."""
    document = fields.read_object(document, "")
    fields.check_format(document, FORMAT)
    id = fields.read_id(fields.required(document, "id", cure="give each drive a name of its own"))
    vehicle = fields.read_name(document.get("vehicle"), "vehicle")
    started = fields.read_date(fields.required(document, "started", cure="add an ISO 8601 date"), "started")
    poses = read_poses(fields.required(document, "poses"), "poses", limits)
    surroundings = Surroundings(poses, limits)
    lines = _read_lines(fields.required(document, "lines", cure="write [] if none were seen"), surroundings, limits)
    signs = read_landmarks(document.get("signs"), "signs", surroundings, limits)
    junction = {kind: read_landmarks(document.get(kind), kind, surroundings, limits) for kind in JUNCTION_SHAPES}
    return Drive(id, started, poses, lines, signs or (), vehicle, detects_signs=signs is not None, **junction)


def drive_to_dict(drive: Drive) -> dict[str, Any]:
    """Plain JSON values, with every digit kept."""
    poses: dict[str, Any] = {"t": drive.poses.t.tolist(), "position": drive.poses.position.tolist()}
    if drive.poses.quaternion_wxyz is not None:
        poses["quaternion_wxyz"] = drive.poses.quaternion_wxyz.tolist()
    absent = np.isnan(drive.poses.sigma.sum(axis=1)).tolist()
    poses["sigma"] = [None if gone else row for row, gone in zip(drive.poses.sigma.tolist(), absent)]
    lines = [
        fields.without_nulls(
            type=line.type,
            colour=None if line.colour == "unknown" else line.colour,
            t=None if line.t is None else [float(t) for t in line.t],
            control_points=line.control_points.tolist(),
            covariances=upper_triangles(line.covariances).tolist(),
        )
        for line in drive.lines
    ]
    return fields.without_nulls(
        format=FORMAT,
        id=drive.id,
        vehicle=drive.vehicle,
        started=fields.read_date(drive.started, "started").isoformat().replace("+00:00", "Z"),
        poses=poses,
        lines=lines,
        signs=landmarks_to_list(drive.signs if drive.signs or drive.detects_signs else None, "signs"),
        **{kind: landmarks_to_list(getattr(drive, kind), kind) for kind in JUNCTION_SHAPES},
    )


def _read_line(value: Any, field: str, surroundings: Surroundings) -> Line:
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
        start, end = fields.read_row(given["t"], f"{field}.t", 2, "the times at its two ends")
        t = surroundings.read_time(start, f"{field}.t[0]"), surroundings.read_time(end, f"{field}.t[1]")
    type = fields.read_line_type(given.get("type"), f"{field}.type")
    return Line(type, t, points, covariances, fields.read_line_colour(given.get("colour"), f"{field}.colour"))


def _read_lines(value: Any, surroundings: Surroundings, limits: Limits) -> tuple[Line, ...]:
    check_limit("lines", len(fields.read_list(value, "lines")), limits.lines, "lines")
    lines = []
    offsets = [0]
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
    return tuple(
        Line(line.type, line.t, line.control_points, own, line.colour) for line, own in zip(lines, covariances)
    )


def _check_positions(
    positions: Floats, starts: Ints, field_of: Callable[[int], str], surroundings: Surroundings, limits: Limits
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
