"""Closing the short gaps in dashed lines, so that a lane change shows even where the detector lost the line."""

from dataclasses import replace

import numpy as np

from b2fmap.arrays import dot, left_of, unit
from b2fmap.geometry.segments import IS_PAINT, Segments
from b2fmap.lanes.boundaries import MAY_CROSS, MAY_CROSS_ONE_WAY, Boundaries
from b2fmap.lanes.polylines import NONE, cosine, labels_of, segments_between, spans
from b2fmap.lanes.settings import EDGE, GRAPH, LANE_CHANGE, WIDTH
from b2fmap.lanes.trajectories import STEP_M

_TOUCHING_M = 0.1  # lines this close already meet


def _gaps(last: Segments, first: Segments) -> list[tuple[int, int]]:
    """Pairs of a line and one that seems to carry it on, the closest first, given each line's end segments."""
    painted = IS_PAINT[last.type][:, None] & IS_PAINT[first.type]
    dashed = MAY_CROSS_ONE_WAY[last.type][:, None] | MAY_CROSS_ONE_WAY[first.type]
    before, after = np.nonzero(painted & dashed)
    leaving = unit(last.end - last.start)[before]
    entering = unit(first.end - first.start)[after]
    gaps = first.start[after] - last.end[before]
    ahead = unit(leaving + entering)
    along_m = dot(gaps, ahead)
    fits = (before != after) & (along_m > _TOUCHING_M) & (along_m < EDGE.worn_m)
    fits &= np.abs(dot(gaps[:, :2], left_of(ahead))) < LANE_CHANGE.clear_m
    fits &= dot(leaving, entering) > cosine(EDGE.parallel_deg)
    fits &= np.abs(gaps[:, 2]) < GRAPH.level_m
    closest_first = np.flatnonzero(fits)[np.argsort(along_m[fits], kind="stable")]
    return list(zip(before[closest_first].tolist(), after[closest_first].tolist()))


def _patches(boundaries: Boundaries, last: Segments, first: Segments) -> dict[int, tuple[Segments, int]]:
    """For each line that goes on after a gap, the segments across the gap and the line beyond it."""
    gaps = _gaps(last, first)
    if not gaps:
        return {}
    ends = [(last.end[before], first.start[after]) for before, after in gaps]
    polylines = [np.linspace(start, end, int(np.linalg.norm(end - start) / STEP_M) + 2) for start, end in ends]
    label = labels_of(polylines)
    across = segments_between(np.concatenate(polylines), label)
    sides = boundaries.sides(across.middle, across.normal, WIDTH.double_line_m)
    accompanied = (sides.segment != NONE).any(axis=0)

    patches: dict[int, tuple[Segments, int]] = {}
    continued = set()
    for (before, after), (start, stop) in zip(gaps, spans(label[across.line])):
        # In a junction the lines beside it break off too, and the gap is real.
        if before not in patches and after not in continued and accompanied[start:stop].all():
            type = max(last.type[before], first.type[after], key=lambda type: MAY_CROSS[:, type].sum())
            patches[before] = (replace(across[start:stop], type=np.full(stop - start, type)), after)
            continued.add(after)
    return patches


def with_gaps_closed(boundaries: Boundaries) -> Boundaries:
    segments = boundaries.segments
    lines = spans(segments.line)
    if not lines:
        return boundaries
    starts, stops = np.array(lines).T
    patches = _patches(boundaries, segments[stops - 1], segments[starts])
    if not patches:
        return boundaries

    continued = {after for _, after in patches.values()}
    waiting = set(range(len(lines)))
    parts = []
    heads: list[int] = []
    for head in sorted(waiting, key=lambda line: line in continued):  # what is left after the free starts are rings
        line = head
        while line in waiting:
            waiting.remove(line)
            parts.append(segments[slice(*lines[line])])
            if line in patches:
                patch, line = patches[line]
                parts.append(patch)
        heads += [head] * (len(parts) - len(heads))
    return Boundaries(replace(Segments.concatenate(parts), line=np.array(heads)[labels_of(parts)]))
