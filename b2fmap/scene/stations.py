"""A drive by distance instead of time: evenly spaced stations, and the station that saw each line and sign.

Standing still adds no stations. Reversing and laps add more of them over the same ground. Where poses are
missing, the numbering skips, and later stages take each run of consecutive numbers as a separate track.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats, Ints, Mask, arc_length, dot, interpolate, norm, unit
from b2fmap.drive import Poses
from b2fmap.geometry.geodesy import enu_axes, to_ecef, to_geodetic
from b2fmap.scene.thinning import along_lines

STATION_STEP_M = 5.0
_EAST = np.array([1.0, 0.0, 0.0])  # also the vehicle's forward axis
_NO_HEADING = 0.1  # a unit vector with less than this in the horizontal points nowhere on the map
_ZERO_SIGMA_M = 0.001  # the step of `.b2f`, so that a drive reads the same in either encoding
_PART_POINTS = 20_000  # working on so many at a time bounds the memory of a ten-hour drive
_REACH_QUANTILE = 0.95  # of the distances of a detector's points; the rest are false lines
# For choosing between the passes of a track that comes by a point more than once:
_AS_EXPECTED_ROWS = 2  # if the nearest station is this close to the expected one, no other pass can do better
_NEARBY_STATIONS = 16  # a few of each pass
_AROUND_EXPECTED = np.arange(-6, 7, 2)  # rows, which are tried besides those
_OTHER_PASS_M = 30.0  # another pass than the expected one must be this much nearer
_SAME_PASS_M = 100.0  # along the track; at this distance from the expected row, half of that applies
_OTHER_WAY_M = 10.0  # a pass against the direction of a line without times must be this much nearer
STATION = np.dtype(
    [
        ("number", "<i4"),
        ("t", "<f8"),
        ("position", "<f8", (3,)),
        ("forward_enu", "<f4", (3,)),
        ("sigma_m", "<f4", (2,)),  # horizontal and vertical; grows with the distance from the last fix
        ("has_gnss", "?"),
        ("reach_m", "<f4"),  # how far to either side the drive's detector sees lines
        ("detects_signs", "?"),
    ]
)


@dataclass(frozen=True)
class StationSettings:
    standstill_m: float = 2.0  # poses closer than this are the jitter of a standing vehicle
    missing: float = 2.5  # times the usual interval between poses, beyond which some are missing
    hole_m: float = 50.0  # a longer step may hide a bend and its counter-bend, however straight it looks
    hole_s: float = 3.0  # unless it is this brief, as when a fix or two are lost on a motorway
    bridged_m: float = 0.5  # by which a straight line may miss the road where poses are missing
    sparse_m: float = 3.0  # the same in a drive that has few poses throughout: about a lane
    longest_step_m: float = 2000.0  # between any two poses; it bounds the stations that a drive can ask for
    fastest_m_s: float = 100.0  # faster than this, the position jumped
    cusp_deg: float = 110.0  # no car turns this sharply within two steps of `standstill_m`, so it changed gear
    reversing_m: float = 80.0  # nobody backs up further, except at a crawl
    crawl_m_s: float = 4.0
    fastest_reverse_m_s: float = 10.0  # the top speed of a reverse gear
    drift: float = 0.01  # dead-reckoning error per metre without GNSS
    sigma_floor_m: float = 0.02  # no positioning is better, whatever it claims
    sigma_unstated_m: float = 2.0  # a consumer receiver's, for a sigma of zero: a field that nobody filled in
    sigma_without_gnss_m: float = 10.0  # also the ceiling for dead reckoning
    sight_m: float = 60.0  # what lies further from the track cannot be tied to a pose


SETTINGS = StationSettings()


def _sagitta_m(points: Floats, steps: Ints) -> Floats:
    """How far a road may stray from some steps between poses, given its direction before and after each."""
    along_m = arc_length(points)
    earlier = np.maximum(np.searchsorted(along_m, along_m[steps] - STATION_STEP_M, "right") - 1, 0)
    later = np.minimum(np.searchsorted(along_m, along_m[steps + 1] + STATION_STEP_M), len(points) - 1)
    chord = points[steps + 1] - points[steps]
    directions = unit(np.array([points[steps] - points[earlier], points[later] - points[steps + 1]]))
    cosine = np.where(directions.any(axis=2), dot(directions, unit(chord)), 1).min(axis=0)
    return norm(chord) * np.arccos(np.clip(cosine, -1, 1)) / 4  # of an arc that leaves its chord at that angle


def _stretches(t: Floats, points: Floats) -> list[Ints]:
    """Indices of the poses, split at the holes that a straight line cannot bridge."""
    if len(t) < 2:
        return [np.arange(len(t))]
    step_s = np.diff(t)
    step_m = norm(np.diff(points, axis=0))
    missing = step_s > SETTINGS.missing * np.median(step_s)
    jumped = (step_m > SETTINGS.fastest_m_s * step_s) & (step_m > 2 * SETTINGS.missing * np.median(step_m))
    lasting = step_s > SETTINGS.hole_s
    hole = ((missing & lasting) | jumped) & (step_m > SETTINGS.hole_m)
    hole |= step_m > SETTINGS.longest_step_m
    doubtful = np.flatnonzero((missing | lasting) & (step_m > 2 * STATION_STEP_M))
    if len(doubtful):
        allowed_m = np.where(missing[doubtful], SETTINGS.bridged_m, SETTINGS.sparse_m)
        hole[doubtful] |= _sagitta_m(points, doubtful) > allowed_m
    return np.split(np.arange(len(t)), np.flatnonzero(hole) + 1)


def moving_poses(points: Floats) -> Ints:
    """Indices of the poses that lie a standstill's width from the last one kept."""
    listed = points.tolist()
    kept = [0]
    last = listed[0]
    for index, point in enumerate(listed):
        if math.dist(point, last) >= SETTINGS.standstill_m:
            kept.append(index)
            last = point
    return np.array(kept)


