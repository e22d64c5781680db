"""The direction and curvature of the road ahead, as the markings of a few frames show them.

Between two fixes, this is all that a vehicle without a gyro knows of its turns. It also shows how the camera is aimed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.formats.log_frames import Frame
from b2fmap.vehicle.settings import SLABS, VIEW

_MOST_POINTS = 400  # bounds the time of a fit
_LEAST_POINTS = 6  # more than one for each marking
_ROUNDS = 3  # of reweighting
_WIDEST_CURVATURE = 0.05  # 1/m, the prior that holds where markings are too short to show one


class RoadView(NamedTuple):
    """In the camera's axes, at the middle of what it saw. Each part is a number, or an array of them."""

    ahead_m: Any
    direction_rad: Any
    direction_sigma_rad: Any
    curvature: Any  # 1/m, to the left
    curvature_sigma: Any
    rise: Any  # metres up for each metre ahead


def _centred(values: Floats, weights: Floats, marking: Ints) -> Floats:
    """Values (n, d) less the weighted mean of their marking."""
    sums = np.column_stack([np.bincount(marking, weights * column) for column in values.T])
    return values - (sums / np.bincount(marking, weights)[:, None])[marking]


def view_of(frames: Sequence[Frame]) -> RoadView | None:
    """Fit parallel parabolas, one for each marking. None if the markings have no length."""
    if not frames:
        return None
    points = np.vstack([frame.points for frame in frames])
    labels = np.concatenate([frame.marking * len(frames) + number for number, frame in enumerate(frames)])
    confidence = np.concatenate([frame.confidence for frame in frames])
    x, y, _ = points.T
    rows = np.flatnonzero((x >= 0) & (x < VIEW.range_m) & (np.abs(y) < SLABS.side_m) & (confidence >= VIEW.confidence))
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    names, marking = np.unique(labels[rows], return_inverse=True)
    if len(rows) - len(names) < _LEAST_POINTS:
        return None
    x, y, z = points[rows].T
    noise = (SLABS.sigma_m + SLABS.sigma_per_range * x) ** 2
    weights = 1 / noise
    for _ in range(_ROUNDS):
        middle = weights @ x / weights.sum()
        columns = np.column_stack([x - middle, (x - middle) ** 2 / 2, y, z])
        ahead, bent, left, up = _centred(columns, weights, marking).T
        design = np.column_stack([ahead, bent])
        covariance = np.linalg.inv((design.T * weights) @ design + np.diag([1.0, _WIDEST_CURVATURE**-2]))
        slope, curvature = covariance @ (design.T * weights) @ left
        squares = (left - slope * ahead - curvature * bent) ** 2
        # A marking that does not run with the others counts for little, and so does a point far from its marking.
        weights = 1 / (noise + (np.bincount(marking, squares) / np.bincount(marking))[marking] + squares / 4)
    slope_variance, curvature_variance = covariance.diagonal()
    if slope_variance > VIEW.vaguest_rad**2:
        return None
    return RoadView(
        ahead_m=middle,
        direction_rad=np.arctan(slope),
        direction_sigma_rad=np.sqrt(slope_variance + VIEW.direction_sigma_rad**2 + (VIEW.scale_sigma * slope) ** 2),
        curvature=curvature / (1 + slope**2) ** 1.5,
        curvature_sigma=np.sqrt(curvature_variance + VIEW.curvature_sigma**2 + (VIEW.scale_sigma * curvature) ** 2),
        rise=(weights * ahead) @ up / ((weights * ahead) @ ahead + 1),
    )
