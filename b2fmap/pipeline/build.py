"""The whole pipeline in memory, for scripts and tests. The server runs the same stages from its store."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np

from b2fmap.drive import Drive
from b2fmap.errors import InputError
from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.excerpts import Excerpt, affected_tiles, cut_drive
from b2fmap.pipeline.linking import Built, linked
from b2fmap.pipeline.shortlist import shortlist, summarise
from b2fmap.pipeline.stages import STAGES, is_empty

Results = dict[str, dict[WorkTile, Any]]  # by stage and tile


def _shortlisted(excerpts: list[Excerpt]) -> list[Excerpt]:
    return list(compress(excerpts, shortlist(np.array([summarise(excerpt) for excerpt in excerpts]))))


def excerpts_by_tile(drives: Iterable[Drive]) -> dict[WorkTile, list[Excerpt]]:
    """For every tile that the drives affect, the excerpts of its block."""
    filed: dict[WorkTile, list[Excerpt]] = defaultdict(list)
    ids = set()
    for drive in drives:
        if drive.id in ids:
            raise InputError("id", f"two drives are called {drive.id!r}; give each its own id")
        ids.add(drive.id)
        for tile, excerpt in cut_drive(drive).items():
            filed[tile].append(excerpt)
    filed = {tile: _shortlisted(excerpts) for tile, excerpts in filed.items()}
    tiles = sorted(affected_tiles(excerpt for excerpts in filed.values() for excerpt in excerpts))
    return {tile: [excerpt for near in tile.block() for excerpt in filed.get(near, [])] for tile in tiles}


def run_stages(blocks: Mapping[WorkTile, list[Excerpt]], known: Results | None = None) -> Results:
    """Each stage on each tile, apart from the stages whose results are known."""
    results = dict(known or {})
    for stage in STAGES.values():
        if stage.name in results:
            continue
        results[stage.name] = {}
        for tile, excerpts in blocks.items():
            earlier = [
                {other: results[name][other] for other in reach.of(tile) if other in results[name]}
                for name, reach in stage.reads.items()
            ]
            if not stage.reads_drives and not any(tile in each for each in earlier):
                continue
            result = stage.function(tile, *([excerpts] if stage.reads_drives else []), *earlier)
            if not is_empty(result):
                results[stage.name][tile] = result
    return results


def build(drives: Iterable[Drive]) -> Built:
    drives = list(drives)
    return linked(run_stages(excerpts_by_tile(drives))["stitch"], [drive.id for drive in drives])


def build_map(drives: Iterable[Drive]) -> dict[str, Any]:
    """Align and fuse drives in this process, and return the map as a GeoJSON FeatureCollection."""
    return build(drives).geojson()
