"""Fusing two lines that overlap in whole or in part: the five cases of the paper.

The source's points are measurements of the target, which is updated and lengthened.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, Mask, dot, runs
from b2fmap.fusion.settings import OVERLAP
from b2fmap.fusion.update import information_update, pseudo_measurements
from b2fmap.geometry.rays import LEVEL_M, PARALLEL_DEG
from b2fmap.geometry.splice import branch, extended
from b2fmap.geometry.spline import Spline

Gate = Callable[[Floats], Floats]  # Γ in metres at each of some points

_ABEAM_M = 0.2  # a point further ahead of its nearest point on a line lies beyond that line's end


def plain_gate(points: Floats) -> Floats:
    return np.full(len(points), OVERLAP.gate_m)


@dataclass(frozen=True, eq=False)
class Overlap:
    """A continuous stretch on which a source line lies on a target line, as matching parameters of the two."""

    target_u: Floats
    source_u: Floats
    closeness_m: float  # its length, discounted by how far apart the lines are


def lies_on(target: Spline, points: Floats, tangents: Floats, gate_m: Floats | float) -> tuple[Mask, Floats, Floats]:
    """Which points of another line lie on the target, their parameters on it, and their distances to its side."""
    u = target.project(points)
    gap = points - target.at(u)
    along = target.tangent(u)
    east, north, up = gap.T
    along_east, along_north, _ = along.T
    aside_m = np.abs(east * along_north - north * along_east)
    parallel = np.abs(dot(along, tangents)) > np.cos(np.radians(PARALLEL_DEG))
    abeam = np.abs(dot(gap, along)) < _ABEAM_M
    return (aside_m < gate_m) & abeam & (np.abs(up) < LEVEL_M) & parallel, u, aside_m


def leftovers_m(spline: Spline, u: Floats) -> tuple[float, float]:
    """Lengths of a line before and after some of its parameters."""
    start, stop = spline.distance_at(np.array([u.min(), u.max()])).tolist()
    return start, spline.length_m - stop


def find_overlaps(target: Spline, source: Spline, gate: Gate = plain_gate) -> list[Overlap]:
    """Every overlap of two lines. More than one is the paper's case 5."""
    source_u = source.spaced(OVERLAP.step_m)
    points = source.at(source_u)
    gate_m = gate(points)
    near, target_u, aside_m = lies_on(target, points, source.tangent(source_u), gate_m)
    for start, stop in runs(~near):
        if start > 0 and stop < len(near) and (stop - start) * OVERLAP.step_m < OVERLAP.hole_m:
            near[start:stop] = True
    # On a ring, neighbouring points of the source can lie on the two ends of the target.
    jumps = np.flatnonzero(np.abs(np.diff(target.distance_at(target_u))) > OVERLAP.hole_m) + 1
    near[jumps] = False
    overlaps = []
    for start, stop in runs(near):
        part = slice(start, stop)
        both_go_on = min(*leftovers_m(target, target_u[part]), *leftovers_m(source, source_u[part])) > OVERLAP.stub_m
        length_m = (stop - start - 1) * OVERLAP.step_m
        if length_m >= (OVERLAP.least_interior_m if both_go_on else OVERLAP.least_m):
            closeness_m = np.maximum(1 - aside_m[part] / gate_m[part], 0).sum() * OVERLAP.step_m
            overlaps.append(Overlap(target_u[part], source_u[part], float(closeness_m)))
    return overlaps


def _carry_on(target: Spline, target_u: float, source: Spline, source_u: float) -> tuple[Spline, Spline | None]:
    """Beyond the end of an overlap the source lengthens the target if that ends there, and else branches off it."""
    _, target_left_m = leftovers_m(target, np.array([target_u]))
    _, source_left_m = leftovers_m(source, np.array([source_u]))
    knot = min(int(target_u), target.spans)
    if target_left_m < OVERLAP.stub_m and source_left_m > target_left_m + OVERLAP.step_m:
        return extended(target, max(min(knot, target.spans - 1), 1), source, source_u), None
    return target, branch(target, knot, source, source_u) if source_left_m > OVERLAP.stub_m else None


def fuse_pair(target: Spline, source: Spline, overlap: Overlap) -> tuple[Spline, list[Spline]]:
    """The target, updated and lengthened by the source, and what is left of the source as branches.

    Case 1 leaves nothing at either end of the overlap. Cases 2 and 3 lengthen the target at one end, and may
    leave a branch at the other. Case 4 leaves two branches. In case 5 a branch overlaps the target again, and
    is fused with it in its turn.
    """
    target_u = overlap.target_u
    source_u = overlap.source_u
    if target_u[0] > target_u[-1]:
        source = source[::-1]
        source_u = source.spans - source_u[::-1]
        target_u = target_u[::-1]
    fused = information_update(target, pseudo_measurements(source, source_u, target, target_u))
    fused, after = _carry_on(fused, target_u[-1], source, source_u[-1])
    from_end_u = max(fused.spans - target_u[0], 0)
    backwards, before = _carry_on(fused[::-1], from_end_u, source[::-1], source.spans - source_u[0])
    return backwards[::-1], ([before[::-1]] if before else []) + ([after] if after else [])
