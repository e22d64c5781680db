"""The drives as evidence of lanes: driven forwards, smooth, and in the order in which they are believed."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from b2fmap.arrays import Floats, Ints, Mask, Table, dot, norm, runs, unit
from b2fmap.lanes.evidence import Evidence
from b2fmap.lanes.polylines import cosine, spans, without_short
from b2fmap.lanes.settings import TRAJECTORY
from b2fmap.scene.stations import STATION_STEP_M

STEP_M = STATION_STEP_M / 2
_ON_THE_SPOT_M = 0.1  # a shorter step has no direction


@dataclass(frozen=True, eq=False)
class Trajectory(Table):
    """A row about every `STEP_M`."""

    points: Floats  # (n, 3)
    sigma_m: Floats
    drive: Ints  # NONE where it follows the lines, and no vehicle
    visit: Ints
    date: Floats
    doubtful: Mask
    tentative: Mask  # it only shows a lane if no traffic comes the other way


def _driven_forwards(points: Floats, forward: Floats) -> Mask:
    """Which steps between stations are neither reversing, nor shunting, nor part of turning on the spot."""
    steps = np.diff(points[:, :2], axis=0)
    ahead = unit(steps)
    reversing = dot(ahead, forward[:-1] + forward[1:]) <= 0
    # The vehicle turns back somewhere between two stations, so the step next to reversing may cut that corner.
    good = (norm(steps) > _ON_THE_SPOT_M) & ~binary_dilation(reversing)
    for apart in (1, 2):
        for first in np.flatnonzero(dot(ahead[:-apart], ahead[apart:]) < cosine(TRAJECTORY.cusp_deg)):
            good[first : first + apart + 1] = False
    return good if good.all() else without_short(good, TRAJECTORY.shunting_m / STATION_STEP_M)


def _with_midpoints(points: Floats) -> Floats:
    """With a point in the middle of each step, on the cubic through its four neighbours."""
    bends = np.zeros_like(points)
    bends[1:-1] = np.diff(points, 2, axis=0)
    fine = np.repeat(points, 2, axis=0)[:-1]
    fine[1::2] = (points[:-1] + points[1:]) / 2 - (bends[:-1] + bends[1:]) / 16
    return fine


def _trajectory(evidence: Evidence, stations: Ints) -> Trajectory:
    rows = np.repeat(stations, 2)[:-1]
    return Trajectory(
        points=_with_midpoints(evidence.points[stations].astype(float)),
        sigma_m=evidence.sigma_m[rows].astype(float),
        drive=evidence.drive[rows],
        visit=evidence.visit[rows],
        date=evidence.date[rows],
        doubtful=without_short(evidence.doubtful[rows], TRAJECTORY.brief_doubt_m / STEP_M),
        tentative=np.zeros(len(rows), bool),
    )


def driven_trajectories(evidence: Evidence) -> list[Trajectory]:
    """Newest first, which is the same order in every window."""
    trajectories = []
    for start, stop in spans(evidence.run)[::-1]:
        points = evidence.points[start:stop].astype(float)
        forward = evidence.forward[start:stop].astype(float)
        for first, last in runs(_driven_forwards(points, forward)):
            trajectories.append(_trajectory(evidence, start + np.arange(first, last + 1)))
    return trajectories


def single_passes(trajectory: Trajectory) -> list[Trajectory]:
    """Overlapping parts that pass no place twice, and are doubtful either throughout or not at all."""
    overlap = round(TRAJECTORY.overlap_m / STEP_M)
    parts = []
    for start, stop in spans(2 * trajectory.visit + trajectory.doubtful):
        # A doubtful part reaches into the trusted ones around it, and never the reverse.
        doubtful = trajectory.doubtful[start]
        follows_trusted = not trajectory.doubtful[max(start - 1, 0)]
        before = overlap if doubtful or follows_trusted else 0
        after = overlap if doubtful else 0
        parts.append(trajectory[max(start - before, 0) : stop + after])
    return [part for part in parts if len(part) > 1]
