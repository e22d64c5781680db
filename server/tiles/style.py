"""A MapLibre style of the tiles, in the part of the language that QGIS 3.22 understands too.

So it has `match` and never `in`, and it needs no fonts or sprites.
"""

from typing import Any

from b2fmap.server.layers import JUNCTION_ZOOM, LANE_LINES, LANES, MAP_LAYERS, NAME, Layer
from b2fmap.server.store.published import Extent
from b2fmap.server.tiles.descriptions import placement
from b2fmap.server.xyz import MAX_ZOOM

Json = dict[str, Any]

_SOURCE = "b2fmap"
_GROUND = "#1b2027"
_UNCERTAIN = "#ff9f43"
_PAINTS = {"yellow": "#ffd84d", "blue": "#5aa9ff", "red": "#ff6b6b"}
_LANES_FROM_ZOOM = 16  # further out, they would hide their lines
_BASEMAP_ZOOM = 19  # the last that common raster services have


def _widths(factor: float) -> list[Any]:
    return ["interpolate", ["linear"], ["zoom"], 12, 0.8 * factor, 17, 1.2 * factor, 21, 3 * factor]


def _drawn(id: str, layer: Layer, type: str, paint: Json, **more: Any) -> Json:
    prefixed = {f"{type}-{name}": value for name, value in paint.items()}
    return {"id": id, "type": type, "source": _SOURCE, "source-layer": layer.table, "paint": prefixed, **more}


def _lines(id: str, types: list[str], colour: str, width: float = 1, **paint: Any) -> list[Json]:
    """A layer in this colour, and over it one for each paint. QGIS 3.22 takes no line's colour from an expression."""

    def drawn(id: str, colour: str, filter: list[Any]) -> Json:
        return _drawn(id, LANE_LINES, "line", {"color": colour, "width": _widths(width), **paint}, filter=filter)

    of_types = ["match", ["get", "type"], types, True, False]
    painted = [
        drawn(f"{name}-{id}", own, ["all", of_types, ["==", ["get", "colour"], name]]) for name, own in _PAINTS.items()
    ]
    return [drawn(id, colour, of_types), *painted]


def _lane_lines() -> list[Json]:
    halo = {"color": _UNCERTAIN, "opacity": 0.35, "width": _widths(7)}
    return [
        _drawn("uncertain-lines", LANE_LINES, "line", halo, filter=["==", ["get", "lane_uncertain"], True]),
        *_lines("unknown-lines", ["unknown"], "#a5b4c8"),
        *_lines("edges", ["curbstone", "road_border"], "#f59e5b"),
        *_lines("solid-lines", ["solid"], LANE_LINES.colour),
        *_lines("dashed-lines", ["dashed"], LANE_LINES.colour, dasharray=[4, 4]),
        *_lines("double-lines", ["solid_solid", "solid_dashed", "dashed_solid"], LANE_LINES.colour, width=2),
    ]


def _landmarks(layer: Layer) -> Json:
    symbols: dict[str, tuple[str, Json]] = {
        "Point": ("circle", {"radius": 4}),
        "LineString": ("line", {"width": _widths(2.5)}),
        "Polygon": ("fill", {"opacity": 0.4}),
    }
    type, paint = symbols[layer.geometry_type]
    return _drawn(layer.table, layer, type, {"color": layer.colour, **paint}, minzoom=JUNCTION_ZOOM)


def maplibre_style(tiles_url: str, extent: Extent | None, basemap: dict[str, str] | None) -> Json:
    """The source has no bounds, so a map that grows keeps showing."""
    sources: Json = {_SOURCE: {"type": "vector", "tiles": [tiles_url], "minzoom": 0, "maxzoom": MAX_ZOOM}}
    layers: list[Json] = [{"id": "background", "type": "background", "paint": {"background-color": _GROUND}}]
    if basemap:
        url = basemap["url"].replace("{s}", "a").replace("{r}", "")  # placeholders that only Leaflet knows
        raster = {"type": "raster", "tiles": [url], "tileSize": 256, "maxzoom": _BASEMAP_ZOOM}
        sources["basemap"] = raster | {"attribution": basemap["attribution"]}
        layers.append({"id": "basemap", "type": "raster", "source": "basemap", "paint": {"raster-opacity": 0.45}})
    lanes = {"color": LANES.colour, "opacity": 0.6, "width": 1}
    layers.append(_drawn("lanes", LANES, "line", lanes, minzoom=_LANES_FROM_ZOOM))
    layers += _lane_lines()
    for geometry_type in ("Polygon", "LineString", "Point"):  # the smallest on top
        layers += [_landmarks(each) for each in MAP_LAYERS if each.landmark and each.geometry_type == geometry_type]
    style = {"version": 8, "name": NAME, "sources": sources, "layers": layers}
    if extent:
        *centre, zoom = placement(extent)["center"]
        style |= {"center": centre, "zoom": zoom}
    return style
