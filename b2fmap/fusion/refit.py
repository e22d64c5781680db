"""A line's final shape: one information update with all of its sightings, from a flat prior.

The greedy merge decides which lines there are. Its geometry depends on the order of merging; this does not.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from b2fmap.arrays import Floats, norm
from b2fmap.fusion.settings import FIT
from b2fmap.fusion.sightings import Sightings
from b2fmap.fusion.update import Measurements, information_update, inverses
from b2fmap.geometry.segments import Segments
from b2fmap.geometry.splice import resampled
from b2fmap.geometry.spline import Spline
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene

_FLAT_PRIOR = 3.0**2 * np.eye(3)  # m²; holds a control point that no sighting reaches
_DENSER_QUANTILE = 0.3


def _quantile(values: Floats, share: float) -> float:
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def _within(value: float, bounds: tuple[float, float]) -> float:
    least, most = bounds
    return min(max(value, least), most)


def _stiffness(line: Spline, spacing_m: float, least_rate: float) -> Floats:
    """A prior on third differences that follows the line: tight on a motorway, loose round a kerb."""
    east, north, up = (np.diff(line.points, 3, axis=0) / spacing_m**3).T
    horizontal = east**2 + north**2
    squared_rate = np.column_stack([horizontal, horizontal, up**2])
    if len(squared_rate):
        window = round(FIT.curvature_rate_window_m / spacing_m) | 1
        squared_rate = np.maximum(uniform_filter1d(squared_rate, window, axis=0, mode="nearest"), 0)
    return 1 / ((FIT.curvature_rate_leeway * squared_rate + least_rate**2) * spacing_m**6)


def _spacing_m(scene: Scene, segments: Segments) -> float:
    """As dense as the denser of the lines that it is made from."""
    lines, counts = np.unique(segments.line, return_counts=True)
    first = np.searchsorted(scene.controls.line, lines)
    lengths_m = norm(scene.controls.points[first + 1] - scene.controls.points[first]).repeat(counts)
    return _within(_quantile(lengths_m, _DENSER_QUANTILE), FIT.spacing_m)


def _road_curvature_rate(scene: Scene, segments: Segments) -> float:
    """Roads are laid out for their speed: curvature changes slowly enough to keep the sideways jerk mild."""
    row = np.minimum(segments.row.astype(np.intp), len(scene.tracks) - 2)
    step_s = _quantile(np.abs(scene.tracks.t[row + 1] - scene.tracks.t[row]), 0.5)
    return _within(FIT.jerk_m_s3 * (step_s / STATION_STEP_M) ** 3, FIT.curvature_rate)


def _say(sightings: Sightings) -> Floats:
    """What each segment counts. Vehicles share the say by their weights, and together keep that of all passes."""
    if sightings.passes.all_differ:
        return np.ones(len(sightings.along_m))
    counted = sightings.passes.weights(sightings.seen.astype(float))
    passes = np.maximum(sightings.seen.sum(axis=1), 1)
    total = np.maximum((counted * sightings.seen).sum(axis=1), 1)
    cell = sightings.cell_at(sightings.along_m)
    return counted[cell, sightings.column] * (passes / total)[cell]


def refit(scene: Scene, sightings: Sightings, start_m: float, stop_m: float, rounds: int) -> Spline:
    """The stretch of a line between two distances along it, fitted afresh."""
    line = resampled(sightings.line, start_m, stop_m, _spacing_m(scene, sightings.segments))
    spacing_m = line.length_m / line.spans
    within = (sightings.along_m >= start_m) & (sightings.along_m <= stop_m)
    segments = sightings.segments[within]
    u = (sightings.along_m[within] - start_m) / (stop_m - start_m) * line.spans
    share = segments.length_m / spacing_m * _say(sightings)[within]
    information = inverses(segments.covariances) * share[:, None, None]
    flat = np.broadcast_to(_FLAT_PRIOR, line.covariances.shape)
    _, loosest_rate = FIT.curvature_rate
    road_rate = _road_curvature_rate(scene, sightings.segments)
    for least_rate in [loosest_rate] + [road_rate] * (rounds - 1):
        u = line.refine_projection(segments.middle, u)
        aside_m = line.aside_m(segments.middle, u)
        robust = 1 / (1 + aside_m**2 / (FIT.cauchy_sigmas**2 * segments.variance))
        measurements = Measurements(u, segments.middle, information * robust[:, None, None])
        line = information_update(Spline(line.points, flat), measurements, _stiffness(line, spacing_m, least_rate))
    return line
