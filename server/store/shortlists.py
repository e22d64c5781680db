"""Which passes the stages read, chosen from a few bytes for each and without reading their excerpts."""

from collections.abc import Iterable
from itertools import compress

import numpy as np
from sqlite_utils import Database

from b2fmap.pipeline import shortlist
from b2fmap.pipeline.results import Finding
from b2fmap.server.store.database import column
from b2fmap.server.store.excerpts import Listed
from b2fmap.server.store.lists import IN_LIST, json_list
from b2fmap.server.store.queue import around
from b2fmap.server.store.spatialite import blob_box

_PASSED_OVER = "Left out: enough other drives cover this road."


def busy_blocks(db: Database, drives: Iterable[int]) -> set[int]:
    """The tiles around those of these drives' tiles that may not use all of their passes.

    There, one drive's coming or going can displace or bring back another, which reaches other neighbours.
    """
    sql = (
        f"SELECT tile FROM (SELECT DISTINCT tile FROM passes WHERE drive {IN_LIST}) AS own"
        " WHERE EXISTS (SELECT 1 FROM passes WHERE tile = own.tile LIMIT 1 OFFSET ?)"
    )
    return around(column(db, sql, [json_list(drives), shortlist.TILE.of_one_vehicle]))


class Shortlists:
    """Remembers each work tile's choice, so one serves for one snapshot or one batch."""

    def __init__(self) -> None:
        self._chosen: dict[int, dict[int, Listed]] = {}

    def of_tile(self, db: Database, tile: int) -> dict[int, Listed]:
        """By drive number. Only drives that a batch has admitted take part."""
        if tile not in self._chosen:
            sql = "SELECT excerpt, drive, size, passes.summary FROM passes CROSS JOIN drives ON number = drive"
            rows = db.execute(f"{sql} WHERE tile = ? AND admitted", [tile]).fetchall()
            chosen = shortlist.shortlist(np.frombuffer(b"".join(summary for *_, summary in rows), shortlist.PASS))
            listed = (Listed(excerpt, drive, size) for excerpt, drive, size, _ in compress(rows, chosen))
            self._chosen[tile] = {each.drive: each for each in listed}
        return self._chosen[tile]

    def of_block(self, db: Database, tile: int) -> list[Listed]:
        """What a stage reads for a tile, oldest first: without the drives that have made it fail there."""
        left_out = set(column(db, "SELECT drive FROM left_out WHERE tile = ?", [tile]))
        listed = (each for near in around([tile]) for each in self.of_tile(db, near).values())
        return sorted(each for each in listed if each.drive not in left_out)

    def passed_over(self, db: Database, drive: int) -> list[Finding]:
        """A fused drive's passes that no stage read, and that therefore no stage has reported on."""
        rows = db.execute(
            "SELECT passes.tile, drives.id, first_s, last_s, passes.length_m, geometry FROM passes"
            " JOIN drives ON number = passes.drive JOIN excerpts ON excerpts.id = excerpt WHERE passes.drive = ?1"
            " AND passes.tile NOT IN (SELECT tile FROM drive_reports WHERE drive = ?1)",
            [drive],
        )
        return [
            Finding(id, "surplus", _PASSED_OVER, (first_s, last_s), blob_box(geometry), length_m)
            for tile, id, first_s, last_s, length_m, geometry in rows.fetchall()
            if drive not in self.of_tile(db, tile)
        ]

    def spent(self, db: Database, drives: Iterable[int]) -> list[int]:
        """Those of these drives that are fused and on no shortlist. The map is the same without them."""
        done = column(
            db,
            f"SELECT number FROM drives JOIN jobs ON jobs.id = job WHERE state = 'done' AND number {IN_LIST}",
            [json_list(drives)],
        )
        tiles = "SELECT tile FROM passes WHERE drive = ?"
        return [each for each in done if all(each not in self.of_tile(db, tile) for tile in column(db, tiles, [each]))]
