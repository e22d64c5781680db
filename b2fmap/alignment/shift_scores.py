"""Compiled kernels of the search over shifts: how well each shift fits, and the best path through them."""

from typing import NamedTuple

import numpy as np

from b2fmap.alignment.settings import SEARCH
from b2fmap.arrays import Floats, Ints
from b2fmap.compiled import compiled, vectorised
from b2fmap.drive import LINE_TYPES
from b2fmap.geometry.segments import UNKNOWN

BIN_M = 0.2
_TYPES = len(LINE_TYPES)
_SEEN, _AT, _VIEWERS = _TYPES, _TYPES + 1, _TYPES + 2  # rows of a profile, after one for each type
_BELL_WIDTHS = 1.25
_FIRST_MATCH, _CLASH, _MISS = SEARCH.first_match, SEARCH.clash, SEARCH.miss
_WIDEST_LINE_M = SEARCH.widest_line_m


class Lines(NamedTuple):
    """Where lines cross a visit's sections, in order of section."""

    section: Ints
    offset_m: Floats
    type: Ints
    width_m: Floats  # how far off another sighting of it may lie


class Viewers(NamedTuple):
    """The same for other visits' tracks."""

    section: Ints
    offset_m: Floats
    reach_m: Floats


@compiled
def _in_sight(aside_m: float, reach_m: float) -> float:
    return min(max((reach_m + 0.3 - abs(aside_m)), 0.0), 1.0)


@compiled
def _bell(bins: int, width_m: float) -> float:
    """Flat on top, so that noise is no miss, and zero from `_BELL_WIDTHS` on."""
    return max(1 - (bins * BIN_M / (_BELL_WIDTHS * width_m)) ** 4, 0.0) ** 2


@compiled
def section_scores(
    own: Lines, lines: Lines, viewers: Viewers, reach_m: Floats, half: int, match: float
) -> tuple[Floats, Floats]:
    """Score every sideways shift of a visit's cross-sections against what others saw in them.

    Returns the score and the number of lines in common, both (sections, 2 · half + 1), for shifts of −half … half bins.
    """
    side = int((reach_m.max() + 2 * _WIDEST_LINE_M) / BIN_M)  # the visit's own view, either way
    centre = half + side
    shifts = 2 * half + 1
    size = 2 * centre + 1
    blind = np.zeros(2 * side + 1)
    scores = np.zeros((len(reach_m), shifts))
    common = np.zeros((len(reach_m), shifts))
    own_line = line = track = 0
    for section in range(len(reach_m)):
        profile = np.zeros((_TYPES + 3, size))
        while line < len(lines.section) and lines.section[line] == section:
            middle = int(centre + lines.offset_m[line] / BIN_M + 0.5)
            spread = int(_BELL_WIDTHS * lines.width_m[line] / BIN_M)
            if spread <= middle < size - spread:
                profile[_AT, middle] += 1
                for k in range(-spread, spread + 1):
                    profile[_SEEN, middle + k] += _bell(k, lines.width_m[line])
                    profile[lines.type[line], middle + k] += _bell(k, lines.width_m[line])
            line += 1
        while track < len(viewers.section) and viewers.section[track] == section:
            middle = int(centre + viewers.offset_m[track] / BIN_M)
            spread = int((viewers.reach_m[track] + 1) / BIN_M)
            for k in range(max(middle - spread, 0), min(middle + spread + 1, size)):
                profile[_VIEWERS, k] += _in_sight(
                    (k - centre) * BIN_M - viewers.offset_m[track], viewers.reach_m[track]
                )
            track += 1

        # Its own lines, against what the others saw or should have seen there.
        for k in range(len(blind)):
            blind[k] = _in_sight((k - side) * BIN_M, reach_m[section])
        while own_line < len(own.section) and own.section[own_line] == section:
            middle = int(side + own.offset_m[own_line] / BIN_M + 0.5)
            type = own.type[own_line]
            width_m = own.width_m[own_line]
            spread = int(_BELL_WIDTHS * width_m / BIN_M)
            own_line += 1
            if spread <= middle < len(blind) - spread:
                for k in range(-spread, spread + 1):
                    blind[middle + k] *= 1 - _bell(k, width_m)
                for shift in range(shifts):
                    k = middle + shift
                    seen = profile[_SEEN, k]
                    looked = profile[_VIEWERS, k]
                    voices = max(max(looked, seen), 1.0)
                    alike = seen if type == UNKNOWN else profile[type, k] + profile[UNKNOWN, k]
                    # Concave in the share that saw it: while the others are scattered, leaving the road must not win.
                    found = seen / voices * (2 - seen / voices)
                    common[section, shift] += found
                    scores[section, shift] -= _CLASH * found * (1 - alike / max(seen, 1e-9))
                    scores[section, shift] -= _MISS * min(looked, 1.0) * (1 - found)
        # Their lines, where it looked and saw none.
        for k in range(size):
            if profile[_AT, k] > 0:
                voices = max(max(profile[_VIEWERS, k], profile[_SEEN, k]), 1.0)
                presence = _MISS * profile[_AT, k] * profile[_SEEN, k] / voices**2
                for shift in range(max(k - 2 * side, 0), min(k + 1, shifts)):
                    scores[section, shift] -= presence * blind[k - shift]
        for shift in range(shifts):
            count = common[section, shift]
            scores[section, shift] += _FIRST_MATCH * min(count, 1.0) + match * max(count - 1, 0.0)
    return scores, common


