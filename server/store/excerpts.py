"""The drives' passes through work tiles, which are what jobs and drive tiles read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlite_utils import Database

from b2fmap.drive import Drive
from b2fmap.pipeline.excerpts import Excerpt, affected_tiles, cut_drive
from b2fmap.pipeline.packing import pack
from b2fmap.pipeline.shortlist import summarise
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.server.boxes import Box
from b2fmap.server.store.database import column, insert
from b2fmap.server.store.lists import IN_LIST, json_list
from b2fmap.server.store.spatialite import box_blob, ids_in_box


@dataclass(frozen=True)
class _Rows:
    """One excerpt, for the two tables that hold it."""

    excerpts: dict[str, object]
    passes: dict[str, object]


@dataclass(frozen=True)
class Cut:
    """A drive's excerpts, ready to be stored."""

    rows: Sequence[_Rows] = ()
    affected: frozenset[int] = frozenset()  # the tiles that read them


class Listed(NamedTuple):
    id: int  # never used twice, so it stands for the excerpt's content
    drive: int
    size: int


def _rows(excerpt: Excerpt) -> _Rows:
    data = pack(excerpt)
    times = excerpt.stations["t"]
    light = {
        "size": len(data),
        "first_s": float(times.min()),
        "last_s": float(times.max()),
        "length_m": len(times) * STATION_STEP_M,
        "summary": summarise(excerpt).tobytes(),
    }
    whole = {"geometry": box_blob(excerpt.bbox), "data": data}
    return _Rows(whole | {"tile": excerpt.tile}, light | {"tile": excerpt.tile})


def cut(drive: Drive) -> Cut:
    excerpts = cut_drive(drive).values()
    return Cut(list(map(_rows, excerpts)), frozenset(tile.key for tile in affected_tiles(excerpts)))


def add_excerpts(db: Database, drive: int, pieces: Cut) -> None:
    for rows in pieces.rows:
        excerpt = insert(db, "excerpts", rows.excerpts | {"drive": drive})
        insert(db, "passes", rows.passes | {"drive": drive, "excerpt": excerpt})


def remove_excerpts(db: Database, drives: Iterable[int]) -> None:
    listed = [json_list(drives)]
    for table in ("passes", "excerpts"):
        db.execute(f"DELETE FROM {table} WHERE drive {IN_LIST}", listed)


def list_excerpts(db: Database, tiles: Iterable[int], condition: str, parameters: Iterable[object]) -> list[Listed]:
    """The excerpts in these tiles of the drives that meet a condition, oldest first."""
    rows = db.execute(
        "SELECT excerpt, drive, size FROM passes CROSS JOIN drives ON number = drive"
        f" WHERE tile {IN_LIST} AND {condition} ORDER BY excerpt",
        [json_list(tiles), *parameters],
    )
    return [Listed(*row) for row in rows]


def excerpt_data(db: Database, listed: Iterable[Listed]) -> list[bytes]:
    return column(db, f"SELECT data FROM excerpts WHERE id {IN_LIST}", [json_list(excerpt.id for excerpt in listed)])


def driven_tiles(db: Database, box: Box) -> list[int]:
    """The work tiles that have a pass within a box."""
    ids, parameters = ids_in_box("excerpts", box)
    return column(db, f"SELECT DISTINCT tile FROM excerpts WHERE id IN ({ids})", parameters)
