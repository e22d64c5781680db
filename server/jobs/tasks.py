"""A stage as a function from bytes to bytes, which is what a process pool or a Dask cluster runs.

It never sees the store. An empty result is `b""`.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any

import msgspec
from threadpoolctl import threadpool_limits

from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.excerpts import Excerpt
from b2fmap.pipeline.packing import pack, unpack, unpack_lazily
from b2fmap.pipeline.results import TileMap
from b2fmap.pipeline.stages import STAGES, is_empty
from b2fmap.server.store.tile_rows import tile_rows

Packed = Mapping[int, bytes]  # by work tile
_KEPT_EXCERPTS = 320  # some 40 MB; two stages of nine tiles read each


@cache
def stages() -> dict[str, Callable[..., Any]]:
    """The stages' functions, loaded with GTSAM and Numba."""
    functions = {stage.name: stage.function for stage in STAGES.values()}
    # Tiles are the unit of parallel work, and a sum split over threads would not repeat bit for bit.
    threadpool_limits(1)
    return functions


@lru_cache(_KEPT_EXCERPTS)
def _excerpt(data: bytes) -> Excerpt:
    """Most stages use few of a busy road's excerpts, and those of a tile beside the road use none."""
    return unpack_lazily(Excerpt, data)


def run_stage(key: int, name: str, excerpts: Sequence[bytes], *earlier: Packed) -> bytes:
    """The stage's packed result. That of the last stage is `TileRows`, ready to be published."""
    stage = STAGES[name]
    tile = WorkTile(key)
    arguments: list[Any] = [list(map(_excerpt, excerpts))] if stage.reads_drives else []
    for read, results in zip(stage.reads, earlier):
        arguments.append({WorkTile(other): unpack(STAGES[read].result, data) for other, data in results.items()})
    result = stages()[name](tile, *arguments)
    if is_empty(result):
        return b""
    return msgspec.msgpack.encode(tile_rows(tile, result)) if isinstance(result, TileMap) else pack(result)
