"""Which passes give a window's map its shape: no recording twice, and no more on a busy road than make a difference.

The others still give it their share of its position, at a small part of the cost.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from b2fmap.alignment.transects import Passages
from b2fmap.arrays import Floats, Ints, Mask, groups, interpolate, norm
from b2fmap.pipeline.shortlist import PRECISE_M, age_classes
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene, nearest_row

COPY_M = 0.03  # a copy that went through `.b2f` is this close; no two sensors are
COPY_SHARE = 0.7  # of the points round a station
COPY_STATIONS = 21
ROAD_M = 14.0  # passes this far apart still see each other's lines
LANE_M = 2.5
RUN_UP_M = 100.0  # a needed stretch comes with this much before and after, or half if slow, to tie it to the others
SLOW_PASSES = 2.5  # what a slow pass counts for in the shape: it has more views of each metre, and costs more


@dataclass(frozen=True)
class Quota:
    """A pass is needed where too few chosen ones run beside it, going its way, for a length or for half of itself."""

    passes: int
    beside_m: float
    length_m: float
    of_one_vehicle: float = np.inf
    oncoming: bool = False  # passes of both directions count
    same_age: bool = False
    precise: bool = False  # only passes that claim corrected GNSS count

    @property
    def for_shape(self) -> bool:
        return not (self.same_age or self.precise)


# They are filled in this order, newest first, and a pass that one takes counts for all.
QUOTAS = (
    Quota(2, ROAD_M, 40.0, of_one_vehicle=1, precise=True),  # they may anchor the rest, however old
    Quota(2, ROAD_M, 40.0, same_age=True),  # keeps changes of the road on record
    Quota(10, LANE_M, 40.0, of_one_vehicle=3),  # keeps a side lane or a turn that few drives take
    Quota(32, ROAD_M, 120.0, of_one_vehicle=5, oncoming=True),  # beyond this many, the shape hardly gains
    Quota(10, LANE_M, 40.0),  # where there are few vehicles, their further drives fill up
    Quota(32, ROAD_M, 120.0, oncoming=True),
)


def copies(scene: Scene) -> Mask:
    """Stations that repeat an earlier drive's: the same points, seen from the same places."""
    tracks = scene.tracks
    row = np.concatenate([scene.controls.row, scene.signs.row])
    seen_from = interpolate(row, np.arange(len(tracks), dtype=float), tracks.points)
    station = nearest_row(row)
    points = np.vstack([scene.controls.points, scene.signs.points])
    a, b = cKDTree(points, balanced_tree=False).query_pairs(COPY_M, output_type="ndarray").T
    drive = tracks.drive[station]
    same = (drive[a] != drive[b]) & (norm(seen_from[a] - seen_from[b]) < 3 * COPY_M)
    repeated = np.zeros(len(row))
    repeated[np.where(drive[a] > drive[b], a, b)[same]] = 1
    excess = np.bincount(station, repeated - COPY_SHARE, len(tracks))
    result = np.zeros(len(tracks), bool)
    for rows in groups(tracks.run) if same.any() else ():
        # The whole run decides where there is nothing near to judge by.
        result[rows] = uniform_filter1d(excess[rows], COPY_STATIONS) + 1e-3 * excess[rows].mean() > 1e-9
    return result


def _labels(*columns: Ints) -> Ints:
    """A number for each combination of values. Where the last column differs by one, so does the number."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        key = np.unique(key, return_inverse=True)[1] * (np.ptp(column) + 3) + column - column.min() + 1
    return key


def _fill(quota: Quota, passages: Passages, across_m: Floats, age: Ints, visits: list[Ints], chosen: Mask) -> None:
    """Choose more passages, visit after visit."""
    counted = np.where(passages.slow & quota.for_shape, SLOW_PASSES, 1.0)
    counted *= (passages.sigma_m < PRECISE_M) | (not quota.precise)
    traffic = passages.transect if quota.oncoming else passages.traffic
    strip = np.floor(across_m * 1.5 / quota.beside_m).astype(np.intp)  # its own and the next reach that far
    place = _labels(traffic, age * quota.same_age, strip)
    own = _labels(passages.traffic, passages.vehicle, strip)
    at_place = np.bincount(place, chosen * counted, place.max() + 2)
    of_vehicle = np.bincount(own, chosen * counted, own.max() + 2)
    length_m = passages.length_m
    run_up = np.where(passages.slow, RUN_UP_M / 2, RUN_UP_M) / STATION_STEP_M
    beside = np.array([[-1], [0], [1]])
    for rows in visits:
        short = (counted[rows] > 0) & ~chosen[rows] & (at_place[place[rows] + beside].sum(axis=0) < quota.passes)
        short &= of_vehicle[own[rows] + beside].sum(axis=0) < quota.of_one_vehicle
        if length_m[rows[short]].sum() < min(quota.length_m, length_m[rows].sum() / 2):
            continue
        station = passages.station[rows]
        first, stop = np.searchsorted(station[short], station + beside[::2] * run_up[rows])
        new = rows[(stop > first) & ~chosen[rows]]
        chosen[new] = True
        at_place[place[new]] += counted[new]
        of_vehicle[own[new]] += counted[new]


def needed(passages: Passages, across_m: Floats, date: Floats) -> Mask:
    """Which passages give the shape, given where across the road each was once it is in its lane, and when."""
    if np.bincount(passages.traffic, np.where(passages.slow, SLOW_PASSES, 1)).max(initial=0) <= QUOTAS[-1].passes:
        return np.ones(len(passages), bool)
    chosen = np.zeros(len(passages), bool)
    visits = sorted(groups(passages.visit), key=lambda rows: (-date[rows[0]], -rows[0]))
    age = age_classes(date.max() - date)
    for quota in QUOTAS:
        _fill(quota, passages, across_m, age, visits, chosen)
    return chosen
