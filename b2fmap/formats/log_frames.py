"""Reading a log's frames: what the camera's detectors saw, in the vehicle frame (x forward, y left, z up)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.drive import LINE_COLOURS, LINE_TYPES
from b2fmap.errors import InputError
from b2fmap.formats import fields
from b2fmap.formats.limits import check_limit

MOST_POINTS = 20_000  # in one frame
MOST_SIGNS = 100  # in one frame, and as many stop lines, crosswalks and traffic lights
_DETECTION_M = (10_000.0, "metres from the vehicle")
_POINT = "[x, y, z] in metres"


@dataclass(frozen=True, eq=False)
class Frame:
    """One output of the detectors."""

    t: float
    points: Floats  # (n, 3), of all markings
    marking: Ints  # (n,), which of the detector's guesses at a line each point is in
    types: Ints  # (n,), indices into LINE_TYPES
    colours: Ints  # (n,), indices into LINE_COLOURS
    confidence: Floats  # (n,), from 0 to 1; 1 where none is stated
    sign_positions: Floats  # (m, 3)
    sign_types: tuple[str, ...]
    detects_signs: bool  # whether it has a list of signs, if only an empty one
    # Each of these is None if the frame has no such list.
    stop_lines: Floats | None  # (k, 2, 3), the ends
    crosswalks: Floats | None  # (k, 4, 3), the corners
    traffic_lights: Floats | None  # (k, 3)


def check_range(values: Floats, field: str, bound: tuple[float, str]) -> Floats:
    """Refuse values beyond a bound, which is the largest plausible magnitude and its unit."""
    largest, unit = bound
    if values.size and np.abs(values).max() > largest:
        where = "".join(f"[{i}]" for i in np.unravel_index(np.abs(values).argmax(), values.shape))
        raise InputError(field + where, f"is beyond ±{largest:,g} {unit}; check its unit")
    return values


def read_frame(value: Any, field: str) -> Frame:
    given = fields.read_object(value, field)
    t = fields.read_number(fields.required(given, "t", field), f"{field}.t")
    points, types, colours, confidences = [], [], [], []
    count = 0
    for name, marking in _items(given, "markings", field, MOST_POINTS):
        rows = fields.read_list(fields.required(marking, "points", name), f"{name}.points")
        count += len(rows)
        check_limit(f"{name}.points", count, MOST_POINTS, "points in one frame", "thin them out")
        points.append(_read_points(rows, f"{name}.points"))
        types.append(LINE_TYPES.index(fields.read_line_type(marking.get("type"), f"{name}.type")))
        colours.append(_read_colour(marking.get("colour"), f"{name}.colour"))
        confidences.append(_read_confidence(marking.get("confidence"), f"{name}.confidence"))
    owner = np.repeat(np.arange(len(points), dtype=np.int32), [len(rows) for rows in points])
    signs = _items(given, "signs", field, MOST_SIGNS)
    lights = _items(given, "traffic_lights", field, MOST_SIGNS)
    return Frame(
        t=t,
        points=np.vstack([np.empty((0, 3)), *points]),
        marking=owner,
        types=np.array(types, np.int8)[owner],
        colours=np.array(colours, np.int8)[owner],
        confidence=np.array(confidences, np.float32)[owner],
        sign_positions=_read_positions(signs),
        sign_types=tuple(fields.read_sign_type(sign.get("type"), f"{name}.type") for name, sign in signs),
        detects_signs=given.get("signs") is not None,
        stop_lines=_read_shapes(given, "stop_lines", "ends", 2, field),
        crosswalks=_read_shapes(given, "crosswalks", "corners", 4, field),
        traffic_lights=None if given.get("traffic_lights") is None else _read_positions(lights),
    )


def _items(frame: Mapping[str, Any], key: str, field: str, most: int) -> list[tuple[str, Mapping[str, Any]]]:
    """The objects of one of a frame's lists, each with its name for messages."""
    if frame.get(key) is None:
        return []
    items = fields.read_list(frame[key], f"{field}.{key}")
    check_limit(f"{field}.{key}", len(items), most, f"{key} in one frame", "send fewer")
    return [(name := f"{field}.{key}[{i}]", fields.read_object(item, name)) for i, item in enumerate(items)]


def _read_points(value: Any, field: str) -> Floats:
    return check_range(fields.read_array(value, field, 3, _POINT), field, _DETECTION_M)


def _read_positions(items: list[tuple[str, Mapping[str, Any]]]) -> Floats:
    positions = np.empty((len(items), 3))
    for row, (name, item) in enumerate(items):
        position = fields.read_vector(fields.required(item, "position", name), f"{name}.position", 3, _POINT)
        positions[row] = check_range(position, f"{name}.position", _DETECTION_M)
    return positions


def _read_shapes(frame: Mapping[str, Any], key: str, part: str, count: int, field: str) -> Floats | None:
    """The stop lines or crosswalks, (k, count, 3)."""
    if frame.get(key) is None:
        return None
    items = _items(frame, key, field, MOST_SIGNS)
    shapes = np.empty((len(items), count, 3))
    for row, (name, item) in enumerate(items):
        points = fields.read_list(fields.required(item, part, name), f"{name}.{part}")
        if len(points) != count:
            raise InputError(f"{name}.{part}", f"has {len(points)} points; give {count}, each {_POINT}")
        shapes[row] = _read_points(points, f"{name}.{part}")
    return shapes


def _read_colour(value: Any, field: str) -> int:
    name = "unknown" if fields.is_blank(value) else value.strip().lower() if isinstance(value, str) else None
    if name not in LINE_COLOURS:
        raise InputError(field, f"{fields.shown(value)} is no line colour; use one of {', '.join(LINE_COLOURS)}")
    return LINE_COLOURS.index(name)


def _read_confidence(value: Any, field: str) -> float:
    confidence = 1.0 if fields.is_blank(value) else fields.read_number(value, field)
    if not 0 <= confidence <= 1:
        raise InputError(field, f"is {confidence:g}; give a number from 0 to 1, not a percentage or a grade")
    return confidence
