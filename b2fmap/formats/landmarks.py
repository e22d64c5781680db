"""Signs, stop lines, crosswalks and traffic lights in a drive's JSON. Each is a time, some points and a covariance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.drive import Crosswalk, Sign, StopLine, TrafficLight
from b2fmap.errors import InputError
from b2fmap.formats import fields
from b2fmap.formats.covariances import checked_covariances, read_matrix, upper_triangles
from b2fmap.formats.limits import Limits, check_limit
from b2fmap.formats.surroundings import Surroundings
from b2fmap.geometry.geodesy import to_ecef

# Defaults end up in stored digests, so they belong to the format and cannot be retuned.
DEFAULT_LANDMARK_VARIANCE_M2 = 0.25  # 0.5 m


@dataclass(frozen=True)
class Shape:
    """How one kind of landmark holds its points."""

    key: str  # in JSON, and the attribute of its class
    points: int
    make: Callable[..., Any]


JUNCTION_SHAPES = {
    "stop_lines": Shape("ends", 2, StopLine),
    "crosswalks": Shape("corners", 4, Crosswalk),
    "traffic_lights": Shape("position", 1, TrafficLight),
}
_SHAPES = {"signs": Shape("position", 1, Sign), **JUNCTION_SHAPES}


def read_landmarks(value: Any, kind: str, surroundings: Surroundings, limits: Limits) -> tuple[Any, ...] | None:
    """A drive's list `kind`, such as "signs". None if it is absent, which says that there is no such detector."""
    if value is None:
        return None
    shape = _SHAPES[kind]
    check_limit(kind, len(fields.read_list(value, kind)), getattr(limits, kind), kind.replace("_", " "))
    items = [_read_members(item, f"{kind}[{index}]", shape, surroundings) for index, item in enumerate(value)]
    if not items:
        return ()
    points = np.array([item[shape.key] for item in items]).reshape(len(items), shape.points, 3)
    surroundings.check_near(points.reshape(-1, 3), lambda i: f"{kind}[{i // shape.points}].{shape.key}")
    sizes_m = np.linalg.norm(
        to_ecef(points.reshape(-1, 3)).reshape(points.shape) - to_ecef(points[:, 0])[:, None], axis=2
    )
    largest = int(sizes_m.max(axis=1).argmax())
    field = f"{kind}[{largest}].{shape.key}"
    check_limit(field, sizes_m.max(), limits.landmark_m, "metres between its points", "check each point")
    covariances = checked_covariances(
        np.array([item["covariance"] for item in items]), f"{kind}[{{}}].covariance".format
    )
    return tuple(shape.make(**item | {"covariance": own}) for item, own in zip(items, covariances))


def landmarks_to_list(landmarks: tuple[Any, ...] | None, kind: str) -> list[dict[str, Any]] | None:
    if landmarks is None:
        return None
    key = _SHAPES[kind].key
    return [
        fields.without_nulls(
            type=landmark.type if isinstance(landmark, Sign) else None,
            t=None if landmark.t is None else float(landmark.t),
            **{key: getattr(landmark, key).tolist()},
            covariance=upper_triangles(landmark.covariance).tolist(),
        )
        for landmark in landmarks
    ]


def _read_members(value: Any, field: str, shape: Shape, surroundings: Surroundings) -> dict[str, Any]:
    given = fields.read_object(value, field)
    members: dict[str, Any] = {"t": None, "covariance": DEFAULT_LANDMARK_VARIANCE_M2 * np.eye(3)}
    if shape.make is Sign:
        members["type"] = fields.read_sign_type(given.get("type"), f"{field}.type")
    if given.get("t") is not None:
        members["t"] = surroundings.read_time(given["t"], f"{field}.t")
    members[shape.key] = _read_points(fields.required(given, shape.key, field), f"{field}.{shape.key}", shape.points)
    if given.get("covariance") is not None:
        members["covariance"] = read_matrix(given["covariance"], f"{field}.covariance")
    return members


def _read_points(value: Any, field: str, count: int) -> Floats:
    if count == 1:
        return fields.read_position(value, field)
    points = fields.read_positions(value, field)
    closed_ring = count > 2 and len(points) == count + 1 and (points[0] == points[-1]).all()
    if len(points) != count and not closed_ring:
        raise InputError(field, f"has {len(points)} positions; give exactly {count}")
    return points[:count]
