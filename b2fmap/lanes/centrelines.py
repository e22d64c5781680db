"""The graph as centrelines, which run from one split, merge or dead end to the next, without what is no lane.

A centreline is an array of nodes in driving order.
"""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from itertools import compress, pairwise

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from b2fmap.arrays import Floats, Ints, arc_length, dot, left_of, norm, unit
from b2fmap.geometry.rays import RayHits, cast_rays
from b2fmap.lanes.boundaries import nearest_sides
from b2fmap.lanes.graph import LaneGraph
from b2fmap.lanes.polylines import cosine, labels_of, normals_of, segments_between, spans
from b2fmap.lanes.settings import GRAPH, LANE_CHANGE, WIDTH

_CLEARANCE = 1.5  # nodes within this many times the move of an end go, so that the new end makes no sharp corner


def _degrees(centrelines: list[Ints]) -> tuple[Counter[int], Counter[int]]:
    """How many centrelines leave each node, and how many arrive."""
    leaving = Counter(int(nodes[0]) for nodes in centrelines)
    arriving = Counter(int(nodes[-1]) for nodes in centrelines)
    return leaving, arriving


def _cut_where_ways_meet(graph: LaneGraph) -> list[Ints]:
    is_end = np.zeros(len(graph.points), bool)
    is_end[[way[end] for way in graph.ways for end in (0, -1)]] = True
    return [way[first : last + 1] for way in graph.ways for first, last in pairwise(np.flatnonzero(is_end[way]))]


def _joined(centrelines: list[Ints]) -> list[Ints]:
    """End to end, wherever just one arrives and one leaves."""
    leaving, arriving = _degrees(centrelines)
    heads = [int(nodes[0]) for nodes in centrelines]
    onward = {head: index for index, head in enumerate(heads) if leaving[head] == 1 and arriving[head] == 1}
    joined = []
    used = set()
    # What is left after those that start at a split, a merge or a dead end are rings.
    for first in sorted(range(len(heads)), key=lambda index: heads[index] in onward):
        parts = [centrelines[first][:1]]
        index: int | None = first
        while index is not None and index not in used:
            used.add(index)
            parts.append(centrelines[index][1:])
            index = onward.get(int(centrelines[index][-1]))
        if len(parts) > 1:
            joined.append(np.concatenate(parts))
    return joined


class _Pruning:
    """Centrelines from which some are taken, shortest first, so that of two rivals the longer stays."""

    def __init__(self, centrelines: list[Ints], points: Floats) -> None:
        self.centrelines = centrelines
        self.kept = np.ones(len(centrelines), bool)
        self.leaving, self.arriving = _degrees(centrelines)
        self.ends = [(int(nodes[0]), int(nodes[-1])) for nodes in centrelines]
        self.label = labels_of(centrelines)
        self.rows = spans(self.label)
        self.points = points[np.concatenate(centrelines)]
        self.lengths_m = np.array([arc_length(self.points[start:stop])[-1] for start, stop in self.rows])

    @cached_property
    def _abreast(self) -> RayHits:
        """From the rows of short centrelines to the others that run their way. `segment` is the other's index."""
        normals = normals_of(self.points, self.label)
        segments = segments_between(self.points, self.label)
        asked = np.flatnonzero(self.lengths_m[self.label] <= LANE_CHANGE.longest_m)
        hits = cast_rays(self.points[asked], normals[asked], segments, WIDTH.widest_m, GRAPH.level_m, GRAPH.abreast_deg)
        row = asked[hits.ray]
        other = self.label[segments.line[hits.segment]]
        same_way = dot(normals[row], segments.normal[hits.segment]) > 0
        return replace(hits, ray=row, segment=other)[same_way & (other != self.label[row])]

    def _beside(self, index: int) -> RayHits:
        """The remaining centrelines that run its way. Rays count from its first node."""
        start, stop = self.rows[index]
        hits = self._abreast[slice(*np.searchsorted(self._abreast.ray, [start, stop]))]
        return replace(hits, ray=hits.ray - start)[self.kept[hits.segment]]

    def _doubles_another(self, index: int) -> bool:
        """Whether it runs so near to another, nearly all the way, that there is no room for both."""
        hits = self._beside(index)
        covered = np.unique(hits.ray[np.abs(hits.offset_m) < WIDTH.narrowest_m])
        return len(covered) > GRAPH.deciding_share * (len(self.centrelines[index]) - 1)

    def _changes_lanes(self, index: int) -> bool:
        """Whether it leads from one lane to another and runs between the two all the way."""
        hits = self._beside(index)
        count = len(self.centrelines[index])
        left_m, right_m = nearest_sides(hits, count).distance_m
        apart_m = left_m + right_m
        between = (apart_m > WIDTH.narrowest_m) & (apart_m < WIDTH.widest_m)
        if not between.any() or np.ptp(left_m[between] - right_m[between]) <= WIDTH.narrowest_m:
            return False
        # At its ends it lies on one of the two, so that the other is a lane's width away.
        on_one = (np.minimum(left_m, right_m) < 2 * GRAPH.parting_m) | ~np.isfinite(apart_m)
        beside_other = np.isin(np.arange(count), hits.ray[np.abs(hits.offset_m) > WIDTH.narrowest_m])
        return bool((between | (on_one & beside_other)).mean() > GRAPH.deciding_share)

    def _is_no_lane(self, index: int) -> bool:
        head, tail = self.ends[index]
        length_m = self.lengths_m[index]
        splits = self.leaving[head] > 1
        merges = self.arriving[tail] > 1
        from_nowhere = not (self.arriving[head] or splits)
        to_nowhere = not (self.leaving[tail] or merges)
        if from_nowhere and to_nowhere:
            return bool(length_m < GRAPH.spur_m)
        if length_m > LANE_CHANGE.longest_m:
            return False
        if (from_nowhere and merges) or (to_nowhere and splits):
            return length_m < GRAPH.spur_m or self._doubles_another(index)
        if not (splits and merges):
            return False
        has_twin = list(compress(self.ends, self.kept)).count((head, tail)) > 1
        return (has_twin and self._doubles_another(index)) or self._changes_lanes(index)

    def remaining(self) -> list[Ints]:
        # Dead ends first: beside the tip of a taper, a merge would look like a lane change.
        leads_through = np.array([self.arriving[head] > 0 and self.leaving[tail] > 0 for head, tail in self.ends])
        for index in np.lexsort([self.lengths_m, leads_through]).tolist():
            if self._is_no_lane(index):
                head, tail = self.ends[index]
                self.kept[index] = False
                self.leaving[head] -= 1
                self.arriving[tail] -= 1
        return list(compress(self.centrelines, self.kept))


