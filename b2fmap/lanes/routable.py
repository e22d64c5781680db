"""The last check of a tile's lanes, for the shapes that would make Lanelet2's routing graph invalid."""

import numpy as np

from b2fmap.arrays import Mask, dot, left_of
from b2fmap.features import Lane, position_keys, whole_line
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.lanes.settings import SECTION


def _untwisted(frame: LocalFrame, lanes: list[Lane]) -> Mask:
    """Where tracks contradict each other, sharing corners can fold a short lane or turn one of its edges round."""
    ends = frame.to_local([[rail[[0, -1]] for rail in lane.rails()] for lane in lanes])[..., :2]
    chords, across = ends[:, :, 1] - ends[:, :, 0], ends[:, 1] - ends[:, 2]
    forwards = (dot(chords[:, 1:], chords[:, :1]) > 0).all(axis=1)
    unfolded = (dot(across[:, None], left_of(chords)[:, :, None]) > 0).all(axis=(1, 2))
    return (forwards & unfolded) | (np.linalg.norm(chords, axis=2).min(axis=1) > SECTION.shortest_m)


def routable(frame: LocalFrame, lanes: list[Lane]) -> list[Lane]:
    """In order of id, without twisted lanes, and with at most one lane on each side of an edge."""
    by_id = {lane.id: lane for lane, sound in zip(lanes, _untwisted(frame, lanes)) if sound} if lanes else {}
    seen: set[tuple[int, bytes]] = set()
    for id in sorted(by_id):
        rails = by_id[id].rails()
        for side in (1, 2):
            # Two branches of a split may start along the very same edge. One of them gets a vertex more.
            while (key := (side, position_keys(rails[side]).tobytes())) in seen:
                rails[side] = whole_line(np.insert(rails[side], 1, rails[side][:2].mean(axis=0), axis=0))
                by_id[id] = by_id[id].with_rails(rails)
            seen.add(key)
    return [by_id[id] for id in sorted(by_id)]
