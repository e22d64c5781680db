"""Keeping moved paint from bending the drives.

When roadworks shift all the lanes, matching old paint to new explains the shift away as drift. So the drives
before and after a suspected date are tried with little trust in their paint, and kerbs, signs and the stiffness
of the tracks decide. Where the paint then disagrees, it no longer ties old drives to new.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from b2fmap.alignment.settings import REPAINT
from b2fmap.arrays import Floats, Ints, Mask, groups, sum_by
from b2fmap.geometry.rays import correspond
from b2fmap.geometry.segments import IS_PAINT
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene, nearest_row


@dataclass(frozen=True, eq=False)
class Repaint:
    """Drives from `first_new` on may have seen other paint than those before. Drives are in order of date."""

    first_new: int
    trust: Floats  # at each station, the weight of a match of paint across the date

    def straddling(self, scene: Scene, a: Ints, b: Ints) -> Mask:
        """Which matches between segments a and b are of paint, and across the date."""
        segments = scene.segments
        new = scene.tracks.drive[nearest_row(segments.row)] >= self.first_new
        return (new[a] != new[b]) & (IS_PAINT[segments.type[a]] | IS_PAINT[segments.type[b]])

    def weights(self, scene: Scene, a: Ints, b: Ints) -> Floats:
        return np.where(self.straddling(scene, a, b), self.trust[nearest_row(scene.segments.row[a])], 1.0)


def suspected_repaint(scene: Scene) -> Repaint | None:
    """The date that best parts the drives whose kerbs disagree, if there is one."""
    drives, first = np.unique(scene.tracks.drive, return_index=True)
    least = REPAINT.least_drives
    if len(drives) < 2 * least:
        return None
    kerbs = scene.segments[~IS_PAINT[scene.segments.type]]
    matches = correspond(kerbs, kerbs, REPAINT.gate_m)
    a = matches.ray
    b = matches.segment
    rank = np.searchsorted(drives, scene.tracks.drive[nearest_row(kerbs.row)])
    apart = np.abs(matches.offset_m) > np.maximum(REPAINT.moved_m, 3 * np.sqrt(kerbs.variance[a] + kerbs.variance[b]))

    def share_across_each_gap(chosen: Mask) -> Floats:
        low, high = np.sort([rank[a[chosen]], rank[b[chosen]]], axis=0)
        length_m = kerbs.length_m[a[chosen]]
        across = np.cumsum(np.bincount(low, length_m, len(drives)) - np.bincount(high, length_m, len(drives)))
        return across[:-1] / (length_m.sum() + 4 * REPAINT.length_m)

    suspicion = share_across_each_gap(apart) - share_across_each_gap(~apart)
    gaps_s = np.maximum(np.diff(scene.tracks.date[first]), 0)
    pause = REPAINT.suspicion * gaps_s / (gaps_s.sum() + 1)  # decides between dates that the kerbs cannot tell apart
    gap = least - 1 + int(np.argmax((suspicion + pause)[least - 1 : len(drives) - least]))
    if suspicion[gap] < REPAINT.suspicion:
        return None
    return Repaint(int(drives[gap + 1]), np.full(len(scene.tracks), REPAINT.trial_trust))


def confirmed_repaint(scene: Scene, trial: Repaint) -> Repaint | None:
    """The repaint with no trust round the places where old and new paint now disagree. None if there are none."""
    segments = scene.segments
    matches = correspond(segments, segments, REPAINT.gate_m)
    matches = matches[trial.straddling(scene, matches.ray, matches.segment)]
    rows = nearest_row(segments.row[matches.ray])
    weight = 1 / (segments.variance[matches.ray] + segments.variance[matches.segment])
    vectors = np.column_stack([matches.offset_m[:, None] * segments.normal[matches.ray], np.ones(len(rows))])
    sums = sum_by(rows, vectors * weight[:, None], len(scene.tracks))
    for visit in groups(scene.visit):
        sums[visit] = uniform_filter1d(sums[visit], round(REPAINT.length_m / STATION_STEP_M), axis=0)
    compared = np.flatnonzero(sums[:, 2] > 1e-6)
    moved = np.hypot(*sums[compared, :2].T) > REPAINT.moved_m * sums[compared, 2]
    if not moved.any():
        return None
    # One drive's own bend is no repaint: most of the stations round the place must say so.
    points = scene.tracks.points[compared]
    saying, present = [
        cKDTree(p).query_ball_point(points[moved], REPAINT.around_m, return_length=True)
        for p in (points[moved], points)
    ]
    places = points[moved][saying > REPAINT.majority * present]
    if not len(places):
        return None
    return Repaint(trial.first_new, (cKDTree(places).query(scene.tracks.points)[0] > REPAINT.surroundings_m) * 1.0)
