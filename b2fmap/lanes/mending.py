"""Closing the short gaps in dashed lines, so that a lane change shows even where the detector lost the line."""

from dataclasses import replace

import numpy as np

from b2fmap.arrays import dot, left_of, unit
from b2fmap.geometry.segments import IS_PAINT, Segments
from b2fmap.lanes.paint import MAY_CROSS, Paint, nearest_sides
from b2fmap.lanes.polylines import chords_of, spans
from b2fmap.lanes.settings import CHANGE, EDGE, NETWORK, TRACK, WIDTH


def _gaps(chords: Segments, lines: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Pairs of a line and one that seems to carry it on, the closest first."""
    last, first = chords[np.array(lines)[:, 1] - 1], chords[np.array(lines)[:, 0]]
    out, on = unit(last.end - last.start)[:, None], unit(first.end - first.start)[None]
    gaps, ahead = first.start[None] - last.end[:, None], unit(out + on)
    along_m, aside_m = dot(gaps, ahead), np.abs(dot(gaps[..., :2], left_of(ahead)))
    fits = (along_m > 0.1) & (along_m < EDGE.worn_m) & (aside_m < CHANGE.clear_m)
    fits &= (dot(out, on) > np.cos(np.radians(EDGE.parallel_deg))) & (np.abs(gaps[..., 2]) < NETWORK.level_m)
    dashed = MAY_CROSS.sum(axis=0) > 0
    fits &= IS_PAINT[last.type][:, None] & IS_PAINT[first.type] & (dashed[last.type][:, None] | dashed[first.type])
    return [(a, b) for a, b in np.argwhere(fits)[np.argsort(along_m[fits], kind="stable")].tolist() if a != b]


def _patch(paint: Paint, last: int, first: int) -> Segments | None:
    """Chords from one chord to another. None in a junction, where the lines beside it break off too."""
    start, end = paint.chords.end[last], paint.chords.start[first]
    points = np.linspace(start, end, int(np.linalg.norm(end - start) / TRACK.step_m) + 2)
    patch = chords_of(points, np.zeros(len(points), np.intp))
    sides = nearest_sides(paint.hits(patch.middle, patch.normal), len(patch), WIDTH.double_line_m)
    type = max(paint.chords.type[[last, first]], key=lambda type: MAY_CROSS[:, type].sum())
    return replace(patch, type=np.full(len(patch), type)) if (sides.chord >= 0).any(axis=0).all() else None


def mended(paint: Paint) -> Paint:
    lines = spans(paint.chords.line)
    onward: dict[int, tuple[Segments, int]] = {}
    continued = set()
    for before, after in _gaps(paint.chords, lines) if lines else []:
        free = before not in onward and after not in continued
        if free and (patch := _patch(paint, lines[before][1] - 1, lines[after][0])):
            onward[before] = patch, after
            continued.add(after)
    if not onward:
        return paint
    parts, left = [], set(range(len(lines)))
    for head in sorted(left, key=lambda line: line in continued):  # what is left after the free starts are rings
        line: int | None = head
        while line is not None and line in left:
            left.remove(line)
            patch, following = onward.get(line, (None, None))
            own = [paint.chords[slice(*lines[line])], *([patch] if patch else [])]
            parts += [replace(part, line=np.full(len(part), head)) for part in own]
            line = following
    return Paint(Segments.concatenate(parts))
