"""Loop closures across a roundabout, whose island is a circle.

Drives that pass it on opposite sides may share no line and no sign. The island's centre is then their landmark.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.alignment.keyframes import HORIZONTAL, Closures, Keyframes
from b2fmap.alignment.settings import ISLANDS
from b2fmap.arrays import Floats, Ints, Table, dot, norm, sum_by, unit
from b2fmap.geometry.components import components
from b2fmap.geometry.segments import Segments
from b2fmap.scene.tables import Scene


@dataclass(frozen=True, eq=False)
class _Arcs(Table):
    centre: Floats  # (n, 3)
    radius_m: Floats  # a short arc shows it only roughly
    outward: Floats  # (n, 2), from the centre to the arc's middle
    segment: Ints  # the one at the middle

    @property
    def middle(self) -> Floats:
        return self.centre[:, :2] + self.radius_m[:, None] * self.outward


def _arcs(segments: Segments) -> _Arcs:
    """The lines that are one tight arc from end to end, each with Taubin's fit of its circle."""
    _, first, line, counts = np.unique(segments.line, True, True, True)
    mean = sum_by(line, segments.middle, len(counts)) / counts[:, None]
    points = (segments.middle - mean[line])[:, :2]
    squared = dot(points, points)
    spread_m = np.sqrt(np.bincount(line, squared) / counts) + 1e-9
    terms = np.column_stack([(squared / spread_m[line] - spread_m[line]) / 2, points])
    misfits, circles = np.linalg.eigh(sum_by(line, terms[:, :, None] * terms[:, None], len(counts)))
    to_centre = -circles[:, 1:, 0] * (spread_m / (circles[:, 0, 0] + 1e-12))[:, None]
    radius_m = np.hypot(norm(to_centre), spread_m)

    arcs = _Arcs(mean + np.pad(to_centre, [(0, 0), (0, 1)]), radius_m, unit(-to_centre), first + counts // 2)
    return arcs[(counts > 3) & (radius_m < ISLANDS.largest_radius_m) & (misfits[:, 0] < counts * ISLANDS.misfit_m**2)]


def _islands(arcs: _Arcs, types: Ints) -> list[Ints]:
    """The arcs of each circle."""
    a, b = cKDTree(arcs.centre).query_pairs(ISLANDS.centre_gate_m, output_type="ndarray").T
    same = (types[a] == types[b]) & (np.abs(arcs.radius_m[a] - arcs.radius_m[b]) < ISLANDS.centre_gate_m)
    return components(len(arcs), a[same], b[same])


def _closures(arcs: _Arcs, keyframe: Ints) -> Closures:
    """Those of one island: its arcs' middles are a centre plus one radius along each `outward`."""
    a, b = np.triu_indices(len(arcs), 1)
    across, turned = arcs.middle[b] - arcs.middle[a], arcs.outward[b] - arcs.outward[a]
    facing = dot(arcs.outward[a], arcs.outward[b])
    # The radius comes from neighbours, whom lines tie. Opposite arcs would hide their own error in it.
    near = facing > 0
    shows_radius = (facing[near] < ISLANDS.apart_cosine).any()
    radius_m = dot(across[near], turned[near]).sum() / (dot(turned[near], turned[near]).sum() + 1e-9)
    gap = across - radius_m * turned
    opposite = (facing < ISLANDS.opposite_cosine) & (keyframe[a] != keyframe[b])
    opposite &= (norm(gap) < ISLANDS.gate_m) & shows_radius

    closures = Closures.between(keyframe[a[opposite]], keyframe[b[opposite]])
    closures.step[:, HORIZONTAL] = gap[opposite]
    closures.information[:, HORIZONTAL, HORIZONTAL] = np.eye(2) / ISLANDS.sigma_m**2
    closures.trust[:] = 1 / max(len(closures), 1)  # an island is out of round for all alike
    return closures


def island_closures(scene: Scene, keyframes: Keyframes) -> list[Closures]:
    length_m = np.bincount(scene.segments.line, scene.segments.length_m)
    possible = (length_m > ISLANDS.shortest_arc_m) & (length_m < 2 * np.pi * ISLANDS.largest_radius_m)
    segments = scene.segments[possible[scene.segments.line]]
    arcs = _arcs(segments)
    keyframe = keyframes.of(segments.row[arcs.segment])
    islands = _islands(arcs, segments.type[arcs.segment])
    return [_closures(arcs[rows], keyframe[rows]) for rows in islands if len(rows) > 2]
