"""What a vehicle could see of a Lanelet2 map, as a survey."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from b2fmap.arrays import Floats
from b2fmap.formats.osm import OsmFile, OsmWay, read_osm

_PAINT = ("line_thin", "line_thick")
_EDGES = {"curbstone": "curbstone", "road_border": "road_border", "guard_rail": "road_border"}


def read_osm_layer(path: Path) -> gpd.GeoDataFrame:
    """Of an OSM file that is no Lanelet2 map, every way is a line."""
    file = read_osm(path)
    types = {element.tags.get("type") for elements in (file.ways, file.relations) for element in elements}
    if types.isdisjoint([*_PAINT, "lanelet"]):
        rows = [_row("lane_line", line, type=way.tags.get("type")) for way in file.ways for line in way.lines]
    else:
        rows = [*_way_rows(file), *_crosswalk_rows(file)]
    columns = ["kind", "type", "id", "stop_line", "geometry"]
    return gpd.GeoDataFrame(rows, columns=columns, crs=None if file.is_local else 4326)


def _row(kind: str, positions: Floats, **properties: Any) -> dict[str, Any]:
    known = positions[..., :2] if np.isnan(positions).any() else positions
    shape = shapely.Point if known.ndim == 1 else shapely.Polygon if kind == "crosswalk" else shapely.LineString
    return {"kind": kind, "geometry": shape(known), **properties}


def _way_rows(file: OsmFile) -> Iterator[dict[str, Any]]:
    """Virtual lines, centre lines, arrows and areas are left out. A light is a way as wide as itself."""
    stop_lines: dict[str, list[str]] = defaultdict(list)
    for rule in file.relations:
        if rule.tags.get("subtype") == "traffic_light":
            for light in rule.ways("refers"):
                stop_lines[light] += rule.ways("ref_line")
    for way in file.ways:
        type = way.tags.get("type", "").lower()
        for line in way.lines:
            if type in _PAINT or type in _EDGES:
                yield _row("lane_line", line, type=_EDGES.get(type) or way.tags.get("subtype"))
            elif type == "stop_line":
                yield _row("stop_line", line, id=way.id)
            elif type == "traffic_light" and way.tags.get("subtype") != "red_green":  # that one is for people
                yield _row("traffic_light", _middle(line), stop_line=stop_lines[way.id])


def _middle(line: Floats) -> Floats:
    ends = line[[0, -1]]
    return ends.mean(axis=0) if np.ptp(ends[:, 0]) < 180 else ends[0]  # the mean is wrong over the antimeridian


def _crosswalk_rows(file: OsmFile) -> Iterator[dict[str, Any]]:
    ways: dict[str, OsmWay] = {way.id: way for way in file.ways}
    for lanelet in file.relations:
        if (lanelet.tags.get("type"), lanelet.tags.get("subtype")) == ("lanelet", "crosswalk"):
            bounds = [ways[id] for id in lanelet.ways("left") + lanelet.ways("right") if id in ways]
            lines = [line for way in bounds for line in way.lines]
            if len(lines) == 2:
                left, right = lines
                yield _row("crosswalk", np.vstack([left, right[::-1]]))
