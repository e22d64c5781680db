"""A line's final shape: one information update with all of its sightings, from a flat prior.

The greedy merge decides which lines there are. Its geometry depends on the order of merging; this does not.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from b2fmap.arrays import Floats, dot, left_of
from b2fmap.fusion.settings import FIT
from b2fmap.fusion.sightings import Sightings
from b2fmap.fusion.update import Measurements, information_update, inverses
from b2fmap.geometry.segments import Segments
from b2fmap.geometry.splice import resampled
from b2fmap.geometry.spline import Spline
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import Scene

_FLAT_PRIOR = 3.0**2 * np.eye(3)  # holds a control point that no sighting reaches


def _stiffness(line: Spline, spacing_m: float, least_twist: float) -> Floats:
    """A prior on third differences that follows the line: tight on a motorway, loose round a kerb."""
    third = np.diff(line.points, 3, axis=0) / spacing_m**3
    own = np.column_stack([(third[:, :2] ** 2).sum(axis=1), third[:, 2] ** 2])
    if len(own):
        own = uniform_filter1d(own, round(FIT.twist_window_m / spacing_m) | 1, axis=0, mode="nearest")
    return 1 / ((FIT.twist_leeway * np.maximum(own, 0) + least_twist**2)[:, [0, 0, 1]] * spacing_m**6)


def _spacing_m(scene: Scene, samples: Segments) -> float:
    """As dense as the denser of the lines that it is made from."""
    first = np.searchsorted(scene.controls.line, samples.line)
    lengths = np.linalg.norm(scene.controls.points[first + 1] - scene.controls.points[first], axis=1)
    return float(np.clip(np.quantile(lengths, 0.3), *FIT.spacing_m))


def _road_twist(scene: Scene, samples: Segments) -> float:
    """Roads are laid out for their speed: curvature changes slowly enough to keep the sideways jerk mild."""
    row = np.minimum(samples.row.astype(np.intp), len(scene.tracks) - 2)
    speed_m_s = STATION_STEP_M / max(np.median(np.abs(scene.tracks.t[row + 1] - scene.tracks.t[row])), 1e-3)
    return float(np.clip(FIT.jerk_m_s3 / speed_m_s**3, *FIT.twist))


def refit(scene: Scene, sightings: Sightings, start_m: float, stop_m: float) -> Spline:
    """The stretch of a line between two distances along it, fitted afresh."""
    line = resampled(sightings.line, start_m, stop_m, _spacing_m(scene, sightings.samples))
    within = (sightings.sample_m >= start_m) & (sightings.sample_m <= stop_m)
    samples, spacing_m = sightings.samples[within], line.length_m / line.spans
    u = (sightings.sample_m[within] - start_m) / (stop_m - start_m) * line.spans
    information = inverses(samples.covariances) * (samples.length_m / spacing_m)[:, None, None]
    flat = np.broadcast_to(_FLAT_PRIOR, line.covariances.shape)
    for least_twist in [FIT.twist[1]] + [_road_twist(scene, sightings.samples)] * (FIT.rounds - 1):
        u = line.refine_projection(samples.middle, u)
        aside = dot((samples.middle - line.at(u))[:, :2], left_of(line.tangent(u)))
        robust = 1 / (1 + aside**2 / (FIT.cauchy_sigmas**2 * samples.variance))
        measurements = Measurements(u, samples.middle, information * robust[:, None, None])
        line = information_update(
            replace(line, covariances=flat), measurements, _stiffness(line, spacing_m, least_twist)
        )
    return line
