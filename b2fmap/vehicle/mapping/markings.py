"""Bring a frame's markings to a density that suits the filter, be they clouds, polylines or single offsets."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from b2fmap.arrays import Floats, Ints, groups, norm
from b2fmap.formats.log_frames import Frame
from b2fmap.vehicle.ego import Viewpoint
from b2fmap.vehicle.settings import SLABS


class Usable(NamedTuple):
    points: Floats  # (n, 3), in the camera's frame
    source: Ints  # (n,), the point of the frame that each stands for
    traced: bool  # whether they were drawn from one frame's offsets to the next, and so share their error


def _thinned(frame: Frame, ahead_m: float) -> Ints:
    """The points that are in range, one for each cell of each marking."""
    x, y, z = frame.points.T
    near = (x > -SLABS.behind_m) & (x < ahead_m) & (np.abs(y) < ahead_m) & (np.abs(z) < SLABS.above_m)
    index = np.flatnonzero(near & (frame.confidence >= SLABS.least_confidence))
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


def _offsets(frame: Frame | None) -> Ints:
    """The confident points of a frame whose markings are one point each. None of any other frame."""
    if frame is None or (frame.marking[1:] == frame.marking[:-1]).any():
        return np.empty(0, np.intp)
    return _thinned(frame, SLABS.ahead_m)


def _traced(last: Viewpoint, place: Viewpoint, spacing_m: float) -> Usable | None:
    """A curve to each offset from the one that the last frame had nearly there. It bends as the vehicle's path did."""
    before = _offsets(last.frame)
    now = _offsets(place.frame)
    if len(before) == 0 or len(now) == 0 or not 0 < spacing_m < SLABS.longest_trace_m:
        return None
    assert last.frame is not None and place.frame is not None
    ahead_m, left_m, _ = np.moveaxis(np.abs(place.frame.points[now, None] - last.frame.points[before]), -1, 0)
    apart_m = np.where(ahead_m < SLABS.cell_m, left_m, np.inf)
    joined = apart_m.min(axis=1) < SLABS.trace_gate_m
    if not joined.any():
        return None
    starts_ecef = last.frame.points[before[apart_m.argmin(axis=1)[joined]]] @ last.rotation.T + last.position_ecef
    starts = (starts_ecef - place.position_ecef) @ place.rotation
    ends = place.frame.points[now[joined]]
    bulge = spacing_m / 2 * (last.forward - place.forward) @ place.rotation
    count = int(np.ceil(spacing_m / SLABS.trace_step_m))
    share = (np.arange(count)[:, None, None] + 0.5) / count
    points = (1 - share) * starts + share * ends + share * (1 - share) * bulge
    return Usable(points.reshape(-1, 3), np.tile(now[joined], count), traced=True)


def usable_points(last: Viewpoint, place: Viewpoint, frame: Frame) -> Usable:
    """The points of a frame, given where the one before it was seen from."""
    spacing_m = float(norm(place.position_ecef - last.position_ecef))
    if (traced := _traced(last, place, spacing_m)) is not None:
        return traced
    index = _thinned(frame, min(max(SLABS.near_m, SLABS.least_looks * spacing_m), SLABS.ahead_m))
    if len(index) == 0 or np.bincount(frame.marking[index]).max() * SLABS.step_m >= SLABS.sparse_points * spacing_m:
        return Usable(frame.points[index], index, traced=False)
    markings = [index[members] for members in groups(frame.marking[index])]
    filled = [_filled(frame.points[members]) for members in markings]
    sources = [np.resize(members, len(points)) for members, points in zip(markings, filled)]
    return Usable(np.vstack(filled), np.concatenate(sources), traced=False)
