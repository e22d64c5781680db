"""Reading a map or survey from a file."""

import io
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from b2fmap.errors import InputError
from b2fmap.evaluation.lanelet2 import read_osm_layer
from b2fmap.evaluation.layers import LANDMARK_KINDS, Layer, feature_table
from b2fmap.formats.document import decompress, parse_document
from b2fmap.formats.files import PathLike, in_file, read_file
from b2fmap.formats.limits import Limits
from b2fmap.formats.osm import is_osm

_LIMITS = Limits(bytes=2_000_000_000, values=200_000_000)  # these are the user's own files, not uploads
_JSON_SUFFIXES = (".json", ".geojson", ".json.gz", ".geojson.gz")
_LANDMARK_LAYERS = {f"{kind}s": kind for kind in LANDMARK_KINDS}
_OSM_LAYER = "lines"  # GDAL's name for the ways


def read_layer(path: PathLike, layer: str | None = None, crs: str | None = None) -> gpd.GeoDataFrame:
    """The lines and landmarks of a Lanelet2 map or of any file that GeoPandas reads, gzipped or not.

    `layer` names the one with the lines, and `crs` replaces what the file declares.
    """
    try:
        parts = [feature_table(part, "", crs) for part in _read(Path(path), layer)]
    except InputError as error:
        raise in_file(path, error) from None
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _read(path: Path, layer: str | None) -> list[Layer]:
    if not path.exists():
        raise InputError("", "there is no such file")
    if path.is_file() and not path.stat().st_size:
        raise InputError("", "is empty")
    if is_osm(path):
        if layer not in (None, _OSM_LAYER):
            raise InputError("", f"has no layer {layer}; an OSM file needs no --truth-layer")
        return [read_osm_layer(path)]
    name = path.name.lower()
    if name.endswith(_JSON_SUFFIXES):
        # GDAL reads no UTF-16, and this is faster too. Other kinds of JSON are left to GDAL.
        document = parse_document(read_file(path, _LIMITS), _LIMITS)
        if document.get("type") == "FeatureCollection":
            return [document]
    try:
        return _read_with_gdal(decompress(read_file(path, _LIMITS), _LIMITS) if name.endswith(".gz") else path, layer)
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        reason = str(error).split(";")[0]
        raise InputError("", f"cannot be read as a line layer ({reason}); use GeoJSON or a GeoPackage") from None


def _read_with_gdal(source: Path | bytes, layer: str | None) -> list[Layer]:
    def opened() -> Path | io.BytesIO:
        return io.BytesIO(source) if isinstance(source, bytes) else source

    def read(name: str | None) -> gpd.GeoDataFrame:
        table = gpd.read_file(opened(), layer=name)
        if not isinstance(table, gpd.GeoDataFrame):
            raise InputError("", "has no geometry; a CSV needs a column named WKT")
        return table

    shapes = dict(pyogrio.list_layers(opened()))
    landmarks = [read(name).assign(kind=kind) for name, kind in _LANDMARK_LAYERS.items() if name in shapes]
    if layer or "lane_lines" in shapes:
        return [read(layer or "lane_lines"), *landmarks]
    names = [name for name, shape in shapes.items() if shape and name not in _LANDMARK_LAYERS]
    tables = {name: read(name) for name in names if not any(other in shapes[name] for other in ("Point", "Polygon"))}
    with_lines = [name for name, table in tables.items() if table.geom_type.str.contains("Line|Collection").any()]
    if len(with_lines) > 1:
        raise InputError("", f"has several line layers ({', '.join(with_lines)}); name one (--truth-layer)")
    return [tables[with_lines[0]], *landmarks] if with_lines else landmarks or [read(next(iter(shapes), None))]
