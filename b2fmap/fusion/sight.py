"""Who could have seen a place. A drive that passes a line without seeing it is evidence against it."""

from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, Ints, Table, left_of, ramp
from b2fmap.fusion.settings import SUPPORT
from b2fmap.geometry.rays import cast_rays
from b2fmap.scene.tables import Scene, nearest_row


@dataclass(frozen=True, eq=False)
class Sight(Table):
    """A row for each point and each visit that had it in sight, in order of point."""

    point: Ints
    visit: Ints
    certainty: Floats  # above 0, and 1 well within the detector's reach


def plain_sight(scene: Scene, points: Floats, forward: Floats, stretch: Floats | None = None) -> Sight:
    """Which visits had each point (n, 3) in sight. For each point, `stretch` multiplies the detectors' reach.

    Only visits that pass along `forward` (n, 3), either way, count: detectors miss lines that cross their
    path, so the traffic of a crossing street says nothing.
    """
    paths = scene.paths
    margin_m = SUPPORT.sight_margin_m
    furthest_m = scene.tracks.reach_m.max() * (1 if stretch is None else stretch.max(initial=1))
    passing = cast_rays(points, left_of(forward), paths, float(furthest_m) + margin_m)
    reach_m = scene.tracks.reach_m[nearest_row(paths.row)][passing.segment]
    if stretch is not None:
        reach_m *= stretch[passing.ray]
    certainty = ramp(reach_m - np.abs(passing.offset_m), -margin_m, margin_m) * (reach_m > 0)
    sight = Sight(passing.ray, paths.group[passing.segment], certainty)[certainty > 0]
    return sight[(np.diff(sight.point, prepend=-1) != 0) | (np.diff(sight.visit, prepend=-1) != 0)]
