"""The tiles of the fused map."""

from functools import lru_cache

import numpy as np
import shapely
from sqlite_utils import Database

from b2fmap.server.layers import BY_NAME, DETAIL_ZOOM, LANE_LINES, MAP_LAYERS, FieldType, Layer
from b2fmap.server.store.database import column, count
from b2fmap.server.store.outline import snapped
from b2fmap.server.store.spatialite import FIRST_VERTEX_BYTE, TURNS_DEG, blob_lines, doubles, ids_in_box
from b2fmap.server.tiles.encoding import LayerEncoder
from b2fmap.server.tiles.records import records_sql
from b2fmap.server.xyz import CHANGE_ZOOM, EXTENT, IN_UNITS, Tile

EVERY_LAYER = tuple(BY_NAME)
CROWDED_PIECES = 4000  # a browser draws a few thousand paths smoothly
OUTLINE_CELL = EXTENT / 256  # one pixel
VALUE_TYPES: dict[FieldType, type] = {
    "text": str,
    "integer": int,
    "number": float,
    "flag": bool,
    "date": str,
    "id": int,
    "ids": str,
}
_OUTLINE = {"kind": LANE_LINES.kind, "type": "unknown", "overview": True}
_OUTLINE_ENCODER = LayerEncoder(LANE_LINES.table, "LineString", {key: type(value) for key, value in _OUTLINE.items()})
_NEAR_ANTIMERIDIAN_DEG = 179  # pieces over it run on past ±180°, but not this far


def tile_columns(layer: Layer) -> list[str]:
    """The column of each field. In tiles, lines go by the ids of their pieces."""
    return [field.name + "_piece" * (field.refers_to == LANE_LINES.table) for field in layer.fields]


def _encoder(layer: Layer) -> LayerEncoder:
    keys = {"kind": str} | {field.name: VALUE_TYPES[field.type] for field in layer.fields}
    return LayerEncoder(layer.table, layer.geometry_type, keys)


_ENCODERS = {layer.table: _encoder(layer) for layer in MAP_LAYERS}


def _ids_sql(layer: Layer, turns: tuple[int, ...]) -> str:
    """For the ids of its rows that may show in a box, which is given as the parameters 1 to 4."""
    return " UNION ".join(
        f"SELECT pkid FROM idx_{layer.tile_table}_geometry"
        f" WHERE xmax >= ?1 + {turn} AND ymax >= ?2 AND xmin <= ?3 + {turn} AND ymin <= ?4"
        for turn in turns
    )


def _layer_sql(layer: Layer, turns: tuple[int, ...]) -> str:
    """For one row: the records and the shapes of a layer in a box."""
    values = [(f'"{name}"', VALUE_TYPES[field.type]) for field, name in zip(layer.fields, tile_columns(layer))]
    records = records_sql("id", "geometry", [(f"'{layer.kind}'", str), *values])
    return f"SELECT {records} FROM ({_ids_sql(layer, turns)}) CROSS JOIN {layer.tile_table} ON id = pkid"


@lru_cache(maxsize=256)
def _tile_sql(layers: tuple[str, ...], turns: tuple[int, ...]) -> str:
    """For a row a layer, and not one a feature: Python frees the GIL at every row, and threads then jostle for it."""
    return " UNION ALL ".join(_layer_sql(BY_NAME[name], turns) for name in layers)


def render_map_tile(db: Database, tile: Tile, layers: tuple[str, ...] = EVERY_LAYER) -> bytes:
    """The bytes depend on nothing but the features that show, so they change only when those do."""
    box = west, _, east, _ = tile.box()
    turns = (0,) if max(-west, east) < _NEAR_ANTIMERIDIAN_DEG else TURNS_DEG
    shown = [name for name in layers if tile.z >= BY_NAME[name].min_zoom]
    encoded = []
    if LANE_LINES.table in shown and _shows_outline(db, tile, turns):
        shown.remove(LANE_LINES.table)
        encoded.append(_outline(db, tile))
    if shown:
        projection = tile.projection()
        rows = db.conn.execute(_tile_sql(tuple(shown), turns), box).fetchall()
        for name, (records, shapes) in zip(shown, rows):
            first_vertex = FIRST_VERTEX_BYTE[BY_NAME[name].geometry_type]
            encoded.append(_ENCODERS[name].encode_records(records, shapes, first_vertex, projection, tile.z))
    return b"".join(encoded)


def has_features(db: Database, tile: Tile) -> bool:
    """Whether any may lie in it, shown at its zoom or not."""
    return any(column(db, f"{_ids_sql(layer, TURNS_DEG)} LIMIT 1", tile.box()) for layer in MAP_LAYERS)


def _shows_outline(db: Database, tile: Tile, turns: tuple[int, ...]) -> bool:
    if tile.z < DETAIL_ZOOM:
        return True
    return tile.z < CHANGE_ZOOM and count(db, f"({_ids_sql(LANE_LINES, turns)})", tile.box()) > CROWDED_PIECES


def _outline(db: Database, tile: Tile) -> bytes:
    ids, corners = ids_in_box("outlines", tile.box())
    blobs = column(db, f"SELECT geometry FROM outlines WHERE id IN ({ids})", corners)
    lines = [line for blob in blobs for line in blob_lines(blob)]
    if not lines:
        return b""
    parts = shapely.get_parts(snapped(tile.project_lines(lines), OUTLINE_CELL))
    vertices, part = shapely.get_coordinates(parts, include_z=True, return_index=True)
    vertices = np.insert(vertices, np.flatnonzero(np.diff(part)) + 1, np.nan, axis=0)
    return _OUTLINE_ENCODER.encode([(0, doubles(vertices), *_OUTLINE.values())], IN_UNITS, tile.z)
