"""The map as an OpenDRIVE file."""

from pathlib import Path

from sqlite_utils import Database

from b2fmap.formats.opendrive import opendrive_lines
from b2fmap.server.boxes import Box
from b2fmap.server.exports.road_map import read_road_map


def write_opendrive(db: Database, path: Path, box: Box | None) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(opendrive_lines(read_road_map(db, box)))
