"""The network as courses, which run from one split, merge or dead end to the next, without what is no lane."""

import itertools
from collections import Counter
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from b2fmap.arrays import Floats, Ints, arc_length, dot, left_of, unit
from b2fmap.geometry.rays import RayHits, cast_rays
from b2fmap.geometry.segments import Segments
from b2fmap.lanes.network import Network
from b2fmap.lanes.paint import nearest_sides
from b2fmap.lanes.polylines import chords_of, normals_of
from b2fmap.lanes.settings import CHANGE, NETWORK, WIDTH


def _degrees(courses: list[Ints]) -> tuple[Counter[int], Counter[int]]:
    """How many courses leave each node, and how many arrive."""
    return Counter(int(course[0]) for course in courses), Counter(int(course[-1]) for course in courses)


def _cut_at_junctions(ways: list[Ints], nodes: int) -> list[Ints]:
    is_end = np.zeros(nodes, bool)
    is_end[[way[end] for way in ways for end in (0, -1)]] = True
    cuts = [np.flatnonzero(is_end[way]) for way in ways]
    return [way[a : b + 1] for way, ends in zip(ways, cuts) for a, b in itertools.pairwise(ends)]


def _joined(courses: list[Ints]) -> list[Ints]:
    leaving, arriving = _degrees(courses)
    through = {int(c[0]): i for i, c in enumerate(courses) if leaving[c[0]] == 1 and arriving[c[0]] == 1}
    joined, used = [], set()
    # What is left after the courses that start at a junction or a dead end are rings.
    for first in sorted(range(len(courses)), key=lambda i: courses[i][0] in through):
        parts = [courses[first][:1]]
        index: int | None = first
        while index is not None and index not in used:
            used.add(index)
            parts.append(courses[index][1:])
            index = through.get(int(courses[index][-1]))
        joined += [np.concatenate(parts)] if len(parts) > 1 else []
    return joined


class _Pruning:
    """Courses from which some are taken, shortest first, so that of two rivals the longer stays."""

    def __init__(self, courses: list[Ints], points: Floats) -> None:
        self.courses, self.kept = courses, np.ones(len(courses), bool)
        self.leaving, self.arriving = _degrees(courses)
        self.lengths_m = np.array([arc_length(points[course])[-1] for course in courses])
        self.ends = [(int(course[0]), int(course[-1])) for course in courses]
        self.label = np.repeat(np.arange(len(courses)), [len(course) for course in courses])
        self.points = points[np.concatenate(courses)]

    @cached_property
    def _normals_and_chords(self) -> tuple[Floats, Segments]:
        return normals_of(self.points, self.label), chords_of(self.points, self.label)

    def _beside(self, index: int) -> RayHits:
        """The other courses that run its way."""
        (normals, chords), rows = self._normals_and_chords, self.label == index
        hits = cast_rays(self.points[rows], normals[rows], chords, WIDTH.widest_m, NETWORK.level_m, NETWORK.abreast_deg)
        other = self.label[chords.line[hits.segment]]
        same_way = dot(normals[rows][hits.ray], chords.normal[hits.segment]) > 0
        return hits[same_way & self.kept[other] & (other != index)]

    def _doubles_another(self, index: int, within_m: float) -> bool:
        hits = self._beside(index)
        covered = np.unique(hits.ray[np.abs(hits.offset_m) < within_m])
        return len(covered) > NETWORK.mostly * (len(self.courses[index]) - 1)

    def _changes_lanes(self, index: int) -> bool:
        """Whether it leads from one lane to another and runs between the two all the way."""
        hits, count = self._beside(index), len(self.courses[index])
        left_m, right_m = nearest_sides(hits, count).distance_m
        between = (left_m + right_m > WIDTH.narrowest_m) & (left_m + right_m < WIDTH.widest_m)
        # At its ends it lies on one of the two, so that the other is a lane's width away.
        at_one = (np.minimum(left_m, right_m) < 2 * NETWORK.parting_m) | ~np.isfinite(left_m + right_m)
        spaced = np.isin(np.arange(count), hits.ray[np.abs(hits.offset_m) > WIDTH.narrowest_m])
        crosses = between.any() and np.ptp(left_m[between] - right_m[between]) > WIDTH.narrowest_m
        return bool(crosses and (between | (at_one & spaced)).mean() > NETWORK.mostly)

    def _is_no_lane(self, index: int) -> bool:
        (head, tail), length_m = self.ends[index], self.lengths_m[index]
        splits, merges = self.leaving[head] > 1, self.arriving[tail] > 1
        from_nowhere, to_nowhere = not (self.arriving[head] or splits), not (self.leaving[tail] or merges)
        if from_nowhere and to_nowhere:
            return bool(length_m < NETWORK.spur_m)
        if length_m > CHANGE.longest_m:
            return False
        if (from_nowhere and merges) or (to_nowhere and splits):
            return length_m < NETWORK.spur_m or self._doubles_another(index, NETWORK.same_lane_m)
        if not (splits and merges):
            return False
        twins = sum(ends == (head, tail) and kept for ends, kept in zip(self.ends, self.kept))
        return (twins > 1 and self._doubles_another(index, NETWORK.astride_m)) or self._changes_lanes(index)

    def remaining(self) -> list[Ints]:
        # Dead ends first: beside the tip of a taper, a merge would look like a lane change.
        through = np.array([self.arriving[head] * self.leaving[tail] > 0 for head, tail in self.ends])
        for index in np.lexsort([self.lengths_m, through]).tolist():
            if self._is_no_lane(index):
                self.kept[index] = False
                self.leaving[self.ends[index][0]] -= 1
                self.arriving[self.ends[index][1]] -= 1
        return [course for course, kept in zip(self.courses, self.kept) if kept]


