"""The `stitch` stage: all that a tile publishes, cut so that it meets its neighbours' exactly."""

from collections.abc import Mapping

from b2fmap.geometry.grid import WorkTile
from b2fmap.lanes.borders import stitch_lanes
from b2fmap.lanes.links import neighbours, probes_of
from b2fmap.pipeline.line_borders import stitch_lines
from b2fmap.pipeline.results import StitchedLane, TileAlignment, TileFusion, TileLanes, TileMap


def stitch_tile(
    tile: WorkTile,
    alignments: Mapping[WorkTile, TileAlignment],
    fusions: Mapping[WorkTile, TileFusion],
    derived: Mapping[WorkTile, TileLanes],
) -> TileMap:
    alignment = alignments.get(tile, TileAlignment())
    fusion = fusions.get(tile, TileFusion())
    lanes = stitch_lanes(tile, {other: result.lanes for other, result in derived.items()})
    return TileMap(
        pieces=tuple(stitch_lines(tile, fusions)),
        signs=fusion.signs,
        stop_lines=fusion.stop_lines,
        crosswalks=fusion.crosswalks,
        traffic_lights=fusion.traffic_lights,
        lanes=tuple(map(StitchedLane, lanes, neighbours(lanes), probes_of(tile, lanes))),
        changes=fusion.changes,
        fits=alignment.fits + fusion.fits,
        findings=alignment.findings + fusion.findings,
    )
