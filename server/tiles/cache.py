"""Rendered tiles, kept in each web process until the map changes under them."""

import threading
from typing import NamedTuple

import deflate
from cachetools import LRUCache
from rtree.index import Index
from sqlite_utils import Database

from b2fmap.server.digests import digest_of
from b2fmap.server.store.database import revision
from b2fmap.server.store.published import changed_cells
from b2fmap.server.tiles.map_tiles import EVERY_LAYER, render_map_tile
from b2fmap.server.xyz import BUFFER, CHANGE_ZOOM, Tile

_ENTRY_OVERHEAD_BYTES = 500  # so that empty tiles count too
_GZIP_LEVEL = 1  # level 6 takes twice as long, and saves 3 % of a tile


class Rendered(NamedTuple):
    plain: bytes
    gzipped: bytes
    etag: str

    @classmethod
    def of(cls, data: bytes) -> "Rendered":
        return cls(data, bytes(deflate.gzip_compress(data, _GZIP_LEVEL)) if data else b"", digest_of(data).hex())

    def size(self) -> int:
        return len(self.plain) + len(self.gzipped) + _ENTRY_OVERHEAD_BYTES


class _ChangedCells:
    def __init__(self, cells: list[tuple[int, int]]) -> None:
        self._cells = set(cells)
        self._index = Index((0, (x, y, x + 1, y + 1), None) for x, y in cells)

    def drawn_in(self, tile: Tile) -> bool:
        if tile.z >= CHANGE_ZOOM:
            return (tile.x >> tile.z - CHANGE_ZOOM, tile.y >> tile.z - CHANGE_ZOOM) in self._cells
        # An outline is drawn up to a pixel beside its lines, so the tile is taken a little larger.
        left, top, right, bottom = tile.reach(CHANGE_ZOOM, 2 * BUFFER)
        turns = (0, -(2**CHANGE_ZOOM), 2**CHANGE_ZOOM)
        return any(self._index.count((left + turn, top, right + turn, bottom)) for turn in turns)


class TileCache:
    def __init__(self, capacity_bytes: int) -> None:
        self._tiles: LRUCache[tuple[Tile, tuple[str, ...]], Rendered] = LRUCache(capacity_bytes, Rendered.size)
        self._revision = 0
        self._lock = threading.Lock()

    def get(self, db: Database, tile: Tile, layers: tuple[str, ...] = EVERY_LAYER) -> tuple[Rendered, bool]:
        """The tile, at least as new as the map is now, and whether it was cached. It needs no transaction."""
        if not self._tiles.maxsize:
            return Rendered.of(render_map_tile(db, tile, layers)), False
        current = revision(db)
        with self._lock:
            if current > self._revision:
                self._evict_changed(db)
                self._revision = current
            rendered = self._tiles.get((tile, layers))
        if rendered:
            return rendered, True
        rendered = Rendered.of(render_map_tile(db, tile, layers))
        with self._lock:
            # Another thread may have seen a later revision meanwhile, and its eviction would miss this tile.
            if current == self._revision and rendered.size() <= self._tiles.maxsize:
                self._tiles[tile, layers] = rendered
        return rendered, False

    def _evict_changed(self, db: Database) -> None:
        if self._tiles and (cells := changed_cells(db, self._revision)):
            changed = _ChangedCells(cells)
            for tile, layers in list(self._tiles):
                if changed.drawn_in(tile):
                    del self._tiles[tile, layers]
