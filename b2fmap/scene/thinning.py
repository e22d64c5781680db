"""Bounding what one drive can bring to one place, since comparing lines costs the square of their density."""

from dataclasses import replace

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, arc_length, sum_by
from b2fmap.drive import Line
from b2fmap.geometry.geodesy import to_ecef, to_geodetic

DENSE_M = 0.75  # lines with closer control points are usually a detector's raw points
THINNED_M = 1.5
LINES_PER_STATION = 24  # more than any road has within a detector's reach


def _thinned(line: Line, points_ecef: Floats) -> Line:
    """The same curve on control points about `THINNED_M` apart."""
    along = arc_length(points_ecef)
    spans = max(round(along[-1] / THINNED_M), 1)
    bins, span = np.unique(
        np.minimum(along / max(along[-1], 1e-9) * spans, spans - 1).astype(np.intp), return_inverse=True
    )
    counts = np.bincount(span)
    means = sum_by(span, points_ecef, len(bins)) / counts[:, None]
    means[1:-1] -= np.diff(means, 2, axis=0) / 6  # averaging and the spline both cut a bend's corner
    ends = np.array([points_ecef[:2].mean(axis=0), points_ecef[-2:].mean(axis=0)])
    points = np.vstack([2 * ends[0] - means[0], means, 2 * ends[1] - means[-1]])
    covariances = sum_by(span, line.covariances, len(bins)) / counts[:, None, None]
    return replace(
        line, control_points=to_geodetic(points), covariances=np.pad(covariances, [(1, 1), (0, 0), (0, 0)], "edge")
    )


def along_lines(points: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Of lines whose points (n, 3) follow each other: each point's distance along its line, and the lines' lengths."""
    along, ends = arc_length(points), np.cumsum(counts)
    along -= np.repeat(along[ends - counts], counts)
    return along, along[ends - 1]


def all_thinned(lines: tuple[Line, ...]) -> tuple[list[Line], Floats]:
    """The lines, and all their control points in Earth-centred metres."""
    points = to_ecef(np.concatenate([line.control_points for line in lines]))
    counts = np.array([len(line.control_points) for line in lines])
    dense = (along_lines(points, counts)[1] < DENSE_M * (counts - 1)) & (counts >= 8)
    if not dense.any():
        return list(lines), points
    parts = np.split(points, np.cumsum(counts)[:-1])
    kept = [_thinned(line, part) if thin else line for line, part, thin in zip(lines, parts, dense)]
    return kept, to_ecef(np.concatenate([line.control_points for line in kept]))


def uncrowded(station: Floats, owner: Ints) -> Mask:
    """Which points belong to the first `LINES_PER_STATION` lines or signs that their station saw."""
    stride = int(owner.max(initial=0)) + 1
    pairs, pair = np.unique(np.round(station).astype(np.int64) * stride + owner, return_inverse=True)
    return (np.arange(len(pairs)) - np.searchsorted(pairs // stride, pairs // stride) < LINES_PER_STATION)[pair]
