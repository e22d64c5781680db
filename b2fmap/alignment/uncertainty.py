"""The error that is left in the poses: drives that are tied together share the mean of their GNSS errors."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from b2fmap.alignment.keyframes import Keyframes
from b2fmap.alignment.settings import CLAIMS, LEVELS, VEHICLES
from b2fmap.arrays import Floats, Mask, dot, groups, sum_by
from b2fmap.geometry.rays import RayHits
from b2fmap.scene.tables import Scene


class Ties:
    """For each keyframe, a keyframe of each drive that saw the same lines nearby, its own drive included."""

    def __init__(self, scene: Scene, keyframes: Keyframes, matches: RayHits) -> None:
        self._keyframes = keyframes
        self._at = scene.tracks[keyframes.rows]
        own = keyframes.of(scene.segments.row[matches.ray])
        other = keyframes.of(scene.segments.row[matches.segment])
        partner = np.full((len(keyframes), len(scene.drives)), -1, np.int32)
        partner[own, self._at.drive[other]] = other
        for visit, rows in enumerate(groups(scene.visit[keyframes.rows])):
            near = maximum_filter1d(partner[rows], keyframes.within(CLAIMS.tied_m, visit), axis=0)
            partner[rows] = np.where(partner[rows] < 0, near, partner[rows])
        partner[np.arange(len(keyframes)), self._at.drive] = np.arange(len(keyframes))
        self._own = np.nonzero(partner >= 0)[0]
        self._other = partner[partner >= 0]
        self._foreign = self._at.vehicle[self._own] != self._at.vehicle[self._other]

    def _sum(self, values: Floats, counted: Mask | float = 1.0) -> Floats:
        """For each keyframe, the sum over its partners of a value that each keyframe has."""
        return sum_by(self._own, values[self._other] * counted, len(self._keyframes))

    def drives(self) -> Floats:
        """At each station, how many are tied together."""
        return self._sum(np.ones(len(self._keyframes)))[self._keyframes.of_station]

    def with_other_vehicles(self) -> Mask:
        """At each station."""
        return (self._sum(np.ones(len(self._keyframes)), self._foreign) > 0)[self._keyframes.of_station]

    def information(self, sigma_m: Floats, share: Floats) -> Floats:
        """At each station, in 1/m², of the horizontal GNSS of all that are tied to it. The arguments are by station."""
        rows = self._keyframes.rows
        return self._sum(share[rows] / (sigma_m[rows, 0] ** 2 + VEHICLES.mounting_m**2))[self._keyframes.of_station]

    def tested_sigma_m(self, believable_m: Floats, share: Floats, shift: Floats) -> Floats:
        """Each station's sigmas (n, 2): as stated where the other vehicles bear them out, and else as they show them.

        `shift` is from a graph that believed no sigma below `believable_m`. A drive that fails its test for much
        of its way is not believed anywhere.
        """
        rows, drive = self._keyframes.rows, self._at.drive
        tested_m = self._at.sigma_m.copy()
        doubted = np.zeros(len(rows), bool)  # a false position makes the height suspect too
        for column, axes, leeway_m in ((0, (0, 1), CLAIMS.leeway_m), (1, (2,), LEVELS.sigma_m)):
            weight = share[rows] / believable_m[rows, column] ** 2
            total = np.maximum(self._sum(weight, self._foreign), 1e-9)
            off_m2 = sum(
                (shift[rows, i] - self._sum(weight * shift[rows, i], self._foreign) / total) ** 2 for i in axes
            )
            failed = off_m2 > CLAIMS.failed_sigmas**2 * (tested_m[:, column] ** 2 + leeway_m**2 + 1 / total)
            tried = total > CLAIMS.least_information
            discredited = np.bincount(drive, failed) > CLAIMS.discrediting_share * np.bincount(drive, tried)
            shown_m = np.sqrt(np.bincount(drive, failed * off_m2) / np.maximum(np.bincount(drive, failed), 1))
            raised_m = np.maximum(believable_m[rows, column], shown_m[drive])
            doubted |= failed | discredited[drive]
            tested_m[:, column] = np.where(doubted, raised_m, tested_m[:, column])
        return tested_m[self._keyframes.of_station]

    def scatter(self, sigma_m: Floats, shift: Floats) -> Floats:
        """At each station, by how much the variance of the tied drives' errors exceeds what their sigmas say.

        It is never below one, however well they agree, because vehicles can share an error.
        """
        rows = self._keyframes.rows
        weight = sigma_m[rows, 0] ** -2.0
        # Only sideways: along a straight road, a drive's error may not show.
        chi_squared = np.minimum(weight * dot(shift[rows, :2], self._at.left) ** 2, CLAIMS.most_sigmas**2)
        total = self._sum(weight)
        drives = total**2 / self._sum(weight**2)  # those that claim most count most, as they do in the mean
        excess = drives * self._sum(weight * chi_squared) / total
        scatter = (CLAIMS.prior_drives + excess) / (CLAIMS.prior_drives + drives - 1)
        return np.maximum(scatter, 1)[self._keyframes.of_station]
