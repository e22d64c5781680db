"""The tiles of the fused map."""

from collections.abc import Sequence

import numpy as np
import shapely
from sqlite_utils import Database

from b2fmap.server.layers import DETAIL_ZOOM, LANE_LINES, MAP_LAYERS, FieldType, Layer
from b2fmap.server.store.database import column, count
from b2fmap.server.store.outline import snapped
from b2fmap.server.store.spatialite import FIRST_VERTEX_BYTE, IN_BOX, TURNS_DEG, blob_lines, doubles, ids_in_box
from b2fmap.server.tiles.encoding import LayerEncoder
from b2fmap.server.xyz import CHANGE_ZOOM, EXTENT, IN_UNITS, Tile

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


def tile_columns(layer: Layer) -> dict[str, str]:
    """The column of each field. In tiles, lines go by the ids of their pieces."""
    return {field.name: field.name + "_piece" * (field.refers_to == LANE_LINES.table) for field in layer.fields}


def _query(layer: Layer) -> str:
    """For a layer's rows in a box, as its encoder takes them."""
    first = FIRST_VERTEX_BYTE[layer.geometry_type] + 1
    columns = ", ".join(f'"{name}"' for name in tile_columns(layer).values())
    return (
        f"SELECT id, substr(geometry, {first}, length(geometry) - {first}), '{layer.kind}', {columns}"
        f" FROM idx_{layer.tile_table}_geometry CROSS JOIN {layer.tile_table} ON id = pkid WHERE {IN_BOX}"
    )


def _encoder(layer: Layer) -> LayerEncoder:
    keys = {"kind": str} | {field.name: VALUE_TYPES[field.type] for field in layer.fields}
    return LayerEncoder(layer.table, layer.geometry_type, keys)


_QUERIES = {layer.table: _query(layer) for layer in MAP_LAYERS}
_ENCODERS = {layer.table: _encoder(layer) for layer in MAP_LAYERS}


def render_map_tile(db: Database, tile: Tile, layers: Sequence[Layer] = MAP_LAYERS) -> bytes:
    """The bytes depend on nothing but the features that show, so they change only when those do."""
    west, south, east, north = tile.box()
    projection = tile.projection()
    turns = (0,) if abs(west) < _NEAR_ANTIMERIDIAN_DEG else TURNS_DEG
    boxes = [(west + turn, east + turn, south, north) for turn in turns]
    encoded = []
    for layer in layers:
        if layer is LANE_LINES and _shows_outline(db, tile, boxes):
            encoded.append(_outline(db, tile))
        elif tile.z >= layer.min_zoom:
            features = sorted([row for box in boxes for row in db.conn.execute(_QUERIES[layer.table], box)])
            encoded.append(_ENCODERS[layer.table].encode(features, projection, tile.z))
    return b"".join(encoded)


def has_features(db: Database, tile: Tile) -> bool:
    """Whether any may lie in it, shown at its zoom or not."""
    queries = (ids_in_box(layer.tile_table, tile.box()) for layer in MAP_LAYERS)
    return any(column(db, f"{ids} LIMIT 1", corners) for ids, corners in queries)


def _shows_outline(db: Database, tile: Tile, boxes: Sequence[Sequence[float]]) -> bool:
    if tile.z < DETAIL_ZOOM:
        return True
    pieces = f"idx_{LANE_LINES.tile_table}_geometry WHERE {IN_BOX}"
    return tile.z < CHANGE_ZOOM and sum(count(db, pieces, box) for box in boxes) > CROWDED_PIECES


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
