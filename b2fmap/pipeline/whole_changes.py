"""One record for each change of a line, from the parts that work tiles own."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, arc_length, dot, norm, unit
from b2fmap.features import RoadChange, content_id, whole_line
from b2fmap.geometry.chains import chains
from b2fmap.geometry.geodesy import to_ecef

JOIN_REACH_M = 50.0  # parts whose ends face each other over this gap are one change; a detector's misses are shorter
_ASIDE_M = 0.5  # how far to the side of each other such ends may lie; lines that are two lie further apart
_ASIDE_PER_M = 0.02  # and more for each metre of the gap, as a part's direction is known no better
_DIRECTION_M = 8.0  # an end's direction is taken over this length
_FACING_DEG = 30.0


def join_changes(parts: Iterable[RoadChange]) -> list[RoadChange]:
    """Whole changes, in order of date and id. Only parts with ends within `JOIN_REACH_M` bear on each other."""
    whole = []
    alike = defaultdict(list)
    for part in sorted(parts, key=lambda part: part.id):
        if part.change.startswith("line_"):
            alike[part.change, *sorted(part.type.split("_"))].append(part)  # solid_dashed may run backwards
        else:
            whole.append(part)
    for group in alike.values():
        for chain in chains(len(group), _links(group)):
            whole.append(_joined([(group[index], backwards) for index, backwards in chain]))
    return sorted(whole, key=lambda change: (change.date, change.id))


def _end(points: Floats) -> tuple[Floats, Floats]:
    """The first of some points, and the direction in which their line leaves it behind."""
    inner = min(int(np.searchsorted(arc_length(points), _DIRECTION_M)), len(points) - 1)
    return points[0], unit(points[0] - points[inner])


def _links(parts: list[RoadChange]) -> dict[int, int]:
    """Ends that continue each other. End 2i is the start of part i."""
    ends = [_end(to_ecef(part.positions)[::way]) for part in parts for way in (1, -1)]
    points, outward = map(np.array, zip(*ends))
    last_before = np.repeat([part.last_before for part in parts], 2)
    date = np.repeat([part.date for part in parts], 2)

    a, b = cKDTree(points).query_pairs(JOIN_REACH_M, output_type="ndarray").T
    gap = points[b] - points[a]
    heading = unit(outward[a] - outward[b])
    aside_m = norm(gap - dot(gap, heading)[:, None] * heading)
    possible = (a // 2 != b // 2) & (dot(outward[a], outward[b]) < -np.cos(np.radians(_FACING_DEG)))
    possible &= aside_m < _ASIDE_M + _ASIDE_PER_M * norm(gap)
    possible &= np.maximum(last_before[a], last_before[b]) < np.minimum(date[a], date[b])
    # Parts may overlap a little, but each must lead on beyond the other.
    possible &= (dot(points[b ^ 1] - points[a], heading) > 0) | (dot(gap, heading) > -_DIRECTION_M)
    possible &= norm(points[a ^ 1] - points[b ^ 1]) > norm(gap)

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
    id = content_id(first.change + first.type, positions)
    return RoadChange(id, first.change, first.type, positions, min(last_before, date), date)
