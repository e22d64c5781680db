"""What the track itself shows of the vehicle's speed and turns, to settle the units and signs of other channels."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from b2fmap.arrays import Floats, unit
from b2fmap.geometry.geodesy import enu_axes, to_ecef
from b2fmap.importers.channels import Fixes

_STRIDE_S = 3.0  # long against a fix's noise and delay, short against a bend
_CLEAR_M = 6.0  # a shorter stride shows neither speed nor heading
_FEWEST_STRIDES = 3
_LEAST_TURN_RAD = 0.05  # root of the summed squares; less is a straight road
_LEAST_CORRELATION = 0.8


class TrackEvidence:
    def __init__(self, fixes: Fixes) -> None:
        rows = np.unique(np.floor((fixes.t - fixes.t[0]) / _STRIDE_S), return_index=True)[1]
        places = fixes.position[rows]
        east, north, _ = np.einsum("nij,ni->jn", enu_axes(places[:-1]), np.diff(to_ecef(places), axis=0))
        self.started_s = float(fixes.t[0])
        self._ends = fixes.t[rows]
        self._middles = (self._ends[1:] + self._ends[:-1]) / 2
        self._strides = east + 1j * north
        self._clear = (np.abs(self._strides) > _CLEAR_M) & (np.diff(self._ends) < 2 * _STRIDE_S)

    def speed_ratio(self, t: Floats, speeds: Floats) -> float | None:
        """A channel's values over the track's metres a second, or None if the track does not show it."""
        covered = np.diff(_integral(self._ends, t, np.abs(speeds)))
        usable = self._clear & np.isfinite(covered)
        if usable.sum() < _FEWEST_STRIDES:
            return None
        return float(np.median(covered[usable] / np.abs(self._strides[usable])))

    def turn_ratio(self, t: Floats, rates: Floats) -> float | None:
        """A channel's values over the track's radians a second to the left, or None if they do not go together."""
        turned = np.angle(self._strides[1:] * self._strides[:-1].conj())
        felt = np.diff(_integral(self._middles, t, rates))
        usable = self._clear[1:] & self._clear[:-1] & np.isfinite(felt)
        if usable.sum() < _FEWEST_STRIDES or np.linalg.norm(turned[usable]) < _LEAST_TURN_RAD or not felt[usable].any():
            return None
        # A longer stride shows its heading better.
        weights = np.minimum(np.abs(self._strides[1:]), np.abs(self._strides[:-1]))[usable]
        turned = turned[usable] * weights
        felt = felt[usable] * weights
        correlation = unit(turned) @ unit(felt)
        if abs(correlation) < _LEAST_CORRELATION:
            return None
        return float(np.sign(correlation) * np.linalg.norm(felt) / np.linalg.norm(turned))

    def curvature_ratio(self, t: Floats, curvatures: Floats) -> float | None:
        """`turn_ratio` for values that are to be compared with the track's curvature in 1/m."""
        if len(self._middles) == 0:
            return None
        speeds = np.interp(t, self._middles, np.abs(self._strides) / np.diff(self._ends))
        return self.turn_ratio(t, curvatures * speeds)


def _integral(at: Floats, t: Floats, values: Floats) -> Floats:
    """Of a channel from its start; NaN outside its span."""
    known = np.flatnonzero(np.isfinite(t) & np.isfinite(values))
    if len(known) < 2:
        return np.full(len(at), np.nan)
    known = known[np.argsort(t[known], kind="stable")]
    return np.interp(at, t[known], cumulative_trapezoid(values[known], t[known], initial=0), np.nan, np.nan)
