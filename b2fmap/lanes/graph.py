"""Building the graph of lanes from trajectories, one after another: incremental map construction.

A trajectory is matched to the ways that earlier ones added. Where there is none, or none leads on, it adds a way of
its own, from where it left the last one to where it joins the next. The nodes are rows of the traffic.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import minimum_filter1d

from b2fmap.arrays import Floats, Ints, dot
from b2fmap.lanes.polylines import NONE, spans, with_ends_moved
from b2fmap.lanes.settings import GRAPH, WIDTH
from b2fmap.lanes.traffic import Matches, Traffic
from b2fmap.lanes.trajectories import STEP_M

_TOGETHER_STEPS = round(GRAPH.together_m / STEP_M)
_TAPER_STEPS = round(GRAPH.taper_m / STEP_M)
_SLACK_STEPS = round(GRAPH.slack_m / STEP_M)
_END_STEPS = 1.5  # rays meet a way this near to its end, however the rows of the two fall
_DETOUR = 1.5  # a route along the ways that is this much longer than the trajectory is another route
_TOKEN_WEIGHT = 0.01  # of doubtful and undriven rows, which place a node only where no vehicle does


@dataclass(frozen=True, eq=False)
class LaneGraph:
    ways: list[Ints]  # nodes in driving order; the first and the last may lie on other ways
    points: Floats  # (n, 3) of each node, in the middle of its traffic
    drives: Ints
    last_seen: Floats


@dataclass(frozen=True)
class _Way:
    first: int
    last: int
    source: int | None  # the node that it branches from
    target: int | None  # the node that it merges into


class _Overlap:
    """The rows over which a trajectory stays with one way."""

    def __init__(self, matches: Matches, way: _Way) -> None:
        self.matches = matches
        self.first = int(matches.row[0])
        self.last = int(matches.row[-1])
        starts_on_it, ends_on_it = np.abs(matches.offset_m[[0, -1]]) < WIDTH.same_lane_m
        self.from_dead_end = way.source is None and matches.place[0] < way.first + _END_STEPS and starts_on_it
        self.to_dead_end = way.target is None and matches.place[-1] > way.last - _END_STEPS and ends_on_it

    def node(self, row: int) -> int:
        return round(float(np.interp(row, self.matches.row, self.matches.place)))

    def arrival(self, since: int) -> int:
        """The row at which the trajectory has joined the way."""
        first = max(self.first, since)
        if self.from_dead_end:
            return first
        return self._settled(np.arange(min(first, self.last), min(first + _TAPER_STEPS, self.last) + 1))

    def departure(self, since: int) -> int:
        """The row at which the trajectory starts to leave the way."""
        if self.to_dead_end:
            return self.last
        earliest = min(max(self.last - _TAPER_STEPS, self.first, since), self.last)
        return self._settled(np.arange(self.last, earliest - 1, -1))

    def _settled(self, rows: Ints) -> int:
        """The first of some rows at which the trajectory has stopped closing in on the way."""
        distance_m = np.abs(np.interp(rows, self.matches.row, self.matches.offset_m))
        soon_m = minimum_filter1d(distance_m, _TOGETHER_STEPS, mode="nearest", origin=-(_TOGETHER_STEPS // 2))
        # Vehicles in one lane may stay apart for long, but so does a shallow branch from its trunk.
        nearest_m = np.where(distance_m < GRAPH.scatter_m, soon_m, distance_m.min())
        return int(rows[np.argmax(distance_m <= nearest_m + GRAPH.parting_m)])


class _GraphBuilder:
    def __init__(self, traffic: Traffic) -> None:
        self.traffic = traffic
        self.ways: list[_Way] = []
        self.way_of = np.full(len(traffic.rows), NONE)  # of the segment that starts at each node
        self.links: defaultdict[int, list[int]] = defaultdict(list)  # from a node on to other ways
        self.passes: list[Matches] = []  # of each stretch on which a trajectory followed a way

    def add(self, first: int, last: int) -> None:
        """Add the trajectory of these rows."""
        route = self._route(first, last)
        if not route:
            self._add_way(first, last, None, None)
            return
        since = first  # the row from which it follows the current way
        if route[0].first > first:
            since = route[0].arrival(first)
            self._add_way(first, since - 1, None, route[0].node(since))
        for before, after in pairwise(route):
            since = self._connect(before, since, after)
        until = last
        if route[-1].last < last:
            until = route[-1].departure(since)
            self._add_way(until + 1, last, route[-1].node(until), None)
        self._follow(route[-1], since, until)

    def _overlaps(self, first: int, last: int) -> list[_Overlap]:
        matches = self.traffic.matches.between(first, last)
        way = self.way_of[matches.place.astype(np.intp)]
        on_ways = np.flatnonzero(way != NONE)
        by_way = on_ways[np.argsort(way[on_ways], kind="stable")]
        matches = matches[by_way]
        way = way[by_way]
        steps = np.diff(matches.row)
        jumps = np.abs(np.diff(matches.place) - steps) > _TOGETHER_STEPS
        breaks = (np.diff(way) != 0) | (steps > _TOGETHER_STEPS) | jumps
        overlaps = []
        for start, stop in spans(np.cumsum(np.append(False, breaks))[: len(way)]):
            overlap = _Overlap(matches[start:stop], self.ways[way[start]])
            at_an_end = overlap.from_dead_end or overlap.to_dead_end or overlap.first == first or overlap.last == last
            if stop - start >= _TOGETHER_STEPS or at_an_end:
                overlaps.append(overlap)
        return overlaps

    def _route(self, first: int, last: int) -> list[_Overlap]:
        """The fewest overlaps that cover as much of the trajectory as all of them do."""
        overlaps = self._overlaps(first, last)
        route = []
        reached = first - 1
        while overlaps := [overlap for overlap in overlaps if overlap.last > reached]:
            begun_by = max(reached, min(overlap.first for overlap in overlaps)) + 1
            begun = [overlap for overlap in overlaps if overlap.first <= begun_by]
            route.append(max(begun, key=lambda overlap: overlap.last))
            reached = route[-1].last
        return route

    def _connect(self, before: _Overlap, since: int, after: _Overlap) -> int:
        """Get from one overlap to the next, by a new way if need be. Returns the row at which it arrives."""
        leaves = before.departure(since)
        arrives = after.arrival(since)
        early = max(min(leaves, after.first) - _SLACK_STEPS, before.first)
        late = min(max(arrives, before.last) + _SLACK_STEPS, after.last)
        stays_on_ways = after.first - before.last <= _TOGETHER_STEPS
        if stays_on_ways and self._leads(before.node(early), after.node(late), _DETOUR * (late - early) + _SLACK_STEPS):
            leaves = min(leaves, before.last)
            arrives = max(min(arrives, leaves + 1), after.first, since)
        else:
            if arrives < leaves + 2:  # leave room for two nodes of its own
                leaves = min(max((arrives + leaves) // 2 - 1, since), before.last)
                arrives = max(min(leaves + 3, after.last), leaves + 1)
            self._add_way(leaves + 1, arrives - 1, before.node(leaves), after.node(arrives))
        self._follow(before, since, leaves)
        return arrives

    def _leads(self, source: int, target: int, steps: float) -> bool:
        """Whether one node leads to another within so many steps."""
        reached = {source}
        frontier = {source}
        for _ in range(int(steps)):
            onward = {node + 1 for node in frontier if self.way_of[node] != NONE}
            frontier = onward.union(*(self.links.get(node, ()) for node in frontier)) - reached
            reached |= frontier
            if target in reached:
                return True
        return False

    def _add_way(self, first: int, last: int, source: int | None, target: int | None) -> None:
        if last < first or self.traffic.misplaced[first : last + 1].mean() > 0.5:
            return
        self.way_of[first:last] = len(self.ways)
        self.ways.append(_Way(first, last, source, target))
        if source is not None:
            self.links[source].append(first)
        if target is not None:
            self.links[last].append(target)
        rows = np.arange(first, last + 1)
        zeros = np.zeros(len(rows))
        self.passes.append(Matches(rows, rows.astype(float), zeros, zeros))

    def _follow(self, overlap: _Overlap, first: int, last: int) -> None:
        if len(matches := overlap.matches.between(first, last)):
            self.passes.append(matches)


def _at_nodes(matches: Matches) -> Matches:
    """One pass along a way, with a row for each of the way's nodes."""
    nodes = np.arange(round(matches.place[0]), round(matches.place[-1]) + 1, dtype=float)
    return Matches(
        row=np.interp(nodes, matches.place, matches.row).round().astype(np.intp),
        place=nodes,
        offset_m=np.interp(nodes, matches.place, matches.offset_m),
        rise_m=np.interp(nodes, matches.place, matches.rise_m),
    )


