"""The map as a Lanelet2 file, with Autoware's projector file beside it."""

from pathlib import Path

from sqlite_utils import Database

from b2fmap.formats.lanelet2 import PROJECTOR_FILE, is_own_projector, osm_lines, projector_yaml
from b2fmap.server.boxes import Box
from b2fmap.server.exports.road_map import read_road_map
from b2fmap.server.files import written_whole


def write_lanelet2(db: Database, path: Path, box: Box | None, *, folder: Path, autoware_rules: bool) -> None:
    """`path` is a draft, and `folder` is where it will end up."""
    map = read_road_map(db, box)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(osm_lines(map, autoware_rules))
    if not has_foreign_projector(folder):
        with written_whole(folder / PROJECTOR_FILE) as draft:
            draft.write_text(projector_yaml(map), encoding="utf-8", newline="\n")


def has_foreign_projector(folder: Path) -> bool:
    path = folder / PROJECTOR_FILE
    return path.exists() and not is_own_projector(path.read_bytes())
