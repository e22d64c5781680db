"""Many polylines in one array, told apart by a label that stays the same along each."""

import itertools
from collections.abc import Sequence, Sized

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, interpolate, left_of, runs
from b2fmap.geometry.segments import Segments

NONE = -1  # in place of an index or a label


def labels_of(parts: Sequence[Sized]) -> Ints:
    """For each row of the concatenated parts, the index of its part."""
    return np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def spans(labels: Ints) -> list[tuple[int, int]]:
    """Start and stop of every stretch of equal labels."""
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]
    return list(itertools.pairwise(edges)) if len(labels) else []


def split(rows: Floats, labels: Ints) -> list[Floats]:
    """The rows of each stretch of equal labels."""
    return [rows[start:stop] for start, stop in spans(labels)]


def normals_of(points: Floats, labels: Ints) -> Floats:
    """Horizontal unit normals (n, 2) to the left."""
    steps = np.diff(points[:, :2], axis=0) * (np.diff(labels) == 0)[:, None]
    ahead = np.zeros((len(points), 2))
    ahead[1:] += steps
    ahead[:-1] += steps
    return left_of(ahead)


def segments_between(points: Floats, labels: Ints) -> Segments:
    """The segments, for `cast_rays`. Each one's `line` is the index of the point that it starts at."""
    first = np.flatnonzero(np.diff(labels) == 0)
    start = points[first]
    end = points[first + 1]
    zeros = np.zeros(len(first))
    integer_zeros = np.zeros(len(first), np.intp)
    return Segments(
        start=start,
        end=end,
        middle=(start + end) / 2,
        line=first,
        u=zeros,
        type=integer_zeros,
        row=zeros,
        group=integer_zeros,
        covariances=np.broadcast_to(0.0, (len(first), 3, 3)),
    )


def points_at(points: Floats, index: Floats) -> Floats:
    """The polyline (n, d) at fractional indices."""
    return interpolate(index, np.arange(len(points), dtype=float), points)


def resampled(points: Floats, count: int) -> Floats:
    """An evenly sampled polyline with another number of points."""
    return points if len(points) == count else points_at(points, np.linspace(0, len(points) - 1, count))


def with_ends_moved(points: Floats, first: Floats, last: Floats, steps: float) -> Floats:
    """A polyline whose ends are moved by two vectors, which fade out over some steps."""
    fade = np.maximum(1 - np.arange(len(points)) / min(steps, len(points) - 1), 0)[:, None]
    fade = fade * fade * (3 - 2 * fade)
    return points + fade * first + fade[::-1] * last


def without_short(mask: Mask, least: float) -> Mask:
    """The mask without its stretches of fewer than `least` elements."""
    kept = mask.copy()
    for start, stop in runs(mask):
        kept[start:stop] = stop - start >= least
    return kept


def leading(mask: Mask) -> int:
    """How many elements are true before the first false one."""
    return int(np.append(mask, False).argmin())


def cosine(angle_deg: float) -> float:
    return float(np.cos(np.radians(angle_deg)))
