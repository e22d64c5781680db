"""Keeping the ids in published rows true. What they refer to may lie in other work tiles, and change without them.

Each function writes only the rows whose links differ, marks them with a revision, and yields their boxes.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from sqlite_utils import Database

from b2fmap.geometry.grid import WorkTile
from b2fmap.lanes.junction_links import LINK_REACH_M, link_junctions
from b2fmap.lanes.links import bounding_pieces
from b2fmap.server.boxes import Box, enclosing, widened
from b2fmap.server.layers import CROSSWALKS, LANES, PIECES, STOP_LINES, TRAFFIC_LIGHTS, Layer
from b2fmap.server.store.database import column
from b2fmap.server.store.lists import IN_LIST, json_list
from b2fmap.server.store.published import select_ids
from b2fmap.server.store.rows import Row, row_array, row_landmark, row_lane, stored
from b2fmap.server.store.spatialite import blob_box, blob_positions, ids_in_box

JUNCTION_LAYERS = (STOP_LINES, CROSSWALKS, TRAFFIC_LIGHTS)  # in the order of `link_junctions`


def relink(db: Database, changed: Iterable[Box], revision: int) -> Iterator[Box]:
    """Link what lies near boxes in which features came or went. One work tile is in memory at a time."""
    boxes = list(changed)
    for tile, ids in _by_tile(db, LANES, boxes).items():
        yield from _relink_lanes(db, WorkTile(tile), list(select_ids(db, LANES, ids)), revision)
    junctions = {layer: _by_tile(db, layer, boxes) for layer in JUNCTION_LAYERS}
    for tile in {tile for tiles in junctions.values() for tile in tiles}:
        rows = {layer: list(select_ids(db, layer, tiles.get(tile, []))) for layer, tiles in junctions.items()}
        yield from _relink_junctions(db, rows, revision)


def follow_line(db: Database, line: int, pieces: Iterable[int], revision: int) -> None:
    """Tell the lanes along some pieces the id of their whole line, which may have changed far from them."""
    listed = json_list(pieces)
    for side in ("left", "right"):
        sql = f'UPDATE lanes SET "{side}" = ?, revision = ? WHERE {side}_piece {IN_LIST}'
        db.execute(sql, [line, revision, listed])


def _ids_near(db: Database, layer: Layer, boxes: Iterable[Box]) -> set[int]:
    """Of all that could be linked with anything in the boxes. A lane's own links reach less far than a light's."""
    return {id for box in boxes for id in column(db, *ids_in_box(layer.table, widened(box, LINK_REACH_M)))}


def _by_tile(db: Database, layer: Layer, boxes: list[Box]) -> dict[int, list[int]]:
    found = defaultdict(list)
    sql = f"SELECT tile, id FROM {layer.table} WHERE id {IN_LIST}"
    for tile, id in db.execute(sql, [json_list(_ids_near(db, layer, boxes))]):
        found[tile].append(id)
    return found


def _boxes(rows: Iterable[Row]) -> list[Box]:
    return [blob_box(row["geometry"]) for row in rows]


def _update(db: Database, layer: Layer, row: Row, links: dict[str, Any], revision: int) -> Iterator[Box]:
    links = {name: stored(value) for name, value in links.items()}
    if any(row[name] != value for name, value in links.items()):
        assignments = "".join(f'"{name}" = ?, ' for name in links)
        sql = f"UPDATE {layer.table} SET {assignments} revision = ? WHERE id = ?"
        db.execute(sql, [*links.values(), revision, row["id"]])
        yield blob_box(row["geometry"])


def _relink_lanes(db: Database, tile: WorkTile, lanes: list[Row], revision: int) -> Iterator[Box]:
    near = json_list(_ids_near(db, PIECES, [enclosing(_boxes(lanes))]))
    pieces = db.execute(f"SELECT id, line, geometry FROM line_pieces WHERE id {IN_LIST}", [near]).fetchall()
    line_of = {id: line for id, line, _ in pieces}
    probes = np.array([row_array(lane["probes"], 2, 3) for lane in lanes])
    bounds = bounding_pieces(tile, probes, {id: blob_positions(blob) for id, _, blob in pieces})
    for lane, (left, right) in zip(lanes, bounds):
        links = {
            "left_piece": left,
            "right_piece": right,
            "left": line_of.get(left),
            "right": line_of.get(right),
            "successors": column(db, "SELECT id FROM lanes WHERE head = ?", [lane["tail"]]),
        }
        yield from _update(db, LANES, lane, links, revision)


def _relink_junctions(db: Database, rows: dict[Layer, list[Row]], revision: int) -> Iterator[Box]:
    own = {layer: [row_landmark(layer, row) for row in some] for layer, some in rows.items()}
    lane_ids = _ids_near(db, LANES, _boxes(rows[STOP_LINES] + rows[CROSSWALKS]))
    lanes = [row_lane(row) for row in select_ids(db, LANES, lane_ids)]
    stop_line_ids = _ids_near(db, STOP_LINES, _boxes(rows[TRAFFIC_LIGHTS]))
    ruled = [row_landmark(STOP_LINES, row) for row in select_ids(db, STOP_LINES, stop_line_ids)]
    stop_lines, crosswalks, _ = link_junctions(own[STOP_LINES], own[CROSSWALKS], [], lanes)
    _, _, lights = link_junctions(ruled, [], own[TRAFFIC_LIGHTS], [])
    for layer, linked in zip(JUNCTION_LAYERS, (stop_lines, crosswalks, lights)):
        for row, feature in zip(rows[layer], linked):  # type: ignore[call-overload]
            links = {field.name: getattr(feature, field.name) for field in layer.fields if field.refers_to}
            yield from _update(db, layer, row, links, revision)
