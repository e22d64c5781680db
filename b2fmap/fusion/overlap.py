"""Fusing two lines that overlap in whole or in part: the five cases of the paper."""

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


def plain_gate(points: Floats) -> Floats:
    return np.full(len(points), OVERLAP.gate_m)


@dataclass(frozen=True, eq=False)
class Overlap:
    """A continuous stretch on which a guest line lies on a host line, as matching parameters of the two."""

    host_u: Floats
    guest_u: Floats
    closeness_m: float  # its length, discounted by how far apart the lines are


def lies_on(host: Spline, points: Floats, tangents: Floats, gate_m: Floats | float) -> tuple[Mask, Floats, Floats]:
    """Which points of another line lie on the host, their parameters on it, and their distances to its side."""
    u = host.project(points)
    gap, along = points - host.at(u), host.tangent(u)
    aside = np.abs(gap[:, 0] * along[:, 1] - gap[:, 1] * along[:, 0])
    parallel = np.abs(dot(along, tangents)) > np.cos(np.radians(PARALLEL_DEG))
    return (aside < gate_m) & (np.abs(dot(gap, along)) < 0.2) & (np.abs(gap[:, 2]) < LEVEL_M) & parallel, u, aside


def leftovers_m(spline: Spline, u: Floats) -> tuple[float, float]:
    """Lengths of a line before and after some of its parameters."""
    start, stop = spline.distance_at(np.array([u.min(), u.max()])).tolist()
    return start, spline.length_m - stop


def find_overlaps(host: Spline, guest: Spline, gate: Gate = plain_gate) -> list[Overlap]:
    """Every overlap of two lines. More than one is the paper's case 5."""
    guest_u = guest.spaced(OVERLAP.step_m)
    points = guest.at(guest_u)
    gate_m = gate(points)
    near, host_u, aside = lies_on(host, points, guest.tangent(guest_u), gate_m)
    for start, stop in runs(~near):
        if start > 0 and stop < len(near) and (stop - start) * OVERLAP.step_m < OVERLAP.hole_m:
            near[start:stop] = True
    # On a ring, neighbouring points of the guest can lie on the two ends of the host.
    jumps = np.flatnonzero(np.abs(np.diff(host.distance_at(host_u))) > OVERLAP.hole_m) + 1
    near[jumps] = False
    overlaps = []
    for start, stop in runs(near):
        part = slice(start, stop)
        passing = min(*leftovers_m(host, host_u[part]), *leftovers_m(guest, guest_u[part])) > OVERLAP.stub_m
        length_m = (stop - start - 1) * OVERLAP.step_m
        if length_m >= (OVERLAP.least_interior_m if passing else OVERLAP.least_m):
            closeness = np.maximum(1 - aside[part] / gate_m[part], 0).sum() * OVERLAP.step_m
            overlaps.append(Overlap(host_u[part], guest_u[part], float(closeness)))
    return overlaps


def _carry_on(host: Spline, host_u: float, guest: Spline, guest_u: float) -> tuple[Spline, Spline | None]:
    """Beyond the end of an overlap the guest lengthens the host if that ends there, and else branches off it."""
    host_left_m = leftovers_m(host, np.array([host_u]))[1]
    guest_left_m = leftovers_m(guest, np.array([guest_u]))[1]
    knot = min(int(host_u), host.spans)
    if host_left_m < OVERLAP.stub_m and guest_left_m > host_left_m + OVERLAP.step_m:
        return extended(host, max(min(knot, host.spans - 1), 1), guest, guest_u), None
    return host, branch(host, knot, guest, guest_u) if guest_left_m > OVERLAP.stub_m else None


def fuse_pair(host: Spline, guest: Spline, overlap: Overlap) -> tuple[Spline, list[Spline]]:
    """The host, updated and lengthened by the guest, and what is left of the guest as branches.

    Case 1 leaves nothing at either end of the overlap. Cases 2 and 3 lengthen the host at one end, and may
    leave a branch at the other. Case 4 leaves two branches. In case 5 a branch overlaps the host again, and
    is fused with it in its turn.
    """
    host_u, guest_u = overlap.host_u, overlap.guest_u
    if host_u[0] > host_u[-1]:
        guest, guest_u, host_u = guest[::-1], guest.spans - guest_u[::-1], host_u[::-1]
    fused = information_update(host, pseudo_measurements(guest, guest_u, host, host_u))
    fused, after = _carry_on(fused, host_u[-1], guest, guest_u[-1])
    backwards, before = _carry_on(fused[::-1], max(fused.spans - host_u[0], 0), guest[::-1], guest.spans - guest_u[0])
    return backwards[::-1], ([before[::-1]] if before else []) + ([after] if after else [])
