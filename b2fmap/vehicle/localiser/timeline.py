"""Measurements in order of time, however they arrive: a late one winds the estimator back to before it."""

import bisect
import copy
import math
from typing import Any, NamedTuple

from b2fmap.vehicle.localiser.estimator import Estimator
from b2fmap.vehicle.localiser.pose import MapPose
from b2fmap.vehicle.localiser.settings import MOTION, SUPPLY

# At one instant they are taken in this order.
_CHANNELS = {
    "speed": Estimator.add_speed,
    "yaw_rate": Estimator.add_yaw_rate,
    "imu": Estimator.add_imu,
    "gnss": Estimator.add_gnss,
    "poses": Estimator.add_pose,
    "frames": Estimator.add_frame,
}
_RANKS = {channel: rank for rank, channel in enumerate(_CHANNELS)}
_CHECKPOINT_S = 0.25  # between copies of the estimator


class _Measurement(NamedTuple):
    key: tuple[float, int]  # its time and its channel's rank
    channel: str
    values: tuple[Any, ...]


class _Checkpoint(NamedTuple):
    key: tuple[float, int]  # of the last measurement that it has had
    estimator: Estimator


def _key(item: _Measurement | _Checkpoint) -> tuple[float, int]:
    return item.key


class Timeline:
    def __init__(self, estimator: Estimator) -> None:
        self.newest_t = -math.inf
        self._estimator = estimator
        self._measurements: list[_Measurement] = []  # those after the first checkpoint
        self._checkpoints = [_Checkpoint((-math.inf, 0), estimator.copy())]
        self._taken = 0  # how many of them the estimator has had
        self._stale = False  # whether it has had some that lie after a late one
        self._run_t = -math.inf
        self._before_leap: Timeline | None = None  # as it was, if the last measurement lay far ahead of the others

    def add(self, t: float, channel: str, *values: Any) -> None:
        """A measurement that is repeated or too late is dropped."""
        before_leap = self._before_leap
        self._before_leap = None
        if before_leap is not None and t < before_leap.newest_t + MOTION.silence_s:  # that leap was one wild stamp
            vars(self).update(vars(before_leap))
        elif t > self.newest_t + MOTION.silence_s > -math.inf:
            self._before_leap = self._copy()
        key = t, _RANKS[channel]
        index = bisect.bisect_left(self._measurements, key, key=_key)
        repeated = index < len(self._measurements) and self._measurements[index].key == key
        if repeated or t < self.newest_t - SUPPLY.late_s:
            return
        self._measurements.insert(index, _Measurement(key, channel, values))
        self.newest_t = max(self.newest_t, t)
        if index < self._taken:
            del self._checkpoints[bisect.bisect_left(self._checkpoints, key, key=_key) :]
            self._taken = bisect.bisect_right(self._measurements, self._checkpoints[-1].key, key=_key)
            self._stale = True
        if self.newest_t > self._run_t + 2 * _CHECKPOINT_S:  # nobody asks for poses
            self._run()

    def pose(self, t: float) -> MapPose | None:
        self._run()
        return self._estimator.pose(t)

    def _copy(self) -> "Timeline":
        twin = copy.copy(self)
        twin._estimator = self._estimator.copy()
        twin._measurements = self._measurements.copy()
        twin._checkpoints = self._checkpoints.copy()
        return twin

    def _run(self) -> None:
        self._run_t = self.newest_t
        if self._stale:
            self._estimator = self._checkpoints[-1].estimator.copy()
            self._stale = False
        for key, channel, values in self._measurements[self._taken :]:
            t, _ = key
            _CHANNELS[channel](self._estimator, t, *values)  # type: ignore[operator]
            checkpoint_t, _ = self._checkpoints[-1].key
            if t > checkpoint_t + _CHECKPOINT_S:
                self._checkpoints.append(_Checkpoint(key, self._estimator.copy()))
        oldest = bisect.bisect_left(self._checkpoints, (self.newest_t - SUPPLY.late_s, 0), key=_key)
        del self._checkpoints[: max(oldest - 1, 0)]
        del self._measurements[: bisect.bisect_right(self._measurements, self._checkpoints[0].key, key=_key)]
        self._taken = len(self._measurements)