def _pruned(courses: list[Ints], points: Floats) -> list[Ints]:
    """Without spurs, doubles, and the lane changes that no paint gave away."""
    while courses and len(fewer := _Pruning(courses, points).remaining()) < len(courses):
        courses = _joined(fewer)
    return courses


def _bridged(courses: list[Ints], points: Floats) -> list[Ints]:
    """With links over the short gaps where one drive stopped recording and another began."""
    leaving, arriving = _degrees(courses)
    ends, starts = [c[-2:] for c in courses if not leaving[c[-1]]], [c[:2] for c in courses if not arriving[c[0]]]
    if not ends or not starts:
        return courses
    before, after = points[np.array(ends)][:, None], points[np.array(starts)][None]
    out, on = (unit(np.diff(pair[..., :2], axis=2)[:, :, 0]) for pair in (before, after))
    gaps, ahead = after[:, :, 0] - before[:, :, 1], unit(out + on)
    along_m, aside_m = dot(gaps[..., :2], ahead), np.abs(dot(gaps[..., :2], left_of(ahead)))
    fits = (along_m > 0) & (along_m < NETWORK.gap_m) & (aside_m < np.minimum(NETWORK.astride_m, along_m))
    fits &= (dot(out, on) > np.cos(np.radians(NETWORK.parallel_deg))) & (np.abs(gaps[..., 2]) < NETWORK.level_m)
    return courses + [np.array([ends[end][1], starts[start][0]]) for end, start in np.argwhere(fits)]


def _between(course: Ints, head: int, tail: int, points: Floats) -> Ints:
    """A course with other ends, less the nodes that those have passed."""
    along = arc_length(points[course])
    moved_m = np.linalg.norm(points[[head, tail]] - points[course[[0, -1]]], axis=1)
    return np.concatenate([[head], course[(along > 1.5 * moved_m[0]) & (along < along[-1] - 1.5 * moved_m[1])], [tail]])


def _contracted(courses: list[Ints], points: Floats) -> list[Ints]:
    """Splits and merges too close together for a lane between them become one."""
    junctions = DisjointSet(int(course[end]) for course in courses for end in (0, -1))
    short = [arc_length(points[course])[-1] < NETWORK.shortest_m for course in courses]
    for course in itertools.compress(courses, short):
        junctions.merge(int(course[0]), int(course[-1]))
    kept = [course for course, gone in zip(courses, short) if not gone]
    return [_between(course, junctions[int(course[0])], junctions[int(course[-1])], points) for course in kept]


def courses_of(network: Network) -> list[Ints]:
    courses = _joined(_cut_at_junctions(network.ways, len(network.points)))
    for step in (_pruned, _bridged, _contracted):
        courses = _joined(step(courses, network.points))
    return courses
