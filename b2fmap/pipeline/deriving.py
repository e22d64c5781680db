"""The `lanes` stage: a tile's lanes, from the evidence that its fusion left."""

from collections.abc import Mapping

from b2fmap.geometry.grid import WorkTile
from b2fmap.lanes.derive import derive_lanes
from b2fmap.pipeline.results import TileFusion, TileLanes


def lanes_of_tile(tile: WorkTile, fusions: Mapping[WorkTile, TileFusion]) -> TileLanes:
    evidence = fusions[tile].evidence
    return TileLanes(tuple(derive_lanes(tile, evidence)) if evidence else ())
