"""One record for each change of a line, from the parts that work tiles own."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, Mask, arc_length, dot, groups, norm, runs, unit
from b2fmap.features import RoadChange, content_id, whole_line
from b2fmap.geometry.chains import chains
from b2fmap.geometry.geodesy import to_ecef

JOIN_REACH_M = 50.0  # parts whose ends face each other over this gap are one change; a detector's misses are shorter
_ASIDE_M = 0.5  # how far to the side of each other such ends may lie; lines that are two lie further apart
_ASIDE_PER_M = 0.02  # and more for each metre of the gap, as a part's direction is known no better
_DIRECTION_M = 8.0  # an end's direction is taken over this length
_FACING_DEG = 30.0  # parts of one line meet at less of an angle
_ABREAST_M = 2.5  # a part's points are 4 m apart, so every place on it is this near to one


def join_changes(parts: Iterable[RoadChange]) -> list[RoadChange]:
    """Whole changes, in order of date and id. Only parts within `JOIN_REACH_M` bear on each other."""
    whole = []
    alike = defaultdict(list)
    for part in sorted(parts, key=lambda part: part.id):
        if part.change.startswith("line_"):
            alike[part.change, *sorted(part.type.split("_"))].append(part)  # solid_dashed may run backwards
        else:
            whole.append(part)
    for group in map(_without_repeats, alike.values()):
        for chain in chains(len(group), _links(group)):
            whole.append(_joined([(group[index], backwards) for index, backwards in chain]))
    return sorted(whole, key=lambda change: (change.date, change.id))


def _same_period(parts: list[RoadChange], a: Ints, b: Ints) -> Mask:
    """Whether the parts a and b can have changed at one time."""
    last_before = np.array([part.last_before for part in parts])
    date = np.array([part.date for part in parts])
    return np.maximum(last_before[a], last_before[b]) <= np.minimum(date[a], date[b])


def _without_repeats(parts: list[RoadChange]) -> list[RoadChange]:
    """Each part, less what a longer one already shows."""
    parts = sorted(parts, key=lambda part: -len(part.positions))
    lines = [to_ecef(part.positions) for part in parts]
    points = np.vstack(lines)
    tangents = unit(np.vstack([np.gradient(line, axis=0) for line in lines]))
    owner = np.repeat(np.arange(len(parts)), [len(line) for line in lines])
    longer, shorter = cKDTree(points).query_pairs(_ABREAST_M, output_type="ndarray").T
    aside_m = norm(np.cross(points[shorter] - points[longer], tangents[longer]))
    repeats = (owner[longer] != owner[shorter]) & (aside_m < _ASIDE_M)
    repeats &= np.abs(dot(tangents[longer], tangents[shorter])) > np.cos(np.radians(_FACING_DEG))
    repeats &= _same_period(parts, owner[longer], owner[shorter])
    new = np.bincount(shorter[repeats], minlength=len(points)) == 0
    kept = []
    for part, own in zip(parts, groups(owner)):
        stretches = [part.positions[start:stop] for start, stop in runs(new[own]) if stop - start > 1]
        kept += [part] if new[own].all() else [_along(part, positions) for positions in stretches]
    return kept


def _along(part: RoadChange, positions: Floats) -> RoadChange:
    return replace(part, id=content_id(part.change + part.type, positions), positions=positions)


def _end(points: Floats) -> tuple[Floats, Floats]:
    """The first of some points, and the direction in which their line leaves it behind."""
    inner = min(int(np.searchsorted(arc_length(points), _DIRECTION_M)), len(points) - 1)
    return points[0], unit(points[0] - points[inner])


def _links(parts: list[RoadChange]) -> dict[int, int]:
    """Ends that continue each other. End 2i is the start of part i."""
    ends = [_end(to_ecef(part.positions)[::way]) for part in parts for way in (1, -1)]
    points, outward = map(np.array, zip(*ends))
    a, b = cKDTree(points).query_pairs(JOIN_REACH_M, output_type="ndarray").T
    gap = points[b] - points[a]
    heading = unit(outward[a] - outward[b])
    aside_m = norm(gap - dot(gap, heading)[:, None] * heading)
    possible = (a // 2 != b // 2) & (dot(outward[a], outward[b]) < -np.cos(np.radians(_FACING_DEG)))
    possible &= aside_m < _ASIDE_M + _ASIDE_PER_M * norm(gap)
    possible &= _same_period(parts, a // 2, b // 2)
    possible &= dot(gap, heading) > -_DIRECTION_M
    possible &= norm(points[a ^ 1] - points[b ^ 1]) > norm(gap)  # short parts, back to back, seem to face

    links: dict[int, int] = {}
    order = np.lexsort([b, a, norm(gap) + aside_m / _ASIDE_PER_M])
    for one, other in zip(a[order[possible[order]]].tolist(), b[order[possible[order]]].tolist()):
        if one not in links and other not in links:
            links[one] = other
            links[other] = one
    return links


def _joined(chain: list[tuple[RoadChange, bool]]) -> RoadChange:
    first, backwards = chain[0]
    if len(chain) == 1:
        return first
    positions = first.positions[:: -1 if backwards else 1]
    for part, against in chain[1:]:
        following = part.positions[:: -1 if against else 1]
        end, outward = _end(to_ecef(positions[::-1]))
        beyond = np.logical_or.accumulate((to_ecef(following) - end) @ outward > 0)
        positions = np.vstack([positions, following[beyond]])
    positions = whole_line(positions[:: -1 if backwards else 1])
    last_before = max(part.last_before for part, _ in chain)
    date = min(part.date for part, _ in chain)
    return replace(_along(first, positions), last_before=min(last_before, date), date=date)
