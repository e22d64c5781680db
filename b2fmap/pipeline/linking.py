"""One map in memory from what its tiles publish: whole lines, and the links that cross the tiles' borders."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from b2fmap.features import LaneLine, LinkedLane, MapCrosswalk, MapSign, MapStopLine, MapTrafficLight, RoadChange
from b2fmap.geometry.grid import WorkTile
from b2fmap.lanes.junction_links import link_junctions
from b2fmap.lanes.limits import with_inherited_limits
from b2fmap.lanes.links import bounding_pieces
from b2fmap.pipeline.joining import join_pieces
from b2fmap.pipeline.reports import drive_report
from b2fmap.pipeline.results import TileMap
from b2fmap.pipeline.whole_changes import join_changes


@dataclass(frozen=True, eq=False)
class Built:
    lines: list[LaneLine]
    signs: list[MapSign]
    lanes: list[LinkedLane]
    stop_lines: list[MapStopLine]
    crosswalks: list[MapCrosswalk]
    traffic_lights: list[MapTrafficLight]
    changes: list[RoadChange]
    reports: dict[str, dict[str, Any]]  # by drive id

    def geojson(self) -> dict[str, Any]:
        layers: list[Any] = [self.lines, self.signs, self.lanes, self.stop_lines, self.crosswalks, self.traffic_lights]
        return {"type": "FeatureCollection", "features": [feature.geojson() for layer in layers for feature in layer]}


def _linked_lanes(tiles: Mapping[WorkTile, TileMap], line_of: Mapping[int | None, int]) -> list[LinkedLane]:
    shapes = {tile: {piece.id: piece.coordinates() for piece in own.pieces} for tile, own in tiles.items()}
    starting = defaultdict(list)
    for lane in sorted((each.lane for own in tiles.values() for each in own.lanes), key=lambda lane: lane.id):
        starting[lane.joints[0]].append(lane.id)
    linked = []
    for tile, own in tiles.items():
        near = {id: shape for other in tile.block() for id, shape in shapes.get(other, {}).items()}
        bounds = bounding_pieces(tile, np.array([each.probes for each in own.lanes]), near)
        for each, (left, right) in zip(own.lanes, bounds):
            lines = (line_of.get(left), line_of.get(right))
            linked.append(LinkedLane(each.lane, lines, each.neighbours, starting[each.lane.joints[-1]]))
    return linked


def _reports(tiles: Mapping[WorkTile, TileMap], drives: list[str]) -> dict[str, dict[str, Any]]:
    fits = defaultdict(list)
    findings = defaultdict(list)
    for own in tiles.values():
        for fit in own.fits:
            fits[fit.drive].append(fit)
        for finding in own.findings:
            findings[finding.drive].append(finding)
    return {drive: drive_report(fits[drive], findings[drive]) for drive in drives}


def linked(tiles: Mapping[WorkTile, TileMap], drives: list[str]) -> Built:
    lines = list(join_pieces(piece for own in tiles.values() for piece in own.pieces))
    line_of: dict[int | None, int] = {piece: line.id for line, pieces in lines for piece in pieces}
    stop_lines, crosswalks, traffic_lights = link_junctions(
        [stop_line for own in tiles.values() for stop_line in own.stop_lines],
        [crosswalk for own in tiles.values() for crosswalk in own.crosswalks],
        [light for own in tiles.values() for light in own.traffic_lights],
        [each.lane for own in tiles.values() for each in own.lanes],
    )
    return Built(
        lines=[line for line, _ in lines],
        signs=[sign for own in tiles.values() for sign in own.signs],
        lanes=with_inherited_limits(_linked_lanes(tiles, line_of)),
        stop_lines=stop_lines,
        crosswalks=crosswalks,
        traffic_lights=traffic_lights,
        changes=join_changes(change for own in tiles.values() for change in own.changes),
        reports=_reports(tiles, drives),
    )
