"""Tiles of the drives before fusion: as they were uploaded, or aligned."""

import threading
from collections.abc import Sequence

from cachetools import LRUCache
from sqlite_utils import Database

from b2fmap.features import Trace
from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.excerpts import Excerpt
from b2fmap.pipeline.packing import unpack
from b2fmap.pipeline.results import TileAlignment
from b2fmap.pipeline.traces import drive_traces
from b2fmap.server.boxes import touch, widened
from b2fmap.server.store.excerpts import driven_tiles, excerpt_data, list_excerpts
from b2fmap.server.store.queue import around
from b2fmap.server.store.spatialite import doubles
from b2fmap.server.store.stage_results import result_data, result_digests
from b2fmap.server.tiles.encoding import LayerEncoder
from b2fmap.server.xyz import Tile

MIN_ZOOM = 13  # a tile then covers a few dozen work tiles at most
SHOWN_DRIVES = 50  # in one work tile; more would only blot each other out
_MARGIN_M = 500.0  # excerpts are indexed by their track, and lines lie beside it
_OVERHANG_M = 50.0  # a trace may end a little past its work tile's border
_ENTRY_OVERHEAD_BYTES = 500  # of the cache's key and list
_TRACE_OVERHEAD_BYTES = 300  # of Python's objects around its array
_LINES = LayerEncoder("lines", "LineString", {"drive": str, "type": str})
_TRACKS = LayerEncoder("tracks", "LineString", {"drive": str})


def _size(traces: list[Trace]) -> int:
    return _ENTRY_OVERHEAD_BYTES + sum(_TRACE_OVERHEAD_BYTES + trace.coordinates.nbytes for trace in traces)


class DriveTiles:
    """Keeps each work tile's traces under a key that names all they were made from, so none goes stale."""

    def __init__(self, capacity_bytes: int) -> None:
        self._traces: LRUCache[tuple, list[Trace]] = LRUCache(capacity_bytes, getsizeof=_size)
        # One at a time: a browser asks at once for many tiles over the same work tile.
        self._lock = threading.Lock()

    def render(self, db: Database, tile: Tile, aligned: bool, condition: str, parameters: Sequence[object]) -> bytes:
        """The tile of the drives that meet an SQL condition."""
        if tile.z < MIN_ZOOM:
            return b""
        near = driven_tiles(db, widened(tile.box(), _MARGIN_M))
        if aligned:
            condition += " AND (SELECT state FROM jobs WHERE jobs.id = job) IN ('done', 'failed')"
        traces = [
            trace
            for key in sorted(around(near))
            if _overlaps(WorkTile(key), tile)
            for trace in self._of_work_tile(db, key, aligned, condition, parameters)
        ]
        lines = [(0, doubles(each.coordinates), each.drive, each.type) for each in traces if each.type != "track"]
        tracks = [(0, doubles(each.coordinates), each.drive) for each in traces if each.type == "track"]
        return _LINES.encode(lines, tile.projection(), tile.z) + _TRACKS.encode(tracks, tile.projection(), tile.z)

    def _of_work_tile(
        self, db: Database, key: int, aligned: bool, condition: str, parameters: Sequence[object]
    ) -> list[Trace]:
        block = around([key])
        listed = list_excerpts(db, block, condition, parameters)
        # Drives that pass through the tile itself go before those that only pass by.
        own = {excerpt.drive for excerpt in list_excerpts(db, [key], condition, parameters)}
        latest = sorted({excerpt.drive for excerpt in listed}, key=lambda drive: (drive in own, drive))[-SHOWN_DRIVES:]
        listed = [excerpt for excerpt in listed if excerpt.drive in latest]
        if not listed:
            return []
        name = (key, tuple(listed), tuple(result_digests(db, "align", block).items()) if aligned else None)
        with self._lock:
            traces = self._traces.get(name)
            if traces is None:
                excerpts = [unpack(Excerpt, data) for data in excerpt_data(db, listed)]
                packed = result_data(db, "align", block if aligned else [])
                alignments = {WorkTile(other): unpack(TileAlignment, data) for other, data in packed.items()}
                traces = drive_traces(WorkTile(key), excerpts, alignments if aligned else None)
                traces = [trace for trace in traces if len(trace.coordinates) > 1]
                if _size(traces) <= self._traces.maxsize:
                    self._traces[name] = traces
        return traces


def _overlaps(work_tile: WorkTile, tile: Tile) -> bool:
    return touch(widened(work_tile.bounds, _OVERHANG_M), tile.box())
