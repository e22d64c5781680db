"""The table of stages, from which both the in-memory build and the server's worker run.

A stage is a pure function of a work tile, of the excerpts around it, and of earlier stages' results around it.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from pkgutil import resolve_name
from typing import Any

from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.results import TileAlignment, TileFusion, TileLanes, TileMap


class Reach(Enum):
    """The tiles whose results a stage reads."""

    OWN = auto()
    BLOCK = auto()  # its own and the eight around it
    LOWER = auto()  # those of the block up to its own key, since a tile gives way to those of lower key

    def of(self, tile: WorkTile) -> list[WorkTile]:
        if self is Reach.OWN:
            return [tile]
        return [other for other in tile.block() if self is Reach.BLOCK or other.key <= tile.key]

    def readers(self, tiles: Iterable[WorkTile]) -> set[WorkTile]:
        """At least the tiles that read any of these."""
        return {near for tile in tiles for near in ([tile] if self is Reach.OWN else tile.block())}


@dataclass(frozen=True)
class Stage:
    name: str
    entry_point: str  # imported on first use, so that a process that only plans loads neither GTSAM nor Numba
    result: type
    reads_drives: bool = False  # if so, the block's excerpts follow the tile among its arguments
    reads: Mapping[str, Reach] = field(default_factory=dict)  # then comes each of these stages' results, by tile

    @property
    def function(self) -> Callable[..., Any]:
        return resolve_name(f"b2fmap.pipeline.{self.entry_point}")


STAGES = {
    stage.name: stage
    for stage in (
        Stage("align", "aligning:align_tile", TileAlignment, reads_drives=True),
        Stage("fuse", "fusing:fuse_tile", TileFusion, reads_drives=True, reads={"align": Reach.BLOCK}),
        Stage("lanes", "deriving:lanes_of_tile", TileLanes, reads={"fuse": Reach.OWN}),
        Stage(
            "stitch",
            "stitching:stitch_tile",
            TileMap,
            reads={"align": Reach.OWN, "fuse": Reach.LOWER, "lanes": Reach.LOWER},
        ),
    )
}


def is_empty(result: object) -> bool:
    """Empty results are not kept, and later stages do not get them."""
    return not any(vars(result).values())


def plan(affected: Iterable[WorkTile]) -> dict[str, set[WorkTile]]:
    """For each stage, the tiles whose inputs may differ once the drives that affect these tiles have changed."""
    affected = set(affected)
    tiles: dict[str, set[WorkTile]] = {}
    for stage in STAGES.values():
        tiles[stage.name] = affected.union(*(reach.readers(tiles[earlier]) for earlier, reach in stage.reads.items()))
    return tiles
