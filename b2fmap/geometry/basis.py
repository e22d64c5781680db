"""The basis of uniform quadratic B-splines (equations 1 and 2 of the paper).

A spline of n control points has n − 2 spans, and its parameter u runs from 0 to n − 2.
"""

import numpy as np

from b2fmap.arrays import Floats, Ints


def span_weights(u: Floats, count: int) -> tuple[Ints, Floats]:
    """The first of the three of `count` control points that make the curve at each u, and their weights, (m, 3)."""
    first = np.minimum(np.maximum(u, 0).astype(np.intp), count - 3)
    f = u - first
    weights = np.empty((len(u), 3))
    before, middle, after = weights.T
    before[:] = 0.5 * (1 - f) ** 2
    middle[:] = 0.5 + f - f * f
    after[:] = 0.5 * f * f
    return first, weights


def basis(u: Floats, count: int) -> tuple[Ints, Floats]:
    """As `span_weights`, with the indices of all three control points, (m, 3)."""
    first, weights = span_weights(u, count)
    return first[:, None] + np.arange(3), weights


def evaluate(values: Floats, u: Floats) -> Floats:
    """The curve through per-control-point values (n, ...) at u, (m, ...)."""
    index, weights = basis(u, len(values))
    return np.einsum("mk,mk...->m...", weights, values.take(index, axis=0))


def polyline_parameters(points: Floats, tolerance_m: float) -> Floats:
    """Parameters whose chords stay within the tolerance of the curve with these control points."""
    # A span is a parabola, and a chord over 1/k of it is off by at most |second difference| / (8 k²).
    bend = np.linalg.norm(np.diff(points, 2, axis=0), axis=1)
    steps = np.maximum(np.ceil(np.sqrt(bend / (8 * tolerance_m))), 1)
    ends = np.concatenate([[0], np.cumsum(steps)])
    return np.interp(np.arange(ends[-1] + 1), ends, np.arange(len(ends)))
