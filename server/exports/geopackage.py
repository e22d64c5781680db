"""The map as a GeoPackage, with a layer for each kind of feature."""

import itertools
from pathlib import Path

import geopandas
import pandas as pd
from sqlite_utils import Database

from b2fmap.errors import B2FMapError
from b2fmap.server.boxes import Box
from b2fmap.server.layers import MAP_LAYERS, FieldType, Layer
from b2fmap.server.store.published import extract
from b2fmap.server.store.rows import Row
from b2fmap.server.store.spatialite import blob_shape

_ROWS_AT_ONCE = 2000  # bounds the memory
_OPTIONS = {"VERSION": "1.2"}  # the GDAL of many a QGIS warns of later ones, which add nothing that is used here
# A GeoPackage has no lists, so a list of ids stays the JSON text that the store holds.
_COLUMN_TYPES: dict[FieldType, object] = {
    "text": object,
    "integer": "int32",
    "number": float,
    "flag": bool,
    "date": "datetime64[ns, UTC]",
    "id": "Int64",
    "ids": object,
}


def _frame(layer: Layer, rows: list[Row]) -> geopandas.GeoDataFrame:
    columns = {
        "id": pd.Series([row["id"] for row in rows], dtype="int64"),
        "kind": pd.Series([layer.kind] * len(rows), dtype=object),
    }
    for field in layer.fields:
        columns[field.name] = pd.Series([row[field.name] for row in rows], dtype=_COLUMN_TYPES[field.type])
    return geopandas.GeoDataFrame(columns, geometry=[blob_shape(row["geometry"]) for row in rows], crs="EPSG:4326")


def write_geopackage(db: Database, path: Path, box: Box | None) -> None:
    for layer in MAP_LAYERS:
        rows = extract(db, layer, box)
        for mode in itertools.chain("w", itertools.repeat("a")):
            some = list(itertools.islice(rows, _ROWS_AT_ONCE))
            try:
                _frame(layer, some).to_file(
                    path,
                    driver="GPKG",
                    layer=layer.table,
                    mode=mode,
                    geometry_type=f"{layer.geometry_type} Z",
                    dataset_options=_OPTIONS,
                )
            except RuntimeError as error:
                raise B2FMapError(f"cannot write the GeoPackage: {error}") from error
            if len(some) < _ROWS_AT_ONCE:
                break