def _gears(t: Floats, steps: Floats) -> Floats:
    """1 for each step that was driven forwards, and -1 for each that was driven backwards.

    The gear changes at each cusp of the track. Of the legs between cusps, the longer and faster were driven forwards.
    """
    directions = unit(steps)
    step_m = norm(steps)
    limit = np.cos(np.radians(SETTINGS.cusp_deg))
    cusps = dot(directions[:-1], directions[1:]) < limit
    # One short step may cut the tip off a cusp.
    blunt = (dot(directions[:-2], directions[2:]) < limit) & (step_m[1:-1] < 2 * SETTINGS.standstill_m)
    cusps[:-1] |= blunt & ~cusps[1:]
    leg = np.append(0, np.cumsum(cusps))
    length_m = np.bincount(leg, step_m)
    speed_m_s = np.bincount(leg, step_m**2 / np.diff(t)) / length_m  # by distance, so that a wait does not count
    may_reverse = speed_m_s < np.where(
        length_m < SETTINGS.reversing_m, SETTINGS.fastest_reverse_m_s, SETTINGS.crawl_m_s
    )
    gear = np.zeros(len(length_m))
    for index in np.argsort(-length_m * speed_m_s, kind="stable"):
        beside_forward_leg = (gear[max(index - 1, 0) : index + 2] > 0).any()
        gear[index] = -1 if may_reverse[index] and beside_forward_leg else 1
    return gear[leg]


def _forward_enu(poses: Poses, points: Floats, stretch: Ints) -> Floats:
    """Where the vehicle pointed at some consecutive poses. Without orientations, its motion tells."""
    if poses.quaternion_wxyz is not None:
        return Rotation.from_quat(poses.quaternion_wxyz[stretch], scalar_first=True).apply(_EAST.copy())
    if len(stretch) < 2:
        return _EAST[None]
    steps = np.diff(points[stretch], axis=0)
    pointing = unit(steps) * _gears(poses.t[stretch], steps)[:, None]
    before = np.vstack([pointing[:1], pointing])
    after = np.vstack([pointing, pointing[-1:]])
    forward = np.where(dot(before, after)[:, None] > 0, before + after, before)
    return np.einsum("nji,nj->ni", enu_axes(poses.position[stretch]), forward)


