"""Fusing many lines: greedily, pair by pair, within clusters of lines that touch."""

from itertools import count

import numpy as np
from rtree.index import Index
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from b2fmap.arrays import dot, groups
from b2fmap.fusion.overlap import Gate, Overlap, find_overlaps, fuse_pair, leftovers_m, plain_gate
from b2fmap.fusion.settings import OVERLAP
from b2fmap.geometry.rays import LEVEL_M, cast_rays
from b2fmap.geometry.segments import segments_of_splines
from b2fmap.geometry.spline import Spline


def clusters(lines: list[Spline]) -> list[list[Spline]]:
    """Groups of lines, in their given order, such that no line comes within the gate of another group."""
    pieces = segments_of_splines(lines, longest_m=OVERLAP.least_m)
    touching = cast_rays(pieces.middle, pieces.normal, pieces, OVERLAP.gate_m)
    edges = (np.ones(len(touching)), (pieces.line[touching.ray], pieces.line[touching.segment]))
    labels = connected_components(coo_array(edges, shape=(len(lines), len(lines))), directed=False)[1]
    return [[lines[i] for i in members] for members in groups(labels)]


def first_lap(line: Spline) -> tuple[Spline, Spline | None]:
    """A line cut where it first runs on to itself, as on a ring, and the rest of it."""
    if line.length_m < OVERLAP.least_lap_m or np.linalg.norm(line.points[-1] - line.points[0]) > 0.9 * line.length_m:
        return line, None
    u = line.spaced(OVERLAP.gate_m)
    points, tangents, along = line.at(u), line.tangent(u), line.distance_at(u)
    early, late = cKDTree(points[:, :2]).query_pairs(OVERLAP.gate_m, output_type="ndarray").T
    again = (along[late] - along[early] > OVERLAP.least_lap_m) & (dot(tangents[early], tangents[late]) > 0.9)
    again &= np.abs(points[late, 2] - points[early, 2]) < LEVEL_M
    knot = max(round(u[late[again].min()]), 1) if again.any() else line.spans
    if knot >= line.spans:
        return line, None
    rest = line[knot:]
    return line[: knot + 2], rest if rest.length_m > OVERLAP.stub_m else None


def _box(line: Spline) -> tuple[float, ...]:
    return (*(line.points[:, :2].min(axis=0) - OVERLAP.gate_m), *(line.points[:, :2].max(axis=0) + OVERLAP.gate_m))


def _trunk_first(host: Spline, guest: Spline, overlap: Overlap) -> tuple[Spline, Spline, Overlap]:
    """The line that goes on at both ends of the overlap is the trunk, and must stay whole."""
    if min(leftovers_m(host, overlap.host_u)) < OVERLAP.stub_m < min(leftovers_m(guest, overlap.guest_u)):
        order = np.argsort(overlap.host_u, kind="stable")
        return guest, host, Overlap(overlap.guest_u[order], overlap.host_u[order], overlap.closeness_m)
    return host, guest, overlap


def _fuse_cluster(lines: list[Spline], gate: Gate) -> list[Spline]:
    done: dict[int, Spline] = {}
    index, keys, waiting = Index(), count(), lines[::-1]
    while waiting:
        line, further_laps = first_lap(waiting.pop())
        waiting += [further_laps] if further_laps else []
        found = [
            (key, o) for key in sorted(index.intersection(_box(line))) for o in find_overlaps(done[key], line, gate)
        ]
        for key, overlap in sorted(found, key=lambda candidate: -candidate[1].closeness_m):
            host = done[key]
            fused, branches = fuse_pair(*_trunk_first(host, line, overlap))
            gain_m = host.length_m + line.length_m - sum(part.length_m for part in (fused, *branches))
            lengthened = fused.length_m > max(host.length_m, line.length_m) + OVERLAP.step_m
            # Fusing must shorten the whole, which is why the loop ends. A branch touches its trunk without
            # being a copy of it, and would creep along it if it were cut again for every few metres.
            if gain_m > (OVERLAP.least_interior_m if branches and not lengthened else OVERLAP.step_m):
                index.delete(key, _box(done.pop(key)))
                waiting += branches
                line, grown = fused, fused.length_m > host.length_m + OVERLAP.step_m
                break
        else:
            grown = False
        if grown:  # it may now reach a third line
            waiting.append(line)
        else:
            key = next(keys)
            done[key] = line
            index.insert(key, _box(line))
    return list(done.values())


def fuse_greedily(lines: list[Spline], gate: Gate = plain_gate) -> list[Spline]:
    """Lines without redundancy. The result of a greedy merge depends on order, so the best known go first."""

    def rank(line: Spline) -> tuple[float, ...]:
        return (-line.length_m / np.trace(line.covariances.mean(axis=0)), *line.points[0])

    return [fused for cluster in clusters(sorted(lines, key=rank)) for fused in _fuse_cluster(cluster, gate)]
