"""Rendered tiles, kept in each web process until the map changes under them."""

import gzip
import threading
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from cachetools import LRUCache
from sqlite_utils import Database

from b2fmap.server.digests import digest_of
from b2fmap.server.layers import DETAIL_ZOOM
from b2fmap.server.store.database import revision
from b2fmap.server.store.published import changed_cells
from b2fmap.server.tiles.map_tiles import render_map_tile
from b2fmap.server.xyz import BUFFER, CHANGE_ZOOM, Tile

_ENTRY_OVERHEAD_BYTES = 500  # so that empty tiles count too


@dataclass(frozen=True)
class Rendered:
    plain: bytes
    gzipped: bytes
    etag: str

    @classmethod
    def of(cls, data: bytes) -> "Rendered":
        return cls(data, gzip.compress(data, 5, mtime=0) if data else b"", digest_of(data).hex())

    def size(self) -> int:
        return len(self.plain) + len(self.gzipped) + _ENTRY_OVERHEAD_BYTES


def _draws_any(tile: Tile, cells: set[tuple[int, int]], cell_array: np.ndarray) -> bool:
    if tile.z >= CHANGE_ZOOM:
        return (tile.x >> tile.z - CHANGE_ZOOM, tile.y >> tile.z - CHANGE_ZOOM) in cells
    left, top, right, bottom = tile.reach(CHANGE_ZOOM, 2 * BUFFER)
    x, y = cell_array.T
    # An outline is drawn up to a pixel beside its lines, so the tile is taken a little larger.
    return bool((((x + 1 - left) % 2**CHANGE_ZOOM <= right - left + 1) & (y + 1 >= top) & (y <= bottom)).any())


class TileCache:
    def __init__(self, capacity_bytes: int) -> None:
        self._tiles: LRUCache[Tile, Rendered] = LRUCache(capacity_bytes, getsizeof=Rendered.size)
        self._revision = 0
        self._lock = threading.Lock()
        # SQLite frees the GIL at every row, and threads that hand it to and fro take longer than a small tile does.
        self._rendering = threading.Lock()

    def get(self, db: Database, tile: Tile) -> tuple[Rendered, bool]:
        """The tile, at least as new as the snapshot `db`, and whether it was cached."""
        current = revision(db)
        with self._lock:
            if current > self._revision:
                self._evict_changed(db)
                self._revision = current
            rendered = self._tiles.get(tile)
        if rendered:
            return rendered, True
        with self._rendering if tile.z >= DETAIL_ZOOM else nullcontext():
            rendered = Rendered.of(render_map_tile(db, tile))
        with self._lock:
            # Another thread may have seen a later revision meanwhile, and its eviction would miss this tile.
            if current == self._revision and rendered.size() <= self._tiles.maxsize:
                self._tiles[tile] = rendered
        return rendered, False

    def _evict_changed(self, db: Database) -> None:
        cells = changed_cells(db, self._revision) if self._tiles else []
        if cells:
            lookups = set(cells), np.array(cells)
            for tile in [tile for tile in self._tiles if _draws_any(tile, *lookups)]:
                del self._tiles[tile]
