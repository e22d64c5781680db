"""openpilot's qlogs and rlogs: streams of Cap'n Proto events, a minute to a file.

The device's axes are x forward, y right and z down, from its camera. Events are stamped with the time since boot.
"""

import struct
import sys
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.errors import B2FMapError, InputError, LimitError
from b2fmap.formats.limits import check_limit
from b2fmap.importers.channels import MOST_SAMPLES, NO_POINTS, Fixes, Markings, Series, needs_extra, untyped_markings
from b2fmap.importers.contents import Contents, naming
from b2fmap.importers.fixes import stated_sigmas
from b2fmap.importers.profile import Profile
from b2fmap.importers.sources import Source
from b2fmap.importers.times import UNIX_RANGE_S, WITHOUT_STRAYS

_CHUNK_BYTES = 1 << 22
_LARGEST_EVENT_BYTES = 1 << 26
_MOST_SEGMENTS = 512  # of one Cap'n Proto message
_EVENT_LAYOUT = struct.pack("<IHH", 0, 2, 1)  # the root pointer of an Event: two words of data and one pointer
_CAMERA_HEIGHT_M = 1.22  # what openpilot assumes until it has measured it
_SEARCHING_SIGMA_M = 100.0  # a receiver without a fix reports more
_SAME_BOOT_S = 5.0  # the clocks of one route's files agree within this
_FRAME_STEP_S = 0.09  # every second frame of the 20 Hz model: neighbours repeat each other's errors
_MODEL_POINTS = 33
_LINE_POINTS = [0, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]  # of the model's 33: to 48 m ahead, 3 to 6 m apart
_LEAST_PROBABILITY = 0.02  # the model always gives four lines, and marks those that are not there like this
_COVERED_S = 1.0  # an offset this near to a polyline only repeats it
_MODEL_DELAY_S = 1.0  # the longest from an image to its event


def recognises(source: Source) -> bool:
    """The first message is whole, and has the layout of an Event."""
    head = source.head
    if len(head) < 32 or (segments := struct.unpack_from("<I", head)[0] + 1) > _MOST_SEGMENTS:
        return False
    return head.startswith(_EVENT_LAYOUT, _table_bytes(segments))


