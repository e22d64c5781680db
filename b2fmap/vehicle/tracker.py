"""The way in: feed measurements as they come, or a whole log, and get a drive."""

import heapq
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from b2fmap.arrays import Floats
from b2fmap.drive import Drive
from b2fmap.errors import B2FMapError, InputError
from b2fmap.formats import fields
from b2fmap.formats.files import in_file
from b2fmap.formats.limits import DEFAULT_LIMITS
from b2fmap.formats.log import (
    ACCEL_M_S2,
    GYRO_RAD_S,
    NO_HEIGHT_SIGMA_M,
    SPEED_M_S,
    Log,
    lacks_height,
    log_from_dict,
    read_log,
)
from b2fmap.formats.log_frames import check_range, read_frame
from b2fmap.formats.poses import DEFAULT_SIGMA_M, read_sigmas
from b2fmap.vehicle.pipeline import Pipeline
from b2fmap.vehicle.sdmap import SDMap
from b2fmap.vehicle.settings import STREAM

_Detections = Sequence[Mapping[str, Any]]


def _read_place(channel: str, position: ArrayLike, sigma: ArrayLike | None) -> tuple[Floats, Floats]:
    """A position and its sigmas. One without a height is put at zero, with a sigma that says so."""
    horizontal, vertical = read_sigmas([sigma], f"{channel}.sigma", 1)[0]
    if lacks_height(position):
        lon, lat, *_ = np.array(position, object)
        position = [lon, lat, 0.0]
        vertical = np.maximum(vertical, NO_HEIGHT_SIGMA_M)
    return fields.read_position(position, f"{channel}.position"), np.array([horizontal, vertical])


class Tracker:
    """Turns one trip's measurements into a drive, in memory that grows only with that drive.

    Feed either GNSS, with any of IMU, wheel speed and yaw rate, or else poses; and the detectors' frames.
    Times are seconds since `started`. Each channel's times increase, and none lags another by more than 2 s.
    A measurement that is refused raises `InputError` and changes nothing.
    """

    def __init__(
        self, id: str, started: datetime | str, *, vehicle: str | None = None, sd: SDMap | None = None, seed: int = 0
    ) -> None:
        self._id = fields.read_id(id)
        self._started = fields.read_date(started, "started")
        self._vehicle = None if vehicle is None else fields.read_text(vehicle, "vehicle")
        self._pipeline = Pipeline.seeded(seed, sd)
        self._latest: dict[str, float] = {}
        self._with_attitude: bool | None = None
        self._finished = False

    def add_gnss(self, t: float, position: ArrayLike, sigma: ArrayLike | None = DEFAULT_SIGMA_M) -> None:
        """A fix `[lon, lat, height]` with its `[horizontal, vertical]` sigma in metres. None means no fix."""
        checked = _read_place("gnss", position, sigma)
        self._pipeline.add_gnss(self._admit("gnss", t), *checked)

    def add_imu(self, t: float, gyro: ArrayLike, accel: ArrayLike) -> None:
        """Turn rates in rad/s and specific force in m/s², in the device's right-handed axes, however it is mounted."""
        rates = check_range(fields.read_vector(gyro, "imu.gyro", 3), "imu.gyro", GYRO_RAD_S)
        forces = check_range(fields.read_vector(accel, "imu.accel", 3), "imu.accel", ACCEL_M_S2)
        self._pipeline.add_imu(self._admit("imu", t), rates, forces)

    def add_speed(self, t: float, value: float) -> None:
        """Wheel speed in m/s."""
        speed = check_range(np.array([fields.read_number(value, "speed.value")]), "speed.value", SPEED_M_S)
        self._pipeline.add_speed(self._admit("speed", t), float(speed[0]))

    def add_yaw_rate(self, t: float, value: float) -> None:
        """In rad/s, positive to the left."""
        rate = check_range(np.array([fields.read_number(value, "yaw_rate.value")]), "yaw_rate.value", GYRO_RAD_S)
        self._pipeline.add_yaw_rate(self._admit("yaw_rate", t), float(rate[0]))

    def add_pose(
        self,
        t: float,
        position: ArrayLike,
        quaternion_wxyz: ArrayLike | None = None,
        sigma: ArrayLike | None = DEFAULT_SIGMA_M,
    ) -> None:
        """A pose from the vehicle's own localisation, as in a drive. A sigma of None means no GNSS."""
        place, checked_sigma = _read_place("poses", position, sigma)
        attitude = None
        if quaternion_wxyz is not None:
            attitude = fields.read_vector(quaternion_wxyz, "poses.quaternion_wxyz", 4, "[w, x, y, z]")
            if not 0.95 < np.linalg.norm(attitude) < 1.05:
                raise InputError("poses.quaternion_wxyz", "must have length one")
        if self._with_attitude not in (None, attitude is not None):
            raise InputError("poses.quaternion_wxyz", "give it with every pose or with none")
        self._pipeline.add_pose(self._admit("poses", t), place, attitude, checked_sigma)
        self._with_attitude = attitude is not None

    def add_frame(
        self,
        t: float,
        markings: _Detections = (),
        signs: _Detections | None = None,
        *,
        stop_lines: _Detections | None = None,
        crosswalks: _Detections | None = None,
        traffic_lights: _Detections | None = None,
    ) -> None:
        """What the detectors saw, each list as in a log's frame.

        A list is None from a vehicle that has no such detector, and empty from one that saw none.
        """
        landmarks = {
            "signs": signs,
            "stop_lines": stop_lines,
            "crosswalks": crosswalks,
            "traffic_lights": traffic_lights,
        }
        frame = read_frame({"t": t, "markings": markings, **landmarks}, "frames")
        self._pipeline.add_frame(self._admit("frames", t), frame)

    def finish(self) -> Drive:
        """End the trip."""
        self._check_open()
        self._finished = True
        return self._pipeline.finish(self._id, self._started, self._vehicle)

    def _check_open(self) -> None:
        if self._finished:
            raise B2FMapError("this trip is finished; make a new Tracker for the next")

    def _admit(self, channel: str, given: float) -> float:
        self._check_open()
        field = f"{channel}.t"
        t = fields.read_number(given, field)
        newest = max(self._latest.values(), default=-math.inf)
        if abs(t) > DEFAULT_LIMITS.time_s:
            fields.read_times([t], field)  # which says what is wrong with it
        if t < self._latest.get(channel, -math.inf) + 1e-6:
            raise InputError(field, f"{t} is not after {self._latest[channel]}; times must increase")
        if t < newest - STREAM.disorder_s:
            problem = f"{t} is more than {STREAM.disorder_s:g} s behind another channel, at {newest}"
            raise InputError(field, f"{problem}; feed all channels together in order of time")
        channels = {channel, *self._latest}
        if "poses" in channels and channels & {"gnss", "imu", "speed", "yaw_rate"}:
            raise InputError(channel, "feed either poses, or GNSS with its IMU, speed and yaw rate, but not both")
        self._latest[channel] = t
        return t