@vectorised
def add_sections(field: Floats, grid_m: Floats, scores: Floats, node: Ints, normals: Floats, start_m: Floats) -> None:
    """Add each section's scores to its node's field of shifts east and north, (nodes, g, g).

    `start_m` is the sideways shift that the section already has.
    """
    last = scores.shape[1] - 1
    for section in range(len(scores)):
        target, per_north = node[section], normals[section, 1] / BIN_M
        for i in range(len(grid_m)):
            base = (grid_m[i] * normals[section, 0] - start_m[section]) / BIN_M + last / 2 + 0.5
            for j in range(len(grid_m)):
                field[target, i, j] += scores[section, min(max(int(base + grid_m[j] * per_north), 0), last)]


@vectorised
def _advance(carried: Floats, scores: Floats, drift_steps: int, drift: np.float32, cost: np.float32) -> None:
    """Add a node's scores, and let every cell take over a better one's total.

    The first `drift_steps` steps between them cost `drift` each, and further ones `cost`.
    """
    size = len(carried)
    above = np.zeros(size, np.float32)
    for i in range(size):
        for j in range(size):
            carried[i, j] += scores[i, j]
    for _ in range(2):  # down the columns and back, then transposed, so that the inner loop is always a plain row
        for step in range(drift_steps * size):
            i = step % size
            row, below = carried[i], carried[min(i + 1, size - 1)]
            for j in range(size):
                above[j], row[j] = row[j], max(row[j], (max(above[j], below[j]) if i else below[j]) - drift)
        for step in range(2 * size - 2):
            down = step < size - 1
            i = step + 1 if down else 2 * size - 3 - step
            row, neighbour = carried[i], carried[i - 1 if down else i + 1]
            for j in range(size):
                row[j] = max(row[j], neighbour[j] - cost)
        for i in range(size):
            for j in range(i):
                carried[i, j], carried[j, i] = carried[j, i], carried[i, j]


@vectorised
def best_path(
    field: Floats,
    grid_m: Floats,
    normals: Floats,
    drift_steps: int,
    drift_cost: Floats,
    jump_cost: np.float32,
    rival_m: float,
) -> tuple[Floats, Floats]:
    """Viterbi through the fields, from both ends, so that every hypothesis lives until all is known.

    Returns each node's shift (nodes, 2), and its lead over the best path that passes it `rival_m` to the side.
    """
    nodes, size = len(field), len(grid_m)
    total, carried = np.zeros(field.shape, np.float32), np.zeros((size, size), np.float32)
    for node in range(nodes):
        for i in range(size):
            for j in range(size):
                total[node, i, j] = carried[i, j] + field[node, i, j]
        _advance(carried, field[node], drift_steps, drift_cost[node], jump_cost)
    carried = np.zeros((size, size), np.float32)
    shifts, margins = np.zeros((nodes, 2)), np.zeros(nodes)
    for node in range(nodes - 1, -1, -1):
        best = rival = -1e9
        for i in range(size):
            for j in range(size):
                total[node, i, j] += carried[i, j]
                if total[node, i, j] > best:
                    best, shifts[node, 0], shifts[node, 1] = total[node, i, j], grid_m[i], grid_m[j]
        for i in range(size):
            base = (grid_m[i] - shifts[node, 0]) * normals[node, 0] - shifts[node, 1] * normals[node, 1]
            for j in range(size):
                if total[node, i, j] > rival and abs(base + grid_m[j] * normals[node, 1]) > rival_m:
                    rival = total[node, i, j]
        margins[node] = best - rival
        _advance(carried, field[node], drift_steps, drift_cost[node], jump_cost)
    return shifts, margins
