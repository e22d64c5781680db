"""The information update of a B-spline by pseudo measurements (equations 15 to 17 of the paper).

The paper updates overlapping triples of control points one after another and drops their cross terms.
One banded solve is the same update, done exactly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpbsv

from b2fmap.arrays import Floats, Ints, Table
from b2fmap.compiled import compiled
from b2fmap.geometry.basis import span_weights
from b2fmap.geometry.spline import Spline, plain

_THIRD_DIFFERENCE = np.array([[-1.0, 3.0, -3.0, 1.0]])
_BANDS = 12  # a third difference ties four control points, of three coordinates each
_IDENTITY = np.eye(3)


@dataclass(frozen=True, eq=False)
class Measurements(Table):
    """Points that a spline should pass through."""

    u: Floats  # where on that spline
    points: Floats  # (m, 3)
    information: Floats  # (m, 3, 3), scaled so that one sighting of one span adds up to R⁻¹


@compiled
def _invert(matrices: Floats) -> Floats:
    result = np.empty((len(matrices), 3, 3))
    for n in range(len(matrices)):
        m = matrices[n]
        for i in range(3):
            for j in range(3):
                result[n, j, i] = m[i - 2, j - 2] * m[i - 1, j - 1] - m[i - 2, j - 1] * m[i - 1, j - 2]
        determinant = m[0, 0] * result[n, 0, 0] + m[0, 1] * result[n, 1, 0] + m[0, 2] * result[n, 2, 0]
        for i in range(3):
            for j in range(3):
                result[n, i, j] /= determinant
    return result


def inverses(matrices: Floats) -> Floats:
    """Of covariances (n, 3, 3), by cofactors. LAPACK takes twenty times as long for so small a matrix."""
    return _invert(plain(matrices))


def pseudo_measurements(source: Spline, u: Floats, target: Spline, target_u: Floats) -> Measurements:
    """Points of one spline, as measurements of another of any density.

    The paper divides by M, the number of points on a span of the source. Dividing by their number on a span of
    the target lets a line count by its length and covariance, not by how many control points it was given.
    """
    share = np.abs(np.gradient(target_u)) if len(u) > 1 else np.ones(1)
    information = inverses(source.covariance_at(u)) * np.minimum(share, 1)[:, None, None]
    return Measurements(target_u, source.at(u), information)


@compiled
def _accumulate(
    first: Ints, weights: Floats, information: Floats, residuals: Floats, bands: Floats, vector: Floats, lumped: Floats
) -> None:
    """Add Hᵀ R⁻¹ H to the bands, its row sums to `lumped`, and Hᵀ R⁻¹ (z − H m) to the vector (equation 16).

    Each row of H has `weights` on the control points from `first` on. `bands` has a row for each unknown.
    """
    for m in range(len(first)):
        total = 0.0
        for a in range(weights.shape[1]):
            total += weights[m, a]
        for a in range(weights.shape[1]):
            weight = weights[m, a]
            point = np.uintp(first[m] + a)  # unsigned indices spare the test for counting from the end
            for i in range(3):
                row = np.uintp(3 * (first[m] + a) + i)
                for j in range(3):
                    weighted = weight * information[m, i, j]
                    vector[row] += weighted * residuals[m, j]
                    lumped[point, i, j] += weighted * total
                    if j >= i:
                        bands[row, np.uintp(j - i)] += weighted * weight
            for b in range(a + 1, weights.shape[1]):
                product = weight * weights[m, b]
                for i in range(3):
                    row = np.uintp(3 * (first[m] + a) + i)
                    for j in range(3):
                        bands[row, np.uintp(3 * (b - a) + j - i)] += product * information[m, i, j]


def information_update(prior: Spline, measurements: Measurements, stiffness: Floats | None = None) -> Spline:
    """The posterior of the control points.

    `stiffness` (n − 3, 3) is the information that each third difference of the control points is zero, along
    each axis: a prior that curvature changes slowly.

    A control point's covariance is the inverse of its row sum of the information matrix. That is exact for
    errors that neighbouring control points share, as a drive's do, and two equal lines halve it.
    """
    count = len(prior.points)
    sums = np.zeros((3 * count, _BANDS)), np.zeros(3 * count), np.zeros((count, 3, 3))
    bands, vector, lumped = sums
    _accumulate(np.arange(count), np.ones((count, 1)), inverses(prior.covariances), np.zeros((count, 3)), *sums)
    first, weights = span_weights(measurements.u, count)
    _accumulate(first, weights, measurements.information, measurements.points - prior.at(measurements.u), *sums)
    if stiffness is not None and count > 3:
        third = _THIRD_DIFFERENCE.repeat(count - 3, axis=0)
        information = np.ascontiguousarray(stiffness[:, :, None] * _IDENTITY)
        _accumulate(np.arange(count - 3), third, information, -np.diff(prior.points, 3, axis=0), *sums)
    _, step, failure = dpbsv(bands.T, vector, lower=True, overwrite_ab=True)
    if failure:
        raise np.linalg.LinAlgError("a line's information matrix is not positive definite")
    return Spline(prior.points + step.reshape(-1, 3), inverses(lumped))
