"""Covariances as uploads spell them: an upper triangle, nine numbers, or a 3×3 matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np

from b2fmap.arrays import Floats, Mask
from b2fmap.errors import InputError
from b2fmap.formats.fields import first, read_array, read_list, read_vector

LARGEST_VARIANCE_M2 = 4e6  # leaves room for the 1e6 that filters write for "not known"
AT_ONCE = 20_000  # matrices; working on all of a long drive's would take five times their memory
_ROUNDING_M2 = 1e-4  # what writing few decimals can do to a valid matrix
_ROUNDING_SHARE = 0.01  # and writing few digits, as a share of its trace
_SPELLINGS = "[ee, en, eu, nn, nu, uu] or a 3×3 matrix"
_FROM_TRIANGLE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
_VARIANCES = [0, 3, 5]  # ee, nn, uu of a triangle
_CROSS_TERMS = [1, 2, 4]  # en, eu, nu


def upper_triangles(covariances: Floats) -> Floats:
    """Matrices (..., 3, 3) as `[ee, en, eu, nn, nu, uu]`."""
    return covariances[..., [0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2]]


def read_matrix(value: Any, field: str) -> Floats:
    """One covariance (3, 3) in any spelling, not yet checked by `checked_covariances`."""
    size = len(read_list(value, field))
    if size == 3 and not np.isscalar(value[0]):
        return read_array(value, field, 3)
    if size == 9:
        return read_array(value, field).reshape(3, 3)
    return read_vector(value, field, 6, _SPELLINGS)[_FROM_TRIANGLE]


def read_matrices(value: Any, field: str) -> Floats:
    """`read_matrix` for a list, (n, 3, 3)."""
    try:
        if len(read_list(value, field)) and len(value[0]) == 6:
            return read_array(value, field, 6)[:, _FROM_TRIANGLE]
        if isinstance(value, np.ndarray) and value.shape[1:] == (3, 3):
            return read_array(value.reshape(-1, 9), field, 9).reshape(-1, 3, 3)
        if all(len(matrix) == 3 for matrix in value):
            return read_array([row for matrix in value for row in matrix], field, 3).reshape(-1, 3, 3)
    except (InputError, TypeError, KeyError):
        pass  # mixed spellings, or a fault that the loop below names
    matrices = [read_matrix(item, f"{field}[{i}]") for i, item in enumerate(read_list(value, field))]
    return np.array(matrices).reshape(-1, 3, 3)


def checked_covariances(matrices: Floats, field_of: Callable[[int], str]) -> Floats:
    """The matrices (n, 3, 3), made exactly symmetric and positive semi-definite if only rounding kept them from it.

    They are changed in place.
    """
    for start in range(0, len(matrices), AT_ONCE):
        matrices[start : start + AT_ONCE] = _checked(matrices[start : start + AT_ONCE], start, field_of)
    return matrices


def _checked(matrices: Floats, start: int, field_of: Callable[[int], str]) -> Floats:
    def refuse(bad: Mask, problem: str) -> None:
        if bad.any():
            raise InputError(field_of(start + first(bad)), problem)

    upper = np.ascontiguousarray(upper_triangles(matrices).T)
    variances = upper[_VARIANCES]
    refuse(variances.min(axis=0) < 0, f"has a negative variance; give {_SPELLINGS} in m²")
    too_large = variances.max(axis=0) > LARGEST_VARIANCE_M2
    refuse(too_large, f"has a variance over {LARGEST_VARIANCE_M2:,.0f}; give m²")
    trace = variances.sum(axis=0)
    slack = _ROUNDING_M2 + _ROUNDING_SHARE * trace
    lopsided = np.abs(matrices[:, *np.tril_indices(3, -1)].T - upper[_CROSS_TERMS]) > slack
    refuse(lopsided.any(axis=0), f"is not symmetric; give {_SPELLINGS}")
    refuse(~_positive(upper, slack), f"is not positive semi-definite; check that the order is {_SPELLINGS}")

    tiny = 1e-9 * trace + 1e-15
    faulty = np.flatnonzero(~_positive(upper, tiny))
    for shrink in (0.999, 0.99, 0.9, 0.5, 0.0):
        upper[np.ix_(np.array(_CROSS_TERMS), faulty)] *= shrink
        faulty = faulty[~_positive(upper[:, faulty], tiny[faulty])]
    return upper.T[:, _FROM_TRIANGLE]


def _positive(upper: Floats, added: Floats) -> Mask:
    """Whether P + added·I is positive definite, by the pivots of its LDLᵀ factors. `upper` is (6, n)."""
    ee, en, eu, nn, nu, uu = upper
    east = ee + added
    north = nn + added - en * en / east
    up = uu + added - eu * eu / east - (nu - en * eu / east) ** 2 / np.where(north > 0, north, 1)
    return (north > 0) & (up > 0)
