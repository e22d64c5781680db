"""Cut the sensors' streams, each at its own rate and with its own holes, into keyframes."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats, interpolate
from b2fmap.formats.log_frames import Frame
from b2fmap.vehicle.positioning.road_view import RoadView, view_of
from b2fmap.vehicle.settings import INERTIAL, POSITIONING, STREAM

_SHORTEST_S = 0.01  # of a last interval
_WHEEL_WINDOW_S = 0.15  # either side of a keyframe
_NOISE_SAMPLES = 20  # the fewest from which to measure noise
_HOLE_STEPS = 2.5  # a channel has a hole where two samples in a row are missing...
_SHORTEST_HOLE_S = 1.0  # ...and for at least this long
_Span = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Fix:
    t: float
    position: Floats  # (3,), [lon, lat, height]
    sigma: Floats  # (2,)
    frozen_at_m_s: float = np.nan  # if it repeats the fix before: the speed when the position last changed


@dataclass(frozen=True, eq=False)
class ImuSteps:
    """What an IMU felt from one keyframe to the next."""

    steps_s: Floats  # (m,)
    gyro: Floats  # (m, 3)
    accel: Floats  # (m, 3)
    gyro_noise: Floats  # (3,), density of the white noise, per √Hz
    accel_noise: Floats  # (3,)
    fast: bool  # whether its samples are close enough together to be integrated twice

    @property
    def force(self) -> Floats:
        """The mean specific force."""
        return self.steps_s @ self.accel / self.steps_s.sum()

    def turned(self, rotation: Floats) -> "ImuSteps":
        """In other axes."""
        return replace(
            self,
            gyro=self.gyro @ rotation.T,
            accel=self.accel @ rotation.T,
            gyro_noise=np.sqrt(rotation**2 @ self.gyro_noise**2),
            accel_noise=np.sqrt(rotation**2 @ self.accel_noise**2),
        )


class Turn(NamedTuple):
    """To the left, from one keyframe to the next."""

    angle_rad: float
    noise: float  # rad/√s


@dataclass(frozen=True, eq=False)
class Keyframe:
    """A time that has a state, with what was measured then and on the way from the keyframe before."""

    t: float
    first: bool = False  # of a run
    imu: ImuSteps | None = None
    turn: Turn | None = None  # from the yaw rate
    speed_m_s: float | None = None
    fix: Fix | None = None  # the nearest in time; faster fixes would only repeat its error
    view: RoadView | None = None


def _spans(t: Floats, longest_gap_s: float) -> list[_Span]:
    """The first and last time of each run of samples."""
    runs = np.split(t, np.flatnonzero(np.diff(t) > longest_gap_s) + 1)
    return [(float(run[0]), float(run[-1])) for run in runs if len(run)]


class _Samples:
    """One channel's queue up to a time, as arrays."""

    def __init__(self, queue: deque[tuple[float, ...]], width: int, until: float) -> None:
        rows = np.array(queue).reshape(-1, 1 + width)
        rows = rows[rows[:, 0] <= until]
        self.t = rows[:, 0].copy()
        self.values = rows[:, 1:]
        self.step_s = float(np.median(np.diff(self.t))) if len(rows) > 1 else math.inf
        self.spans = _spans(self.t, min(max(_HOLE_STEPS * self.step_s, _SHORTEST_HOLE_S), STREAM.longest_pose_gap_s))

    def covers(self, start: float, end: float) -> bool:
        return any(first <= start and end <= last for first, last in self.spans)

    def steps(self, start: float, end: float) -> tuple[Floats, Floats, Floats]:
        """The durations (m,) between samples, the values (m, d) in their middles, and the density (d,) of noise."""
        low, high = np.searchsorted(self.t, [start + 1e-6, end - 1e-6]).tolist()
        knots = np.concatenate([[start], self.t[low:high], [end]])
        steps_s = np.diff(knots)
        first = max(min(low - 1, high - _NOISE_SAMPLES), 0)
        near = slice(first, max(high + 1, first + _NOISE_SAMPLES))
        noise = np.diff(self.values[near], axis=0).std(axis=0) * math.sqrt(self.step_s / 2)
        return steps_s, interpolate(knots[:-1] + steps_s / 2, self.t[near], self.values[near]), noise

    def mean_about(self, t: float) -> float | None:
        if not self.covers(t, t):
            return None
        return float(np.interp(t + _WHEEL_WINDOW_S * np.linspace(-1, 1, 15), self.t, self.values[:, 0]).mean())


