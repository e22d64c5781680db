"""Turning stitched tiles into the next revision of the map, within one transaction.

Only rows that differ are touched. One tile or one chain of pieces is in memory at a time.
"""

from collections.abc import Iterable, Iterator

import msgspec
from sqlite_utils import Database

from b2fmap.pipeline.joining import join_pieces
from b2fmap.server.store.database import IN_LIST, column, json_list, revision
from b2fmap.server.store.lane_links import follow_line, relink_lanes
from b2fmap.server.store.queue import around
from b2fmap.server.store.rows import Row, TileRows, feature_row, row_piece
from b2fmap.server.store.spatialite import blob_box
from b2fmap.server.store.stage_results import result_data
from b2fmap.server.xyz import change_cells

_DRAWN_TABLES = ("line_pieces", "signs", "lanes", "outlines")  # what vector tiles show
_TILE_TABLES = (*_DRAWN_TABLES, "road_changes")
_FEED_TABLES = ("lane_lines", "signs", "lanes")  # what /api/changes reports


def publish(db: Database, region: Iterable[int]) -> None:
    """Publish the tiles of a region that are stitched and waiting. The revision rises only if the map changes."""
    waiting = f"stage = 'stitch' AND tile {IN_LIST} AND data IS NOT NULL"
    parameters = [json_list(region)]
    publication = _Publication(db)
    for tile in column(db, f"SELECT tile FROM stage_results WHERE {waiting}", parameters):
        data = result_data(db, "stitch", [tile])[tile]
        publication.replace_tile(tile, msgspec.msgpack.decode(data, type=TileRows) if data else TileRows())
    publication.rejoin_lines()
    publication.relink_lanes()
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
        self.unlinked: set[int] = set()  # work tiles in which a piece or a lane came or went

    def replace_tile(self, tile: int, rows: TileRows) -> None:
        for table in _TILE_TABLES:
            new = {row["id"]: row for row in rows.tables.get(table, [])}
            for id, digest in self.db.execute(f"SELECT id, digest FROM {table} WHERE tile = ?", [tile]).fetchall():
                if id in new and new[id]["digest"] == digest:
                    del new[id]
                else:
                    self._remove(table, id)
            for row in new.values():
                self._put(table, row | {"tile": tile})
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
                    self._put("lane_lines", row)
                sql = f"UPDATE line_pieces SET line = ?1 WHERE line IS NOT ?1 AND id {IN_LIST} RETURNING id"
                if moved := column(self.db, sql, [row["id"], json_list(map(int, pieces))]):
                    follow_line(self.db, row["id"], moved, self.revision)
        for id in self.stale_lines - current:
            self._remove("lane_lines", id)

    def relink_lanes(self) -> None:
        for tile in around(self.unlinked):
            for geometry in relink_lanes(self.db, tile, self.revision):
                self.cells.update(change_cells(blob_box(geometry)))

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
            frontier, visited = {unvisited.pop()}, set()
            while frontier:
                visited |= frontier
                sql = f"SELECT * FROM line_pieces WHERE head {IN_LIST} OR tail {IN_LIST}"
                found = {row["id"]: row for row in self.db.query(sql, [json_list(frontier)] * 2)}
                chain |= found
                frontier = {row[end] for row in found.values() for end in ("head", "tail")} - visited
            unvisited -= visited
            if chain:
                yield [chain[id] for id in sorted(chain)]

    def _remove(self, table: str, id: int) -> None:
        for row in list(self.db.query(f"SELECT * FROM {table} WHERE id = ?", [id])):
            self.db.execute(f"DELETE FROM {table} WHERE id = ?", [id])
            self._note(table, row)
            if row.get("line"):
                self.stale_lines.add(row["line"])
            if table in _FEED_TABLES:
                self.db.execute("INSERT OR REPLACE INTO removed_features VALUES (?, ?)", [id, self.revision])

    def _put(self, table: str, row: Row) -> None:
        self._remove(table, row["id"])
        if table in _FEED_TABLES:
            row = row | {"revision": self.revision}
            self.db.execute("DELETE FROM removed_features WHERE id = ?", [row["id"]])
        self.db.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", [*row.values()])
        self._note(table, row)

    def _note(self, table: str, row: Row) -> None:
        self.changed = True
        if table in _DRAWN_TABLES:
            self.cells.update(change_cells(blob_box(row["geometry"])))
        if table == "line_pieces":
            self.joints.update((row["head"], row["tail"]))
        if table in ("line_pieces", "lanes"):
            self.unlinked.add(row["tile"])
