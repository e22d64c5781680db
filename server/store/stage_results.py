"""What each stage last computed for each work tile, with a hash of what it was computed from.

A stage runs again only where that hash has changed, so an interrupted job resumes where it stopped.
Empty results are not kept. A stitched tile's data is dropped once it is published.
"""

from collections.abc import Iterable

from sqlite_utils import Database

from b2fmap.server.digests import digest_of
from b2fmap.server.store.lists import IN_LIST, json_list


def _by_tile(db: Database, name: str, stage: str, tiles: Iterable[int]) -> dict[int, bytes]:
    sql = f"SELECT tile, {name} FROM stage_results WHERE stage = ? AND tile {IN_LIST} ORDER BY tile"
    return dict(db.execute(sql, [stage, json_list(tiles)]))


def result_inputs(db: Database, stage: str, tiles: Iterable[int]) -> dict[int, bytes]:
    return _by_tile(db, "inputs", stage, tiles)


def result_digests(db: Database, stage: str, tiles: Iterable[int]) -> dict[int, bytes]:
    return _by_tile(db, "digest", stage, tiles)


def result_data(db: Database, stage: str, tiles: Iterable[int]) -> dict[int, bytes]:
    return _by_tile(db, "data", stage, tiles)


def save_result(db: Database, stage: str, tile: int, inputs: bytes, data: bytes) -> None:
    if data:
        row = [stage, tile, inputs, digest_of(data), data]
        db.execute(
            "INSERT OR REPLACE INTO stage_results (stage, tile, inputs, digest, data) VALUES (?, ?, ?, ?, ?)", row
        )
    elif stage == "stitch":
        # The row is kept until the tile's features have been taken down.
        db.execute(
            "UPDATE stage_results SET inputs = ?, data = x'' WHERE stage = ? AND tile = ?", [inputs, stage, tile]
        )
    else:
        db.execute("DELETE FROM stage_results WHERE stage = ? AND tile = ?", [stage, tile])


def forget_inputs(db: Database, tiles: Iterable[int]) -> None:
    """Have every stage run again on these tiles."""
    db.execute(f"UPDATE stage_results SET inputs = NULL WHERE tile {IN_LIST}", [json_list(tiles)])
