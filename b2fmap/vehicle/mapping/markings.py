"""Bring a frame's markings to a density that suits the filter, be they point clouds or sparse polylines."""

import numpy as np
from scipy.interpolate import CubicSpline

from b2fmap.arrays import Floats, Ints, groups
from b2fmap.formats.log_frames import Frame
from b2fmap.vehicle.settings import SLABS


def _thinned(frame: Frame, ahead_m: float) -> Ints:
    """The points that are in range, one for each cell of each marking."""
    x, y, z = frame.points.T
    near = (x > -SLABS.behind_m) & (x < ahead_m) & (np.abs(y) < ahead_m) & (np.abs(z) < SLABS.above_m)
    index = np.flatnonzero(near)
    side = int(2 * SLABS.ahead_m / SLABS.cell_m) + 1
    cell = np.floor((frame.points[index, :2] + SLABS.ahead_m) / SLABS.cell_m).astype(np.int64)
    key = (frame.marking[index].astype(np.int64) * side + cell[:, 0]) * side + cell[:, 1]
    return index[np.unique(key, return_index=True)[1]]


def _filled(vertices: Floats) -> Floats:
    """Points along a marking whose vertices are far apart and lie on a smooth curve; of any other, the vertices."""
    vertices = vertices[np.argsort(vertices[:, 0])]
    steps = np.diff(vertices, axis=0)
    if len(steps) == 0 or steps[:, 0].min() < SLABS.step_m / 2:
        return vertices
    if np.abs(np.diff(steps[:, 1] / steps[:, 0], prepend=0)).max() > SLABS.polyline_turn:
        return vertices
    ahead = np.linspace(vertices[0, 0], vertices[-1, 0], int(2 * steps[:, 0].sum() / SLABS.step_m) + 1)
    return CubicSpline(vertices[:, 0], vertices)(ahead)


def usable_points(frame: Frame, spacing_m: float) -> tuple[Floats, Ints]:
    """Points (n, 3), and for each the point of the frame that it stands for. Frames come every `spacing_m`."""
    index = _thinned(frame, min(max(SLABS.near_m, SLABS.least_looks * spacing_m), SLABS.ahead_m))
    if len(index) == 0 or np.bincount(frame.marking[index]).max() * SLABS.step_m >= SLABS.sparse_points * spacing_m:
        return frame.points[index], index
    markings = [index[members] for members in groups(frame.marking[index])]
    filled = [_filled(frame.points[members]) for members in markings]
    sources = [np.resize(members, len(points)) for members, points in zip(markings, filled)]
    return np.vstack(filled), np.concatenate(sources)
