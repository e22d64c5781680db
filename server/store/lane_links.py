"""Keeping the ids in the table of lanes true: their lines and successors, which may lie in other work tiles."""

from collections.abc import Iterable, Iterator

import numpy as np
from sqlite_utils import Database

from b2fmap.geometry.grid import WorkTile
from b2fmap.lanes.links import bounding_pieces
from b2fmap.server.store.database import IN_LIST, column, json_list
from b2fmap.server.store.rows import row_array
from b2fmap.server.store.spatialite import blob_positions

_LINKS = 'left_piece, right_piece, "left", "right", successors'


def relink_lanes(db: Database, tile: int, revision: int) -> Iterator[bytes]:
    """Link a tile's lanes to the map as it is now. Yields the geometry of each that changes."""
    lanes = db.execute(f"SELECT id, tail, probes, geometry, {_LINKS} FROM lanes WHERE tile = ?", [tile]).fetchall()
    if not lanes:
        return
    block = json_list(other.key for other in WorkTile(tile).block())
    pieces = db.execute(f"SELECT id, line, geometry FROM line_pieces WHERE tile {IN_LIST}", [block]).fetchall()
    line_of = {id: line for id, line, _ in pieces}
    places = np.array([row_array(lane[2], 2, 3) for lane in lanes])
    bounds = bounding_pieces(WorkTile(tile), places, {id: blob_positions(blob) for id, _, blob in pieces})
    for (id, tail, _, geometry, *stored), (left, right) in zip(lanes, bounds):
        successors = json_list(column(db, "SELECT id FROM lanes WHERE head = ? ORDER BY id", [tail]))
        links = [left, right, line_of.get(left), line_of.get(right), successors]
        if links != stored:
            db.execute(
                f"UPDATE lanes SET ({_LINKS}, revision) = (?, ?, ?, ?, ?, ?) WHERE id = ?", [*links, revision, id]
            )
            yield geometry


def follow_line(db: Database, line: int, pieces: Iterable[int], revision: int) -> None:
    """Tell the lanes along some pieces the id of their whole line, which may have changed far from them."""
    listed = json_list(pieces)
    for side in ("left", "right"):
        sql = f'UPDATE lanes SET "{side}" = ?, revision = ? WHERE {side}_piece {IN_LIST}'
        db.execute(sql, [line, revision, listed])
