"""The layers of the map, each described once.

The store, the tiles, TileJSON, the style, OGC API, OpenAPI, the change feed, the exports and the viewer all follow
from these entries. A new kind of landmark takes one more, and a migration that adds its table.
"""

from dataclasses import dataclass, replace
from typing import Literal

from b2fmap.drive import LINE_COLOURS, LINE_TYPES
from b2fmap.features import LANE_CHANGES, TURNS, MapCrosswalk, MapSign, MapStopLine, MapTrafficLight

NAME = "B2F-Map"
DETAIL_ZOOM = 12  # below it, a motorway is about one pixel wide, and tiles hold only an outline of the roads
LANES_ZOOM = 14  # below it, a whole carriageway is about one pixel wide
JUNCTION_ZOOM = 15  # below it, a crosswalk is about a pixel deep, and symbols would hide the roads

FieldType = Literal["text", "integer", "number", "flag", "date", "id", "ids"]


@dataclass(frozen=True)
class Field:
    """A property of a feature, and a column of its table. A list of ids is JSON text wherever there are no lists."""

    name: str
    title: str
    type: FieldType
    unit: str = ""
    choices: tuple[str, ...] = ()
    optional: bool = False  # it may be null
    refers_to: str = ""  # the name of the layer that its ids are in


@dataclass(frozen=True)
class Layer:
    table: str  # also its name in tiles, OGC API and exports
    kind: str  # of each of its features
    title: str
    geometry_type: Literal["Point", "LineString", "Polygon", "Geometry"]
    fields: tuple[Field, ...]
    colour: str  # on a dark ground
    min_zoom: int  # the first at which tiles hold it; only the lines' outline goes below DETAIL_ZOOM
    # The class of a landmark: a feature that one work tile holds whole, in the `TileMap` member named as its table.
    # Each member of the class is a column, and its arrays are rows of three numbers.
    landmark: type | None = None
    pieces_table: str = ""  # where tiles find it, if its features are joined from the pieces of several work tiles

    @property
    def tile_table(self) -> str:
        return self.pieces_table or self.table


_DRIVES = Field("drives", "Drives", "integer")
_LAST_SEEN = Field("last_seen", "Last seen", "date")
_SUPPORT = (_DRIVES, Field("sigma_m", "Uncertainty σ", "number", "m"), _LAST_SEEN)

LANE_LINES = Layer(
    table="lane_lines",
    kind="lane_line",
    title="Lane lines",
    geometry_type="LineString",
    fields=(
        Field("type", "Type", "text", choices=LINE_TYPES),
        *_SUPPORT,
        Field("colour", "Colour", "text", choices=LINE_COLOURS),
        Field("lane_uncertain", "Lane uncertain", "flag"),
    ),
    colour="#f8fafc",
    min_zoom=0,
    pieces_table="line_pieces",
)
SIGNS = Layer(
    table="signs",
    kind="sign",
    title="Signs",
    geometry_type="Point",
    fields=(Field("type", "Type", "text"), *_SUPPORT),
    colour="#4dc3ff",
    min_zoom=DETAIL_ZOOM,
    landmark=MapSign,
)
LANES = Layer(
    table="lanes",
    kind="lane",
    title="Lanes",
    geometry_type="LineString",
    fields=(
        Field("width_m", "Width", "number", "m"),
        Field("left", "Left line", "id", optional=True, refers_to="lane_lines"),
        Field("right", "Right line", "id", optional=True, refers_to="lane_lines"),
        Field("successors", "Successor", "ids", refers_to="lanes"),
        Field("left_neighbour", "Left neighbour", "id", optional=True, refers_to="lanes"),
        Field("right_neighbour", "Right neighbour", "id", optional=True, refers_to="lanes"),
        Field("lane_change", "Lane change", "text", choices=LANE_CHANGES),
        _DRIVES,
        _LAST_SEEN,
        Field("turn", "Turn", "text", choices=TURNS, optional=True),
        Field("speed_limit_kmh", "Speed limit", "number", "km/h", optional=True),
        Field("usual_speed_kmh", "Usual speed", "number", "km/h", optional=True),
    ),
    colour="#2dd4bf",
    min_zoom=LANES_ZOOM,
)
STOP_LINES = Layer(
    table="stop_lines",
    kind="stop_line",
    title="Stop lines",
    geometry_type="LineString",
    fields=(*_SUPPORT, Field("lanes", "Lane that stops here", "ids", refers_to="lanes")),
    colour="#ff7a70",
    min_zoom=JUNCTION_ZOOM,
    landmark=MapStopLine,
)
CROSSWALKS = Layer(
    table="crosswalks",
    kind="crosswalk",
    title="Crosswalks",
    geometry_type="Polygon",
    fields=(*_SUPPORT, Field("lanes", "Lane that crosses it", "ids", refers_to="lanes")),
    colour="#dbe4f3",
    min_zoom=JUNCTION_ZOOM,
    landmark=MapCrosswalk,
)
TRAFFIC_LIGHTS = Layer(
    table="traffic_lights",
    kind="traffic_light",
    title="Traffic lights",
    geometry_type="Point",
    fields=(*_SUPPORT, Field("stop_line", "Stop line", "id", optional=True, refers_to="stop_lines")),
    colour="#ffc233",
    min_zoom=JUNCTION_ZOOM,
    landmark=MapTrafficLight,
)

MAP_LAYERS = (LANE_LINES, SIGNS, LANES, STOP_LINES, CROSSWALKS, TRAFFIC_LIGHTS)

BY_NAME = {layer.table: layer for layer in MAP_LAYERS}
LANDMARKS = tuple(layer for layer in MAP_LAYERS if layer.landmark)

# These two are read like layers, but are no part of the map.
PIECES = replace(LANE_LINES, table=LANE_LINES.pieces_table)
ROAD_CHANGES = Layer(
    table="road_changes",
    kind="road_change",
    title="Road changes",
    geometry_type="Geometry",
    fields=(
        Field("change", "Change", "text"),
        Field("type", "Type", "text"),
        Field("last_before", "Last seen as before", "date"),
        Field("date", "First seen changed", "date"),
    ),
    colour="",
    min_zoom=0,
)
