"""The stations that become poses of the graph, and what is measured between them."""

from dataclasses import dataclass

import numpy as np

from b2fmap.alignment.settings import PACE
from b2fmap.arrays import Floats, Ints, Table, groups
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.summaries import FAST_M_S
from b2fmap.scene.tables import Scene, nearest_row

# The axes of a closure's step.
ROTATION = slice(0, 3)
SHIFT = slice(3, 6)
HORIZONTAL = slice(3, 5)
ABOUT_EAST, ABOUT_NORTH, ABOUT_UP, EAST, NORTH, UP = range(6)


@dataclass(frozen=True, eq=False)
class Keyframes:
    """Each keyframe carries a submap: the stations nearest to it, and what they saw."""

    rows: Ints  # of each keyframe, in Tracks
    of_station: Ints
    pace: Ints  # of each visit: 0 for slow and 1 for fast, which picks from the pairs in PACE

    def __len__(self) -> int:
        return len(self.rows)

    def of(self, row: Floats) -> Ints:
        return self.of_station[nearest_row(row)]

    def within(self, length_m: float, visit: int) -> int:
        """How many keyframes of a visit span a length: an odd number, for a filter's width."""
        return round(length_m / (PACE.keyframe_stations[self.pace[visit]] * STATION_STEP_M)) | 1


def choose_keyframes(scene: Scene) -> Keyframes:
    """Both ends of every visit, and stations by their number between, so that overlapping windows agree."""
    rows: list[Ints] = []
    of_station = np.zeros(len(scene.visit), np.intp)
    count = 0
    pace = np.zeros(scene.visits, np.intp)
    for visit, stations in enumerate(groups(scene.visit)):
        step_s = np.diff(scene.tracks.t[stations])
        pace[visit] = (step_s * FAST_M_S < STATION_STEP_M).sum() > len(step_s) / 2
        chosen = scene.tracks.number[stations] % PACE.keyframe_stations[pace[visit]] == 0
        chosen[[0, -1]] = True
        rows.append(stations[chosen])
        of_station[stations] = count + np.searchsorted((rows[-1][1:] + rows[-1][:-1]) / 2, stations)
        count += len(rows[-1])
    return Keyframes(np.concatenate(rows), of_station, pace)


@dataclass(frozen=True, eq=False)
class Closures(Table):
    """Loop closures: the step that would put a keyframe's submap on its partner's, from where both now are."""

    keyframe: Ints
    partner: Ints
    step: Floats  # (n, 6) rotation vector about the keyframe, then shift, in the scene's axes
    information: Floats  # (n, 6, 6); singular in the directions of which the lines say nothing
    trust: Floats  # (n,) weight of the whole closure, which leaves the width of its kernel in metres as it is

    @staticmethod
    def between(keyframe: Ints, partner: Ints) -> "Closures":
        """Fully trusted closures that say nothing yet: fill in `step` and `information`."""
        count = len(keyframe)
        return Closures(keyframe, partner, np.zeros((count, 6)), np.zeros((count, 6, 6)), np.ones(count))
