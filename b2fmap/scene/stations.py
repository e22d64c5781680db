"""A drive by distance instead of time: evenly spaced stations, and the station that saw each line and sign.

Standing still adds no stations. Reversing and laps add more of them over the same ground. Where poses are
missing, the numbering skips, and later stages take each run of consecutive numbers as a separate track.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats, Ints, arc_length, dot, interpolate, unit
from b2fmap.drive import Poses
from b2fmap.geometry.geodesy import enu_axes, to_ecef, to_geodetic
from b2fmap.scene.thinning import along_lines

STATION_STEP_M = 5.0
_AS_EXPECTED_ROWS = 2  # if the nearest station is this close to the expected one, no other pass can do better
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
    gap_m: float = 50.0  # across a shorter hole in the poses a straight line will do
    gap_s: float = 10.0
    longest_step_m: float = 2000.0
    fastest_m_s: float = 100.0  # faster than this, the position jumped
    drift: float = 0.01  # dead-reckoning error per metre without GNSS
    sigma_floor_m: float = 0.02  # no positioning is better, whatever it claims
    sigma_unstated_m: float = 2.0  # a sigma of zero is a field that nobody filled in
    sigma_zero_m: float = 0.001
    sigma_without_gnss_m: float = 10.0  # also the ceiling for dead reckoning
    sight_m: float = 60.0  # what lies further from the track cannot be tied to a pose


SETTINGS = StationSettings()


def _stretches(t: Floats, points: Floats) -> list[Ints]:
    """Indices of the poses, split where some are missing."""
    pause, jump = np.diff(t), np.linalg.norm(np.diff(points, axis=0), axis=1)
    if not len(jump):
        return [np.arange(1)]
    paused = pause > max(SETTINGS.gap_s, 5 * float(np.median(pause)))
    jumped = (jump > SETTINGS.fastest_m_s * pause) & (jump > 5 * np.median(jump))
    broken = ((paused | jumped) & (jump > SETTINGS.gap_m)) | (jump > SETTINGS.longest_step_m)
    return np.split(np.arange(len(t)), np.flatnonzero(broken) + 1)


def _moving(points: Floats) -> Ints:
    """Indices of the poses that lie a standstill's width from the last one kept."""
    kept, (x0, y0, z0) = [0], points[0].tolist()
    for index, (x, y, z) in enumerate(points.tolist()):
        if (x - x0) ** 2 + (y - y0) ** 2 + (z - z0) ** 2 >= SETTINGS.standstill_m**2:
            kept.append(index)
            x0, y0, z0 = x, y, z
    return np.array(kept)


def _forward_enu(points: Floats, positions: Floats) -> Floats:
    """Direction of travel. At a cusp, where the vehicle turns back, it is the direction it arrived in."""
    if len(points) < 2:
        return np.array([[1.0, 0.0, 0.0]])
    steps = unit(np.diff(points, axis=0))
    before, after = np.vstack([steps[:1], steps]), np.vstack([steps, steps[-1:]])
    forward = np.where(dot(before, after)[:, None] > 0, before + after, before)
    return np.einsum("nji,nj->ni", enu_axes(positions), forward)


def _sigma_m(sigma: Floats, travelled_m: Floats) -> Floats:
    fixes = np.flatnonzero(np.isfinite(sigma[:, 0]))
    if not len(fixes):
        return np.full_like(sigma, SETTINGS.sigma_without_gnss_m)
    sigma = np.where(sigma < SETTINGS.sigma_zero_m, SETTINGS.sigma_unstated_m, sigma)
    last = fixes[np.maximum(np.searchsorted(fixes, np.arange(len(sigma)), "right") - 1, 0)]
    drift = np.minimum(SETTINGS.drift * np.abs(travelled_m - travelled_m[last]), SETTINGS.sigma_without_gnss_m)
    return np.maximum(np.hypot(sigma[last], drift[:, None]), SETTINGS.sigma_floor_m)


def stations_of(poses: Poses) -> NDArray[np.void]:
    """Rows of `STATION`."""
    points = to_ecef(poses.position)
    stretches = [stretch[_moving(points[stretch])] for stretch in _stretches(poses.t, points)]
    numbers, fractions, headings, first = [], [], [], 0
    for stretch in stretches:
        travelled = arc_length(points[stretch])
        count = int(np.ceil(travelled[-1] / STATION_STEP_M)) + 1
        along = np.linspace(0, travelled[-1], count)
        fractions.append(np.interp(along, travelled, np.arange(len(stretch))))
        numbers.append(first + np.arange(count))
        first += count + 1
        if poses.quaternion_wxyz is None:
            headings.append(_forward_enu(points[stretch], poses.position[stretch]))
        else:
            headings.append(Rotation.from_quat(poses.quaternion_wxyz[stretch], scalar_first=True).as_matrix()[:, :, 0])

    kept = np.concatenate(stretches)
    starts = np.cumsum([0] + [len(stretch) for stretch in stretches])
    at = np.concatenate([fraction + start for fraction, start in zip(fractions, starts)])
    known, nearest = np.arange(len(kept), dtype=float), np.round(at).astype(np.intp)
    stations = np.zeros(len(at), STATION)
    stations["number"] = np.concatenate(numbers)
    stations["t"] = np.interp(at, known, poses.t[kept])
    stations["position"] = to_geodetic(interpolate(at, known, points[kept]))
    forward = interpolate(at, known, unit(np.vstack(headings)))
    stations["forward_enu"] = np.where(np.hypot(*forward.T[:2])[:, None] > 0.1, unit(forward), [1.0, 0.0, 0.0])
    stations["sigma_m"] = _sigma_m(poses.sigma[kept], arc_length(points[kept]))[nearest]
    stations["has_gnss"] = np.isfinite(poses.sigma[kept[nearest], 0])
    return stations


