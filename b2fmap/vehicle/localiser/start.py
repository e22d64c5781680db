"""The cold start. Fixes give a place at once, but a heading only when the vehicle has moved."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from b2fmap.vehicle.localiser.fixes import Fix, first_hypothesis
from b2fmap.vehicle.localiser.hypothesis import Hypothesis
from b2fmap.vehicle.localiser.odometry import Reading
from b2fmap.vehicle.localiser.settings import FIXES, MOTION

_FASTEST_M_S = 70.0  # a longer step is a wild fix
_GIVEN_YAW_RAD = 0.05  # the sigma of another localisation's yaw
_UNSEEN_TURN_RAD_S = 0.05  # one standard deviation of the turn rate, without a gyro


class Waypoint(NamedTuple):
    fix: Fix
    turned: float  # the gyro's integral at that time
    rolled_m: float  # and the wheels'


def cold_start(
    waypoints: Sequence[Waypoint], gyro: Reading | None, wheels: Reading | None, yaw: float | None
) -> Hypothesis | None:
    """From the shortest chord that ends at the last fix and is long enough, or None while there is none."""
    *earlier, last = waypoints
    for first in reversed(earlier):
        east, north = last.fix.point - first.fix.point
        chord_m = math.hypot(east, north)
        duration_s = last.fix.t - first.fix.t
        if chord_m < max(FIXES.start_m, 2 * last.fix.stated_m) or chord_m > _FASTEST_M_S * duration_s:
            continue
        if wheels is not None and not 0.5 < abs(last.rolled_m - first.rolled_m) / chord_m < 2:
            continue
        speed_m_s = chord_m / duration_s if wheels is None else wheels.rate
        heading = math.atan2(north, east)
        if yaw is not None:
            return first_hypothesis(last.fix, yaw, _GIVEN_YAW_RAD, speed_m_s * math.cos(yaw - heading))
        drift = 2 * FIXES.white_share**2 + 2 * FIXES.fast_share * duration_s / FIXES.fast_memory_s
        sigma = math.sqrt(drift) * last.fix.sigma_m / chord_m
        if gyro is None:
            sigma = math.hypot(sigma, _UNSEEN_TURN_RAD_S * duration_s)
        else:
            heading += (last.turned - first.turned) / 2
            sigma = math.hypot(sigma, (last.turned - first.turned) / 2)
        return first_hypothesis(last.fix, heading + math.pi * (speed_m_s < -MOTION.standing_m_s), sigma, speed_m_s)
    return None
