"""The SD+ map: a standard-definition map's centre lines, widened into lanes by their counts and widths."""

import codecs
import json
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from b2fmap.arrays import Floats
from b2fmap.errors import InputError
from b2fmap.formats.document import decompress, to_utf8
from b2fmap.formats.files import in_file, read_file
from b2fmap.formats.osm import is_osm, read_osm
from b2fmap.vehicle.road_tags import COLUMNS, MOST_LANES, layout_of

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_METRES_PER_DEGREE = 110_000.0  # of latitude, rounded down so that a box is never too small
_LINE_TYPES = (shapely.GeometryType.LINESTRING, shapely.GeometryType.LINEARRING)


@dataclass(frozen=True, eq=False)
class Link:
    """One carriageway."""

    centre: Floats  # (n, 2), longitude and latitude
    lanes: int
    lane_width_m: float
    oneway: int  # 1 along `centre`, −1 against it, 0 for both ways

    @property
    def markings_m(self) -> Floats:
        """Where its markings should be, to the left of the centre."""
        return (np.arange(self.lanes + 1) - self.lanes / 2) * self.lane_width_m


def _read_osm_roads(path: Path) -> "GeoDataFrame":
    from geopandas import GeoDataFrame

    file = read_osm(path, lambda tags: layout_of(tags) is not None)
    if file.is_local:
        raise InputError("", "has local_x and local_y in place of lat and lon, so it is no place on Earth")
    roads = [(way.tags, shapely.LineString(line[:, :2])) for way in file.ways for line in way.lines]
    if not roads:
        raise InputError("", "holds no roads; a way needs a tag such as highway=primary, or lanes=2")
    return GeoDataFrame(roads, columns=["tags", "geometry"], crs=4326)


def _read_layer(path: str | os.PathLike[str]) -> "GeoDataFrame":
    import geopandas
    import pyogrio

    source: Any = os.path.abspath(path)  # so that GDAL never takes the name for a URL or a connection string
    if not os.path.exists(source):
        raise InputError("", "there is no such file")
    if is_osm(Path(source)):
        return _read_osm_roads(Path(source))
    if source.lower().endswith(("json", "json.gz")):
        source = to_utf8(decompress(read_file(path)))
    elif os.path.isfile(source):
        with open(source, "rb") as file:
            if file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
                raise InputError("", "is UTF-16 text; save it as UTF-8")
    if os.path.isfile(path) and os.path.getsize(path) == 0:
        raise InputError("", "is empty")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about attributes that are not used
            layers = () if isinstance(source, bytes) else pyogrio.list_layers(source)
            lines = [index for index, (_, kind) in enumerate(layers) if "LineString" in str(kind)]
            # GDAL's own index of a .pbf file's nodes needs their ids to rise.
            options = {"USE_CUSTOM_INDEXING": "NO"} if str(path).lower().endswith(".pbf") else {}
            layer = geopandas.read_file(source, layer=lines[0] if lines else 0, on_invalid="ignore", **options)
    except (RuntimeError, ValueError, IndexError, OSError) as error:
        reason = re.sub(r"'?/vsimem/\S+", "it is", str(error)).split(";")[0]
        raise InputError("", f"cannot be read as a line layer: {reason}") from None
    if isinstance(source, bytes):
        _check_all_read(source, layer)
    return layer


def _check_all_read(geojson: bytes, layer: "GeoDataFrame") -> None:
    """GDAL passes over a faulty feature without a word."""
    try:
        shapes = [feature["geometry"] for feature in json.loads(geojson)["features"] if feature.get("geometry")]
        given = sum(len(shape.get("coordinates", ())) > 1 for shape in shapes)  # extracts cut some ways to one node
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return  # another kind of JSON that GDAL reads
    if (read := int(layer.geometry.notna().sum()) if hasattr(layer, "geometry") else 0) < given:
        cure = 'each needs "type": "Feature" and a valid geometry, with numbers as coordinates'
        raise InputError("features", f"{given - read} of {given} cannot be read; {cure}")


class SDMap:
    """Road centre lines with lane counts, from a GeoDataFrame or any file that GeoPandas reads.

    The attributes are `lanes`, and optionally `lane_width` and `oneway`. OpenStreetMap's tags work as they are.
    """

    def __init__(self, source: "str | os.PathLike[str] | GeoDataFrame") -> None:
        if isinstance(source, str | os.PathLike):
            try:
                self._index(_read_layer(source))
            except InputError as error:
                raise in_file(source, error) from None
        else:
            self._index(source)

    def _index(self, layer: "GeoDataFrame") -> None:
        if not hasattr(layer, "geometry"):
            raise InputError("", "has no geometry; give a layer of road centre lines")
        if layer.crs is not None and (layer.crs.is_geographic or layer.crs.is_projected):
            layer = layer.to_crs(4326)
        parts, rows = shapely.get_parts(layer.geometry.to_numpy(), return_index=True)
        lines = np.isin(shapely.get_type_id(parts), _LINE_TYPES) & ~shapely.is_empty(parts)
        if not lines.any():
            raise InputError(
                "", "holds no lines; give road centre lines as valid LineStrings, with numbers as coordinates"
            )
        if not (np.abs(shapely.bounds(parts[lines])) <= [360, 90, 360, 90]).all():
            raise InputError("", "its coordinates are not longitude and latitude; state its coordinate system")
        layer = layer.rename(columns=lambda name: str(name).strip().lower())
        wanted = layer.columns.isin(COLUMNS)
        records = [dict(zip(layer.columns[wanted], row)) for row in layer.loc[:, wanted].to_numpy(object)]
        layouts = [layout_of(records[row]) for row in rows[lines]]
        self._layouts = [layout for layout in layouts if layout is not None]
        if not self._layouts:
            raise InputError(
                "lanes",
                f"no line has a lane count of 1 to {MOST_LANES} and is a road that cars can use; add this attribute",
            )
        self._tree = shapely.STRtree(parts[lines][[layout is not None for layout in layouts]])


def links_near(sd_map: SDMap, position: Floats, radius_m: float) -> list[Link]:
    """The carriageways that pass through a square about a `[lon, lat, height]`."""
    lon, lat = position[:2]
    north = radius_m / _METRES_PER_DEGREE
    east = north / max(np.cos(np.radians(lat)), 0.01)
    tree = sd_map._tree
    rows = tree.query(shapely.box(lon - east, lat - north, lon + east, lat + north), predicate="intersects")
    return [Link(shapely.get_coordinates(tree.geometries[row]), *sd_map._layouts[row]) for row in np.sort(rows)]
