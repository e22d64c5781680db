"""Excerpts without the digits that mean nothing, which would be three quarters of their packed size.

Every step is a power of two, so that `columns.pack_table` finds whole numbers.
"""

import numpy as np
from numpy.typing import NDArray

from b2fmap.arrays import Floats

_STEPS: dict[str, float | tuple[float, ...]] = {
    "position": (2.0**-27, 2.0**-27, 2.0**-10),  # degrees and metres: under 1 mm each
    "t": 2.0**-10,  # seconds
    "station": 2.0**-6,  # stations: a point is tied to the track to within 4 cm, and is not moved by that
    "forward_enu": 2.0**-14,  # of a unit vector: 2 mm at the 60 m that a camera sees
    "sigma_m": 2.0**-12,  # a hundredth of the best that is believed
    "reach_m": 2.0**-10,
}
_COVARIANCE_STEPS = 64  # to the least variance in any direction; no sigma changes by more than 1.2 %


def _to_steps(values: Floats, step: Floats) -> Floats:
    return np.rint(values / step) * step + 0.0  # adding zero turns -0.0 into 0.0


def _rounded_covariances(covariances: Floats) -> Floats:
    """(n, 3, 3). The step follows the least eigenvalue, so a long, thin ellipsoid keeps its width."""
    (ee, en, eu), (_, nn, nu), (_, _, uu) = covariances.astype(float).transpose(1, 2, 0)
    minor_ee = nn * uu - nu * nu
    determinant = ee * minor_ee - en * (en * uu - nu * eu) + eu * (en * nu - nn * eu)
    minors = minor_ee + (ee * uu - eu * eu) + (ee * nn - en * en)
    with np.errstate(divide="ignore", invalid="ignore"):
        least = determinant / minors  # 1 / trace of the inverse: from a third of the least eigenvalue to all of it
        step = np.exp2(np.floor(np.log2(least / _COVARIANCE_STEPS)))[:, None, None]
        return np.where(np.isfinite(step) & (step > 0), _to_steps(covariances, step), covariances + 0.0)


def rounded(table: NDArray[np.void]) -> NDArray[np.void]:
    """A copy of a table of stations, control points or sightings."""
    table = table.copy()
    for name in table.dtype.names or ():
        if name == "covariance":
            table[name] = _rounded_covariances(table[name])
        elif name in _STEPS:
            table[name] = _to_steps(table[name], np.array(_STEPS[name]))
    return table
