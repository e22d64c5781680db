"""Bounding what one drive can bring to one place, since comparing lines costs the square of their density."""

from dataclasses import replace

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, arc_length, sum_by
from b2fmap.drive import Line
from b2fmap.geometry.geodesy import to_ecef, to_geodetic

DENSE_M = 0.75  # lines with closer control points are usually a detector's raw points
THINNED_M = 2 * DENSE_M
FEWEST_THINNED = 8  # control points; a line with fewer costs nothing as it is
LINES_PER_STATION = 24  # more than any road has within a detector's reach


def _thinned(line: Line, points_ecef: Floats) -> Line:
    """The same curve on control points about `THINNED_M` apart."""
    along = arc_length(points_ecef)
    spans = max(round(along[-1] / THINNED_M), 1)
    nominal_span = np.minimum(along / max(along[-1], 1e-9) * spans, spans - 1).astype(np.intp)
    bins, span = np.unique(nominal_span, return_inverse=True)
    counts = np.bincount(span)
    means = sum_by(span, points_ecef, len(bins)) / counts[:, None]
    means[1:-1] -= np.diff(means, 2, axis=0) / 6  # averaging and the spline both cut a bend's corner
    start = points_ecef[:2].mean(axis=0)
    end = points_ecef[-2:].mean(axis=0)
    points = np.vstack([2 * start - means[0], means, 2 * end - means[-1]])
    covariances = sum_by(span, line.covariances, len(bins)) / counts[:, None, None]
    return replace(
        line, control_points=to_geodetic(points), covariances=np.pad(covariances, [(1, 1), (0, 0), (0, 0)], "edge")
    )


def along_lines(points: Floats, counts: Ints) -> tuple[Floats, Floats]:
    """Of lines whose points (n, 3) follow each other: each point's distance along its line, and the lines' lengths."""
    along = arc_length(points)
    ends = np.cumsum(counts)
    along -= np.repeat(along[ends - counts], counts)
    return along, along[ends - 1]


def all_thinned(lines: tuple[Line, ...]) -> tuple[list[Line], Floats]:
    """The lines, and all their control points in Earth-centred metres."""
    points = to_ecef(np.concatenate([line.control_points for line in lines]))
    counts = np.array([len(line.control_points) for line in lines])
    _, lengths_m = along_lines(points, counts)
    dense = (lengths_m < DENSE_M * (counts - 1)) & (counts >= FEWEST_THINNED)
    if not dense.any():
        return list(lines), points
    parts = np.split(points, np.cumsum(counts)[:-1])
    kept = [_thinned(line, part) if thin else line for line, part, thin in zip(lines, parts, dense)]
    return kept, to_ecef(np.concatenate([line.control_points for line in kept]))


def uncrowded(station: Floats, owner: Ints) -> Mask:
    """Which points belong to the first `LINES_PER_STATION` lines or signs that their station saw."""
    stride = int(owner.max(initial=0)) + 1
    pairs, pair = np.unique(np.round(station).astype(np.int64) * stride + owner, return_inverse=True)
    station_of_pair = pairs // stride
    rank = np.arange(len(pairs)) - np.searchsorted(station_of_pair, station_of_pair)
    return rank[pair] < LINES_PER_STATION