def _sigma_m(stated_m: Floats, has_gnss: Mask, travelled_m: Floats) -> Floats:
    """That of the last fix, with the drift since."""
    fixes = np.flatnonzero(has_gnss)
    if not len(fixes):
        return np.full_like(stated_m, SETTINGS.sigma_without_gnss_m)
    stated_m = np.where(stated_m < _ZERO_SIGMA_M, SETTINGS.sigma_unstated_m, stated_m)
    last = fixes[np.maximum(np.searchsorted(fixes, np.arange(len(stated_m)), "right") - 1, 0)]
    drift_m = np.minimum(SETTINGS.drift * np.abs(travelled_m - travelled_m[last]), SETTINGS.sigma_without_gnss_m)
    return np.maximum(np.hypot(stated_m[last], drift_m[:, None]), SETTINGS.sigma_floor_m)


def _evenly_spaced(points: Floats) -> Floats:
    """The fractional index of each station on a polyline."""
    along_m = arc_length(points)
    count = int(np.ceil(along_m[-1] / STATION_STEP_M)) + 1
    return np.interp(np.linspace(0, along_m[-1], count), along_m, np.arange(len(points)))


def stations_of(poses: Poses) -> NDArray[np.void]:
    """Rows of `STATION`."""
    points = to_ecef(poses.position)
    stretches = [stretch[moving_poses(points[stretch])] for stretch in _stretches(poses.t, points)]
    kept = np.concatenate(stretches)
    starts = np.cumsum([0, *map(len, stretches)])
    by_stretch = [start + _evenly_spaced(points[stretch]) for start, stretch in zip(starts, stretches)]
    at = np.concatenate(by_stretch)  # fractional indices into the kept poses
    index = np.arange(len(kept), dtype=float)
    nearest = np.round(at).astype(np.intp)
    holes_before = np.repeat(np.arange(len(stretches)), [len(part) for part in by_stretch])
    headings = np.vstack([_forward_enu(poses, points, stretch) for stretch in stretches])
    forward = interpolate(at, index, unit(headings))
    has_gnss = np.isfinite(poses.sigma[kept]).all(axis=1)

    stations = np.zeros(len(at), STATION)
    stations["number"] = np.arange(len(at)) + holes_before
    stations["t"] = np.interp(at, index, poses.t[kept])
    stations["position"] = to_geodetic(interpolate(at, index, points[kept]))
    stations["forward_enu"] = np.where(norm(forward[:, :2])[:, None] > _NO_HEADING, unit(forward), _EAST)
    stations["sigma_m"] = _sigma_m(poses.sigma[kept], has_gnss, arc_length(points[kept]))[nearest]
    stations["has_gnss"] = has_gnss[nearest]
    return stations


def _parts(count: int) -> list[slice]:
    return [slice(start, start + _PART_POINTS) for start in range(0, count, _PART_POINTS)]


