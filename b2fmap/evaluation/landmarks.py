"""Signs, stop lines, crosswalks and traffic lights, paired one to one with the surveyed ones."""

from dataclasses import dataclass
from numbers import Real

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, dot, groups, norm, unit
from b2fmap.evaluation.comparison import Comparison
from b2fmap.evaluation.layers import LANDMARK_KINDS, is_wanted
from b2fmap.evaluation.samples import on_ellipsoid
from b2fmap.evaluation.settings import EvaluationSettings


@dataclass(frozen=True, eq=False)
class _Pairs:
    mapped: gpd.GeoDataFrame
    surveyed: gpd.GeoDataFrame  # row by row the partners
    errors: Floats  # (n, 3), Earth-centred, after the fit


def landmark_figures(
    map: gpd.GeoDataFrame, truth: gpd.GeoDataFrame, comparison: Comparison, settings: EvaluationSettings
) -> dict[str, float]:
    """The figures of each kind that the survey has."""
    figures = {}
    pairs = {}
    for kind in LANDMARK_KINDS:
        mapped = map[map["kind"] == kind]
        surveyed = truth[truth["kind"] == kind]
        if surveyed.empty:
            continue
        points = _centres(mapped)
        judged = comparison.truth.tree.query(points)[0] <= settings.within_m
        mapped = mapped[judged]
        points = comparison.as_fitted(points[judged])
        true_points = _centres(surveyed)
        reach_m = settings.sign_pairing_m if kind == "sign" else settings.pairing_m
        found, true = _pair(points, true_points, _types(mapped), _types(surveyed), reach_m)
        pairs[kind] = _Pairs(mapped.iloc[found], surveyed.iloc[true], points[found] - true_points[true])

        seldom_seen = pd.to_numeric(surveyed["drives"], errors="coerce").to_numpy(float) < settings.least_drives
        wanted = is_wanted(surveyed) & ~seldom_seen
        name = kind.removeprefix("traffic_")
        figures[f"{name}_recall"] = _ratio(wanted[true].sum(), wanted.sum())
        figures[f"{name}_precision"] = _ratio(len(found), len(mapped))
    if "stop_line" in pairs:
        figures["stop_line_m"] = _error_along_road_m(pairs["stop_line"])
        if "traffic_light" in pairs:
            figures["light_links"] = _right_links(pairs["traffic_light"], pairs["stop_line"])
    return figures


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan


def _vertices(table: gpd.GeoDataFrame) -> list[Floats]:
    lon_lat, owner = shapely.get_coordinates(table.geometry.values, return_index=True)
    points = on_ellipsoid(lon_lat)
    return [points[rows] for rows in groups(owner)]


def _centres(table: gpd.GeoDataFrame) -> Floats:
    return np.reshape([(points.min(axis=0) + points.max(axis=0)) / 2 for points in _vertices(table)], (-1, 3))


def _types(table: gpd.GeoDataFrame) -> np.ndarray:
    """A sign's type, and empty where there is none."""
    typed = (table["kind"] == "sign") & table["type"].notna()
    return np.array([str(type).strip().lower() if known else "" for type, known in zip(table["type"], typed)], str)


def _pair(
    points: Floats, true_points: Floats, types: np.ndarray, true_types: np.ndarray, reach_m: float
) -> tuple[Ints, Ints]:
    """Rows of partners, at the least total distance. Each cluster of near points is solved on its own."""
    tree = cKDTree(np.vstack([points, true_points]))
    near = tree.sparse_distance_matrix(tree, reach_m, output_type="coo_matrix")
    near.data[:] = 1
    pairs = []
    for cluster in groups(connected_components(near, directed=False)[1]):
        found = cluster[cluster < len(points)]
        true = cluster[cluster >= len(points)] - len(points)
        alike = (types[found, None] == true_types[true]) | (true_types[true] == "")
        distances_m = np.where(alike, norm(points[found, None] - true_points[true]), np.inf)
        rows, columns = linear_sum_assignment(np.minimum(distances_m, reach_m))
        pairs += [(found[i], true[j]) for i, j in zip(rows, columns) if distances_m[i, j] < reach_m]
    found, true = np.array(pairs, int).reshape(-1, 2).T
    return found, true


def _error_along_road_m(stop_lines: _Pairs) -> float:
    """At right angles to the surveyed line, whose ends are seldom sharp."""
    across = unit(np.reshape([points[-1] - points[0] for points in _vertices(stop_lines.surveyed)], (-1, 3)))
    along = stop_lines.errors - dot(stop_lines.errors, across)[:, None] * across
    return _ratio(norm(along).sum(), len(along))


def _right_links(lights: _Pairs, stop_lines: _Pairs) -> float:
    """Of the lights whose surveyed partner has a stop line."""
    partners = {
        id: _ids(true_id)
        for own_id, true_id in zip(stop_lines.mapped["id"], stop_lines.surveyed["id"])
        for id in _ids(own_id)
    }
    verdicts = [
        any(partners.get(id, set()) & _ids(true) for id in _ids(given))
        for given, true in zip(lights.mapped["stop_line"], lights.surveyed["stop_line"])
        if _ids(true)
    ]
    return _ratio(sum(verdicts), len(verdicts))


def _ids(value: object) -> set[str]:
    """One id, several or none. A column of whole numbers with gaps is read as floats."""
    if isinstance(value, list | tuple | np.ndarray):
        return {id for item in value for id in _ids(item)}
    if pd.isna(value):
        return set()
    return {str(value).removesuffix(".0") if isinstance(value, Real) else str(value).strip()} - {""}