def _parts(count: int) -> list[slice]:
    """Working on so many points at a time bounds the memory of a ten-hour drive."""
    return [slice(start, start + 20_000) for start in range(0, count, 20_000)]


class StationFinder:
    """Ties what a drive saw to the station it was seen from."""

    def __init__(self, stations: NDArray[np.void]) -> None:
        self._t, self._number = np.array(stations["t"]), np.array(stations["number"])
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
            np.linalg.norm(np.cross(self._forward[rows[part]], points_ecef[part] - self._points[rows[part]]), axis=1)
            for part in _parts(len(rows))
        ]
        return float(np.quantile(np.concatenate(aside), 0.95))

    def rows_along(self, points_ecef: Floats, counts: Ints, times: Floats) -> Floats:
        """Roughly which row was beside each control point (n, 3) of lines with these counts and end times (m, 2)."""
        along, lengths = along_lines(points_ecef, counts)
        first, last = self.row_at(times).T
        rows = np.repeat(first, counts) + along * np.repeat((last - first) / np.maximum(lengths, 1e-9), counts)
        ends = np.cumsum(counts)
        for line in np.flatnonzero(np.isnan(times[:, 0])):
            own = slice(ends[line] - counts[line], ends[line])
            rows[own] = self._undated_rows(points_ecef[own], along[own])
        return rows

    def _undated_rows(self, points_ecef: Floats, along: Floats) -> Floats:
        """The line goes to the nearest pass, and for choice to one that ran its way."""
        middle = len(along) // 2
        distance, rows = self._nearby(points_ecef[middle])
        with_it = self._forward[rows] @ (points_ecef[middle + 1] - points_ecef[middle - 1]) >= 0
        best = np.argmin(distance + np.where(with_it, 0, 10.0))
        return rows[best] + (1 if with_it[best] else -1) * (along - along[middle]) / STATION_STEP_M

    def _nearby(self, points_ecef: Floats) -> tuple[Floats, Ints]:
        return self._tree.query(points_ecef, list(range(1, min(16, len(self._points)) + 1)))

    def locate(self, points_ecef: Floats, expected_rows: Floats) -> tuple[Floats, Floats]:
        """The fractional station number abeam of each point (n, 3), and the distance from it.

        Where the track passes a point more than once, the pass near the expected row wins. NaN expects nothing.
        """
        numbers, distances = np.zeros(len(points_ecef)), np.zeros(len(points_ecef))
        for part in _parts(len(points_ecef)):
            numbers[part], distances[part] = self._locate(points_ecef[part], expected_rows[part])
        return numbers, distances

    def _best_pass(self, points: Floats, expected: Floats) -> Ints:
        def best(rows: Ints, penalty_m: Floats | float = 0.0) -> Ints:
            rows = np.clip(rows, 0, len(self._points) - 1)
            cost = np.linalg.norm(self._points[rows] - points[:, None], axis=2) + penalty_m
            return rows[np.arange(len(rows)), cost.argmin(axis=1)]

        around = np.round(np.nan_to_num(expected)).astype(np.intp) + np.arange(-6, 7, 2)
        candidates = np.hstack([self._nearby(points)[1], around])
        astray = np.nan_to_num(np.abs(candidates - expected)) * STATION_STEP_M
        rows = best(candidates, 30 * astray / (astray + 100))
        return best(rows[:, None] + np.arange(-2, 3))

    def _locate(self, points: Floats, expected: Floats) -> tuple[Floats, Floats]:
        rows = self._tree.query(points)[1]
        if len(doubtful := np.flatnonzero(np.abs(rows - expected) > _AS_EXPECTED_ROWS)):
            rows[doubtful] = self._best_pass(points[doubtful], expected[doubtful, None])

        number = self._number
        own = self._points.take(rows, axis=0)
        offset, fraction = points - own, np.zeros(len(rows))
        for side in (-1, 1):
            other = np.clip(rows + side, 0, len(number) - 1)
            step = self._points.take(other, axis=0) - own
            share = np.clip(dot(offset, step) / np.maximum(dot(step, step), 1e-9), 0, 0.5)
            fraction += side * np.where(number[other] == number[rows] + side, share, 0)
        return number[rows] + fraction, np.sqrt(dot(offset, offset))