def _pruned(centrelines: list[Ints], points: Floats) -> list[Ints]:
    """Without spurs, doubles, and the lane changes that no line gave away."""
    while centrelines and len(fewer := _Pruning(centrelines, points).remaining()) < len(centrelines):
        centrelines = _joined(fewer)
    return centrelines


def _bridged(centrelines: list[Ints], points: Floats) -> list[Ints]:
    """With links over the short gaps where one drive stopped recording and another began."""
    leaving, arriving = _degrees(centrelines)
    ending = [nodes[-2:] for nodes in centrelines if not leaving[nodes[-1]]]
    starting = [nodes[:2] for nodes in centrelines if not arriving[nodes[0]]]
    if not ending or not starting:
        return centrelines
    last_but_one, last = np.array(ending).T
    first, second = np.array(starting).T
    direction_out = unit((points[last] - points[last_but_one])[:, None, :2])
    direction_in = unit((points[second] - points[first])[None, :, :2])
    gaps = points[first] - points[last, None]
    ahead = unit(direction_out + direction_in)
    along_m = dot(gaps[..., :2], ahead)
    fits = (along_m > 0) & (along_m < GRAPH.gap_m)
    fits &= np.abs(dot(gaps[..., :2], left_of(ahead))) < np.minimum(WIDTH.same_lane_m, along_m)
    fits &= dot(direction_out, direction_in) > cosine(GRAPH.parallel_deg)
    fits &= np.abs(gaps[..., 2]) < GRAPH.level_m
    return centrelines + [np.array([last[end], first[start]]) for end, start in np.argwhere(fits)]


def _with_ends(nodes: Ints, head: int, tail: int, points: Floats) -> Ints:
    """A centreline with other ends, less the nodes that those have passed."""
    along_m = arc_length(points[nodes])
    head_m, tail_m = _CLEARANCE * norm(points[[head, tail]] - points[nodes[[0, -1]]])
    return np.concatenate([[head], nodes[(along_m > head_m) & (along_m < along_m[-1] - tail_m)], [tail]])


def _contracted(centrelines: list[Ints], points: Floats) -> list[Ints]:
    """Splits and merges too close together for a lane between them become one."""
    same = DisjointSet(int(nodes[end]) for nodes in centrelines for end in (0, -1))
    kept = []
    for nodes in centrelines:
        if arc_length(points[nodes])[-1] < GRAPH.shortest_m:
            same.merge(int(nodes[0]), int(nodes[-1]))
        else:
            kept.append(nodes)
    return [_with_ends(nodes, same[int(nodes[0])], same[int(nodes[-1])], points) for nodes in kept]


def centrelines_of(graph: LaneGraph) -> list[Ints]:
    centrelines = _joined(_cut_where_ways_meet(graph))
    for step in (_pruned, _bridged, _contracted):
        centrelines = _joined(step(centrelines, graph.points))
    return centrelines
