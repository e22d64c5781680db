"""Cut the GNSS, IMU and wheel streams, each at its own rate, into the keyframes of the graph."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, interpolate
from b2fmap.vehicle.settings import INERTIAL, STREAM

_SHORTEST_S = 0.01  # of a last interval
_WHEEL_WINDOW_S = 0.15  # either side of a keyframe
_NOISE_SAMPLES = 20  # the fewest from which to measure noise


@dataclass(frozen=True, eq=False)
class Fix:
    t: float
    position: Floats  # (3,), [lon, lat, height]
    sigma: Floats  # (2,)
    frozen_at_m_s: float = np.nan  # if it repeats the fix before: the speed when the position last changed


@dataclass(frozen=True, eq=False)
class Keyframe:
    """A time with a state in the graph, and the inertial steps that lead to it from the keyframe before."""

    t: float
    steps_s: Floats  # (m,), empty for the first of a run
    gyro: Floats  # (m, 3)
    accel: Floats  # (m, 3)
    noise: Floats  # (6,), density of the gyro's and the accelerometer's white noise, per √Hz
    speed_m_s: float | None
    fix: Fix | None  # the nearest in time; faster fixes would only repeat its error

    @property
    def turn(self) -> Floats:
        """The rotation vector since the keyframe before, as the gyro has it."""
        return self.steps_s @ self.gyro


class KeyframeCutter:
    def __init__(self) -> None:
        self.imu: deque[tuple[float, ...]] = deque()  # t, gyro (3), accel (3)
        self.speeds: deque[tuple[float, float]] = deque()
        self.fixes: deque[Fix] = deque()
        self._t: float | None = None  # of the last keyframe
        self._jolts: deque[Floats] = deque(maxlen=_NOISE_SAMPLES)  # changes between the latest samples, per √Hz

    def cut(self, until: float) -> Iterator[Keyframe]:
        """The keyframes that are complete when every channel has been fed up to a time."""
        samples = np.array(self.imu).reshape(-1, 7)
        holes = np.flatnonzero(np.diff(samples[:, 0]) > INERTIAL.longest_gap_s) + 1
        *ended, current = np.split(samples, holes)
        for run in ended:
            yield from self._cut_run(run, np.inf)
        if len(current):
            silent = current[-1, 0] + INERTIAL.longest_gap_s < until
            yield from self._cut_run(current, np.inf if silent else until - INERTIAL.keyframe_s)
        while self.imu and (self._t is None or (len(self.imu) > 1 and self.imu[1][0] <= self._t)):
            self.imu.popleft()
        needed = (until if self._t is None else self._t) - INERTIAL.longest_gap_s
        while self.speeds and self.speeds[0][0] < needed:
            self.speeds.popleft()
        while self.fixes and self.fixes[0].t < needed:
            self.fixes.popleft()

    def _cut_run(self, samples: Floats, until: float) -> Iterator[Keyframe]:
        """Keyframes in an unbroken run of samples. An infinite `until` ends the run."""
        times, speeds = samples[:, 0], np.array(self.speeds).reshape(-1, 2)
        if self._t is None:
            self._t = float(times[0])
            yield self._keyframe(samples, speeds, self._t, self._t)
        while True:
            t = min(self._t + INERTIAL.keyframe_s, times[-1] if until == np.inf else np.inf)
            if t > min(until, times[-1]) or t < self._t + _SHORTEST_S:
                break
            yield self._keyframe(samples, speeds, self._t, float(t))
            self._t = float(t)
        if until == np.inf:
            self._t = None

    def _keyframe(self, samples: Floats, speeds: Floats, start: float, t: float) -> Keyframe:
        inside = samples[(samples[:, 0] > start + 1e-6) & (samples[:, 0] < t - 1e-6)]
        knots = np.unique(np.concatenate([[start], inside[:, 0], [t]]))
        steps_s = np.diff(knots)
        values = interpolate(knots[:-1] + steps_s / 2, samples[:, 0], samples[:, 1:])
        speed = _speed_at(speeds, t)
        noise = self._noise(samples, start, t)
        return Keyframe(t, steps_s, values[:, :3], values[:, 3:], noise, speed, self._take_fix(t, speed))

    def _noise(self, samples: Floats, start: float, t: float) -> Floats:
        """From this interval's samples, and for a slow IMU from those before it too."""
        steps = np.diff(samples, axis=0)[(samples[1:, 0] > start) & (samples[1:, 0] <= t)]
        jolts = steps[:, 1:] * np.sqrt(steps[:, 0].sum() / max(len(steps), 1) / 2)
        self._jolts.extend(jolts)
        floor = np.repeat([INERTIAL.gyro_noise_floor, INERTIAL.accel_noise_floor], 3)
        if len(self._jolts) < 2:
            return floor
        return np.maximum(floor, np.std(jolts if len(jolts) > _NOISE_SAMPLES else np.array(self._jolts), axis=0))

    def _take_fix(self, t: float, speed_m_s: float | None) -> Fix | None:
        fix = min(self.fixes, key=lambda fix: abs(fix.t - t), default=None)
        if fix is None or abs(fix.t - t) > INERTIAL.keyframe_s / 2:
            return None
        self.fixes.remove(fix)
        # A receiver freezes its position at a standstill, but also when it loses the sky.
        if not np.isnan(fix.frozen_at_m_s):
            return fix if abs(fix.frozen_at_m_s if speed_m_s is None else speed_m_s) < STREAM.halting_m_s else None
        return fix


def _speed_at(speeds: Floats, t: float) -> float | None:
    near = speeds[np.abs(speeds[:, 0] - t) <= INERTIAL.longest_gap_s]
    if len(near) == 0 or not near[0, 0] - _WHEEL_WINDOW_S <= t <= near[-1, 0] + _WHEEL_WINDOW_S:
        return None
    return float(np.interp(t + _WHEEL_WINDOW_S * np.linspace(-1, 1, 15), near[:, 0], near[:, 1]).mean())
