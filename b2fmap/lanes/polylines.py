"""Many polylines in one array, told apart by a label that stays the same along each."""

import itertools

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, interpolate, left_of, runs
from b2fmap.geometry.segments import Segments


def spans(labels: Ints) -> list[tuple[int, int]]:
    """Start and stop of every stretch of equal labels."""
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]
    return list(itertools.pairwise(edges)) if len(labels) else []


def normals_of(points: Floats, labels: Ints) -> Floats:
    """Horizontal unit normals (n, 2) to the left."""
    steps = np.diff(points[:, :2], axis=0) * (np.diff(labels) == 0)[:, None]
    ahead = np.zeros((len(points), 2))
    ahead[1:] += steps
    ahead[:-1] += steps
    return left_of(ahead)


def chords_of(points: Floats, labels: Ints) -> Segments:
    """The chords, for `cast`. Each one's `line` is the index of the point that it starts at."""
    first = np.flatnonzero(np.diff(labels) == 0)
    start, end, zeros = points[first], points[first + 1], np.zeros(len(first))
    none = np.zeros(len(first), np.intp)
    return Segments(
        start=start,
        end=end,
        middle=(start + end) / 2,
        line=first,
        u=zeros,
        type=none,
        row=zeros,
        group=none,
        covariances=np.broadcast_to(0.0, (len(first), 3, 3)),
    )


def at(points: Floats, index: Floats) -> Floats:
    """The polyline (n, d) at fractional indices."""
    return interpolate(index, np.arange(len(points), dtype=float), points)


def stretched(points: Floats, count: int) -> Floats:
    """An evenly sampled polyline with another number of points."""
    return points if len(points) == count else at(points, np.linspace(0, len(points) - 1, count))


def bent(points: Floats, first: Floats, last: Floats, steps: float) -> Floats:
    """A polyline whose ends are moved by two vectors, which fade out over some steps."""
    index = np.arange(len(points))
    fade = np.clip(1 - index / min(steps, len(points) - 1), 0, 1)[:, None]
    fade = fade * fade * (3 - 2 * fade)
    return points + fade * first + fade[::-1] * last


def without_short(mask: Mask, least: float) -> Mask:
    """The mask without its stretches of fewer than `least` elements."""
    kept = mask.copy()
    for start, stop in runs(mask):
        kept[start:stop] = stop - start >= least
    return kept
