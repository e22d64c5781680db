"""Giving each centreline its two edges: the lines beside it, or virtual ones where there are none."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from b2fmap.arrays import Floats, Ints, Mask, arc_length, dot, runs
from b2fmap.geometry.rays import cast_rays
from b2fmap.geometry.segments import MIRRORED
from b2fmap.lanes.boundaries import LEFT, LEFTWARD, MAY_CROSS, RIGHT, SIDES, VIRTUAL, Boundaries, Sides, side_of
from b2fmap.lanes.graph import LaneGraph
from b2fmap.lanes.polylines import (
    NONE,
    labels_of,
    leading,
    normals_of,
    points_at,
    segments_between,
    spans,
    without_short,
)
from b2fmap.lanes.settings import EDGE, GRAPH, SECTION, WIDTH

_SMOOTH_STEPS = EDGE.smooth_m / EDGE.step_m
_MARGIN_STEPS = round(8 * _SMOOTH_STEPS)  # the reach of two passes of a kernel that ends at four sigma


@dataclass(frozen=True, eq=False)
class Corridors:
    """A row about every `EDGE.step_m` of each centreline. Arrays of (2, n, ...) are for the left and the right."""

    centreline: Ints
    centre: Floats  # (n, 3)
    normals: Floats  # (n, 2) to the left
    drives: Ints
    last_seen: Floats
    edges: Floats  # (2, n, 3)
    boundary: Ints  # (2, n) labels of the stretches of one line and type, or NONE
    type: Ints  # (2, n) into EDGE_TYPES, seen in driving direction
    may_cross: Mask  # (2, n)
    neighbour: Floats  # (2, n) the fractional row of the lane beside it that runs the same way, or NONE

    @cached_property
    def heading_deg(self) -> Floats:
        """Rises in a left turn, and does not wrap. Only its differences along one centreline have a meaning."""
        east, north = self.normals.T
        return np.degrees(np.unwrap(np.arctan2(north, east)))

    def with_neighbours(self, marked: Mask) -> Mask:
        """The marked rows, and all that lie beside them on their carriageway."""
        neighbour = self.neighbour.round().astype(np.intp)
        for _ in range(SECTION.most_lanes):
            wider = marked | np.append(marked, False)[neighbour].any(axis=0)
            if (wider == marked).all():
                break
            marked = wider
        return marked


def _smoothed(points: Floats) -> tuple[Floats, Floats]:
    """A centreline at even steps, and the fractional index into its points of each."""
    along_m = arc_length(points[:, :2])
    count = max(round(along_m[-1] / EDGE.step_m), 2) + 1
    index = np.interp(np.linspace(0, along_m[-1], count), along_m, np.arange(len(points)))
    even = points_at(points, index)
    # Mirrored through its ends, it keeps them, and its direction there.
    margin = min(_MARGIN_STEPS, count - 1)
    padded = np.concatenate([2 * even[0] - even[margin:0:-1], even, 2 * even[-1] - even[::-1][1 : margin + 1]])
    once = gaussian_filter1d(padded, _SMOOTH_STEPS, axis=0)
    # Putting back the smooth part of what was lost keeps bends from being cut.
    twice = once + gaussian_filter1d(padded - once, _SMOOTH_STEPS, axis=0)
    return twice[margin:-margin], index


def _being_crossed(line: Ints, distance_m: Floats, centreline: Ints) -> Mask:
    """Where (2, n) the nearest line is one that the centreline is crossing, as it does into a lane that opens."""
    crossed = np.zeros(line.shape, bool)
    for before, after in ((LEFT, RIGHT), (RIGHT, LEFT)):
        swaps_sides = (line[before, :-1] == line[after, 1:]) & (distance_m[before, :-1] < EDGE.nearest_m)
        for row in np.flatnonzero(swaps_sides & (np.diff(centreline) == 0)):
            for side, rows in ((before, np.s_[row::-1]), (after, np.s_[row + 1 :])):
                away_m = np.minimum(distance_m[side, rows], WIDTH.usual_m)
                leaving = (away_m < WIDTH.usual_m / 2) & (centreline[rows] == centreline[row])
                leaving[1:] &= (np.diff(away_m) > EDGE.crossing_slope * EDGE.step_m) | (away_m[1:] < EDGE.nearest_m)
                crossed[side, rows][: leading(leaving)] = True
    return crossed


def _bounding(distance_m: Floats, crossed: Mask) -> Mask:
    """Which of the nearest lines (2, n) bound the lane."""
    width_m = distance_m.sum(axis=0)
    centred = distance_m.max(axis=0) <= distance_m.min(axis=0) + 2 * WIDTH.off_centre_m
    pair = (width_m < WIDTH.widest_m) | (centred & (width_m < WIDTH.widest_ring_m))
    # Of two lines too close for a lane, the nearer does not belong to it.
    squeezed = (width_m < WIDTH.narrowest_m) & (distance_m <= distance_m[::-1])
    usual = (pair | (distance_m < EDGE.furthest_m)) & (distance_m > EDGE.nearest_m) & ~squeezed
    # Across from a line that is being crossed, only one that moves over with the traffic counts.
    moves_along = np.abs(distance_m - WIDTH.usual_m / 2) < WIDTH.off_centre_m / 2
    return np.where(crossed[::-1], moves_along, usual) & ~crossed


def _ending_together(bounded: Mask) -> Mask:
    """Of one centreline (2, n). A line that outlasts the other only briefly ends with it, which saves a short lane."""
    count = bounded.sum(axis=0)
    kept = bounded.copy()
    for start, stop in runs(count == 1):
        inner = start > 0 and stop < len(count)
        if inner and count[start - 1] != count[stop] and (stop - start) * EDGE.step_m < EDGE.fade_m:
            kept[:, start:stop] = False
    return kept


def _may_cross(type: Ints, bounded: Mask, centreline: Ints) -> Mask:
    """By the type (2, n) of each edge. A worn gap in a line that forbids a change forbids it too."""
    may_cross = np.take_along_axis(MAY_CROSS, type, axis=1) | ~bounded
    for side in SIDES:
        for start, stop in runs(~bounded[side]):
            within_one = start > 0 and stop < len(centreline) and centreline[start - 1] == centreline[stop]
            if within_one and (stop - start) * EDGE.step_m < EDGE.worn_m:
                may_cross[side, start:stop] = may_cross[side, start - 1] or may_cross[side, stop]
    return may_cross


def _filled(values: Floats, known: Mask, centreline: Ints, fade_m: float = np.inf) -> Floats:
    """Known values, carried along their centreline into the gaps, where they fade to zero over a distance."""
    rows = np.flatnonzero(known)
    if not len(rows):
        return np.zeros(len(known))
    index = np.arange(len(known))
    before = rows[np.maximum(np.searchsorted(rows, index, "right") - 1, 0)]
    after = rows[np.minimum(np.searchsorted(rows, index), len(rows) - 1)]
    before = np.where(centreline[before] == centreline, before, after)
    after = np.where(centreline[after] == centreline, after, before)
    share = (index - before) / np.maximum(after - before, 1)
    between = values[before] + share * (values[after] - values[before])
    away_m = np.minimum(np.abs(index - before), np.abs(after - index)) * EDGE.step_m
    return between * np.maximum(1 - away_m / fade_m, 0) * (centreline[before] == centreline)


def _edge_offsets(sides: Sides, bounded: Mask, centreline: Ints) -> tuple[Floats, Floats]:
    """How far out and how far up each edge lies, (2, n) each."""
    usual_m = WIDTH.usual_m / 2
    measured_m = np.minimum(sides.distance_m.mean(axis=0), WIDTH.widest_m / 2)
    half_m = usual_m + _filled(measured_m - usual_m, bounded[LEFT] & bounded[RIGHT], centreline, EDGE.width_fade_m)
    mean_rise_m = (sides.rise_m * bounded).sum(axis=0) / np.maximum(bounded.sum(axis=0), 1)
    ground_m = _filled(mean_rise_m, bounded[LEFT] | bounded[RIGHT], centreline)

    def fading_to(default: Floats, measured: Floats) -> Floats:
        excess = measured - default
        return default + np.array([_filled(excess[side], bounded[side], centreline, EDGE.fade_m) for side in SIDES])

    return fading_to(half_m, sides.distance_m), fading_to(ground_m, sides.rise_m)


def _neighbours(centre: Floats, normals: Floats, centreline: Ints, out_m: Floats, bounded: Mask) -> Floats:
    segments = segments_between(centre, centreline)
    reach_m = WIDTH.widest_m + WIDTH.double_line_m
    hits = cast_rays(centre, normals, segments, reach_m, GRAPH.level_m, GRAPH.parallel_deg)
    row = hits.ray
    other = segments.line[hits.segment]
    side = side_of(hits.offset_m)
    facing = 1 - side
    gap_m = np.abs(np.abs(hits.offset_m) - out_m[side, row] - out_m[facing, other])
    limit_m = np.where(bounded[side, row] & bounded[facing, other], WIDTH.double_line_m, EDGE.virtual_gap_m)
    same_way = dot(normals[row], normals[other]) > 0
    fitting = np.flatnonzero((gap_m < limit_m) & same_way & (centreline[other] != centreline[row]))
    # Near a split two centrelines fit. The last to be written wins: the one that shares the line, and the closer.
    fitting = fitting[np.argsort(-(gap_m + ~bounded[facing, other])[fitting], kind="stable")]
    neighbour = np.full((2, len(centre)), float(NONE))
    neighbour[side[fitting], row[fitting]] = other[fitting] + hits.fraction[fitting]
    return neighbour


def corridors_of(boundaries: Boundaries, graph: LaneGraph, centrelines: list[Ints]) -> Corridors:
    polylines, indices = zip(*(_smoothed(graph.points[nodes]) for nodes in centrelines))
    centre = np.concatenate(polylines)
    node = np.concatenate([nodes[index.round().astype(np.intp)] for nodes, index in zip(centrelines, indices)])
    centreline = labels_of(polylines)
    normals = normals_of(centre, centreline)

    sides = boundaries.sides(centre, normals)
    line = boundaries.lines(sides.segment)
    bounded = _bounding(sides.distance_m, _being_crossed(line, sides.distance_m, centreline))
    for start, stop in spans(centreline):
        least = min(EDGE.shortest_m / EDGE.step_m, stop - start)
        for side in SIDES:
            bounded[side, start:stop] = without_short(bounded[side, start:stop], least)
        bounded[:, start:stop] = _ending_together(bounded[:, start:stop])

    line_type = boundaries.types(sides.segment)
    runs_against = dot(np.vstack([boundaries.segments.normal, [0, 0]])[sides.segment], normals) < 0
    type = np.where(runs_against, np.append(MIRRORED, VIRTUAL)[line_type], line_type)
    out_m, up_m = _edge_offsets(sides, bounded, centreline)
    sideways = (np.array(LEFTWARD)[:, None] * out_m)[..., None] * normals
    return Corridors(
        centreline=centreline,
        centre=centre,
        normals=normals,
        drives=graph.drives[node],
        last_seen=graph.last_seen[node],
        edges=centre + np.concatenate([sideways, up_m[..., None]], axis=2),
        boundary=np.where(bounded, line * VIRTUAL + line_type, NONE),
        type=np.where(bounded, type, VIRTUAL),
        may_cross=_may_cross(type, bounded, centreline),
        neighbour=_neighbours(centre, normals, centreline, out_m, bounded),
    )
