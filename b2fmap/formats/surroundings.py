"""Where and when a vehicle can have seen something, judged by its poses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Mask, arc_length
from b2fmap.drive import Poses
from b2fmap.errors import InputError, LimitError
from b2fmap.formats import fields
from b2fmap.formats.limits import Limits
from b2fmap.geometry.geodesy import to_ecef

_OVERHANG_S = 600.0  # how long before the first pose or after the last something may have been seen
_GAP_SPEED_M_S = 20.0  # how fast a vehicle gets away from every pose while poses are missing
_LONGEST_GAP_S = 1_800.0  # a longer gap adds no more reach
_TRACK_CELL_M = 50.0  # one point for each such cell is exact enough for a reach of a kilometre


class Surroundings:
    def __init__(self, poses: Poses, limits: Limits) -> None:
        points = to_ecef(poses.position)
        self._span_s = poses.t[0], poses.t[-1]
        unrecorded_m = _GAP_SPEED_M_S * min(np.diff(poses.t).max(), _LONGEST_GAP_S)
        self._reach_m = limits.reach_m + unrecorded_m
        self.length_m = arc_length(points)[-1] + self._reach_m
        cells = np.rint(points / _TRACK_CELL_M)
        entered = np.append(True, np.diff(cells, axis=0).any(axis=1))
        self._tree = cKDTree(np.unique(cells[entered], axis=0) * _TRACK_CELL_M)

    def read_time(self, value: Any, field: str) -> float:
        t = fields.read_number(value, field)
        start, end = self._span_s
        if not start - _OVERHANG_S <= t <= end + _OVERHANG_S:
            raise InputError(field, f"{t} is outside the poses' times, {start} to {end}; give seconds since `started`")
        return t

    def check_near(self, positions: Floats, field_of: Callable[[int], str]) -> None:
        if (far := ~self._near(positions)).any():
            i = fields.first(far)
            lon, lat, height = positions[i]
            if abs(lon) <= 90 and self._near(np.array([[lat, lon, height]]))[0]:
                raise InputError(field_of(i), "latitude and longitude are swapped here or in the poses; put lon first")
            problem = f"is further from the track than the limit of {self._reach_m:,.0f} m"
            raise LimitError(field_of(i), f"{problem}; give [lon, lat, height] on WGS 84, like the poses")

    def _near(self, positions: Floats) -> Mask:
        distances, _ = self._tree.query(to_ecef(positions), distance_upper_bound=self._reach_m)
        return np.isfinite(distances)
