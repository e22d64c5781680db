"""What tells a client about the tiles: TileJSON."""

import math
from typing import Any

from b2fmap.server.layers import DETAIL_ZOOM, LANE_LINES, MAP_LAYERS, NAME, Layer
from b2fmap.server.store.published import Extent
from b2fmap.server.tiles.map_tiles import VALUE_TYPES
from b2fmap.server.xyz import MAX_LATITUDE, MAX_ZOOM

_TYPE_NAMES = {str: "String", int: "Number", float: "Number", bool: "Boolean"}
_CLOSEST_OPENING_ZOOM = 18  # a first view shows lines, not an outline or bare asphalt


def _vector_layer(layer: Layer) -> dict[str, Any]:
    fields = {"kind": "String"} | {field.name: _TYPE_NAMES[VALUE_TYPES[field.type]] for field in layer.fields}
    if layer is LANE_LINES:
        fields["overview"] = "Boolean"
    zooms = {"minzoom": layer.min_zoom, "maxzoom": MAX_ZOOM}
    return {"id": layer.table, "description": layer.title, "fields": fields, **zooms}


def vector_layers() -> list[dict[str, Any]]:
    return [_vector_layer(layer) for layer in MAP_LAYERS]


def _drawn_latitude(latitude: float) -> float:
    return min(max(latitude, -MAX_LATITUDE), MAX_LATITUDE)


def placement(extent: Extent) -> dict[str, list[float]]:
    """TileJSON's `bounds`, which may not cross the antimeridian, and `center`."""
    west, south, east, north = extent.bounds
    longitude, latitude = extent.centre
    span_deg = max((east - west) % 360, (north - south) / math.cos(math.radians(latitude)), 360 / 2**MAX_ZOOM)
    zoom = min(max(math.floor(math.log2(360 / span_deg)) + 1, DETAIL_ZOOM), _CLOSEST_OPENING_ZOOM)
    if west > east:
        west = -180
        east = 180
    return {
        "bounds": [west, _drawn_latitude(south), east, _drawn_latitude(north)],
        "center": [longitude, _drawn_latitude(latitude), zoom],
    }


def tilejson(tiles_url: str, extent: Extent | None, revision: int) -> dict[str, Any]:
    return {
        "tilejson": "3.0.0",
        "name": NAME,
        "scheme": "xyz",
        "tiles": [tiles_url],
        "minzoom": 0,
        "maxzoom": MAX_ZOOM,
        "vector_layers": vector_layers(),
        "revision": revision,
        **(placement(extent) if extent else {}),
    }
