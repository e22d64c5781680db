"""Turning stitched tiles into the next revision of the map, within one transaction.

Only rows that differ are touched. One tile or one chain of pieces is in memory at a time.
"""

from collections.abc import Iterable, Iterator

import msgspec
from sqlite_utils import Database

from b2fmap.pipeline.joining import join_pieces
from b2fmap.server.boxes import Box, enclosing
from b2fmap.server.layers import LANE_LINES, LANES, MAP_LAYERS, PIECES, ROAD_CHANGES
from b2fmap.server.store.database import column, revision
from b2fmap.server.store.links import JUNCTION_LAYERS, follow_line, relink
from b2fmap.server.store.lists import IN_LIST, json_list
from b2fmap.server.store.queue import around
from b2fmap.server.store.rows import Row, TileRows, feature_row, row_piece
from b2fmap.server.store.spatialite import blob_box
from b2fmap.server.store.speed_limits import inherit_limits
from b2fmap.server.store.stage_results import result_data
from b2fmap.server.xyz import change_cells

_DRAWN_TABLES = (*(layer.tile_table for layer in MAP_LAYERS), "outlines")  # what vector tiles show
_TILE_TABLES = (*_DRAWN_TABLES, ROAD_CHANGES.table)
_FEED_TABLES = tuple(layer.table for layer in MAP_LAYERS)  # what /api/changes reports
_LINKED_TABLES = tuple(layer.table for layer in (PIECES, LANES, *JUNCTION_LAYERS))
_AT_JOINTS = f"head {IN_LIST} OR tail {IN_LIST}"
# With the rest of the lines that they belonged to, which spares a long line a query for each of its pieces.
_PIECES_AT_JOINTS = (
    f"SELECT * FROM line_pieces WHERE {_AT_JOINTS} OR line IN (SELECT line FROM line_pieces WHERE {_AT_JOINTS})"
)


def publish(db: Database, region: Iterable[int]) -> None:
    """Publish the tiles of a region that are stitched and waiting. The revision rises only if the map changes."""
    waiting = f"stage = 'stitch' AND tile {IN_LIST} AND data IS NOT NULL"
    parameters = [json_list(region)]
    publication = _Publication(db)
    for tile in column(db, f"SELECT tile FROM stage_results WHERE {waiting}", parameters):
        data = result_data(db, "stitch", [tile])[tile]
        publication.replace_tile(tile, msgspec.msgpack.decode(data, type=TileRows) if data else TileRows())
    publication.rejoin_lines()
    publication.relink()
    publication.record()
    db.execute(f"DELETE FROM stage_results WHERE {waiting} AND data = x''", parameters)
    db.execute(f"UPDATE stage_results SET data = NULL WHERE {waiting}", parameters)


