"""The vehicle's poses on their way from positioning to mapping."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats, Mask, Table
from b2fmap.formats.log_frames import Frame
from b2fmap.vehicle.settings import STREAM


@dataclass(frozen=True, eq=False)
class EgoPoses(Table):
    """Poses in Earth-centred axes, which hold for a drive of any length."""

    t: Floats  # (n,)
    position_ecef: Floats  # (n, 3)
    rotation: Floats  # (n, 3, 3), vehicle axes into Earth-centred
    sigma: Floats  # (n, 2), NaN where there was no GNSS
    oriented: Mask  # (n,), where the rotation is good enough to place a frame
    camera_aim: Floats  # (n, 3), the rotation vector from the camera's axes into the vehicle's
    delay_s: Floats  # (n,), by which the fixes were taken to be late

    @classmethod
    def given(cls, t: Floats, position_ecef: Floats, rotation: Floats, sigma: Floats) -> "EgoPoses":
        """From a vehicle's own localisation, which is taken as it is."""
        count = len(t)
        return cls(t, position_ecef, rotation, sigma, np.ones(count, bool), np.zeros((count, 3)), np.zeros(count))


@dataclass(frozen=True, eq=False)
class Viewpoint:
    """Where the vehicle was at one time, and what it saw then, if it looked."""

    t: float
    position_ecef: Floats  # (3,)
    rotation: Floats  # (3, 3), the camera's axes into Earth-centred
    up: Floats  # (3,), the vertical
    velocity: Floats  # (3,)
    delay_s: float  # as in `EgoPoses`
    frame: Frame | None

    @property
    def forward(self) -> Floats:
        return self.rotation[:, 0]


class Timing(NamedTuple):
    """How late the fixes were stamped, as it is known at the end of the trip."""

    delay_s: float
    sigma_s: float


def unbroken(t: Floats, position_ecef: Floats) -> list[slice]:
    """The runs of poses between gaps and jumps."""
    steps_s = np.diff(t)
    steps_m = np.linalg.norm(np.diff(position_ecef, axis=0), axis=1)
    breaks = np.flatnonzero((steps_s > STREAM.longest_pose_gap_s) | (steps_m > STREAM.fastest_m_s * steps_s)) + 1
    return [slice(*ends) for ends in pairwise([0, *breaks.tolist(), len(t)])]
