"""Which passes a window uses: no recording twice, and no more on a busy road than make a difference."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from b2fmap.arrays import Mask, dot, groups, interpolate, left_of, sum_by
from b2fmap.geometry.rays import cast_rays
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene, nearest_row

COPY_M = 0.03  # a copy that went through `.b2f` is this close; no two sensors are
COPY_SHARE = 0.7
SAMPLE_STATIONS = 4


@dataclass(frozen=True)
class Quota:
    """A visit is needed if it has too few newer ones beside it, going its way, for a length or for half of itself."""

    passes: int
    beside_m: float
    length_m: float
    same_age: bool = False  # ages are days, in powers of four


# They are filled in this order, and a visit that one takes counts for all.
QUOTAS = (
    Quota(2, 14.0, 40.0, same_age=True),  # keeps changes of the road on record
    Quota(4, 2.5, 120.0),  # keeps a side lane that few drives take
    Quota(24, 14.0, 40.0),  # beyond this many passes on a road, the error hardly falls
)


def copies(scene: Scene) -> Mask:
    """Stations that repeat an earlier drive's: the same points, seen from the same places."""
    tracks = scene.tracks
    row = np.concatenate([scene.controls.row, scene.signs.row])
    seen_from = interpolate(row, np.arange(len(tracks), dtype=float), tracks.points)
    station = nearest_row(row)
    a, b = cKDTree(np.vstack([scene.controls.points, scene.signs.points])).query_pairs(COPY_M, output_type="ndarray").T
    drive = tracks.drive[station]
    same = (drive[a] != drive[b]) & (np.linalg.norm(seen_from[a] - seen_from[b], axis=1) < 3 * COPY_M)
    repeated = np.zeros(len(row))
    repeated[np.where(drive[a] > drive[b], a, b)[same]] = 1
    counts = sum_by(station, np.column_stack([repeated, np.ones(len(row))]), len(tracks))
    result = np.zeros(len(tracks), bool)
    for rows in groups(tracks.run):
        # The whole run decides where there is nothing near to judge by.
        near = uniform_filter1d(counts[rows], 21, axis=0) + 1e-3 * counts[rows].mean(axis=0)
        result[rows] = near[:, 0] > COPY_SHARE * near[:, 1] + 1e-9
    return result


def surplus(scene: Scene) -> Mask:
    """Stations of visits that add nothing, because enough newer ones cover their road and lane."""
    tracks, paths, first = scene.tracks, scene.paths, np.flatnonzero(np.diff(scene.visit, prepend=-1))
    needed = np.full(scene.visits, scene.visits <= QUOTAS[-1].passes)
    if needed.all():
        return ~needed[scene.visit]
    # Not at the very ends: the window's edge cuts each track at another place.
    index = np.arange(len(tracks)) - first[scene.visit]
    sampled = (index % SAMPLE_STATIONS == 2) & (index < np.bincount(scene.visit)[scene.visit] - 2)
    points, left, owner = tracks.points[sampled], left_of(tracks.forward[sampled]), scene.visit[sampled]
    age = (np.log1p((tracks.date.max() - tracks.date[first]) / 86400) / np.log(4)).astype(np.intp)
    beside_m, any_age = np.array([(quota.beside_m, not quota.same_age) for quota in QUOTAS]).T
    counts, starts = np.zeros((len(points), len(QUOTAS))), np.searchsorted(owner, np.arange(scene.visits + 1))
    for (column, quota), visit in product(enumerate(QUOTAS), np.argsort(-tracks.date[first], kind="stable")):
        short = counts[starts[visit] : starts[visit + 1], column] < quota.passes
        wanted = short.sum() >= min(quota.length_m / (SAMPLE_STATIONS * STATION_STEP_M), len(short) / 2)
        if wanted and not needed[visit]:
            needed[visit], path = True, paths[slice(*np.searchsorted(paths.group, [visit, visit + 1]))]
            met = cast_rays(points, left, path, beside_m.max(), level_m=np.inf)
            met = met[dot(left[met.ray], path.normal[met.segment]) > 0]
            alike = (age[owner[met.ray], None] == age[visit]) | (any_age > 0)
            counts[met.ray] += (np.abs(met.offset_m)[:, None] < beside_m) & alike
    return ~needed[scene.visit]
