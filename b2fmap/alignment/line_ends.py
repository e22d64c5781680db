"""Loop closures along the road, from the places where lines begin and end.

Straight lines say nothing along the road, and the error that is left there shows as soon as a drive turns off.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.alignment.keyframes import HORIZONTAL, Closures, Keyframes
from b2fmap.alignment.settings import ENDS
from b2fmap.arrays import Floats, Ints, Table, dot, left_of
from b2fmap.geometry.rays import LEVEL_M
from b2fmap.scene.tables import Scene, nearest_row


@dataclass(frozen=True, eq=False)
class _Ends(Table):
    points: Floats  # (n, 3)
    outward: Floats  # (n, 2)
    type: Ints
    visit: Ints
    keyframe: Ints


def _ends(scene: Scene, keyframes: Keyframes) -> _Ends:
    segments, run = scene.segments, scene.tracks.run
    first = np.flatnonzero(np.diff(segments.line, prepend=-1))
    last = np.flatnonzero(np.diff(segments.line, append=-1))
    both = np.concatenate([first, last])
    rows = nearest_row(segments.row[both])
    to_run_end = np.minimum(rows - np.searchsorted(run, run[rows]), np.searchsorted(run, run[rows], "right") - 1 - rows)
    ends = _Ends(
        points=np.vstack([segments.start[first], segments.end[last]]),
        outward=np.vstack([left_of(segments.normal[first]), -left_of(segments.normal[last])]),
        type=segments.type[both],
        visit=segments.group[both],
        keyframe=keyframes.of_station[rows],
    )
    return ends[to_run_end > ENDS.clear_stations]


def end_closures(scene: Scene, keyframes: Keyframes) -> Closures:
    ends = _ends(scene, keyframes)
    a, b = cKDTree(ends.points[:, :2]).query_pairs(ENDS.gate_m, output_type="ndarray").T
    gap = ends.points[b] - ends.points[a]
    same = (ends.type[a] == ends.type[b]) & (ends.visit[a] != ends.visit[b]) & (np.abs(gap[:, 2]) < LEVEL_M)
    same &= dot(ends.outward[a], ends.outward[b]) > ENDS.parallel_cosine
    same &= np.abs(dot(gap[:, :2], left_of(ends.outward[a]))) < ENDS.aside_m

    # Of the many pairs at a busy place, a few stand for all.
    sightings = 1 + np.bincount(np.concatenate([a[same], b[same]]), minlength=len(ends))
    stride = np.maximum(np.minimum(sightings[a], sightings[b]) // ENDS.partners, 1)
    kept = same & ((a + b) % stride == 0)
    a, b = a[kept], b[kept]
    outward = ends.outward[a]
    ahead_m = dot(gap[kept, :2], outward)
    weight = 2 * stride[kept] / (sightings[a] + sightings[b]) / (ENDS.sigma_m**2 + (ahead_m / 2) ** 2)
    closures = Closures.between(ends.keyframe[a], ends.keyframe[b])
    closures.step[:, HORIZONTAL] = ahead_m[:, None] * outward
    closures.information[:, HORIZONTAL, HORIZONTAL] = weight[:, None, None] * outward[:, :, None] * outward[:, None]
    return closures
