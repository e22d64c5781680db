"""Who passed when, and how much each pass counts.

A vehicle's errors repeat: its camera's scale, its blind spots, what it takes for a line. So against other vehicles,
all of its passes together count for less than two. Where it is the only one, each of its passes is a witness.
"""

from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, Table
from b2fmap.scene.tables import Scene

SEVERAL = 1.5  # witnesses: more than one, where a doubtful sight counts as a part of one
SHARED_ERROR = 0.5  # the correlation ρ of two passes of one vehicle: n of them count as n / (1 + ρ (n − 1))


@dataclass(frozen=True, eq=False)
class Passes(Table):
    """A row for each of some visits."""

    visit: Ints
    date: Floats
    dated: Mask  # False for a wrong clock, whose date is a stand-in before all others
    drive: Ints
    vehicle: Ints

    @staticmethod
    def of(scene: Scene) -> "Passes":
        """All of them, in order of date."""
        first = np.flatnonzero(np.diff(scene.visit, prepend=-1))
        return Passes.at(scene, first[np.argsort(scene.tracks.date[first], kind="stable")])

    @staticmethod
    def at(scene: Scene, rows: Ints) -> "Passes":
        """The passes of some stations, in their order."""
        tracks = scene.tracks
        return Passes(
            scene.visit[rows], tracks.date[rows], tracks.dated[rows], tracks.drive[rows], tracks.vehicle[rows]
        )

    @property
    def all_differ(self) -> bool:
        return len(set(self.vehicle.tolist())) == len(self.vehicle)

    def weights(self, looked: Floats) -> Floats:
        """What each pass counts at each place, given how surely it had a look there, both (places, passes)."""
        if self.all_differ:
            return np.ones(looked.shape)
        own = looked @ (self.vehicle[:, None] == self.vehicle).astype(float)
        others = looked.sum(axis=1, keepdims=True) - own
        return np.where(others > 0.5, 1 / (1 + SHARED_ERROR * np.maximum(own - 1, 0)), 1)
