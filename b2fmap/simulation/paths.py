"""Drawing tools for roads. A path is a polyline (n, 3) in metres, with a vertex about every metre."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline

from b2fmap.arrays import Floats, arc_length, interpolate, left_of, unit

STEP_M = 1.0


def resample(points: ArrayLike, step_m: float = STEP_M) -> Floats:
    """The same polyline with evenly spaced vertices."""
    path = np.asarray(points, dtype=float)
    along = arc_length(path)
    return interpolate(np.linspace(0, along[-1], max(round(along[-1] / step_m), 1) + 1), along, path)


def tangents(path: Floats) -> Floats:
    return unit(np.gradient(path, axis=0, edge_order=2 if len(path) > 2 else 1))


def ease(along_m: Floats, start_m: float, end_m: float) -> Floats:
    """A smooth step from 0 before `start_m` to 1 after `end_m`."""
    return 0.5 - 0.5 * np.cos(np.pi * np.clip((along_m - start_m) / (end_m - start_m), 0, 1))


def centre_line(length_m: float, heading_deg: float = 90.0, radius_m: float = np.inf, sway_deg: float = 0.0) -> Floats:
    """A level path from the origin, heading clockwise from north.

    It bends left at `radius_m` (right if negative), and swings `sway_deg` to either side every 600 m.
    """
    along = np.linspace(0, length_m, max(round(length_m / STEP_M), 2) + 1)
    middles = (along[1:] + along[:-1]) / 2
    angles = np.radians(90 - heading_deg + sway_deg * np.sin(2 * np.pi * middles / 600)) + middles / radius_m
    steps = np.diff(along)[:, None] * np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])
    return np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])


def offset(path: Floats, left_m: ArrayLike, up_m: ArrayLike = 0.0) -> Floats:
    """The path moved sideways and up, by one distance or by one for each vertex."""
    moved = path.astype(float)
    moved[:, :2] += np.reshape(left_m, (-1, 1)) * left_of(tangents(path))
    moved[:, 2] += up_m
    return moved


def arc(centre: ArrayLike, radius_m: float, start_rad: float, end_rad: float) -> Floats:
    """A level arc about a point (2,), with angles anticlockwise from east."""
    angles = np.linspace(start_rad, end_rad, int(abs(end_rad - start_rad) * radius_m / (STEP_M / 2)) + 3)
    flat = np.asarray(centre) + radius_m * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.column_stack([flat, np.zeros(len(flat))])


def join(*paths: ArrayLike) -> Floats:
    """One path through all of them in turn."""
    return resample(np.vstack([np.asarray(path, dtype=float) for path in paths]))


def connection(before: Floats, after: Floats) -> Floats:
    """A smooth path from the end of one path to the start of another."""
    ends = np.array([before[-1], after[0]])
    directions = unit(np.array([before[-1] - before[-2], after[1] - after[0]]))
    curve = CubicHermiteSpline([0, 1], ends, directions * np.linalg.norm(ends[1] - ends[0]) * 1.2)
    return resample(curve(np.linspace(0, 1, 1000)))


def u_turn(there: Floats, back: Floats) -> Floats:
    """A route along one path, round a half circle, and along another that starts beside its end."""
    middle = (there[-1] + back[0]) / 2
    across = (there[-1] - back[0]) / 2
    ahead = unit(there[-1] - there[-2]) * np.linalg.norm(across)
    angles = np.linspace(0, np.pi, 30)[:, None]
    return join(there, middle + np.cos(angles) * across + np.sin(angles) * ahead, back)


def lane_change(lane: Floats, other: Floats, start_m: float, end_m: float) -> Floats:
    """A route that moves over between two lanes of one carriageway."""
    return lane + ease(arc_length(lane), start_m, end_m)[:, None] * (other - lane)


def surround(path: Floats, half_width_m: float = 25.0) -> Floats:
    """A polygon round a stretch of path, as `Road.no_gnss` takes it."""
    return np.vstack([offset(path, half_width_m), offset(path, -half_width_m)[::-1]])