def _mean_points(traffic: Traffic, passes: Matches) -> Floats:
    """Every node, moved to the mean of the trajectories that passed it."""
    rows = traffic.rows
    node = passes.place.astype(np.intp)
    weight = np.where((rows.drive != NONE) & ~rows.doubtful, 1, _TOKEN_WEIGHT)[passes.row]
    total = np.maximum(np.bincount(node, weight, len(rows)), 1e-9)
    offset_m = np.bincount(node, weight * passes.offset_m, len(rows)) / total
    rise_m = np.bincount(node, weight * passes.rise_m, len(rows)) / total
    return rows.points - np.column_stack([offset_m[:, None] * traffic.normals, rise_m])


def _step_across(points: Floats, normals: Floats, node: int, to: int | None) -> Floats:
    """The move sideways and up that brings a node in line with another."""
    if to is None:
        return np.zeros(3)
    gap = points[to] - points[node]
    across = normals[to] + normals[node]
    return np.append(across * dot(gap[:2], across) / max(dot(across, across), 1), gap[2])


def build_graph(traffic: Traffic) -> LaneGraph | None:
    builder = _GraphBuilder(traffic)
    for (start, stop), wrong_way in zip(spans(traffic.trajectory), traffic.wrong_way):
        if not wrong_way:
            builder.add(start, stop - 1)
    if not builder.ways:
        return None

    passes = Matches.concatenate([_at_nodes(matches) for matches in builder.passes])
    points = _mean_points(traffic, passes)
    ways = []
    for way in builder.ways:
        own = np.arange(way.first, way.last + 1)
        if len(own) > 1:
            to_source = _step_across(points, traffic.normals, way.first, way.source)
            to_target = _step_across(points, traffic.normals, way.last, way.target)
            points[own] = with_ends_moved(points[own], to_source, to_target, GRAPH.blend_m / STEP_M)
        ways.append(np.array([node for node in (way.source, *own.tolist(), way.target) if node is not None]))

    count = len(points)
    node = passes.place.astype(np.intp)
    last_seen = np.zeros(count)
    np.maximum.at(last_seen, node, traffic.rows.date[passes.row])
    drive = traffic.rows.drive[passes.row].astype(np.intp)
    distinct = np.unique((drive * count + node)[drive != NONE])
    return LaneGraph(ways, points, np.bincount(distinct % count, minlength=count), last_seen)
