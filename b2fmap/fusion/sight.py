"""Who could have seen a place. A drive that passes a line without seeing it is evidence against it."""

import numpy as np

from b2fmap.arrays import Floats, left_of, ramp
from b2fmap.fusion.settings import SUPPORT
from b2fmap.geometry.rays import cast_rays
from b2fmap.scene.tables import Scene, nearest_row

_BEYOND_REACH_M = 0.1


def plain_sight(scene: Scene, points: Floats, forward: Floats) -> Floats:
    """How surely each visit had each point in sight, from 0 to 1: (points, visits).

    Only visits that pass along `forward` (points, 3), either way, count: detectors miss lines that cross their
    path, so the traffic of a crossing street says nothing.
    """
    paths = scene.paths
    passing = cast_rays(points, left_of(forward), paths, float(scene.tracks.reach_m.max()) + _BEYOND_REACH_M)
    reach_m = scene.tracks.reach_m[nearest_row(paths.row[passing.segment])]
    sight = np.zeros((len(points), scene.visits), np.float32)
    sight[passing.ray, paths.group[passing.segment]] = ramp(
        np.abs(passing.offset_m), reach_m + SUPPORT.sight_margin_m, reach_m - SUPPORT.sight_margin_m
    ) * (reach_m > 0)
    return sight
