"""The map as one PMTiles archive, holding the same tiles as the server gives."""

import gzip
from collections.abc import Iterator
from pathlib import Path

from pmtiles.tile import Compression, TileType, zxy_to_tileid
from pmtiles.writer import write
from sqlite_utils import Database
from tqdm import tqdm

from b2fmap.errors import B2FMapError
from b2fmap.server.boxes import Box, touch
from b2fmap.server.layers import MAP_LAYERS, NAME
from b2fmap.server.store.published import extent
from b2fmap.server.tiles.descriptions import placement, vector_layers
from b2fmap.server.tiles.map_tiles import has_features, render_map_tile
from b2fmap.server.xyz import MAX_ZOOM, Tile

# From here on every layer shows, so the children of an empty tile are empty.
_EVERYTHING_SHOWS_ZOOM = max(layer.min_zoom for layer in MAP_LAYERS) + 1


def _tiles(db: Database, box: Box | None) -> Iterator[tuple[int, bytes]]:
    """In the archive's order, visiting only branches of the tree that hold something."""
    level = [Tile(0, 0, 0)]
    while level:
        below = []
        for id, tile in sorted((zxy_to_tileid(*tile), tile) for tile in level if not box or touch(tile.box(), box)):
            data = render_map_tile(db, tile)
            if data:
                yield id, data
            if tile.z < MAX_ZOOM and (data or (tile.z < _EVERYTHING_SHOWS_ZOOM and has_features(db, tile))):
                below += tile.children()
        level = below


def write_pmtiles(db: Database, path: Path, box: Box | None) -> None:
    where = extent(db, box)
    if not where:
        raise B2FMapError("there is no map here, and a PMTiles archive cannot be empty")
    with write(path) as writer:
        for id, data in tqdm(_tiles(db, box), "export", unit=" tiles", disable=None, leave=False):
            writer.write_tile(id, gzip.compress(data, mtime=0))
        if not writer.addressed_tiles:
            raise B2FMapError("the map lies beyond 85° of latitude, where Web Mercator has no tiles")
        place = placement(where)
        *centre, zoom = place["center"]
        names = ("min_lon_e7", "min_lat_e7", "max_lon_e7", "max_lat_e7", "center_lon_e7", "center_lat_e7")
        header = {name: round(degrees * 1e7) for name, degrees in zip(names, [*place["bounds"], *centre])}
        kinds = {"tile_type": TileType.MVT, "tile_compression": Compression.GZIP}
        writer.finalize(
            {**header, **kinds, "center_zoom": int(zoom)},
            {"name": NAME, "format": "pbf", "vector_layers": vector_layers()},
        )
