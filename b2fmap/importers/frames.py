"""A detector's per-frame polylines, put together with a recording's poses."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any

import msgspec
import numpy as np

from b2fmap.drive import Drive
from b2fmap.formats import drive_to_dict, fields
from b2fmap.formats.limits import DEFAULT_LIMITS
from b2fmap.formats.log import FORMAT
from b2fmap.importers.recording import Recording
from b2fmap.importers.times import EPOCH

Frames = Iterable[Mapping[str, Any]]


def build_log(recording: Recording, frames: Frames, *, id: str, vehicle: str | None = None) -> dict[str, Any]:
    """The JSON values of a `b2f-log/1`, for `b2fmap track`.

    Frames are as in a log, but may come in any order and hold NumPy arrays. A frame's `t` may also be
    a date or a Unix time, and a marking's points `[x, y]` on the road.
    """
    head = drive_to_dict(Drive(id, recording.started, recording.poses, (), (), vehicle, detects_signs=False))
    del head["lines"]
    plain = [_frame(frame, f"frames[{index}]", recording.started) for index, frame in enumerate(frames)]
    return {**head, "format": FORMAT, "frames": sorted(plain, key=lambda frame: frame["t"])}


def build_drive(recording: Recording, frames: Frames, *, id: str, vehicle: str | None = None) -> Drive:
    """Track the frames of `build_log` into lines and signs."""
    from b2fmap.vehicle import track_log  # here, as it loads GTSAM and Numba

    return track_log(build_log(recording, frames, id=id, vehicle=vehicle))


def _frame(value: Any, field: str, started: datetime) -> dict[str, Any]:
    given = fields.read_object(value, field)
    frame: dict[str, Any] = {"t": _seconds(fields.required(given, "t", field), f"{field}.t", started)}
    for key, shape in (("markings", "points"), ("signs", "position")):
        if given.get(key) is not None:
            items = fields.read_list(given[key], f"{field}.{key}")
            frame[key] = [_detection(item, shape, f"{field}.{key}[{i}]") for i, item in enumerate(items)]
    for key in ("stop_lines", "crosswalks", "traffic_lights"):
        if given.get(key) is not None:
            frame[key] = msgspec.to_builtins(given[key], enc_hook=lambda array: array.tolist())
    return frame


def _seconds(value: Any, field: str, started: datetime) -> float:
    if isinstance(value, datetime | str):
        return (fields.read_date(value, field) - started) / timedelta(seconds=1)
    t = fields.read_number(value, field)
    return t if abs(t) <= DEFAULT_LIMITS.time_s else round(t - (started - EPOCH) / timedelta(seconds=1), 6)


def _detection(value: Any, shape: str, field: str) -> dict[str, Any]:
    given = fields.read_object(value, field)
    name = f"{field}.{shape}"
    numbers = fields.read_list(fields.required(given, shape, field), name)
    if shape == "position":
        array = fields.read_vector(numbers, name, 3, "[x, y, z] in metres")
    elif len(numbers) and np.shape(numbers[0]) == (2,):
        array = np.pad(fields.read_array(numbers, name, 2, "[x, y] in metres"), ((0, 0), (0, 1)))
    else:
        array = fields.read_array(numbers, name, 3, "[x, y, z] in metres")
    detection = {"type": given.get("type"), shape: array.tolist()}
    if given.get("confidence") is not None:
        detection["confidence"] = fields.read_number(given["confidence"], f"{field}.confidence")
    if given.get("colour") is not None:
        detection["colour"] = given["colour"]
    return detection
