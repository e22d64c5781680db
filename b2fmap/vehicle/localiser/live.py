"""The way in: feed measurements as they arrive, and ask for the pose."""

import math
import os
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from b2fmap.arrays import Floats
from b2fmap.errors import B2FMapError, InputError
from b2fmap.formats import fields
from b2fmap.formats.limits import DEFAULT_LIMITS
from b2fmap.formats.log import ACCEL_M_S2, GYRO_RAD_S, SPEED_M_S, lacks_height
from b2fmap.formats.log_frames import Frame, check_range, read_frame
from b2fmap.formats.poses import DEFAULT_SIGMA_M, read_sigmas
from b2fmap.vehicle.localiser.estimator import Estimator
from b2fmap.vehicle.localiser.pose import MapPose
from b2fmap.vehicle.localiser.remote import ServerSource, default_cache
from b2fmap.vehicle.localiser.supply import MapSupply, Source
from b2fmap.vehicle.localiser.timeline import Timeline
from b2fmap.vehicle.localiser.warm_up import load_kernels

Objects = Sequence[Mapping[str, Any]]
PathLike = str | os.PathLike[str]

_STORE_WAIT_S = 60.0


class Localiser:
    """Places one vehicle on a map, as it drives. It is not a certified safety component.

    `map` is a server's URL, or the path of a store. A server's map is fetched ahead of the vehicle with `token`, and
    kept in the folder `cache`. No call waits for the server, unless `wait_s` allows that for a replay.

    The measurements are those of `Tracker`, in seconds on one clock. They may come up to 2 s late and in any order.
    Later and repeated ones are dropped. One that is malformed raises `InputError` and changes nothing.
    """

    def __init__(
        self, map: PathLike, *, token: str | None = None, cache: PathLike | None = None, wait_s: float = 0.0
    ) -> None:
        source: Source
        if not 0 <= wait_s <= threading.TIMEOUT_MAX:
            raise InputError("wait_s", f"is {wait_s}; give a number of seconds, or 0")
        if isinstance(map, str) and map.lower().startswith(("http://", "https://")):
            source = ServerSource(map, token, default_cache() if cache is None else Path(cache))
        else:
            from b2fmap.server.store.patches import StoreSource  # only a store needs the server's code

            source = StoreSource(map)
            wait_s = _STORE_WAIT_S
        load_kernels()
        self._supply = MapSupply(source, wait_s)
        self._timeline = Timeline(Estimator(self._supply))
        self._lock = threading.Lock()

    def add_gnss(self, t: float, position: ArrayLike, sigma: ArrayLike | None = DEFAULT_SIGMA_M) -> None:
        """A fix `[lon, lat, height]` with its `[horizontal, vertical]` sigma in metres. None means no fix."""
        place = _read_position(position, "gnss.position")
        sigma_m = _read_sigma(sigma, "gnss.sigma")
        if not math.isnan(sigma_m) and place[:2].any():
            self._add(t, "gnss", place, sigma_m)

    def add_imu(self, t: float, gyro: ArrayLike, accel: ArrayLike) -> None:
        """Turn rates in rad/s and specific force in m/s², in the device's own right-handed axes."""
        self._add(t, "imu", _read_vector(gyro, "imu.gyro", GYRO_RAD_S), _read_vector(accel, "imu.accel", ACCEL_M_S2))

    def add_speed(self, t: float, value: float) -> None:
        """Wheel speed in m/s, with or without a sign."""
        self._add(t, "speed", _read_value(value, "speed.value", SPEED_M_S))

    def add_yaw_rate(self, t: float, value: float) -> None:
        """In rad/s, positive to the left."""
        self._add(t, "yaw_rate", _read_value(value, "yaw_rate.value", GYRO_RAD_S))

    def add_pose(
        self,
        t: float,
        position: ArrayLike,
        quaternion_wxyz: ArrayLike | None = None,
        sigma: ArrayLike | None = DEFAULT_SIGMA_M,
    ) -> None:
        """A pose from the vehicle's own localisation, in place of all the above. A sigma of None means no GNSS."""
        yaw = None
        if quaternion_wxyz is not None:
            w, x, y, z = fields.read_vector(quaternion_wxyz, "poses.quaternion_wxyz", 4, "[w, x, y, z]").tolist()
            if not 0.95 < math.hypot(w, x, y, z) < 1.05:
                raise InputError("poses.quaternion_wxyz", "must have length one")
            yaw = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
        self._add(t, "poses", _read_position(position, "poses.position"), _read_sigma(sigma, "poses.sigma"), yaw)

    def add_frame(
        self,
        t: float,
        markings: Objects = (),
        signs: Objects | None = None,
        *,
        stop_lines: Objects | None = None,
        crosswalks: Objects | None = None,
        traffic_lights: Objects | None = None,
    ) -> None:
        """What the detectors saw, as in a log's frame."""
        junction = {"stop_lines": stop_lines, "crosswalks": crosswalks, "traffic_lights": traffic_lights}
        self._add_checked_frame(t, read_frame({"t": t, "markings": markings, "signs": signs, **junction}, "frames"))

    def pose(self, t: float | None = None) -> MapPose | None:
        """The pose at the newest measurement, or predicted for a later time. None before the first fix."""
        with self._lock:
            newest_t = self._timeline.newest_t
            t = newest_t if t is None else fields.read_number(t, "t")
            if t < newest_t:
                raise InputError("t", f"{t} is before the newest measurement, at {newest_t}; leave it out")
            return self._timeline.pose(t)

    @property
    def map_trouble(self) -> B2FMapError | None:
        """Why a part of the map last failed to arrive, or None if none has."""
        return self._supply.trouble

    def close(self) -> None:
        """End the fetching of the map."""
        self._supply.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _add_checked_frame(self, t: float, frame: Frame) -> None:
        self._add(t, "frames", frame)

    def _add(self, t: float, channel: str, *values: Any) -> None:
        t = fields.read_number(t, f"{channel}.t")
        with self._lock:
            newest_t = self._timeline.newest_t
            if math.isfinite(newest_t) and t > newest_t + DEFAULT_LIMITS.time_s:
                raise InputError(f"{channel}.t", f"{t} is far after the others, at {newest_t}; use one clock for all")
            self._timeline.add(t, channel, *values)


def _read_position(value: Any, field: str) -> Floats:
    return fields.read_position([*value[:2], 0.0] if lacks_height(value) else value, field).copy()


def _read_sigma(value: Any, field: str) -> float:
    """The horizontal one. Receivers write 0 for one that they do not know."""
    [[horizontal_m, _]] = read_sigmas([value], field, 1).tolist()
    usual_m, _ = DEFAULT_SIGMA_M
    return horizontal_m or usual_m


def _read_vector(value: Any, field: str, bound: tuple[float, str]) -> tuple[float, ...]:
    largest, _ = bound
    if type(value) is list and len(value) == 3 and all(type(each) is float and abs(each) < largest for each in value):
        return tuple(value)  # checked without NumPy, which would take a third of the localiser's time
    return tuple(check_range(fields.read_vector(value, field, 3), field, bound).tolist())


def _read_value(value: Any, field: str, bound: tuple[float, str]) -> float:
    number = fields.read_number(value, field)
    largest, _ = bound
    if abs(number) > largest:
        check_range(np.array(number), field, bound)
    return number
