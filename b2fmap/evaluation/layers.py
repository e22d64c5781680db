"""GeoJSON values and GeoDataFrames as one form of table."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj.exceptions import ProjError

from b2fmap.errors import InputError

LANDMARK_KINDS = ("sign", "stop_line", "crosswalk", "traffic_light")
_MAP_KINDS = ("lane_line", "lane", "road_change")  # a survey may use `kind` for something else
_ATTRIBUTES = ("kind", "type", "sigma_m", "id", "stop_line", "wanted", "drives")
Layer: TypeAlias = Mapping[str, Any] | gpd.GeoDataFrame


def feature_table(layer: Layer, field: str, crs: str | None = None) -> gpd.GeoDataFrame:
    """One row for each lane line and landmark, with its `kind`, in WGS 84."""
    try:
        table = layer if isinstance(layer, gpd.GeoDataFrame) else _from_geojson(layer, field)
        table = table.set_crs(crs, allow_override=True) if crs else table
        table = _judged(table)
        if table.empty:
            return table
        if table.crs is None:
            raise InputError(field, "has no coordinate reference system; name it (--truth-crs EPSG:25832, say)")
        table = table.to_crs(4326)
    except ProjError as error:
        raise InputError(field, f"its coordinate reference system cannot be used: {error}") from None
    lon, lat = np.abs(shapely.get_coordinates(table.geometry.values)).T
    if not (np.isfinite(lon + lat)).all():
        raise InputError(field, "has coordinates that are NaN or outside its coordinate reference system")
    if max(lon.max(), lat.max()) > 360:
        raise InputError(field, "holds projected metres but claims degrees; name its system (--truth-crs)")
    if lat.max() > 90:
        raise InputError(field, "has latitudes beyond ±90°; are latitude and longitude swapped?")
    return table


def _judged(table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Of a layer with a map's kinds, only `lane_line` is a lane line. Of another, any line but a virtual one."""
    named = {str(column).strip().lower(): column for column in table.columns}
    attributes = {name: table[named[name]].to_numpy(object) if name in named else None for name in _ATTRIBUTES}
    table = gpd.GeoDataFrame(attributes, range(len(table)), geometry=table.geometry.values, crs=table.crs)
    table = table[~(table.geometry.isna() | table.is_empty)]
    kinds = _words(table["kind"])
    landmarks = table.assign(kind=kinds)[kinds.isin(LANDMARK_KINDS)]

    is_line = kinds == "lane_line" if kinds.isin(_MAP_KINDS).any() else ~kinds.isin(LANDMARK_KINDS)
    lines = table.assign(kind="lane_line")[is_line & (_words(table["type"]) != "virtual")]
    while lines.geom_type.isin(["MultiLineString", "GeometryCollection"]).any():
        lines = lines.explode(ignore_index=True)
    lines = lines[lines.geom_type.isin(["LineString", "LinearRing"]) & ~lines.is_empty]
    return pd.concat([lines, landmarks], ignore_index=True) if len(landmarks) else lines


def _words(column: pd.Series) -> pd.Series:
    return column.map(lambda value: str(value).strip().lower()).astype(object)


def is_wanted(table: gpd.GeoDataFrame) -> np.ndarray:
    """Whether each surveyed feature should be on the map. A survey may hold more than was driven."""
    return ~_words(table["wanted"]).isin(["false", "no", "0", "0.0"]).to_numpy()


def _from_geojson(collection: Mapping[str, Any], field: str) -> gpd.GeoDataFrame:
    features = collection.get("features") if isinstance(collection, Mapping) else None
    if not isinstance(features, list):
        raise InputError(field, "must be a GeoJSON FeatureCollection")
    shapes = []
    rows = []
    for index, feature in enumerate(features):
        try:
            shapes.append(shapely.geometry.shape(feature["geometry"]) if feature["geometry"] else None)
            properties = {key.strip().lower(): value for key, value in (feature.get("properties") or {}).items()}
            rows.append({"id": feature.get("id")} | properties)
        except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
            raise InputError(f"{field} features[{index}]".strip(), f"is no valid GeoJSON feature ({error})") from None
    try:
        crs = collection["crs"]["properties"]["name"]  # dropped from the standard, but QGIS and GDAL still write it
    except (LookupError, TypeError):
        crs = 4326
    columns = {key: pd.Series([row.get(key) for row in rows], dtype=object) for key in _ATTRIBUTES}
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=crs)
