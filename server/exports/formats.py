"""Choosing the format by the file's suffix."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from sqlite_utils import Database

from b2fmap.errors import B2FMapError
from b2fmap.server.boxes import Box
from b2fmap.server.exports.geojson import write_geojson
from b2fmap.server.files import require_folder_of, written_whole
from b2fmap.server.store.database import Store

Writer = Callable[[Database, Path, Box | None], None]


def writer_for(path: Path, autoware_rules: bool = False) -> Writer:
    """Raises if the map cannot be written there, so it also serves as a check before long work."""
    require_folder_of(path)
    if autoware_rules and path.suffix.lower() != ".osm":
        raise B2FMapError(f"--autoware-rules is for Lanelet2, but {path} does not end with .osm")
    match path.suffix.lower():
        case ".geojson" | ".json":
            return write_geojson
        case ".gpkg":
            from b2fmap.server.exports.geopackage import write_geopackage

            return write_geopackage
        case ".pmtiles":
            from b2fmap.server.exports.pmtiles import write_pmtiles

            return write_pmtiles
        case ".osm":
            from b2fmap.server.exports.lanelet2 import write_lanelet2

            return partial(write_lanelet2, folder=path.parent, autoware_rules=autoware_rules)
        case ".xodr":
            from b2fmap.server.exports.opendrive import write_opendrive

            return write_opendrive
    raise B2FMapError(f"cannot tell the format of {path}; end its name with .geojson, .gpkg, .pmtiles, .osm or .xodr")


def export_map(store: Store, path: Path, box: Box | None = None, autoware_rules: bool = False) -> None:
    """Write one revision of the map. An existing file is replaced only by a complete one."""
    if path.resolve() == store.path:
        raise B2FMapError(f"{path} is the store itself. Name another file")
    write = writer_for(path, autoware_rules)
    with written_whole(path) as draft, store.read() as db:
        write(db, draft, box)
