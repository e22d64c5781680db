"""The tiles of the fused map."""

from functools import cache

import numpy as np
import shapely
from sqlite_utils import Database

from b2fmap.server.store.database import column, count
from b2fmap.server.store.outline import snapped
from b2fmap.server.store.published import LANES, PIECES, SIGNS, Layer
from b2fmap.server.store.spatialite import blob_lines, doubles, ids_in_box
from b2fmap.server.tiles.layers import encode_layer
from b2fmap.server.xyz import CHANGE_ZOOM, EXTENT, IN_UNITS, Tile

DETAIL_ZOOM = 12  # below it, a motorway is about one pixel wide
LANES_ZOOM = 14  # below it, a whole carriageway is about one pixel wide
CROWDED_PIECES = 4000  # a browser draws a few thousand paths smoothly
OUTLINE_CELL = EXTENT / 256  # one pixel
TILE_LAYERS = {"lane_lines": PIECES, "signs": SIGNS, "lanes": LANES}
_PIECE_IDS = {"left": "left_piece", "right": "right_piece"}  # in tiles, lines go by the ids of their pieces
_OUTLINE = {"kind": PIECES.kind, "type": "unknown", "overview": True}
_FIRST_VERTEX = {"Point": 44, "LineString": 48}  # its byte in a SpatiaLite blob, from 1
_IN_BOX = "xmax >= ? AND xmin <= ? AND ymax >= ? AND ymin <= ?"


def render_map_tile(db: Database, tile: Tile) -> bytes:
    """The bytes depend on nothing but the features that show, so they change only when those do."""
    if tile.z < DETAIL_ZOOM:
        return _outline(db, tile)
    (west, south, east, north), projection = tile.box(), tile.projection()
    # Pieces over the antimeridian run on past ±180°, but not far.
    boxes = [(west + turn, east + turn, south, north) for turn in ((0,) if abs(west) < 179 else (0, -360, 360))]
    crowded = tile.z < CHANGE_ZOOM and (
        sum(count(db, f"idx_{PIECES.table}_geometry WHERE {_IN_BOX}", box) for box in boxes) > CROWDED_PIECES
    )
    layers = [_outline(db, tile)] if crowded else []
    for name, layer in TILE_LAYERS.items():
        if (not crowded or layer is SIGNS) and (layer is not LANES or tile.z >= LANES_ZOOM):
            features = sorted([row for box in boxes for row in db.conn.execute(_query(name), box)])
            layers.append(encode_layer(name, ("kind", *layer.fields), features, projection, tile.z))
    return b"".join(layers)


def count_in_tile(db: Database, layer: Layer, tile: Tile) -> int:
    ids, corners = ids_in_box(layer.table, tile.box())
    return count(db, f"({ids})", corners)


@cache
def _query(name: str) -> str:
    """For a layer's rows in a box, as `encode_layer` takes them."""
    layer = TILE_LAYERS[name]
    first = _FIRST_VERTEX[layer.geometry_type]
    fields = ", ".join(f'"{_PIECE_IDS.get(field, field)}"' for field in layer.fields)
    return (
        f"SELECT id, substr(geometry, {first}, length(geometry) - {first}), '{layer.kind}', {fields}"
        f" FROM idx_{layer.table}_geometry CROSS JOIN {layer.table} ON id = pkid WHERE {_IN_BOX}"
    )


def _outline(db: Database, tile: Tile) -> bytes:
    ids, corners = ids_in_box("outlines", tile.box())
    blobs = column(db, f"SELECT geometry FROM outlines WHERE id IN ({ids})", corners)
    lines = [line for blob in blobs for line in blob_lines(blob)]
    if not lines:
        return b""
    parts = shapely.get_parts(snapped(tile.project_lines(lines), OUTLINE_CELL))
    vertices, part = shapely.get_coordinates(parts, include_z=True, return_index=True)
    vertices = np.insert(vertices, np.flatnonzero(np.diff(part)) + 1, np.nan, axis=0)
    return encode_layer("lane_lines", tuple(_OUTLINE), [(0, doubles(vertices), *_OUTLINE.values())], IN_UNITS, tile.z)
