"""Loop closures along the road, from the places where lines begin and end.

Straight lines say nothing along the road, and the error that is left there shows as soon as a drive turns off.
"""

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.alignment.keyframes import Closures, Keyframes
from b2fmap.alignment.settings import ICP
from b2fmap.arrays import dot, left_of
from b2fmap.geometry.rays import LEVEL_M
from b2fmap.scene.tables import Scene, nearest_row

_CLEAR_STATIONS = 2  # lines also end where the recording does, which says nothing of the paint


def end_closures(scene: Scene, keyframes: Keyframes) -> Closures:
    chords, run = scene.segments, scene.tracks.run
    first, last = (np.flatnonzero(np.diff(chords.line, **{side: -1})) for side in ("prepend", "append"))
    points = np.vstack([chords.start[first], chords.end[last]])
    outward = np.vstack([left_of(chords.normal[first]), -left_of(chords.normal[last])])
    ends = chords[np.concatenate([first, last])]
    rows = nearest_row(ends.row)
    clear = (rows - np.searchsorted(run, run[rows]) > _CLEAR_STATIONS) & (
        np.searchsorted(run, run[rows], "right") - 1 - rows > _CLEAR_STATIONS
    )

    a, b = cKDTree(points[:, :2]).query_pairs(ICP.end_gate_m, output_type="ndarray").T
    gap = points[b] - points[a]
    same = clear[a] & clear[b] & (ends.type[a] == ends.type[b]) & (ends.group[a] != ends.group[b])
    same &= (dot(outward[a], outward[b]) > 0.9) & (np.abs(gap[:, 2]) < LEVEL_M)
    same &= np.abs(dot(gap[:, :2], ends.normal[a])) < ICP.end_aside_m
    a, b, gap = a[same], b[same], gap[same]

    sightings = 1 + np.bincount(np.concatenate([a, b]), minlength=len(ends))
    ahead_m = dot(gap[:, :2], outward[a])
    weight = 2 / (sightings[a] + sightings[b]) / (ICP.end_sigma_m**2 + (ahead_m / 2) ** 2)
    closures = Closures.between(keyframes.of(ends.row[a]), keyframes.of(ends.row[b]))
    closures.step[:, 3:5] = ahead_m[:, None] * outward[a]
    closures.information[:, 3:5, 3:5] = weight[:, None, None] * outward[a, :, None] * outward[a, None]
    return closures