class StationFinder:
    """Ties what a drive saw to the station it was seen from."""

    def __init__(self, stations: NDArray[np.void]) -> None:
        self._t = np.array(stations["t"])
        self._number = np.array(stations["number"])
        self._points = to_ecef(stations["position"])
        self._forward = np.einsum("nij,nj->ni", enu_axes(stations["position"]), stations["forward_enu"])
        self._tree = cKDTree(self._points, balanced_tree=False)

    def row_at(self, t: Floats) -> Floats:
        return np.interp(t, self._t, np.arange(len(self._t)))

    def reach_m(self, points_ecef: Floats, numbers: Floats) -> float:
        """How far to the side the detector sees, judged by the control points (n, 3) that it did see."""
        if not len(numbers):
            return 0.0
        rows = np.searchsorted(self._number, np.round(numbers))
        aside = [
            norm(np.cross(self._forward[rows[part]], points_ecef[part] - self._points[rows[part]]))
            for part in _parts(len(rows))
        ]
        return float(np.quantile(np.concatenate(aside), _REACH_QUANTILE))

    def rows_along(self, points_ecef: Floats, counts: Ints, times: Floats) -> Floats:
        """Roughly which row was beside each control point (n, 3) of lines with these counts and end times (m, 2)."""
        along, lengths = along_lines(points_ecef, counts)
        first, last = self.row_at(times).T
        rows = np.repeat(first, counts) + along * np.repeat((last - first) / np.maximum(lengths, 1e-9), counts)
        ends = np.cumsum(counts)
        for line in np.flatnonzero(np.isnan(first)):
            own = slice(ends[line] - counts[line], ends[line])
            rows[own] = self._undated_rows(points_ecef[own], along[own])
        return rows

    def _undated_rows(self, points_ecef: Floats, along: Floats) -> Floats:
        """The line goes to the nearest pass, and for choice to one that ran its way."""
        middle = len(along) // 2
        distance, rows = self._nearby(points_ecef[middle])
        with_it = self._forward[rows] @ (points_ecef[middle + 1] - points_ecef[middle - 1]) >= 0
        best = np.argmin(distance + np.where(with_it, 0, _OTHER_WAY_M))
        return rows[best] + (1 if with_it[best] else -1) * (along - along[middle]) / STATION_STEP_M

    def _nearby(self, points_ecef: Floats) -> tuple[Floats, Ints]:
        return self._tree.query(points_ecef, list(range(1, min(_NEARBY_STATIONS, len(self._points)) + 1)))

    def locate(self, points_ecef: Floats, expected_rows: Floats) -> tuple[Floats, Floats]:
        """The fractional station number abeam of each point (n, 3), and the distance from it.

        Where the track passes a point more than once, the pass near the expected row wins. NaN expects nothing.
        """
        numbers = np.zeros(len(points_ecef))
        distances = np.zeros(len(points_ecef))
        for part in _parts(len(points_ecef)):
            numbers[part], distances[part] = self._locate(points_ecef[part], expected_rows[part])
        return numbers, distances

    def _best_pass(self, points: Floats, expected: Floats) -> Ints:
        def best(rows: Ints, penalty_m: Floats | float = 0.0) -> Ints:
            rows = np.clip(rows, 0, len(self._points) - 1)
            cost = norm(self._points[rows] - points[:, None]) + penalty_m
            return rows[np.arange(len(rows)), cost.argmin(axis=1)]

        around = np.round(np.nan_to_num(expected)).astype(np.intp) + _AROUND_EXPECTED
        _, nearby = self._nearby(points)
        candidates = np.hstack([nearby, around])
        astray_m = np.nan_to_num(np.abs(candidates - expected)) * STATION_STEP_M
        rows = best(candidates, _OTHER_PASS_M * astray_m / (astray_m + _SAME_PASS_M))
        return best(rows[:, None] + np.arange(-2, 3))

    def _locate(self, points: Floats, expected: Floats) -> tuple[Floats, Floats]:
        _, rows = self._tree.query(points)
        if len(doubtful := np.flatnonzero(np.abs(rows - expected) > _AS_EXPECTED_ROWS)):
            rows[doubtful] = self._best_pass(points[doubtful], expected[doubtful, None])

        number = self._number
        own = self._points.take(rows, axis=0)
        offset = points - own
        fraction = np.zeros(len(rows))
        for side in (-1, 1):
            other = np.clip(rows + side, 0, len(number) - 1)
            step = self._points.take(other, axis=0) - own
            share = np.clip(dot(offset, step) / np.maximum(dot(step, step), 1e-9), 0, 0.5)
            fraction += side * np.where(number[other] == number[rows] + side, share, 0)
        return number[rows] + fraction, norm(offset)
