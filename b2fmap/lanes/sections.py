"""Cutting corridors into sections, so that each has one boundary and at most one neighbour on either side.

A cut runs across the whole carriageway, for neighbours must begin and end together. A place is a fractional row
of the corridors.
"""

from bisect import bisect, insort
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count, islice, pairwise

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, arc_length, runs
from b2fmap.lanes.corridors import Corridors
from b2fmap.lanes.polylines import NONE, spans
from b2fmap.lanes.settings import EDGE, SECTION


@dataclass(frozen=True)
class Section:
    first: float  # places
    last: float
    head: int  # joints: sections follow each other where one's tail is another's head
    tail: int

    @property
    def rows(self) -> slice:
        return slice(round(self.first), round(self.last) + 1)


class _Cuts:
    def __init__(self, corridors: Corridors) -> None:
        self.corridors = corridors
        self.by_centreline = [[float(start), stop - 1.0] for start, stop in spans(corridors.centreline)]

    def _on_centreline_of(self, place: float) -> list[float]:
        return self.by_centreline[self.corridors.centreline[round(place)]]

    def _add(self, place: float, apart_m: float) -> bool:
        """Cut one centreline, unless it has a cut this near."""
        cuts = self._on_centreline_of(place)
        after = bisect(cuts, place)
        free = 0 < after < len(cuts) and min(place - cuts[after - 1], cuts[after] - place) > apart_m / EDGE.step_m
        if free:
            insort(cuts, place)
        return free

    def extend(self, origin: float) -> None:
        """Carry a cut on across the neighbours, to the left and to the right."""
        for neighbour in self.corridors.neighbour:
            place = origin
            for _ in range(SECTION.most_lanes):
                across = float(neighbour[round(place)])
                if across == NONE:
                    break
                cuts = self._on_centreline_of(across)
                place = min(max(across + place - round(place), cuts[0]), cuts[-1])
                if not self._add(place, SECTION.snap_m):
                    break

    def add_across(self, places: Iterable[float]) -> None:
        for place in map(float, places):
            if self._add(place, SECTION.shortest_m):
                self.extend(place)


def changes(labels: Ints | Mask) -> Floats:
    """The places between rows whose labels differ."""
    return np.flatnonzero(np.diff(labels)) + 0.5


def _even_cuts(corridors: Corridors, cuts: _Cuts) -> None:
    """Divide the sections that are too long or turn too far."""
    along_m = arc_length(corridors.centre[:, :2])
    for places in cuts.by_centreline:
        for first, last in list(pairwise(places)):
            length_m = along_m[round(last)] - along_m[round(first)]
            turn_deg = np.ptp(corridors.heading_deg[round(first) : round(last) + 1])
            parts = int(max(length_m / SECTION.longest_m, turn_deg / SECTION.turn_deg)) + 1
            if parts > 1:
                cuts.add_across(np.linspace(first, last, parts + 1)[1:-1])


def sections_of(corridors: Corridors, centrelines: list[Ints], exact: list[float], rough: list[float]) -> list[Section]:
    """In order of place. A cut for a boundary gives way to an exact one near it, and a rough one to both."""
    cuts = _Cuts(corridors)
    for end in [end for ends in cuts.by_centreline for end in ends]:
        cuts.extend(end)
    cuts.add_across(exact)
    for boundary in corridors.boundary:
        cuts.add_across(changes(boundary))
    for neighbour in corridors.neighbour:
        for start, stop in runs(neighbour != NONE):
            if (stop - start) * EDGE.step_m >= EDGE.shortest_m:
                cuts.add_across([start, stop - 1])
    cuts.add_across(rough)
    _even_cuts(corridors, cuts)

    sections = []
    new_joints = count(-1, -1)  # the graph's nodes are not negative
    for nodes, places in zip(centrelines, cuts.by_centreline):
        joints = [int(nodes[0]), *islice(new_joints, len(places) - 2), int(nodes[-1])]
        sections += [Section(*extent, *ends) for extent, ends in zip(pairwise(places), pairwise(joints))]
    return sections
