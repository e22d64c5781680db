"""The final shape of each section. Successors share two corners, and neighbours an edge, to the last digit."""

from collections import defaultdict
from statistics import median

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from b2fmap.arrays import Floats, dot, norm, sum_by, unit
from b2fmap.lanes.boundaries import LEFT, RIGHT, SIDES
from b2fmap.lanes.corridors import Corridors
from b2fmap.lanes.polylines import NONE, resampled, with_ends_moved
from b2fmap.lanes.sections import Section
from b2fmap.lanes.settings import EDGE, SECTION

Outline = list[Floats]  # the left and the right edge, each evenly sampled
_Corner = tuple[int, int]  # a joint between sections, and a side
_Pair = tuple[int, int]  # indices of a section and of the one to its right
_VIRTUAL_WEIGHT = 0.01  # of an edge without a line against one with a line
# How far apart the corners of two neighbours may be before they are made one: a little more than elsewhere along
# their edges, and each cut may have snapped.
_CORNERS_ACROSS_M = 1.5 * EDGE.virtual_gap_m
_CORNERS_APART_M = 2 * SECTION.snap_m


def _sampled(corridors: Corridors, section: Section) -> Outline:
    places = np.linspace(section.first, section.last, max(round(section.last - section.first), 2) + 1)
    rows = np.minimum(places.astype(np.intp), int(np.ceil(section.last)) - 1)
    fraction = (places - rows)[:, None]
    return list(corridors.edges[:, rows] * (1 - fraction) + corridors.edges[:, rows + 1] * fraction)


def _neighbour_pairs(corridors: Corridors, sections: list[Section], outlines: list[Outline]) -> list[_Pair]:
    """Sections side by side that begin and end together."""
    firsts = np.array([section.first for section in sections])
    pairs = []
    for index, section in enumerate(sections):
        neighbour = corridors.neighbour[RIGHT, section.rows]
        known = neighbour[neighbour != NONE]
        if len(known) > len(neighbour) / 2:
            pairs.append((index, int(np.searchsorted(firsts, median(known.tolist()), "right")) - 1))
    if not pairs:
        return []
    corners = np.array([[(edge[0, :2], edge[-1, :2]) for edge in outline] for outline in outlines])
    left, right = np.array(pairs).T
    gaps = corners[right, LEFT] - corners[left, RIGHT]
    across_m = np.abs(dot(gaps, unit(corners[left, LEFT] - corners[left, RIGHT])))
    together = ((across_m < _CORNERS_ACROSS_M) & (norm(gaps) < _CORNERS_APART_M)).all(axis=1)
    return [pairs[index] for index in np.flatnonzero(together)]


def _shared_corners(sections: list[Section], pairs: list[_Pair]) -> tuple[DisjointSet, list[_Pair]]:
    """Which corners are one, and the pairs that can share theirs without any section's collapsing."""
    touching: defaultdict[_Corner, set[int]] = defaultdict(set)
    for index, section in enumerate(sections):
        for joint in (section.head, section.tail):
            for side in SIDES:
                touching[joint, side].add(index)
    corners = DisjointSet(touching)

    def sections_at(corner: _Corner) -> set[int]:
        return set().union(*(touching[member] for member in corners.subset(corner)))

    def may_merge(one: _Corner, other: _Corner) -> bool:
        return corners.connected(one, other) or sections_at(one).isdisjoint(sections_at(other))

    left_of_section = {}
    for left, right in pairs:
        heads = ((sections[left].head, RIGHT), (sections[right].head, LEFT))
        tails = ((sections[left].tail, RIGHT), (sections[right].tail, LEFT))
        if right not in left_of_section and may_merge(*heads) and may_merge(*tails):
            corners.merge(*heads)
            corners.merge(*tails)
            left_of_section[right] = left
    return corners, [(left, right) for right, left in left_of_section.items()]


def _corner_points(sections: list[Section], outlines: list[Outline], weights: Floats, corners: DisjointSet) -> Floats:
    """Where each edge starts and ends, (section, side, end, 3): the weighted mean of all edges at that corner."""
    numbers: dict[_Corner, int] = {}
    keys = [corners[joint, side] for each in sections for side in SIDES for joint in (each.head, each.tail)]
    corner = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    points = np.array([edge[end] for outline in outlines for edge in outline for end in (0, -1)])
    weight = np.repeat(weights, 2)
    means = sum_by(corner, weight[:, None] * points, len(numbers)) / np.bincount(corner, weight)[:, None]
    return means[corner].reshape(len(sections), 2, 2, 3)


def _pinned(edge: Floats, first: Floats, last: Floats) -> Floats:
    edge = with_ends_moved(edge, first - edge[0], last - edge[-1], SECTION.blend_m / EDGE.step_m)
    edge[0] = first
    edge[-1] = last
    return edge


def outlines_of(corridors: Corridors, sections: list[Section]) -> list[Outline]:
    outlines = [_sampled(corridors, section) for section in sections]
    corners, pairs = _shared_corners(sections, _neighbour_pairs(corridors, sections, outlines))
    bounded = corridors.boundary != NONE
    weights = np.array([bounded[:, section.rows].mean(axis=1) for section in sections]) + _VIRTUAL_WEIGHT
    corner_points = _corner_points(sections, outlines, weights, corners)

    for left, right in pairs:
        own = outlines[left][RIGHT]
        share = weights[right, LEFT] / (weights[left, RIGHT] + weights[right, LEFT])
        outlines[left][RIGHT] = own + share * (resampled(outlines[right][LEFT], len(own)) - own)
    for outline, ends in zip(outlines, corner_points):
        for side in SIDES:
            outline[side] = _pinned(outline[side], *ends[side])
    for left, right in pairs:
        outlines[right][LEFT] = outlines[left][RIGHT]
    return outlines
