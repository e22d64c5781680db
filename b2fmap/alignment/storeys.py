"""Ramps and car parks, whose storeys lie closer together than GNSS can tell.

A drive's heights are far better against each other than its stated sigma. So a drive that climbs steeply and comes
back over its own track shows that there are storeys, and there the drives' shapes decide which ones they share.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, Mask, groups
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Tracks


@dataclass(frozen=True)
class StoreySettings:
    lowest_m: float = 2.2  # from floor to floor; no car park is lower
    ramp_grades: tuple[float, float] = (0.025, 0.3)  # GNSS heights drift more gently, and jump more steeply
    ramp_m: float = 15.0  # over which a grade is measured: the shortest ramp
    least_grade: float = 0.005  # of the whole way from one storey to the next; a longer way is a trip round a hill
    around_m: float = 120.0  # takes in the whole building, and enough of its approach to tell the ground floor


STOREYS = StoreySettings()


def _climb_m(tracks: Tracks) -> Floats:
    """The height gained on ramps up to each station. Only its differences along one run have a meaning."""
    *_, height_m = tracks.points.T
    step_m = np.diff(height_m, prepend=height_m[:1]) * (np.diff(tracks.run, prepend=-1) == 0)
    gentlest, steepest = STOREYS.ramp_grades
    step_m[np.abs(step_m) > steepest * STATION_STEP_M] = 0
    grade = uniform_filter1d(step_m, round(STOREYS.ramp_m / STATION_STEP_M)) / STATION_STEP_M
    return np.cumsum(step_m * (np.abs(grade) > gentlest))


def _above_itself(tracks: Tracks, own: Ints, other: Ints, rise_m: Floats) -> Mask:
    """Which pairs of stations belong to one run that has climbed or descended a ramp between them."""
    climb_m = _climb_m(tracks)
    driven_m = np.abs(other - own) * STATION_STEP_M
    climbed = np.abs(climb_m[other] - climb_m[own] - rise_m) < np.abs(rise_m) / 3
    high_enough = np.abs(rise_m) > np.maximum(STOREYS.lowest_m, STOREYS.least_grade * driven_m)
    return (tracks.run[own] == tracks.run[other]) & high_enough & climbed


def _commonest(rise_m: Floats) -> float:
    """The rise that most others lie near, and of equals the smallest: two drives' difference of datum."""
    ordered = np.sort(rise_m)
    reach_m = STOREYS.lowest_m / 4
    support = np.searchsorted(ordered, ordered + reach_m) - np.searchsorted(ordered, ordered - reach_m)
    return float(ordered[np.lexsort([np.abs(ordered), -support])[0]])


def storeys(tracks: Tracks, own: Ints, other: Ints, rise_m: Floats) -> tuple[Mask, Mask]:
    """Of pairs of stations beside each other: which are near storeys, and which of those share one."""
    near = np.zeros(len(own), bool)
    shared = np.zeros(len(own), bool)
    stacked = own[_above_itself(tracks, own, other, rise_m)]
    if not len(stacked):
        return near, shared
    distance_m, _ = cKDTree(tracks.points[stacked, :2]).query(tracks.points[own, :2])
    near = distance_m < STOREYS.around_m
    pairs = np.flatnonzero(near)
    for members in groups(tracks.run[own[pairs]] * len(tracks) + tracks.run[other[pairs]]):
        rows = pairs[members]
        one_run = tracks.run[own[rows[0]]] == tracks.run[other[rows[0]]]
        datum_m = 0 if one_run else _commonest(rise_m[rows])
        shared[rows] = np.abs(rise_m[rows] - datum_m) < STOREYS.lowest_m / 2
    return near, shared
