"""Line ends: bridging the gaps between them, and tying branches to their trunks."""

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


def _ends(lines: list[Spline]) -> tuple[Floats, Floats]:
    """Points and outward directions, (2n, 3): each line's start, then its end."""
    outer = np.array([line.points[[0, -1]] for line in lines]).reshape(-1, 3)
    inner = np.array([line.points[[1, -2]] for line in lines]).reshape(-1, 3)
    return (outer + inner) / 2, unit(outer - inner)


def bridged(lines: list[Spline], gate: Gate) -> list[Spline]:
    """Lines joined wherever two ends face each other across a short gap."""
    if not lines:
        return lines
    points, outward = _ends(lines)
    a, b = cKDTree(points).query_pairs(OVERLAP.bridge_m, output_type="ndarray").T
    gap, heading = points[b] - points[a], unit(outward[a] - outward[b])
    ahead, aside = dot(gap, heading), np.abs(dot(gap[:, :2], left_of(heading)))
    facing = (dot(outward[a], outward[b]) < -0.85) & (ahead > -OVERLAP.stub_m) & (np.abs(gap[:, 2]) < LEVEL_M)
    facing &= (aside < gate(points[a]) * (1 + np.abs(ahead) / OVERLAP.bridge_m)) & (a // 2 != b // 2)
    links: dict[int, int] = {}
    for pair in np.flatnonzero(facing)[np.argsort((np.abs(ahead) + 20 * aside)[facing], kind="stable")]:
        if a[pair] not in links and b[pair] not in links:
            links[int(a[pair])], links[int(b[pair])] = int(b[pair]), int(a[pair])
    joined = []
    for chain in chains(len(lines), links):
        whole, *rest = (lines[index][::-1] if backwards else lines[index] for index, backwards in chain)
        for line in rest:
            whole = extended(whole, whole.spans, line, 0.0)
        joined.append(whole)
    return joined


def tied(lines: list[Spline], gate: Gate) -> list[Spline]:
    """Every line that ends on another, or on its own start, made to share two control points with it there."""
    if not lines:
        return lines
    points, outward = _ends(lines)
    pieces = segments_of_splines(lines)
    # A branch ends where it comes within the gate of its trunk, so look a little further on and further out.
    met = cast_rays(
        points + outward * OVERLAP.step_m,
        left_of(outward),
        pieces,
        1.25 * OVERLAP.gate_m,
        parallel_deg=OVERLAP.branch_deg,
    )
    met = met[np.abs(met.offset_m) < np.maximum(1.25 * gate(points), OVERLAP.gate_m / 2)[met.ray]]
    met = met[np.argsort(np.abs(met.offset_m), kind="stable")]
    result, shared = list(lines), set()
    for end, first in zip(*np.unique(met.ray, return_index=True)):
        own, other = int(end) // 2, int(pieces.line[met.segment[first]])
        trunk, line = result[other], result[own][::-1] if end % 2 else result[own]
        u = trunk.project(points[end, None]) if other != own else np.array([0.0 if end % 2 else trunk.spans])
        knot = round(float(u[0]))
        if end in shared or np.linalg.norm(trunk.at(u)[0] - points[end]) > OVERLAP.stub_m:
            continue
        near_ends = {2 * other + side for side, spans in enumerate((knot, trunk.spans - knot)) if spans < 4}
        if dot(trunk.tangent(u), outward[end])[0] > 0:
            trunk, knot = trunk[::-1], trunk.spans - knot
        leaving = branch(trunk, knot, line, 0.0)
        if leaving is not None and len(leaving.points) > 3:
            result[own] = leaving[::-1] if end % 2 else leaving
            shared |= near_ends
    return result
