"""What tells a client about the tiles: TileJSON and a MapLibre style."""

import math
from typing import Any

from b2fmap.server.store.published import LANE_LINES, LANES, SIGNS, Extent
from b2fmap.server.tiles.map_tiles import DETAIL_ZOOM, LANES_ZOOM
from b2fmap.server.xyz import MAX_LATITUDE, MAX_ZOOM

NAME = "B2F-Map"
_TEXTS = ("kind", "type", "last_seen", "successors", "lane_change")  # the other fields are numbers
_OPENING_ZOOMS = (DETAIL_ZOOM, 18)  # a first view that shows lines, not an outline or bare asphalt


def vector_layers() -> list[dict[str, Any]]:
    layers = ((LANE_LINES, 0), (SIGNS, DETAIL_ZOOM), (LANES, LANES_ZOOM))
    return [
        {
            "id": layer.table,
            "description": layer.title,
            "fields": {name: "String" if name in _TEXTS else "Number" for name in ("kind", *layer.fields)}
            | ({"overview": "Boolean"} if layer is LANE_LINES else {}),
            "minzoom": zoom,
            "maxzoom": MAX_ZOOM,
        }
        for layer, zoom in layers
    ]


def placement(extent: Extent) -> dict[str, list[float]]:
    """TileJSON's `bounds`, which may not cross the antimeridian, and `center`."""
    west, south, east, north = extent.bounds
    span_deg = max((east - west) % 360, (north - south) / math.cos(math.radians(extent.centre[1])), 1e-6)
    zoom = min(max(math.floor(math.log2(360 / span_deg)) + 1, _OPENING_ZOOMS[0]), _OPENING_ZOOMS[1])
    if west > east:
        west, east = -180, 180
    south, north, latitude = (min(max(each, -MAX_LATITUDE), MAX_LATITUDE) for each in (south, north, extent.centre[1]))
    return {"bounds": [west, south, east, north], "center": [extent.centre[0], latitude, zoom]}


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


def _line_layer(id: str, types: list[str], colour: str, width: float = 1, **paint: Any) -> dict[str, Any]:
    widths = ["interpolate", ["linear"], ["zoom"], 12, 0.8 * width, 17, 1.2 * width, 21, 3 * width]
    return {
        "id": id,
        "type": "line",
        "source": "b2fmap",
        "source-layer": LANE_LINES.table,
        "filter": ["in", ["get", "type"], ["literal", types]],
        "paint": {"line-color": colour, "line-width": widths, **{f"line-{name}": v for name, v in paint.items()}},
    }


def maplibre_style(tiles_url: str, extent: Extent | None, basemap: dict[str, str] | None) -> dict[str, Any]:
    """It needs no fonts or sprites. The source has no bounds, so a map that grows keeps showing."""
    sources: dict[str, Any] = {"b2fmap": {"type": "vector", "tiles": [tiles_url], "minzoom": 0, "maxzoom": MAX_ZOOM}}
    layers: list[dict[str, Any]] = [
        {"id": "background", "type": "background", "paint": {"background-color": "#1b2027"}}
    ]
    if basemap:
        url = basemap["url"].replace("{s}", "a").replace("{r}", "")  # placeholders that only Leaflet knows
        sources["basemap"] = {"type": "raster", "tiles": [url], "tileSize": 256, "maxzoom": 19}
        sources["basemap"]["attribution"] = basemap["attribution"]
        layers.append({"id": "basemap", "type": "raster", "source": "basemap", "paint": {"raster-opacity": 0.45}})
    layers += [
        {
            "id": "lanes",
            "type": "line",
            "source": "b2fmap",
            "source-layer": LANES.table,
            "minzoom": 16,
            "paint": {"line-color": "#2dd4bf", "line-opacity": 0.6},
        },
        _line_layer("unknown-lines", ["unknown"], "#a5b4c8"),
        _line_layer("edges", ["curbstone", "road_border"], "#f59e5b"),
        _line_layer("solid-lines", ["solid"], "#ffffff"),
        _line_layer("dashed-lines", ["dashed"], "#ffffff", dasharray=[4, 4]),
        _line_layer("double-lines", ["solid_solid", "solid_dashed", "dashed_solid"], "#ffd84d", width=1.6),
        {
            "id": "signs",
            "type": "circle",
            "source": "b2fmap",
            "source-layer": SIGNS.table,
            "minzoom": 15,
            "paint": {"circle-color": "#4dc3ff", "circle-radius": 4},
        },
    ]
    style = {"version": 8, "name": NAME, "sources": sources, "layers": layers}
    if extent:
        *centre, zoom = placement(extent)["center"]
        style |= {"center": centre, "zoom": zoom}
    return style
