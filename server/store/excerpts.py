"""The drives' passes through work tiles, which are what jobs and drive tiles read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlite_utils import Database

from b2fmap.drive import Drive
from b2fmap.pipeline.excerpts import affected_tiles, cut_drive
from b2fmap.pipeline.packing import pack
from b2fmap.server.boxes import Box
from b2fmap.server.store.database import IN_LIST, column, json_list
from b2fmap.server.store.spatialite import box_blob, ids_in_box


@dataclass(frozen=True)
class Cut:
    """A drive's excerpts, ready to be stored."""

    rows: Sequence[tuple[int, bytes, bytes]] = ()  # tile, bounding box blob, packed excerpt
    affected: frozenset[int] = frozenset()  # the tiles that read them


class Listed(NamedTuple):
    id: int  # never used twice, so it stands for the excerpt's content
    drive: int
    size: int


def cut(drive: Drive) -> Cut:
    excerpts = cut_drive(drive)
    rows = [(tile.key, box_blob(excerpt.bbox), pack(excerpt)) for tile, excerpt in excerpts.items()]
    return Cut(rows, frozenset(tile.key for tile in affected_tiles(excerpts.values())))


def add_excerpts(db: Database, drive: int, pieces: Cut) -> None:
    sql = "INSERT INTO excerpts (drive, tile, geometry, data) VALUES (?, ?, ?, ?)"
    db.conn.executemany(sql, [(drive, *row) for row in pieces.rows])


def list_excerpts(db: Database, tiles: Iterable[int], condition: str, parameters: Iterable[object]) -> list[Listed]:
    """The excerpts in these tiles of the drives that meet a condition, oldest first."""
    rows = db.execute(
        "SELECT excerpts.id, drive, length(data) FROM excerpts CROSS JOIN drives ON number = drive"
        f" WHERE tile {IN_LIST} AND {condition} ORDER BY excerpts.id",
        [json_list(tiles), *parameters],
    )
    return [Listed(*row) for row in rows]


def excerpt_data(db: Database, listed: Iterable[Listed]) -> list[bytes]:
    return column(db, f"SELECT data FROM excerpts WHERE id {IN_LIST}", [json_list(excerpt.id for excerpt in listed)])


def driven_tiles(db: Database, box: Box) -> list[int]:
    """The work tiles that have a pass within a box."""
    ids, parameters = ids_in_box("excerpts", box)
    return column(db, f"SELECT DISTINCT tile FROM excerpts WHERE id IN ({ids})", parameters)
