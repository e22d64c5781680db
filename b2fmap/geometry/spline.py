"""Uniform quadratic B-splines in 3D with independent Gaussian control points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, arc_length, unit
from b2fmap.compiled import compiled
from b2fmap.geometry.basis import basis


@compiled
def _curve(points: Floats, u: Floats, derivative: bool | np.bool_) -> Floats:
    result = np.zeros((len(u), 3))
    for m in range(len(u)):
        i = min(max(int(u[m]), 0), len(points) - 3)
        f = u[m] - i
        for k in range(3):
            step, bend = points[i + 1, k] - points[i, k], points[i, k] - 2 * points[i + 1, k] + points[i + 2, k]
            result[m, k] = step + f * bend if derivative else points[i, k] + (0.5 + f) * step + 0.5 * f * f * bend
    return result


@compiled
def _feet(points: Floats, targets: Floats, u: Floats) -> None:
    """Gauss-Newton steps on u, in place, towards the feet of the perpendiculars from the targets."""
    for _ in range(3):
        at, velocity = _curve(points, u, np.bool_(False)), _curve(points, u, np.bool_(True))
        for m in range(len(u)):
            ahead = speed = 0.0
            for k in range(3):
                ahead += (targets[m, k] - at[m, k]) * velocity[m, k]
                speed += velocity[m, k] ** 2
            u[m] = min(max(u[m] + min(max(ahead / max(speed, 1e-12), -0.5), 0.5), 0.0), len(points) - 2.0)


def _plain(values: Floats) -> Floats:
    """One memory layout, so that each kernel is compiled once."""
    return np.array(values, dtype=float, order="C")


@dataclass(frozen=True, eq=False)
class Spline:
    """Control points (n, 3) in a Cartesian frame, in metres, and their covariances (n, 3, 3)."""

    points: Floats
    covariances: Floats

    def __post_init__(self) -> None:
        if len(self.points) < 3:
            raise ValueError(f"a quadratic B-spline needs at least 3 control points, not {len(self.points)}")

    def __getitem__(self, controls: slice) -> "Spline":
        """The spline of a run of control points. `[::-1]` is the same curve, backwards."""
        return Spline(self.points[controls], self.covariances[controls])

    @property
    def spans(self) -> int:
        return len(self.points) - 2

    def at(self, u: Floats) -> Floats:
        """Points on the curve, (m, 3)."""
        return _curve(_plain(self.points), _plain(u), False)

    def velocity(self, u: Floats) -> Floats:
        """The derivative by u, (m, 3)."""
        return _curve(_plain(self.points), _plain(u), True)

    def tangent(self, u: Floats) -> Floats:
        return unit(self.velocity(u))

    def covariance_at(self, u: Floats) -> Floats:
        """Σ bᵢ² Pᵢ, (m, 3, 3). The paper's Σ bᵢ Pᵢ does not hold for independent control points."""
        index, weights = basis(u, len(self.points))
        return np.einsum("mk,mkij->mij", weights**2, self.covariances[index])

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """Parameters, points and arc lengths at four places a span."""
        u = np.arange(4 * self.spans + 1) / 4
        points = self.at(u)
        return u, points, arc_length(points)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self._table[1], balanced_tree=False)

    @property
    def length_m(self) -> float:
        return float(self._table[2][-1])

    def distance_at(self, u: Floats) -> Floats:
        """Arc length from the start to each u."""
        return np.interp(u, self._table[0], self._table[2])

    def parameter_at(self, distance_m: Floats) -> Floats:
        """The inverse of `distance_at`."""
        return np.interp(distance_m, self._table[2], self._table[0])

    def spaced(self, step_m: float) -> Floats:
        """Parameters of evenly spaced points at most `step_m` apart, both ends included."""
        return self.parameter_at(np.linspace(0, self.length_m, max(int(np.ceil(self.length_m / step_m)), 1) + 1))

    def project(self, points: Floats) -> Floats:
        """The parameter of the curve's nearest point to each of points (m, 3).

        This replaces the paper's grid search: a KD-tree finds the span and Gauss-Newton steps the rest.
        """
        return self.refine_projection(points, self._table[0][self._tree.query(points)[1]])

    def refine_projection(self, points: Floats, u: Floats) -> Floats:
        """Move guessed parameters to the nearby feet of the perpendiculars from points (m, 3)."""
        u = _plain(u)
        _feet(_plain(self.points), _plain(points), u)
        return u
