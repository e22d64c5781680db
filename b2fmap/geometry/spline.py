"""Uniform quadratic B-splines in 3D with Gaussian control points (equations 1 and 2 of the paper).

Fusion asks a great many small things of them, so each question is one compiled call.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.compiled import compiled

_SAMPLES_PER_SPAN = 4  # their chords fall short of a span's length by under 0.1 % round a kerb
_NEWTON_STEPS = 3  # from within a span, these find a foot to a micrometre
_LONGEST_STEP = 0.5  # of u, so that a step cannot leap over a bend


@compiled
def curve(values: Floats, u: Floats) -> Floats:
    """The curve through control values (n, k) at each u, (m, k). The arrays must be `plain`."""
    result = np.empty((len(u), values.shape[1]))
    for m in range(len(u)):
        i = min(max(int(u[m]), 0), len(values) - 3)
        f = u[m] - i
        for k in range(values.shape[1]):
            step = values[i + 1, k] - values[i, k]
            bend = values[i, k] - 2 * values[i + 1, k] + values[i + 2, k]
            result[m, k] = values[i, k] + (0.5 + f) * step + 0.5 * f * f * bend
    return result


@compiled
def _velocities(points: Floats, u: Floats) -> Floats:
    result = np.empty((len(u), 3))
    for m in range(len(u)):
        i = min(max(int(u[m]), 0), len(points) - 3)
        f = u[m] - i
        for k in range(3):
            result[m, k] = (1 - f) * (points[i + 1, k] - points[i, k]) + f * (points[i + 2, k] - points[i + 1, k])
    return result


@compiled
def _tangents(points: Floats, u: Floats) -> Floats:
    result = _velocities(points, u)
    for m in range(len(u)):
        speed = max(np.sqrt(result[m, 0] ** 2 + result[m, 1] ** 2 + result[m, 2] ** 2), 1e-12)
        for k in range(3):
            result[m, k] /= speed
    return result


@compiled
def _feet(points: Floats, targets: Floats, u: Floats) -> None:
    """Gauss-Newton steps on u, in place, towards the feet of the perpendiculars from the targets."""
    for _ in range(_NEWTON_STEPS):
        at = curve(points, u)
        velocity = _velocities(points, u)
        for m in range(len(u)):
            ahead = speed = 0.0
            for k in range(3):
                ahead += (targets[m, k] - at[m, k]) * velocity[m, k]
                speed += velocity[m, k] ** 2
            step = min(max(ahead / max(speed, 1e-12), -_LONGEST_STEP), _LONGEST_STEP)
            u[m] = min(max(u[m] + step, 0.0), len(points) - 2.0)


@compiled
def _distance(a: Floats, i: int, b: Floats, j: int) -> float:
    return np.sqrt((a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2 + (a[i, 2] - b[j, 2]) ** 2)


@compiled
def _sample(points: Floats) -> tuple[Floats, Floats, Floats]:
    u = np.empty(_SAMPLES_PER_SPAN * (len(points) - 2) + 1)
    for m in range(len(u)):
        u[m] = m / _SAMPLES_PER_SPAN
    samples = curve(points, u)
    along_m = np.zeros(len(u))
    for m in range(1, len(u)):
        along_m[m] = along_m[m - 1] + _distance(samples, m, samples, m - 1)
    return u, samples, along_m


@compiled
def _nearest_u(samples: Floats, along_m: Floats, targets: Floats) -> Floats:
    """The parameter of each target's nearest sample. Samples that cannot be nearer than the best are leapt over."""
    longest_m = 1e-9
    for m in range(1, len(along_m)):
        longest_m = max(longest_m, along_m[m] - along_m[m - 1])
    u = np.empty(len(targets))
    best = 0
    for target in range(len(targets)):
        best_m = _distance(samples, best, targets, target)
        sample = 0
        while sample < len(samples):
            apart_m = _distance(samples, sample, targets, target)
            if apart_m < best_m:
                best = sample
                best_m = apart_m
            sample += max(int((apart_m - best_m) / longest_m), 1)
        u[target] = best / _SAMPLES_PER_SPAN
    return u


def plain(values: Floats) -> Floats:
    """A copy in the one memory layout for which the kernels are compiled."""
    return np.array(values, dtype=float, order="C")


class _Samples(NamedTuple):
    u: Floats
    points: Floats
    along_m: Floats


@dataclass(frozen=True, eq=False)
class Spline:
    """Control points (n, 3) in a Cartesian frame, in metres, and their covariances (n, 3, 3)."""

    points: Floats
    covariances: Floats

    def __post_init__(self) -> None:
        if len(self.points) < 3:
            raise ValueError(f"a quadratic B-spline needs at least 3 control points, not {len(self.points)}")
        object.__setattr__(self, "points", plain(self.points))

    def __getitem__(self, controls: slice) -> "Spline":
        """The spline of a run of control points. `[::-1]` is the same curve, backwards."""
        return Spline(self.points[controls], self.covariances[controls])

    @property
    def spans(self) -> int:
        return len(self.points) - 2

    def at(self, u: Floats) -> Floats:
        """Points on the curve, (m, 3)."""
        return curve(self.points, plain(u))

    def velocity(self, u: Floats) -> Floats:
        """The derivative by u, (m, 3)."""
        return _velocities(self.points, plain(u))

    def tangent(self, u: Floats) -> Floats:
        return _tangents(self.points, plain(u))

    def covariance_at(self, u: Floats) -> Floats:
        """Σ bᵢ Pᵢ as in equation 6 of the paper, (m, 3, 3): right for neighbouring control points that err together."""
        return curve(plain(self.covariances).reshape(-1, 9), plain(u)).reshape(-1, 3, 3)

    @cached_property
    def _samples(self) -> _Samples:
        return _Samples(*_sample(self.points))

    @property
    def length_m(self) -> float:
        return float(self._samples.along_m[-1])

    def distance_at(self, u: Floats) -> Floats:
        """Arc length from the start to each u."""
        return np.interp(u, self._samples.u, self._samples.along_m)

    def parameter_at(self, distance_m: Floats) -> Floats:
        """The inverse of `distance_at`."""
        return np.interp(distance_m, self._samples.along_m, self._samples.u)

    def spaced(self, step_m: float) -> Floats:
        """Parameters of evenly spaced points at most `step_m` apart, both ends included."""
        steps = max(int(np.ceil(self.length_m / step_m)), 1)
        return self.parameter_at(np.arange(steps + 1) / steps * self.length_m)

    def project(self, points: Floats) -> Floats:
        """The parameter of the curve's nearest point to each of points (m, 3): equation 18 of the paper.

        In place of its grid search, a search of a few samples finds the span, and Gauss-Newton steps the rest.
        """
        return self.refine_projection(points, _nearest_u(self._samples.points, self._samples.along_m, plain(points)))

    def refine_projection(self, points: Floats, u: Floats) -> Floats:
        """Move guessed parameters to the nearby feet of the perpendiculars from points (m, 3)."""
        u = plain(u)
        _feet(self.points, plain(points), u)
        return u

    def aside_m(self, points: Floats, u: Floats) -> Floats:
        """How far to the left of the curve at u the points (m, 3) lie."""
        east, north, _ = (points - self.at(u)).T
        ahead_east, ahead_north, _ = self.tangent(u).T
        return north * ahead_east - east * ahead_north
