"""The figures that sum up a comparison."""

from dataclasses import dataclass, field, fields

import numpy as np
import shapely

from b2fmap.arrays import Floats, Mask
from b2fmap.errors import InputError
from b2fmap.evaluation.comparison import Comparison, Progress, compare
from b2fmap.evaluation.landmarks import landmark_figures
from b2fmap.evaluation.layers import Layer, feature_table
from b2fmap.evaluation.samples import sample_lines
from b2fmap.evaluation.settings import EvaluationSettings

_DEFAULTS = EvaluationSettings()


@dataclass(frozen=True)
class Evaluation:
    """Means over lines are weighted by length. A figure is NaN if the layers lack what it needs."""

    absolute_m: float  # sideways distance to the surveyed line
    relative_m: float  # the same after each window is fitted rigidly on to the survey
    lane_width_m: float  # error of the distance between neighbouring lines
    coverage: float  # share of the survey with a map line beside it, after the fit
    precision: float  # share of the map with a surveyed line beside it, after the fit
    redundancy: float  # length of the map that has a partner, over the length that it covers
    type_accuracy: float  # share of the precise part whose type is the surveyed one
    within_2_sigma: float  # share of absolute errors under twice the line's `sigma_m`
    map_km: float
    truth_km: float
    comparison: Comparison = field(repr=False, compare=False)
    settings: EvaluationSettings = field(repr=False)
    sign_recall: float = np.nan  # share of the surveyed ones that the map has
    sign_precision: float = np.nan  # share of the map's that are surveyed
    stop_line_recall: float = np.nan
    stop_line_precision: float = np.nan
    stop_line_m: float = np.nan  # error along the road, after the fit
    crosswalk_recall: float = np.nan
    crosswalk_precision: float = np.nan
    light_recall: float = np.nan
    light_precision: float = np.nan
    light_links: float = np.nan  # share of the lights that name their surveyed stop line

    def figures(self) -> dict[str, float | None]:
        """As JSON values, with None for NaN."""
        values = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}
        return {name: None if np.isnan(value) else round(value, 4) for name, value in values.items()}


def evaluate(
    map_features: Layer, truth_features: Layer, settings: EvaluationSettings = _DEFAULTS, progress: Progress = iter
) -> Evaluation:
    """Judge a map against a survey. Each is a GeoJSON FeatureCollection or a GeoDataFrame."""
    map_table = feature_table(map_features, "map")
    truth_table = feature_table(truth_features, "truth")
    map = sample_lines(map_table, settings.step_m, "map")
    truth = sample_lines(truth_table, settings.step_m, "truth")
    if not len(truth):
        raise InputError("truth", "holds no lines; give a layer of LineStrings")
    if np.isfinite(settings.within_m):
        map = map[np.isfinite(truth.tree.query(map.points, distance_upper_bound=settings.within_m)[0])]
    first_vertex = shapely.get_coordinates(truth_table[truth_table["kind"] == "lane_line"].geometry.values[0])[0]
    found = compare(map, truth, first_vertex, settings, progress)

    paired = found.relative_m <= settings.gate_m
    right = found.relative_m <= settings.tolerance_m
    covered = found.to_map_m <= settings.tolerance_m
    lanes = ~np.isnan(found.width_error_m)
    typed = right & (found.true_types >= 0) & (map.types >= 0).any()
    lengths = map.lengths_m
    return Evaluation(
        absolute_m=_mean(found.absolute_m, lengths, paired),
        relative_m=_mean(found.relative_m, lengths, paired),
        lane_width_m=_mean(found.width_error_m, np.column_stack([truth.lengths_m] * 2), lanes),
        coverage=_mean(covered, truth.lengths_m, truth.wanted),
        precision=_mean(right, lengths),
        redundancy=float(lengths[paired].sum() / truth.lengths_m[covered].sum()) if covered.any() else np.nan,
        type_accuracy=_mean(map.types == found.true_types, lengths, typed),
        within_2_sigma=_mean(found.absolute_m < 2 * map.sigmas_m, lengths, paired & ~np.isnan(map.sigmas_m)),
        map_km=float(lengths.sum() / 1000),
        truth_km=float(truth.lengths_m.sum() / 1000),
        comparison=found,
        settings=settings,
        **landmark_figures(map_table, truth_table, found, settings),
    )


def _mean(values: Floats | Mask, weights: Floats, where: Mask | slice = slice(None)) -> float:
    return float(np.average(values[where], weights=weights[where])) if weights[where].size else np.nan