def _table_bytes(segments: int) -> int:
    return 8 * (segments // 2 + 1)


def _batches(source: Source) -> Iterator[bytes]:
    """Runs of whole messages. The last file of a route is often cut within one."""
    pending = b""
    with source.open() as stream:
        for chunk in iter(partial(stream.read, _CHUNK_BYTES), b""):
            pending += chunk
            end = 0
            while (size := _message_bytes(pending, end)) and end + size <= len(pending):
                end += size
            yield pending[:end]
            pending = pending[end:]
            if size == 0:
                break
    source.cut_short |= bool(pending)


def _message_bytes(data: bytes, start: int) -> int | None:
    """None if the data ends before it tells, and 0 if no message starts here."""
    if len(data) < start + 8:
        return None
    further_segments, words = struct.unpack_from("<II", data, start)
    if further_segments >= _MOST_SEGMENTS:
        return 0
    table_bytes = _table_bytes(further_segments + 1)
    if further_segments:
        if len(data) < start + table_bytes:
            return None
        words += sum(struct.unpack_from(f"<{further_segments}I", data, start + 8))
    return table_bytes + 8 * words if 0 < 8 * words <= _LARGEST_EVENT_BYTES else 0


class _Route:
    """The rows that a route's events give. Their times are seconds since boot."""

    def __init__(self) -> None:
        self._rows: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._widths: dict[str, int] = {}
        self.polylines: list[Floats] = []  # one for each row of `modelV2`
        self._last_frame_s = -np.inf
        self._handlers: dict[str, Callable[[float, Any], None]] = {
            "gpsLocation": partial(self._fix, "gpsLocation"),
            "gpsLocationExternal": partial(self._fix, "gpsLocationExternal"),
            "carState": self._car,
            "livePose": self._pose,
            "liveLocationKalmanDEPRECATED": self._older_pose,
            "liveCalibration": self._calibration,
            "gyroscope": self._sensor,
            "accelerometer": self._sensor,
            "drivingModelData": self._offsets,
            "modelV2": self._lines,
        }

    def add(self, events: Iterable[Any]) -> None:
        from capnp import KjException

        for event in events:
            try:
                kind = event.which()
            except (KjException, RuntimeError):  # a kind of event that is newer than the schema
                continue
            if kind in self._handlers:
                self._handlers[kind](event.logMonoTime / 1e9, getattr(event, kind))

    def columns(self, name: str) -> Floats | None:
        return np.reshape(self._rows[name], (-1, self._widths[name])).T if name in self._widths else None

    def _add(self, name: str, *row: float) -> None:
        self._widths[name] = len(row)
        self._rows[name].extend(row)
        check_limit("", len(self._rows[name]) // len(row), MOST_SAMPLES, f"{name} events", "split the route")

    def _fix(self, name: str, t: float, fix: Any) -> None:
        place = (fix.longitude, fix.latitude, fix.altitude)
        has_fix = fix.hasFix or fix.flags & 1  # older logs have only the flag
        self._add(name, t, fix.unixTimestampMillis / 1e3, *place, fix.horizontalAccuracy, fix.verticalAccuracy, has_fix)

    def _car(self, t: float, car: Any) -> None:
        self._add("carState", t, -car.vEgo if car.gearShifter == "reverse" else car.vEgo, car.yawRate)

    def _pose(self, t: float, pose: Any) -> None:
        rates = pose.angularVelocityDevice
        if rates.valid or rates.z:  # before the filter has started, they are empty
            self._add("livePose", t, -rates.z)

    def _older_pose(self, t: float, pose: Any) -> None:
        rates = pose.angularVelocityDevice
        if rates.valid and len(rates.value) == 3:
            self._add("liveLocationKalman", t, -rates.value[2])

    def _calibration(self, _t: float, calibration: Any) -> None:
        if len(calibration.height):
            self._add("liveCalibration", calibration.height[0])

    def _sensor(self, t: float, reading: Any) -> None:
        kind = reading.which()
        if kind in ("acceleration", "gyro", "gyroUncalibrated") and len(values := getattr(reading, kind).v) == 3:
            self._add("accelerometer" if kind == "acceleration" else "gyroscope", t, *values)

    def _offsets(self, t: float, model: Any) -> None:
        lines = model.laneLineMeta
        self._add("drivingModelData", t - model.modelExecutionTime, -lines.leftY, lines.leftProb)
        self._add("drivingModelData", t - model.modelExecutionTime, -lines.rightY, lines.rightProb)

    def _lines(self, t: float, model: Any) -> None:
        if 0 <= t - self._last_frame_s < _FRAME_STEP_S:
            return
        self._last_frame_s = t
        image_s = model.timestampEof / 1e9
        image_s = image_s if 0 <= t - image_s < _MODEL_DELAY_S else t - model.modelExecutionTime
        for line, probability in zip(model.laneLines, model.laneLineProbs):
            points = NO_POINTS
            if probability >= _LEAST_PROBABILITY and len(line.x) == len(line.y):
                z = list(line.z) if len(line.z) == len(line.x) else [np.nan] * len(line.x)
                points = np.column_stack([list(line.x), list(line.y), z])
                points = points[_LINE_POINTS] if len(points) == _MODEL_POINTS else points
            self.polylines.append(points)
            self._add("modelV2", image_s, probability)


def read(sources: list[Source], profile: Profile, contents: Contents) -> None:
    """All files of one route. A qlog beside its rlog does no harm, as it only repeats events."""
    if sys.version_info >= (3, 13):
        raise B2FMapError("openpilot's logs need the package openpilot-logging, which runs on Python 3.11 and 3.12")
    with needs_extra("reading openpilot's logs"):
        from capnp import KjException
        from openpilot_logging.cereal import log

    route = _Route()
    for source in sources:
        with naming(source.name):
            try:
                for batch in _batches(source):
                    route.add(log.Event.read_multiple_bytes(batch, traversal_limit_in_words=_LARGEST_EVENT_BYTES))
            except LimitError:
                raise
            except (KjException, InputError):
                contents.left_out.append(f"{source.name}: its rest, which is damaged")

    names = " and ".join(sorted({PurePosixPath(source.name).name for source in sources})[:2])
    origin = sources[0].name if len(sources) == 1 else f"{len(sources)} × {names}"
    heights = route.columns("liveCalibration")
    camera_height_m = _CAMERA_HEIGHT_M if heights is None else float(np.median(heights))
    with naming(origin):
        fixes, boot_s = _fixes(route, origin, camera_height_m)
    channels = [*_motion(route, origin), *_markings(route, origin, camera_height_m)]
    for channel in channels:
        channel.t = channel.t + boot_s
    for channel in (fixes, *channels):
        channel.t = channel.t + profile.time.offset_s
        contents.channels.append(channel)


def _fixes(route: _Route, origin: str, camera_height_m: float) -> tuple[Fixes, float]:
    """The fixes on the road's surface, and the Unix time at which the device booted."""
    options = {
        name: rows for name in ("gpsLocationExternal", "gpsLocation") if (rows := route.columns(name)) is not None
    }
    if not options:
        raise InputError("", "has no gpsLocation or gpsLocationExternal events, so it has no place on Earth")
    part = max(options, key=lambda name: options[name][-1].sum())
    since_boot_s, unix_s, lon, lat, height, horizontal, vertical, has_fix = options[part]
    if not has_fix.any():  # the oldest logs have no flag, and only their accuracies tell
        has_fix = np.maximum(horizontal, vertical) < _SEARCHING_SIGMA_M
    fixed = (has_fix > 0) & (unix_s > UNIX_RANGE_S[0]) & (unix_s < UNIX_RANGE_S[1])
    if not fixed.any():
        raise InputError("", f"none of its {len(fixed)} {part} events has a fix")
    boots = (unix_s - since_boot_s)[fixed]
    boot_s = float(np.median(boots))
    if np.ptp(np.quantile(boots, WITHOUT_STRAYS)) > _SAME_BOOT_S:
        raise InputError("", "these are the logs of several routes; put each route's segments in a folder of their own")
    fixes = Fixes(
        origin=origin,
        part=part,
        t=unix_s,
        position=np.column_stack([lon, lat, height - camera_height_m]),
        sigma=stated_sigmas(horizontal, vertical),
        sea_level_m=np.zeros(len(lon)),
        notes=[f"the track is put on the road, {camera_height_m:.2f} m below the camera"],
    )
    return fixes.without(~fixed | (np.abs(unix_s - since_boot_s - boot_s) > _SAME_BOOT_S), "no fix"), boot_s


def _motion(route: _Route, origin: str) -> Iterator[Series]:
    """The device's own filter gives the best yaw rate, as it has taken the gyro's bias out."""
    if (car := route.columns("carState")) is not None:
        t, speed, car_yaw_rate = car
        yield Series(kind="speed", origin=origin, part="carState", t=t, values=speed)
    for part in ("livePose", "liveLocationKalman"):
        if (rates := route.columns(part)) is not None:
            pose_t, yaw_rate = rates
            yield Series(kind="yaw_rate", origin=origin, part=part, t=pose_t, values=yaw_rate)
            return
    sensors = {"gyro": "gyroscope", "accel": "accelerometer"}
    for kind, part in sensors.items():
        if (readings := route.columns(part)) is not None:
            sensor_t, *axes = readings
            yield Series(kind=kind, origin=origin, part=part, t=sensor_t, values=np.column_stack(axes))
    if car is not None and car_yaw_rate.any():
        yield Series(kind="yaw_rate", origin=origin, part="carState", t=t, values=car_yaw_rate)


def _markings(route: _Route, origin: str, camera_height_m: float) -> Iterator[Markings]:
    """An rlog's polylines, and a qlog's offsets wherever there are none."""
    polyline_times = np.empty(0)
    if (lines := route.columns("modelV2")) is not None:
        t, probability = lines
        polyline_times = np.unique(t)
        points = [np.nan_to_num(line * [1, -1, -1] + [0, 0, camera_height_m]) for line in route.polylines]
        route.polylines.clear()
        markings = untyped_markings(origin, "modelV2", t, points, probability)
        markings.notes.append("polylines, with y to the right and z down")
        yield markings
    if (offsets := route.columns("drivingModelData")) is not None:
        t, y, probability = np.unique(offsets, axis=1)
        alone = np.searchsorted(polyline_times, t - _COVERED_S) == np.searchsorted(polyline_times, t + _COVERED_S)
        beside = list(np.column_stack([np.zeros_like(y), y, np.zeros_like(y)])[:, None])
        markings = untyped_markings(origin, "drivingModelData", t, beside, probability).rows(alone)
        markings.notes.append("one offset for each of two lines, with y to the right")
        yield markings
