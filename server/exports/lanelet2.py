"""The map as a Lanelet2 file."""

from pathlib import Path

from sqlite_utils import Database

from b2fmap.formats.lanelet2 import lanelet2_lines
from b2fmap.server.boxes import Box
from b2fmap.server.store.published import LANES, SIGNS, select
from b2fmap.server.store.rows import row_lane
from b2fmap.server.store.spatialite import blob_positions


def write_lanelet2(db: Database, path: Path, box: Box | None) -> None:
    lanes = [row_lane(row) for row in select(db, LANES, box)]
    signs = [(row["id"], row["type"], blob_positions(row["geometry"])) for row in select(db, SIGNS, box)]
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(lanelet2_lines(lanes, signs))
