"""Line ends: bridging the gaps between them, and tying branches to their trunks. End 2i is the start of line i."""

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, dot, left_of, unit
from b2fmap.fusion.overlap import Gate
from b2fmap.fusion.settings import OVERLAP
from b2fmap.geometry.chains import chains
from b2fmap.geometry.rays import LEVEL_M, cast_rays
from b2fmap.geometry.segments import segments_of_splines
from b2fmap.geometry.splice import branch, extended
from b2fmap.geometry.spline import Spline

_FACING_COSINE = 0.85  # ends face each other within 32°, which is a gap's length of a tight bend
_ASIDE_WEIGHT = 20.0  # of two ends, the one that lies in line is joined before the one that lies nearer
_TIE_GATES = 1.25  # a branch ends where it comes within the gate of its trunk, so its trunk is a little further out
_END_SPANS = 4  # tying an end moves this many spans, in which no other branch may be tied already


def _ends(lines: list[Spline]) -> tuple[Floats, Floats]:
    """Points and outward directions, (2n, 3)."""
    outer = np.array([line.points[[0, -1]] for line in lines]).reshape(-1, 3)
    inner = np.array([line.points[[1, -2]] for line in lines]).reshape(-1, 3)
    return (outer + inner) / 2, unit(outer - inner)


def _facing_ends(lines: list[Spline], gate: Gate) -> dict[int, int]:
    """For each end that has one, the end that continues it."""
    points, outward = _ends(lines)
    a, b = cKDTree(points).query_pairs(OVERLAP.bridge_m, output_type="ndarray").T
    gap = points[b] - points[a]
    heading = unit(outward[a] - outward[b])
    ahead_m = dot(gap, heading)
    aside_m = np.abs(dot(gap[:, :2], left_of(heading)))
    facing = (a // 2 != b // 2) & (dot(outward[a], outward[b]) < -_FACING_COSINE)
    facing &= (ahead_m > -OVERLAP.stub_m) & (np.abs(gap[:, 2]) < LEVEL_M)
    facing &= aside_m < gate(points[a]) * (1 + np.abs(ahead_m) / OVERLAP.bridge_m)
    order = np.argsort(np.abs(ahead_m) + _ASIDE_WEIGHT * aside_m, kind="stable")
    order = order[facing[order]]
    links: dict[int, int] = {}
    for one, other in zip(a[order].tolist(), b[order].tolist()):
        if one not in links and other not in links:
            links[one] = other
            links[other] = one
    return links


def bridged(lines: list[Spline], gate: Gate) -> list[Spline]:
    """Lines joined wherever two ends face each other across a short gap."""
    if not lines:
        return lines
    joined = []
    for chain in chains(len(lines), _facing_ends(lines, gate)):
        whole, *rest = (lines[index][::-1] if backwards else lines[index] for index, backwards in chain)
        for line in rest:
            whole = extended(whole, whole.spans, line, 0.0)
        joined.append(whole)
    return joined


def _trunks(lines: list[Spline], gate: Gate) -> dict[int, int]:
    """For each end that lies on a line, the nearest such line."""
    points, outward = _ends(lines)
    segments = segments_of_splines(lines)
    origins = points + outward * OVERLAP.step_m
    met = cast_rays(origins, left_of(outward), segments, _TIE_GATES * OVERLAP.gate_m, parallel_deg=OVERLAP.branch_deg)
    met = met[np.abs(met.offset_m) < np.maximum(_TIE_GATES * gate(points), OVERLAP.gate_m / 2)[met.ray]]
    met = met[np.argsort(np.abs(met.offset_m), kind="stable")]
    ends, nearest = np.unique(met.ray, return_index=True)
    return dict(zip(ends.tolist(), segments.line[met.segment[nearest]].tolist()))


def tied(lines: list[Spline], gate: Gate) -> list[Spline]:
    """Every line that ends on another, or on its own start, made to share two control points with it there."""
    if not lines:
        return lines
    points, outward = _ends(lines)
    result = list(lines)
    shared: set[int] = set()
    for end, other in _trunks(lines, gate).items():
        own, is_last = divmod(end, 2)
        trunk = result[other]
        u = trunk.project(points[end, None]) if other != own else np.array([0.0 if is_last else trunk.spans])
        if end in shared or np.linalg.norm(trunk.at(u)[0] - points[end]) > OVERLAP.stub_m:
            continue
        knot = round(float(u[0]))
        near_ends = {2 * other + side for side, spans in enumerate((knot, trunk.spans - knot)) if spans < _END_SPANS}
        if dot(trunk.tangent(u), outward[end])[0] > 0:
            trunk = trunk[::-1]
            knot = trunk.spans - knot
        way = -1 if is_last else 1
        leaving = branch(trunk, knot, result[own][::way], 0.0)
        if leaving is not None and leaving.spans > 1:
            result[own] = leaving[::way]
            shared |= near_ends
    return result
