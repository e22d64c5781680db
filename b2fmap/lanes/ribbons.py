"""Giving each course its two edges: the lines beside it, or virtual ones where there are none."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from b2fmap.arrays import Floats, Ints, Mask, arc_length, dot, ramp, runs
from b2fmap.geometry.rays import cast_rays
from b2fmap.geometry.segments import MIRRORED
from b2fmap.lanes.network import Network
from b2fmap.lanes.paint import LEFT, MAY_CROSS, RIGHT, SIGN, VIRTUAL, Paint, Sides, nearest_sides
from b2fmap.lanes.polylines import at, chords_of, normals_of, spans, without_short
from b2fmap.lanes.settings import EDGE, NETWORK, WIDTH

NONE = -1
_SHORTEST = EDGE.shortest_m / EDGE.step_m


@dataclass(frozen=True, eq=False)
class Ribbons:
    """A row about every `EDGE.step_m` of each course. Arrays of (2, n, ...) are for the left and the right."""

    course: Ints
    centre: Floats  # (n, 3)
    drives: Ints
    last_seen: Floats
    edges: Floats  # (2, n, 3)
    boundary: Ints  # (2, n) labels of the stretches of one line and type, or NONE
    type: Ints  # (2, n) into EDGE_TYPES, seen in driving direction
    may_cross: Mask  # (2, n)
    beside: Floats  # (2, n) the fractional row of the neighbour that runs the same way, or NONE


def _smooth(points: Floats) -> tuple[Floats, Floats]:
    """A course at even steps, and the index into its points of each."""
    along = arc_length(points[:, :2])
    count = max(round(along[-1] / EDGE.step_m), 2) + 1
    index = np.interp(np.linspace(0, along[-1], count), along, np.arange(len(points)))
    margin = min(round(8 * EDGE.smooth_m / EDGE.step_m), count - 1)
    padded = np.pad(at(points, index), [(margin, margin), (0, 0)], "reflect", reflect_type="odd")
    once = gaussian_filter1d(padded, EDGE.smooth_m / EDGE.step_m, axis=0)
    # Putting back the smooth part of what was lost keeps bends from being cut.
    twice = once + gaussian_filter1d(padded - once, EDGE.smooth_m / EDGE.step_m, axis=0)
    return twice[margin:-margin], index


def _crossing(paint: Paint, sides: Sides, course: Ints) -> Mask:
    """Where (2, n) the nearest line is one that the course is crossing, as it does into a lane that opens."""
    line, distance_m = np.append(paint.chords.line, NONE)[sides.chord], sides.distance_m
    crossing = np.zeros(line.shape, bool)
    for before, after in ((LEFT, RIGHT), (RIGHT, LEFT)):
        swaps = (line[before, :-1] == line[after, 1:]) & (distance_m[before, :-1] < EDGE.nearest_m)
        for row in np.flatnonzero(swaps & (np.diff(course) == 0)):
            for side, start, step in ((before, row, -1), (after, row + 1, 1)):
                away_m = np.minimum(distance_m[side, start::step], WIDTH.usual_m)
                onward = (away_m < WIDTH.usual_m / 2) & (course[start::step] == course[row])
                onward[1:] &= (np.diff(away_m) > 0.003 * EDGE.step_m) | (away_m[1:] < EDGE.nearest_m)
                crossing[side, start::step][: np.append(onward, False).argmin()] = True
    return crossing


def _bounding(distance_m: Floats, crossing: Mask) -> Mask:
    """Which of the nearest lines (2, n) bound the lane."""
    width_m = distance_m.sum(axis=0)
    centred = distance_m.max(axis=0) <= distance_m.min(axis=0) + 2 * WIDTH.off_centre_m
    pair = (width_m < WIDTH.widest_m) | (centred & (width_m < WIDTH.widest_ring_m))
    # Of two lines too close for a lane, the nearer does not belong to it.
    squeezed = (width_m < WIDTH.narrowest_m) & (distance_m <= distance_m[::-1])
    usual = (pair | (distance_m < EDGE.furthest_m)) & (distance_m > EDGE.nearest_m) & ~squeezed
    # Across from a line that is being crossed, only one that moves over with the traffic counts.
    moves_along = np.abs(distance_m - WIDTH.usual_m / 2) < WIDTH.off_centre_m / 2
    return np.where(crossing[::-1], moves_along, usual) & ~crossing


def _faded(values: Floats, known: Mask, over_m: float) -> Floats:
    """Known values, carried into the gaps between them, where they fade to zero."""
    rows, index = np.flatnonzero(known), np.arange(len(known))
    if not len(rows):
        return np.zeros(len(known))
    after = np.minimum(np.searchsorted(rows, index), len(rows) - 1)
    steps = np.minimum(np.abs(rows[after] - index), np.abs(index - rows[np.maximum(after - 1, 0)]))
    return np.interp(index, rows, values[rows]) * ramp(steps * EDGE.step_m, over_m, 0)


def _reach(sides: Sides, rows: slice, painted: Mask) -> tuple[Floats, Floats]:
    """How far out and up each edge of one course lies, (2, n) each."""
    distance_m, rise_m, index = sides.distance_m[:, rows], sides.rise_m[:, rows], np.arange(painted.shape[1])
    both, either = painted[LEFT] & painted[RIGHT], painted[LEFT] | painted[RIGHT]
    half_m: Floats = np.full(len(index), WIDTH.usual_m / 2)
    if both.any():
        half_m += _faded(np.minimum(distance_m.mean(axis=0), WIDTH.widest_m / 2) - half_m, both, 8 * EDGE.fade_m)
    out_m = np.array([half_m + _faded(d - half_m, known, EDGE.fade_m) for d, known in zip(distance_m, painted)])
    if not either.any():
        return out_m, np.zeros_like(out_m)
    # The poses may be those of an antenna on the roof.
    ground_m = np.interp(index, index[either], (rise_m * painted).sum(axis=0)[either] / painted.sum(axis=0)[either])
    return out_m, np.array([ground_m + _faded(r - ground_m, known, EDGE.fade_m) for r, known in zip(rise_m, painted)])


def _neighbours(centre: Floats, normals: Floats, course: Ints, out_m: Floats, painted: Mask) -> Floats:
    chords = chords_of(centre, course)
    hits = cast_rays(centre, normals, chords, WIDTH.widest_m + WIDTH.double_line_m, parallel_deg=NETWORK.parallel_deg)
    other, side = chords.line[hits.segment], (hits.offset_m < 0).astype(np.intp)
    gap_m = np.abs(np.abs(hits.offset_m) - out_m[side, hits.ray] - out_m[1 - side, other])
    limit_m = np.where(painted[side, hits.ray] & painted[1 - side, other], WIDTH.double_line_m, EDGE.virtual_gap_m)
    fits = (gap_m < limit_m) & (dot(normals[hits.ray], normals[other]) > 0) & (course[other] != course[hits.ray])
    rows = np.flatnonzero(fits)
    # Near a split two courses fit. The last to be written wins: the one that shares the paint, and the closer.
    rows = rows[np.argsort(-(gap_m + ~painted[1 - side, other])[rows], kind="stable")]
    beside = np.full((2, len(centre)), float(NONE))
    beside[side[rows], hits.ray[rows]] = other[rows] + hits.fraction[rows]
    return beside


def ribbons_of(paint: Paint, network: Network, courses: list[Ints]) -> Ribbons:
    smoothed = [_smooth(network.points[nodes]) for nodes in courses]
    centre = np.concatenate([points for points, _ in smoothed])
    node = np.concatenate([nodes[index.round().astype(np.intp)] for nodes, (_, index) in zip(courses, smoothed)])
    course = np.repeat(np.arange(len(courses)), [len(points) for points, _ in smoothed])
    normals = normals_of(centre, course)
    sides = nearest_sides(paint.hits(centre, normals), len(centre))

    type = paint.types(sides.chord)
    against = dot(np.vstack([paint.chords.normal, [0, 0]])[sides.chord], normals) < 0
    boundary = np.append(paint.chords.line, 0)[sides.chord] * VIRTUAL + type
    type = np.where(against, np.append(MIRRORED, VIRTUAL)[type], type)
    painted = _bounding(sides.distance_m, _crossing(paint, sides, course))
    out_m, up_m = np.zeros(type.shape), np.zeros(type.shape)
    may_cross = np.take_along_axis(MAY_CROSS, type, axis=1)
    for start, stop in spans(course):
        rows = slice(start, stop)
        for side in (LEFT, RIGHT):
            painted[side, rows] = without_short(painted[side, rows], min(_SHORTEST, stop - start))
            for a, b in runs(~painted[side, rows]):
                worn = a > 0 and start + b < stop and (b - a) * EDGE.step_m < EDGE.worn_m
                open_beyond = not worn or may_cross[side, [start + a - 1, start + b]].any()
                may_cross[side, start + a : start + b] = open_beyond
        out_m[:, rows], up_m[:, rows] = _reach(sides, rows, painted[:, rows])
    aside = (np.array(SIGN)[:, None] * out_m)[..., None] * normals
    return Ribbons(
        course,
        centre,
        network.drives[node],
        network.last_seen[node],
        edges=centre + np.concatenate([aside, up_m[..., None]], axis=2),
        boundary=np.where(painted, boundary, NONE),
        type=np.where(painted, type, VIRTUAL),
        may_cross=may_cross,
        beside=_neighbours(centre, normals, course, out_m, painted),
    )