def _measurements(log: Log, pipeline: Pipeline) -> Iterator[tuple[Any, ...]]:
    """Rows of a time, the pipeline's method and its further arguments, in order of time."""
    channels: list[Iterator[tuple[Any, ...]]] = [((frame.t, pipeline.add_frame, frame) for frame in log.frames)]
    if poses := log.poses:
        attitudes = repeat(None) if poses.quaternion_wxyz is None else poses.quaternion_wxyz
        channels.append(zip(map(float, poses.t), repeat(pipeline.add_pose), poses.position, attitudes, poses.sigma))
    if gnss := log.gnss:
        channels.append(zip(map(float, gnss.t), repeat(pipeline.add_gnss), gnss.position, gnss.sigma))
    if imu := log.imu:
        channels.append(zip(map(float, imu.t), repeat(pipeline.add_imu), imu.gyro, imu.accel))
    if speed := log.speed:
        channels.append(zip(map(float, speed.t), repeat(pipeline.add_speed), map(float, speed.value)))
    if rate := log.yaw_rate:
        channels.append(zip(map(float, rate.t), repeat(pipeline.add_yaw_rate), map(float, rate.value)))
    return heapq.merge(*channels, key=lambda row: row[0])


def replay(log: Log, pipeline: Pipeline, progress: Callable[[int], object] | None = None) -> Drive:
    """Stream a checked log through a pipeline. `progress` hears each further second of it."""
    told = None
    for t, add, *values in _measurements(log, pipeline):
        add(t, *values)
        told = t if told is None else told
        if progress is not None and (seconds := int(t - told)):
            progress(seconds)
            told += seconds
    return pipeline.finish(log.id, log.started, log.vehicle)


def track_log(log: str | os.PathLike[str] | Mapping[str, Any], *, sd: SDMap | None = None, seed: int = 0) -> Drive:
    """The drive of a whole `b2f-log/1`: a file, or its JSON values. It equals that of a `Tracker` fed the same."""
    pipeline = Pipeline.seeded(seed, sd)
    if isinstance(log, Mapping):
        return replay(log_from_dict(log), pipeline)
    checked = read_log(log)
    try:
        return replay(checked, pipeline)
    except InputError as error:
        raise in_file(log, error) from None