class _Publication:
    def __init__(self, db: Database) -> None:
        self.db = db
        self.revision = revision(db) + 1
        self.changed = False
        self.cells: set[tuple[int, int]] = set()
        self.joints: set[int] = set()  # where a piece came or went
        self.stale_lines: set[int] = set()
        self.unlinked: list[Box] = []  # around the linked features that came or went
        self.lane_tiles: set[int] = set()  # work tiles in which a lane came or went

    def replace_tile(self, tile: int, rows: TileRows) -> None:
        for table in _TILE_TABLES:
            old = dict(self.db.execute(f"SELECT id, digest FROM {table} WHERE tile = ?", [tile]))
            new = {row["id"]: row | {"tile": tile} for row in rows.tables.get(table, [])}
            self._remove(table, old.keys() - new.keys())
            self._put(table, [row for id, row in new.items() if row["digest"] != old.get(id)])
        self.db.execute("DELETE FROM drive_reports WHERE tile = ?", [tile])
        self.db.conn.executemany(
            "INSERT INTO drive_reports SELECT number, ?, ? FROM drives WHERE id = ?",
            [(tile, data, drive) for drive, data in rows.reports.items()],
        )

    def rejoin_lines(self) -> None:
        current = set()
        for chain in self._touched_chains():
            self.stale_lines.update(row["line"] for row in chain if row["line"])
            for line, pieces in join_pieces(map(row_piece, chain)):
                row = feature_row(line)
                current.add(row["id"])
                if column(self.db, "SELECT digest FROM lane_lines WHERE id = ?", [row["id"]]) != [row["digest"]]:
                    self._put(LANE_LINES.table, [row])
                sql = f"UPDATE line_pieces SET line = ?1 WHERE line IS NOT ?1 AND id {IN_LIST} RETURNING id"
                if moved := column(self.db, sql, [row["id"], json_list(map(int, pieces))]):
                    follow_line(self.db, row["id"], moved, self.revision)
        self._remove(LANE_LINES.table, self.stale_lines - current)

    def relink(self) -> None:
        boxes = list(relink(self.db, self.unlinked, self.revision))
        boxes += map(blob_box, inherit_limits(self.db, around(self.lane_tiles), self.revision))
        self.cells |= change_cells(boxes)

    def record(self) -> None:
        if self.changed:
            self.db.execute("UPDATE map SET revision = ?", [self.revision])
            cells = [(x, y, self.revision) for x, y in self.cells]
            self.db.conn.executemany("INSERT OR REPLACE INTO changed_tiles VALUES (?, ?, ?)", cells)

    def _touched_chains(self) -> Iterator[list[Row]]:
        """Each set of pieces that hang together with a touched joint, in order of id."""
        unvisited = set(self.joints)
        while unvisited:
            chain: dict[int, Row] = {}
            frontier = {unvisited.pop()}
            visited = set()
            while frontier:
                visited |= frontier
                found = {row["id"]: row for row in self.db.query(_PIECES_AT_JOINTS, [json_list(frontier)] * 4)}
                chain |= found
                frontier = {row[end] for row in found.values() for end in ("head", "tail")} - visited
            unvisited -= visited
            if chain:
                yield [chain[id] for id in sorted(chain)]

    def _remove(self, table: str, ids: set[int]) -> None:
        rows = list(self.db.query(f"SELECT * FROM {table} WHERE id {IN_LIST}", [json_list(ids)])) if ids else []
        if not rows:
            return
        self.db.execute(f"DELETE FROM {table} WHERE id {IN_LIST}", [json_list(ids)])
        self._note(table, rows)
        self.stale_lines.update(row["line"] for row in rows if row.get("line"))
        if table in _FEED_TABLES:
            removed = [(row["id"], self.revision) for row in rows]
            self.db.conn.executemany("INSERT OR REPLACE INTO removed_features VALUES (?, ?)", removed)

    def _put(self, table: str, rows: list[Row]) -> None:
        """In place of any rows of the same ids, which another work tile may have held."""
        if not rows:
            return
        ids = {row["id"] for row in rows}
        self._remove(table, ids)
        if table in _FEED_TABLES:
            rows = [row | {"revision": self.revision} for row in rows]
            self.db.execute(f"DELETE FROM removed_features WHERE id {IN_LIST}", [json_list(ids)])
        # sqlite-utils' `insert_all` reads the table's schema at every call, which costs more than these rows do.
        first, *_ = rows
        columns = ", ".join(f'"{name}"' for name in first)
        values = ", ".join(f":{name}" for name in first)
        self.db.conn.executemany(f"INSERT INTO {table} ({columns}) VALUES ({values})", rows)
        self._note(table, rows)

    def _note(self, table: str, rows: list[Row]) -> None:
        self.changed = True
        boxes = [blob_box(row["geometry"]) for row in rows]
        if table in _DRAWN_TABLES:
            self.cells |= change_cells(boxes)
        if table in _LINKED_TABLES:
            self.unlinked.append(enclosing(boxes))
        if table == LANES.table:
            self.lane_tiles.update(row["tile"] for row in rows)
        if table == PIECES.table:
            self.joints.update(row[end] for row in rows for end in ("head", "tail"))
