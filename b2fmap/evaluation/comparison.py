"""Every sample of the map beside the survey, and every sample of the survey beside the map."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from pyproj import Proj

from b2fmap.arrays import Floats, Ints, dot, groups, left_of, norm
from b2fmap.evaluation.fit import Patch, flatten, nearest, plane_axes, refine, search
from b2fmap.evaluation.samples import Samples
from b2fmap.evaluation.settings import EvaluationSettings
from b2fmap.geometry.geodesy import to_geodetic

Progress = Callable[[range], Iterable[int]]
_SLIVER_SHARE = 0.2  # a window with less of the road round it gets no fit of its own, which would hide any error


@dataclass(frozen=True, eq=False)
class Comparison:
    """Distances are sideways. They are infinite or NaN for a sample that has no partner."""

    map: Samples
    truth: Samples
    fitted: Samples  # the map's, where the fit puts them
    absolute_m: Floats  # for each sample of the map, before the fit
    relative_m: Floats  # the same after the fit
    true_types: Ints  # of its partner
    to_map_m: Floats  # for each sample of the truth, after the fit
    width_error_m: Floats  # for each sample of the truth, of the lanes on its left and right, (n, 2)

    def as_fitted(self, points: Floats) -> Floats:
        """Other points of the map, each moved as the fit moved the nearest line."""
        if not len(self.map):
            return points
        _, index = self.map.tree.query(points)
        return points + self.fitted.points[index] - self.map.points[index]


def compare(
    map: Samples, truth: Samples, corner: Floats, settings: EvaluationSettings, progress: Progress = iter
) -> Comparison:
    """The windows are the squares of a grid that has a corner at this longitude and latitude."""
    result = Comparison(
        map,
        truth,
        fitted=map[np.arange(len(map))],
        absolute_m=np.full(len(map), np.inf),
        relative_m=np.full(len(map), np.inf),
        true_types=np.full(len(map), -1),
        to_map_m=np.full(len(truth), np.inf),
        width_error_m=np.full((len(truth), 2), np.nan),
    )
    if not len(map):
        return result
    windows = _windows(map, corner, settings.window_m)
    for window in progress(range(len(windows))):
        _fit_window(result, windows[window], settings)
    for own in _windows(truth, corner, settings.window_m):
        _find_on_map(result, own, settings)
    return result


def _windows(samples: Samples, corner: Floats, window_m: float) -> list[Ints]:
    corner_lon, corner_lat = corner
    lon, lat, _ = to_geodetic(samples.points).T.tolist()
    plane = Proj(proj="aeqd", lon_0=corner_lon, lat_0=corner_lat, ellps="WGS84")
    column, row = np.floor(np.array(plane(lon, lat)) / window_m)
    return groups(column * (np.ptp(row) + 1) + row)


def _within(samples: Samples, centre: Floats, reach_m: float) -> Ints:
    return np.array(samples.tree.query_ball_point(centre, reach_m, return_sorted=True), int)


def _circle(points: Floats) -> tuple[Floats, float]:
    centre = points.mean(axis=0)
    return centre, norm(points - centre).max()


def _fit_window(result: Comparison, own: Ints, settings: EvaluationSettings) -> None:
    """A window may hold a single line, which fits any lane's. So the search takes in the road round it."""
    map = result.map
    truth = result.truth
    centre, radius_m = _circle(map.points[own])
    reach_m = max(radius_m, settings.window_m / 2)
    near_truth = _within(truth, centre, reach_m + 2 * settings.search_m)
    if not len(near_truth):
        return
    around = map[np.union1d(own, _within(map, centre, reach_m))]
    mapped, surroundings, surveyed = flatten(centre, map[own], around, truth[near_truth])
    motion = search(surroundings, surveyed, settings)
    if len(mapped) > _SLIVER_SHARE * len(surroundings):
        motion = refine(mapped, surveyed, motion, motion, settings)
    fitted = mapped.moved(motion)

    match = nearest(fitted, surveyed, settings)
    result.relative_m[own] = match.distance_m
    result.absolute_m[own] = np.abs(match.left_m + dot(mapped.points - fitted.points, match.normals))
    result.true_types[own] = surveyed.types[match.index]
    axes = plane_axes(centre)
    result.fitted.points[own] += (fitted.points - mapped.points) @ axes.T
    result.fitted.tangents[own] = fitted.tangents @ axes.T
    result.fitted.heights_m[own] += motion.up_m


def _find_on_map(result: Comparison, own: Ints, settings: EvaluationSettings) -> None:
    centre, radius_m = _circle(result.truth.points[own])
    reach_m = radius_m + 2 * max(settings.lane_widths_m)
    near_map = _within(result.fitted, centre, reach_m)
    if not len(near_map):
        return
    near_truth = _within(result.truth, centre, reach_m)
    surveyed, fitted, mapped = flatten(centre, result.truth[near_truth], result.fitted[near_map], result.map[near_map])
    match = nearest(surveyed, fitted, settings)
    places = np.searchsorted(near_truth, own)
    result.to_map_m[own] = match.distance_m[places]

    # Errors before the fit, for a lane's two lines may lie in different windows.
    errors = (mapped.points - fitted.points)[match.index] - match.left_m[:, None] * match.normals
    errors[match.distance_m > settings.gate_m] = np.nan
    result.width_error_m[own] = _width_errors(surveyed, errors, settings)[places]


def _width_errors(truth: Patch, errors: Floats, settings: EvaluationSettings) -> Floats:
    """The error in width of the lanes left and right of each sample, from the map's error (n, 2) there."""
    narrowest, widest = settings.lane_widths_m
    columns = []
    for across in (left_of(truth.tangents), -left_of(truth.tangents)):
        other = nearest(replace(truth, points=truth.points + across * (narrowest + widest) / 2), truth, settings)
        is_lane = other.distance_m <= (widest - narrowest) / 2
        columns.append(np.where(is_lane, np.abs(dot(errors[other.index] - errors, across)), np.nan))
    return np.column_stack(columns)