class _Batch:
    """All that is known up to a time."""

    def __init__(self, queues: "KeyframeCutter", until: float) -> None:
        self.imu = _Samples(queues.imu, 6, until)
        self.speeds = _Samples(queues.speeds, 1, until)
        self.yaw_rates = _Samples(queues.yaw_rates, 1, until)
        self.fixes = [fix for fix in queues.fixes if fix.t <= until and not self._stale(fix)]
        self.fast_imu = self.imu.step_s <= INERTIAL.slowest_s

    def _stale(self, fix: Fix) -> bool:
        """A receiver freezes its position at a standstill, but also when it loses the sky."""
        if math.isnan(fix.frozen_at_m_s):
            return False
        speed = self.speeds.mean_about(fix.t)
        return abs(fix.frozen_at_m_s if speed is None else speed) >= STREAM.halting_m_s

    def runs(self) -> list[_Span]:
        """The times at which there are fixes, or enough for dead reckoning. The rest are holes, and stay so."""
        spans = _spans(np.array([fix.t for fix in self.fixes]), STREAM.longest_pose_gap_s)
        spans += self.imu.spans if self.fast_imu else []
        for first, last in self.yaw_rates.spans + self.imu.spans:
            spans += [(max(first, start), min(last, end)) for start, end in self.speeds.spans]
        merged: list[_Span] = []
        for start, end in sorted(spans):
            if merged and start <= merged[-1][1]:
                start, reached = merged.pop()
                end = max(end, reached)
            if start <= end:
                merged.append((start, end))
        return merged

    def imu_steps(self, start: float, end: float) -> ImuSteps | None:
        if not self.imu.covers(start, end):
            return None
        steps_s, values, noise = self.imu.steps(start, end)
        gyro, accel = np.hsplit(values, 2)
        gyro_noise, accel_noise = np.split(noise, 2)
        floored = np.maximum(gyro_noise, INERTIAL.gyro_noise_floor), np.maximum(accel_noise, INERTIAL.accel_noise_floor)
        return ImuSteps(steps_s, gyro, accel, *floored, self.fast_imu)

    def turn(self, start: float, end: float) -> Turn | None:
        if not self.yaw_rates.covers(start, end):
            return None
        steps_s, rates, noise = self.yaw_rates.steps(start, end)
        return Turn((steps_s @ rates).item(), max(noise.item(), INERTIAL.gyro_noise_floor))


class KeyframeCutter:
    def __init__(self) -> None:
        self.imu: deque[tuple[float, ...]] = deque()  # t, gyro (3), accel (3)
        self.speeds: deque[tuple[float, ...]] = deque()  # t, value
        self.yaw_rates: deque[tuple[float, ...]] = deque()  # t, value
        self.fixes: deque[Fix] = deque()
        self.frames: deque[Frame] = deque()
        self.running = False  # whether the last keyframe's run may go on
        self._t = -math.inf  # of the last keyframe
        self._fix_t = -math.inf  # of the last fix that a keyframe has

    def cut(self, until: float) -> Iterator[Keyframe]:
        """The keyframes that are complete when every channel has been fed up to a time."""
        batch = _Batch(self, until)
        settled = until - STREAM.longest_pose_gap_s  # a run that has paused since then has ended
        for start, end in batch.runs():
            if start > settled or end < self._t + (0 if self.running else _SHORTEST_S):
                continue
            if start > self._t or not self.running:
                yield self._keyframe(batch, max(start, self._t + _SHORTEST_S), first=True)
            self.running = end >= settled
            while True:
                t = self._t + POSITIONING.keyframe_s if self.running else min(self._t + POSITIONING.keyframe_s, end)
                if not self._t + _SHORTEST_S <= t <= settled:
                    break
                yield self._keyframe(batch, t, first=False)
        self._discard(settled - STREAM.longest_pose_gap_s - POSITIONING.keyframe_s)

    def _keyframe(self, batch: _Batch, t: float, first: bool) -> Keyframe:
        start, self._t = self._t, t
        reach_s = POSITIONING.keyframe_s / 2
        unused = (fix for fix in batch.fixes if fix.t > self._fix_t and abs(fix.t - t) <= reach_s)
        fix = min(unused, key=lambda fix: abs(fix.t - t), default=None)
        if fix is not None:
            self._fix_t = fix.t
        speed = batch.speeds.mean_about(t)
        frames = [frame for frame in self.frames if abs(frame.t - t) < reach_s]
        return Keyframe(
            t=t,
            first=first,
            imu=None if first else batch.imu_steps(start, t),
            turn=None if first else batch.turn(start, t),
            speed_m_s=speed,
            fix=fix,
            view=None if speed == 0 else view_of(frames),
        )

    def _discard(self, before: float) -> None:
        for queue in (self.imu, self.speeds, self.yaw_rates):
            while len(queue) > _NOISE_SAMPLES and queue[_NOISE_SAMPLES][0] < before:
                queue.popleft()
        for events in (self.fixes, self.frames):
            while events and events[0].t < before:
                events.popleft()
