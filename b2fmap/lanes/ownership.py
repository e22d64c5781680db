"""Which lanes a tile keeps: whole carriageways and whole junctions, so that tiles meet on plain road."""

from collections import Counter

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, Mask
from b2fmap.lanes.corridors import Corridors
from b2fmap.lanes.polylines import spans
from b2fmap.lanes.settings import BORDER, GRAPH


def _splits_and_merges(corridors: Corridors, centrelines: list[Ints]) -> Floats:
    """Their points, (n, 2)."""
    rows = [row for start, stop in spans(corridors.centreline) for row in (start, stop - 1)]
    nodes = [int(nodes[end]) for nodes in centrelines for end in (0, -1)]
    row_of = dict(zip(nodes, rows))
    return corridors.centre[[row_of[node] for node, count in Counter(nodes).items() if count > 2], :2]


def owned_rows(corridors: Corridors, centrelines: list[Ints], outside_m: Floats) -> Mask:
    """`outside_m` is how far each row lies beyond the tile."""
    owned = corridors.with_neighbours(outside_m < BORDER.overlap_m)
    forks = _splits_and_merges(corridors, centrelines)
    if not len(forks):
        return owned
    near = np.flatnonzero(outside_m < BORDER.furthest_m)
    waiting = [near[rows] for rows in cKDTree(corridors.centre[near, :2]).query_ball_point(forks, GRAPH.slack_m)]
    while reached := [rows for rows in waiting if owned[rows].any()]:
        waiting = [rows for rows in waiting if not owned[rows].any()]
        owned[np.concatenate(reached)] = True
        owned = corridors.with_neighbours(owned)
    return owned
