"""Fusing many lines: greedily, pair by pair, within clusters of lines that touch."""

from itertools import count

import numpy as np
from rtree.index import Index
from scipy.spatial import cKDTree

from b2fmap.arrays import dot
from b2fmap.fusion.overlap import Gate, Overlap, find_overlaps, fuse_pair, leftovers_m, plain_gate
from b2fmap.fusion.settings import OVERLAP
from b2fmap.geometry.components import components
from b2fmap.geometry.rays import LEVEL_M, PARALLEL_DEG, cast_rays
from b2fmap.geometry.segments import segments_of_splines
from b2fmap.geometry.spline import Spline

_LEAST_LAP_M = 12.0  # no ring is smaller
_STRAIGHT_SHARE = 0.9  # a line whose ends lie this share of its length apart makes no lap


def clusters(lines: list[Spline]) -> list[list[Spline]]:
    """Groups of lines, in their given order, such that no line comes within the gate of another group."""
    segments = segments_of_splines(lines, longest_m=OVERLAP.least_m)
    touching = cast_rays(segments.middle, segments.normal, segments, OVERLAP.gate_m)
    linked = components(len(lines), segments.line[touching.ray], segments.line[touching.segment])
    return [[lines[i] for i in members] for members in linked]


def _first_lap(line: Spline) -> tuple[Spline, Spline | None]:
    """A line cut where it first runs on to itself, as on a ring, and the rest of it."""
    ends_apart_m = np.linalg.norm(line.points[-1] - line.points[0])
    if line.length_m < _LEAST_LAP_M or ends_apart_m > _STRAIGHT_SHARE * line.length_m:
        return line, None
    u = line.spaced(OVERLAP.gate_m)
    points = line.at(u)
    tangents = line.tangent(u)
    along_m = line.distance_at(u)
    early, late = cKDTree(points[:, :2]).query_pairs(OVERLAP.gate_m, output_type="ndarray").T
    again = along_m[late] - along_m[early] > _LEAST_LAP_M
    again &= dot(tangents[early], tangents[late]) > np.cos(np.radians(PARALLEL_DEG))
    again &= np.abs(points[late, 2] - points[early, 2]) < LEVEL_M
    knot = max(round(u[late[again].min()]), 1) if again.any() else line.spans
    if knot >= line.spans:
        return line, None
    rest = line[knot:]
    return line[: knot + 2], rest if rest.length_m > OVERLAP.stub_m else None


def _box(line: Spline) -> tuple[float, ...]:
    return (*(line.points[:, :2].min(axis=0) - OVERLAP.gate_m), *(line.points[:, :2].max(axis=0) + OVERLAP.gate_m))


def _trunk_first(target: Spline, source: Spline, overlap: Overlap) -> tuple[Spline, Spline, Overlap]:
    """The line that goes on at both ends of the overlap is the trunk, and must stay whole."""
    if min(leftovers_m(target, overlap.target_u)) < OVERLAP.stub_m < min(leftovers_m(source, overlap.source_u)):
        order = np.argsort(overlap.target_u, kind="stable")
        return source, target, Overlap(overlap.source_u[order], overlap.target_u[order], overlap.closeness_m)
    return target, source, overlap


def _best_fusion(targets: dict[int, Spline], source: Spline, gate: Gate) -> tuple[int, Spline, list[Spline]] | None:
    """The key of the target that the source overlaps best, the two fused, and their branches."""
    found = [(key, overlap) for key, target in targets.items() for overlap in find_overlaps(target, source, gate)]
    for key, overlap in sorted(found, key=lambda candidate: -candidate[1].closeness_m):
        target = targets[key]
        fused, branches = fuse_pair(*_trunk_first(target, source, overlap))
        saved_m = target.length_m + source.length_m - sum(part.length_m for part in (fused, *branches))
        lengthened = fused.length_m > max(target.length_m, source.length_m) + OVERLAP.step_m
        # Fusing must shorten the whole, which is why the merge ends. A branch touches its trunk without
        # being a copy of it, and would creep along it if it were cut again for every few metres.
        if saved_m > (OVERLAP.least_interior_m if branches and not lengthened else OVERLAP.step_m):
            return key, fused, branches
    return None


def _fuse_cluster(lines: list[Spline], gate: Gate) -> list[Spline]:
    done: dict[int, Spline] = {}
    index = Index()
    keys = count()
    waiting = lines[::-1]
    while waiting:
        line, further_laps = _first_lap(waiting.pop())
        if further_laps:
            waiting.append(further_laps)
        near = {key: done[key] for key in sorted(index.intersection(_box(line)))}
        if fusion := _best_fusion(near, line, gate):
            key, line, branches = fusion
            target = done.pop(key)
            index.delete(key, _box(target))
            waiting += branches
            if line.length_m > target.length_m + OVERLAP.step_m:  # it may now reach a third line
                waiting.append(line)
                continue
        key = next(keys)
        done[key] = line
        index.insert(key, _box(line))
    return list(done.values())


def fuse_greedily(lines: list[Spline], gate: Gate = plain_gate) -> list[Spline]:
    """Lines without redundancy. The result of a greedy merge depends on order, so the best known go first."""

    def rank(line: Spline) -> tuple[float, ...]:
        return (-line.length_m / np.trace(line.covariances.mean(axis=0)), *line.points[0])

    return [fused for cluster in clusters(sorted(lines, key=rank)) for fused in _fuse_cluster(cluster, gate)]
