"""Turn rate and wheel speed, summed between the filter's steps."""

import math
import operator
from typing import NamedTuple

_SHORTEST_HOLD_S = 0.3  # a sample stands for the signal this long, or for 2.5 of its usual intervals,
_LONGEST_HOLD_S = 2.5  # but never longer than this
_HELD_INTERVALS = 2.5
_UP_MEMORY_S = 60.0  # braking and bends average out over this time, and a device that was moved is noticed
_STRAIGHT_RAD_S = 0.03  # faster turns tilt the felt force, and count less towards the vertical

Vector = tuple[float, float, float]


class Reading(NamedTuple):
    """What one signal says of one step."""

    total: float  # metres or radians
    rate: float  # at its end
    interval_s: float  # between the signal's samples


class Integral(NamedTuple):
    """The running integral of a sampled signal. What holding the last sample got wrong, the next step makes up."""

    t: float = -math.inf
    value: float = 0.0
    total: float = 0.0
    interval_s: float = 0.0
    taken: float | None = None  # the total at the last step; None if the signal was absent then

    def with_sample(self, t: float, value: float) -> "Integral":
        gap_s = t - self.t
        if gap_s > _LONGEST_HOLD_S:
            return Integral(t, value, 0.0, self.interval_s)
        interval_s = self.interval_s + 0.2 * (gap_s - self.interval_s) if self.interval_s else gap_s
        return Integral(t, value, self.total + gap_s * (value + self.value) / 2, interval_s, self.taken)

    def with_total(self, t: float, gained: float, gap_s: float) -> "Integral":
        """For a signal of which the integral itself is measured."""
        sampled = self.with_sample(t, gained / gap_s)
        return sampled if sampled.taken is None else sampled._replace(total=self.total + gained)

    def step(self, t: float, duration_s: float) -> tuple["Integral", Reading | None]:
        """The reading for a step that ends at t, or None if the signal is absent."""
        if t - self.t > min(max(_HELD_INTERVALS * self.interval_s, _SHORTEST_HOLD_S), _LONGEST_HOLD_S):
            return self._replace(taken=None), None
        total = self.total + (t - self.t) * self.value
        gained = duration_s * self.value if self.taken is None else total - self.taken
        return self._replace(taken=total), Reading(gained, self.value, self.interval_s)


class Vertical(NamedTuple):
    """Which way is up in an IMU's own axes: the mean of the force that it feels."""

    t: float = -math.inf
    force: Vector = (0.0, 0.0, 0.0)

    def with_sample(self, t: float, gyro: Vector, accel: Vector) -> "Vertical":
        kept = math.exp((self.t - t) / _UP_MEMORY_S)
        weight = 1 / (1 + (math.hypot(*gyro) / _STRAIGHT_RAD_S) ** 2)
        x, y, z = [kept * old + weight * new for old, new in zip(self.force, accel)]
        return Vertical(t, (x, y, z))

    def turn_rate(self, gyro: Vector) -> float:
        return sum(map(operator.mul, gyro, self.force)) / (math.hypot(*self.force) or 1.0)
