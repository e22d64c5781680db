"""The tracks as evidence of lanes: driven forwards, smooth, and in the order in which they are believed."""

from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, Table, dot, runs, unit
from b2fmap.lanes.evidence import Evidence
from b2fmap.lanes.polylines import spans, without_short
from b2fmap.lanes.settings import TRACK
from b2fmap.scene.stations import STATION_STEP_M

NOBODY = -1


@dataclass(frozen=True, eq=False)
class Track(Table):
    """A row about every `TRACK.step_m`."""

    points: Floats  # (n, 3)
    sigma_m: Floats
    drive: Ints  # NOBODY where it follows the paint, and no vehicle
    visit: Ints
    date: Floats
    doubtful: Mask


def _forwards(points: Floats, forward: Floats) -> Mask:
    """Which steps between stations are neither reversing nor part of turning on the spot."""
    steps = np.diff(points[:, :2], axis=0)
    ahead, limit = unit(steps), np.cos(np.radians(TRACK.cusp_deg))
    good = np.linalg.norm(steps, axis=1) > 0.1
    for apart in (1, 2):
        for first in np.flatnonzero(dot(ahead[:-apart], ahead[apart:]) < limit):
            good[first : first + apart + 1] = False
    # A drive without orientations points wherever it moves, so its reversing shows only by the cusps.
    backing = False
    for start, stop in runs(good):
        between_cusps = start > 0 and stop < len(good)
        backing = not backing and between_cusps and (stop - start) * STATION_STEP_M < TRACK.reversing_m
        good[start:stop] = not backing
    return good & (dot(ahead, forward[:-1] + forward[1:]) > 0)


def _halved(points: Floats) -> Floats:
    """With a point in the middle of each step, on the cubic through its four neighbours."""
    bends = np.zeros_like(points)
    bends[1:-1] = np.diff(points, 2, axis=0)
    fine = np.repeat(points, 2, axis=0)[:-1]
    fine[1::2] = (points[:-1] + points[1:]) / 2 - (bends[:-1] + bends[1:]) / 16
    return fine


def driven_tracks(evidence: Evidence) -> list[Track]:
    """Newest first, which is the same order in every window."""
    tracks, points = [], evidence.points.astype(float)
    for start, stop in spans(evidence.run)[::-1]:
        for a, b in runs(_forwards(points[start:stop], evidence.forward[start:stop].astype(float))):
            rows = np.repeat(np.arange(start + a, start + b + 1), 2)[:-1]
            tracks.append(
                Track(
                    _halved(points[start + a : start + b + 1]),
                    evidence.sigma_m[rows].astype(float),
                    evidence.drive[rows],
                    evidence.visit[rows],
                    evidence.date[rows],
                    without_short(evidence.doubtful[rows], TRACK.brief_doubt_m / TRACK.step_m),
                )
            )
    return tracks


def single_passes(track: Track) -> list[Track]:
    """Overlapping parts that pass no place twice, and are doubtful either throughout or not at all."""
    overlap = round(TRACK.overlap_m / TRACK.step_m)
    parts = []
    for start, stop in spans(2 * track.visit + track.doubtful):
        doubtful = track.doubtful[start]
        back = overlap if doubtful or not track.doubtful[max(start - 1, 0)] else 0
        parts.append(track[max(start - back, 0) : stop + overlap * int(doubtful)])
    return [part for part in parts if len(part) > 1]
