"""Tell measurements from what devices write when they have none: the last position again, or a speed of zero."""

import math

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.geometry.geodesy import to_ecef
from b2fmap.vehicle.settings import STREAM


class Repeats:
    def __init__(self) -> None:
        self._changes: list[tuple[float, Floats]] = []  # the last two new positions, with their times
        self.frozen_at_m_s = math.nan  # while positions repeat: the speed when they last changed

    def admit(self, t: float, position: Floats) -> bool:
        """False for a position that may only be held until the next one is due."""
        if not self._changes or not np.array_equal(position[:2], self._changes[-1][1][:2]):
            self._changes = [*self._changes[-1:], (t, position)]
            self.frozen_at_m_s = math.nan
            return True
        first_t, first = self._changes[0]
        last_t, last = self._changes[-1]
        if math.isnan(self.frozen_at_m_s):
            self.frozen_at_m_s = math.dist(*to_ecef([first, last])) / (last_t - first_t or 1)
        return t > last_t + STREAM.held_s


class Dropouts:
    def __init__(self) -> None:
        self._t = self._speed_m_s = 0.0

    def admit(self, t: float, speed_m_s: float) -> bool:
        """False for the zeros that follow a fall which no brake can make."""
        lost_m_s = STREAM.halting_m_s + STREAM.hardest_braking_m_s2 * (t - self._t)
        self._t = t
        if speed_m_s == 0 and abs(self._speed_m_s) > lost_m_s:
            return False
        self._speed_m_s = speed_m_s
        return True
