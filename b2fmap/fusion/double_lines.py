"""Keeping the halves of a double line apart, and a line from the kerb beside it."""

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats
from b2fmap.fusion.consensus import Consensus
from b2fmap.fusion.overlap import Gate, plain_gate
from b2fmap.fusion.settings import CONSENSUS, OVERLAP
from b2fmap.scene.tables import Scene

_NEAR_M = 3.0  # the gap at a point is the mean of those seen this near it: over half a segment, and under a lane
_NEAREST = 12  # of which this many are enough


def double_line_gate(scene: Scene, consensus: Consensus) -> Gate:
    """The merge's gate, narrowed wherever most drives see two lines close together."""
    segments = scene.segments
    borne_out = consensus.agreeing + 1 > consensus.missing + 0.5
    least_m, most_m = CONSENSUS.double_line_m
    beside = consensus.section
    other_line = segments.line[beside.ray] != segments.line[beside.segment]
    beside = beside[
        other_line & (np.abs(beside.offset_m) <= most_m) & borne_out[beside.ray] & borne_out[beside.segment]
    ]
    if not len(beside):
        return plain_gate
    tree = cKDTree(segments.middle[beside.ray])
    gaps_m = np.append(np.abs(beside.offset_m), 0)  # the last is for neighbours that the tree does not find

    def gate(points: Floats) -> Floats:
        _, near = tree.query(points, _NEAREST, distance_upper_bound=_NEAR_M)
        gap_m = gaps_m[near].sum(axis=1) / np.maximum((near < len(beside)).sum(axis=1), 1)
        return np.where(gap_m > least_m, np.minimum(gap_m / 2, OVERLAP.gate_m), OVERLAP.gate_m)

    return gate
