"""One hypothesis of where the vehicle is: an extended Kalman filter in the plane of the map, and its weight."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.vehicle.localiser.settings import HYPOTHESES

# The state's members.
EAST = 0
NORTH = 1
HEADING = 2  # of the vehicle's forward axis, anticlockwise from east
SPEED = 3  # negative in reverse
TURN_RATE = 4
GYRO_BIAS = 5
GYRO_SCALE = 6  # each scale is the share by which a reading is to be enlarged
WHEEL_SCALE = 7
LEVER = 8
CAMERA_YAW = 9
CAMERA_SCALE = 10
PAINT_SHIFT = 11  # how far the lines have been moved to the left since they were mapped
FIX_DELAY = 12
FAST_ERROR = slice(13, 15)  # two parts of the receiver's error, east and north, in units of its sigma
SLOW_ERROR = slice(15, 17)
SIZE = 17
POSITION = slice(EAST, NORTH + 1)

_SLOW_M_S = 3.0  # below this, the turn rate says little of the road
_UNKNOWN_BEND = 1 / 1500  # per metre, by which the road further on may differ
_TAIL_DEGREES = 4  # of freedom of Student's t


def heavy_tailed(sigmas: float) -> float:
    """The log-likelihood of an error of this many sigmas, against none, if the sigma itself is in some doubt."""
    return -(_TAIL_DEGREES + 1) / 2 * math.log1p(sigmas**2 / _TAIL_DEGREES)


def inverse(matrix: Floats) -> Floats:
    """Of a 2×2 matrix, in a fifth of NumPy's time."""
    (a, b), (c, d) = matrix.tolist()
    return np.array([[d, -b], [-c, a]]) / (a * d - b * c)


def wrapped(angle: float) -> float:
    return math.remainder(angle, math.tau)


class Pull(NamedTuple):
    """The sum of the corrections that lines have made since some moment."""

    heading: float  # at that moment
    driven_m: float
    left_m: float
    turn: float


@dataclass(eq=False)
class Hypothesis:
    state: Floats  # (SIZE,)
    covariance: Floats
    log_weight: float = 0.0
    gear: int = 1  # −1 if the wheels' unsigned speed is taken to be backwards
    moved_paint: bool = False  # whether PAINT_SHIFT is free
    fix_offset_m: float = 0.0  # how far to its left the fixes have lain, on average
    height_m: float = math.nan  # of the map's lane that it was last in
    off_lane_m: float = math.inf  # driven since then
    unmatched_m: float = math.inf  # driven since a line of the map was seen
    unsearched_m: float = math.inf  # driven since other places were looked for
    pulls: tuple[Pull, ...] = ()  # oldest first; none without a gyro and wheels

    def copy(self) -> "Hypothesis":
        return replace(self, state=self.state.copy(), covariance=self.covariance.copy())

    @property
    def position(self) -> Floats:
        return self.state[POSITION]

    @property
    def forward(self) -> Floats:
        return np.array([math.cos(self.state[HEADING]), math.sin(self.state[HEADING])])

    @property
    def left(self) -> Floats:
        return np.array([-math.sin(self.state[HEADING]), math.cos(self.state[HEADING])])

    @property
    def curvature(self) -> float:
        """Of its path, and so of the road, to the left."""
        return self.state[TURN_RATE] / max(self.state[SPEED], _SLOW_M_S)

    def vague(self) -> bool:
        """Whether it is too unsure of its place among the lines to tell which it sees."""
        among_lines = np.zeros(SIZE)
        among_lines[POSITION] = self.left
        among_lines[PAINT_SHIFT] = -1
        return bool(among_lines @ self.covariance @ among_lines > HYPOTHESES.vague_m**2)

    def correct(self, jacobian: Floats, residual: Floats, noise: Floats) -> None:
        """The Kalman update with a measurement (2,) of this noise covariance."""
        shared = self.covariance @ jacobian.T
        gain = shared @ inverse(jacobian @ shared + noise)
        left = self.left
        moved_m = float(self.forward @ gain[POSITION] @ residual)
        self.apply_gain(gain, jacobian, residual)
        if abs(moved_m) > 1:  # a long correction follows the road's bend, which a linear filter cannot
            bend = abs(self.curvature) / 2 + _UNKNOWN_BEND
            self.state[POSITION] += self.curvature * moved_m**2 / 2 * left
            self.covariance[POSITION, POSITION] += (bend * moved_m**2 / 2) ** 2 * left[:, None] * left
            self.covariance[HEADING, HEADING] += (bend * moved_m) ** 2

    def apply_gain(self, gain: Floats, jacobian: Floats, residual: Floats) -> None:
        self.state += gain @ residual
        reduced = self.covariance - gain @ (jacobian @ self.covariance)
        self.covariance = (reduced + reduced.T) / 2

    def reset(self, member: int, value: float, sigma: float) -> None:
        """Forget all that was known of one member."""
        self.state[member] = value
        self.covariance[member] = self.covariance[:, member] = 0
        self.covariance[member, member] = sigma**2
