"""The last check of a tile's lanes, for the shapes that would make Lanelet2's routing graph invalid."""

from itertools import compress

import numpy as np

from b2fmap.arrays import Floats, Mask, dot, left_of, norm
from b2fmap.features import Lane, position_keys, whole_line
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.lanes.settings import SECTION


def _untwisted(frame: LocalFrame, lanes: list[Lane]) -> Mask:
    """Where drives contradict each other, sharing corners can fold a short lane or turn one of its edges round."""
    ends = frame.to_local([[(polyline[0], polyline[-1]) for polyline in lane.polylines()] for lane in lanes])
    ends = np.moveaxis(ends[..., :2], 0, 2)  # by polyline, end and lane
    _, left, right = ends
    directions = np.array([last - first for first, last in ends])
    centre_direction, *edge_directions = directions
    forwards = (dot(np.array(edge_directions), centre_direction) > 0).all(axis=0)
    unfolded = (dot(left - right, left_of(directions)[:, None]) > 0).all(axis=(0, 1))
    return (forwards & unfolded) | (norm(directions).min(axis=0) > SECTION.shortest_m)


def _unlike(edge: Floats, taken: set[bytes]) -> Floats:
    """Two branches of a split may start along the very same edge. One of them gets a vertex more."""
    while (key := position_keys(edge).tobytes()) in taken:
        edge = whole_line(np.insert(edge, 1, edge[:2].mean(axis=0), axis=0))
    taken.add(key)
    return edge


def routable(frame: LocalFrame, lanes: list[Lane]) -> list[Lane]:
    """In order of id, without twisted lanes, and with at most one lane on each side of an edge."""
    if not lanes:
        return []
    by_id = {lane.id: lane for lane in compress(lanes, _untwisted(frame, lanes))}
    left_edges: set[bytes] = set()
    right_edges: set[bytes] = set()
    result = []
    for _, lane in sorted(by_id.items()):
        left = _unlike(lane.left.positions, left_edges)
        right = _unlike(lane.right.positions, right_edges)
        unchanged = left is lane.left.positions and right is lane.right.positions
        result.append(lane if unchanged else lane.with_polylines([lane.centre, left, right]))
    return result
