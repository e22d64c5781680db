"""Transects: lines across the roads, at which all the passes that cross them can be compared."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.alignment.settings import TRANSECTS
from b2fmap.arrays import Floats, Ints, Mask, Table, dot, left_of, unit
from b2fmap.compiled import compiled
from b2fmap.geometry.rays import PARALLEL_DEG
from b2fmap.geometry.segments import MIRRORED
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.summaries import SPACING_STATIONS, Summaries

_LAID_AT_ONCE = 8  # transects; few, so that a second lap finds those of the first
_AGAIN_STATIONS = 10  # a pass that meets a transect again within this has only been counted twice


@dataclass(frozen=True, eq=False)
class Passages(Table):
    """A row for each time that a pass crosses a transect, in order of drive and station.

    Offsets and types are as seen along the transect's `normal`, whichever way the pass went.
    """

    transect: Ints
    normal: Floats  # (n, 2) of the transect
    against: Mask  # it has the normal on its right
    visit: Ints  # a visit crosses no transect twice
    drive: Ints
    vehicle: Ints
    station: Floats  # fractional number
    offset_m: Floats  # of the track as uploaded, from the transect's middle
    sigma_m: Floats
    has_gnss: Mask
    slow: Mask
    reach_m: Floats
    lines_m: Floats  # (n, lines) from the track, padded with NaN
    types: Ints  # (n, lines)

    @property
    def traffic(self) -> Ints:
        """A label for each transect and direction."""
        return 2 * self.transect + self.against

    @property
    def length_m(self) -> Floats:
        """Of track since its visit's last passage."""
        step_m = np.diff(self.station, prepend=0) * STATION_STEP_M
        return np.where(np.diff(self.visit, prepend=-1) == 0, step_m, TRANSECTS.half_width_m)


def _position_at(rows: Summaries, middle: Ints, other: Ints) -> tuple[Floats, Floats, Floats]:
    """Other rows against transects through the rows `middle`: how far aside, how far ahead, and the headings' cosine.

    Measured along the mean of the two normals, the offset is exact for concentric arcs.
    """
    cosine = dot(rows.left[middle], rows.left[other])
    normal = unit(rows.left[middle] + np.sign(cosine)[:, None] * rows.left[other])
    gap = rows.points[other] - rows.points[middle]
    return dot(gap, normal), -dot(gap, left_of(normal)), cosine


def _lay_transects(rows: Summaries) -> tuple[Ints, Ints]:
    """Pairs of a transect's own row and a row that crosses it. A row that has no transect near it gets one."""
    tree = cKDTree(rows.points, balanced_tree=False)
    radius_m = float(np.hypot(TRANSECTS.half_width_m, rows.length_m.max(initial=0)))
    uncovered = np.ones(len(rows), bool)
    middles = [np.zeros(0, np.intp)]
    others = [np.zeros(0, np.intp)]
    while uncovered.any():
        first = int(uncovered.argmax())
        batch = np.arange(first, min(first + _LAID_AT_ONCE, len(rows)))
        batch = batch[uncovered[batch] & (rows.run[batch] == rows.run[first])]
        near = tree.query_ball_point(rows.points[batch], radius_m, return_sorted=True)
        middle = np.repeat(batch, [len(each) for each in near])
        other = np.concatenate(near)
        aside_m, ahead_m, cosine = _position_at(rows, middle, other)
        beside = (np.abs(cosine) > np.cos(np.radians(PARALLEL_DEG))) & (np.abs(aside_m) < TRANSECTS.half_width_m)
        spacing_m = np.maximum(rows.length_m[middle], rows.length_m[other])
        uncovered[other[beside & (np.abs(ahead_m) < TRANSECTS.covered_spacings * spacing_m)]] = False
        crossing = beside & (np.abs(ahead_m) <= TRANSECTS.crossing_spacings * rows.length_m[other])
        middles.append(middle[crossing])
        others.append(other[crossing])
    return np.concatenate(middles), np.concatenate(others)


@compiled
def _label_visits(run: Ints, transect: Ints, station: Floats) -> Ints:
    """A new visit wherever a run begins, or comes back to a transect. -1 for a passage that was counted twice."""
    visit = np.zeros(len(run), np.intp)
    last_visit = np.full(len(run), -1)
    last_station = np.zeros(len(run))
    current = -1
    for row in range(len(run)):
        at = transect[row]
        if row == 0 or run[row] != run[row - 1]:
            current += 1
        elif last_visit[at] == current:
            if station[row] - last_station[at] < _AGAIN_STATIONS:
                visit[row] = -1
                continue
            current += 1
        visit[row] = last_visit[at] = current
        last_station[at] = station[row]
    return visit


def passages_of(rows: Summaries) -> Passages:
    middle, other = _lay_transects(rows)
    aside_m, ahead_m, cosine = _position_at(rows, middle, other)
    way = np.sign(cosine)
    station = rows.number[other] - way * ahead_m / STATION_STEP_M
    transect = np.unique(middle, return_inverse=True)[1]
    order = np.lexsort([station, rows.run[other]])
    visit = np.zeros_like(order)
    visit[order] = _label_visits(rows.run[other[order]], transect[order], station[order])
    at = rows[other]
    passages = Passages(
        transect=transect,
        normal=rows.left[middle],
        against=way < 0,
        visit=visit,
        drive=at.drive,
        vehicle=at.vehicle,
        station=station,
        offset_m=aside_m,
        sigma_m=at.sigma_m,
        has_gnss=at.has_gnss,
        slow=at.length_m < max(SPACING_STATIONS) * STATION_STEP_M,
        reach_m=at.reach_m,
        lines_m=way[:, None] * at.offsets_m,
        types=np.where(way[:, None] < 0, MIRRORED[at.types], at.types),
    )
    return passages[order[visit[order] >= 0]]
