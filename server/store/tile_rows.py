"""What a work tile publishes, as the rows of the store's tables."""

from collections import defaultdict

from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.packing import pack
from b2fmap.pipeline.results import DriveFit, Finding, TileMap
from b2fmap.server.layers import LANDMARKS
from b2fmap.server.store.outline import one_line_a_road
from b2fmap.server.store.rows import TileRows, feature_row, landmark_row, lane_row, piece_row, with_digest
from b2fmap.server.store.spatialite import blob_positions, multiline_blob


def tile_rows(tile: WorkTile, own: TileMap) -> TileRows:
    pieces = [piece_row(piece) for piece in own.pieces]
    unpainted = [each.lane.centre for each in own.lanes if each.lane.left.type == each.lane.right.type == "virtual"]
    shapes = [blob_positions(piece["geometry"]) for piece in pieces] + unpainted
    roads = one_line_a_road([shape[:, :2] for shape in shapes])
    tables = {
        "line_pieces": pieces,
        "lanes": [lane_row(each.lane, each.neighbours, each.probes) for each in own.lanes],
        "road_changes": [feature_row(change) for change in own.changes],
        "outlines": [with_digest({"id": tile.key, "geometry": multiline_blob(roads)})] if roads else [],
    }
    for layer in LANDMARKS:
        tables[layer.table] = [landmark_row(landmark) for landmark in getattr(own, layer.table)]
    return TileRows(tables, _reports(own))


def _reports(own: TileMap) -> dict[str, bytes]:
    fits: defaultdict[str, list[DriveFit]] = defaultdict(list)
    findings: defaultdict[str, list[Finding]] = defaultdict(list)
    for fit in own.fits:
        fits[fit.drive].append(fit)
    for finding in own.findings:
        findings[finding.drive].append(finding)
    return {drive: pack((fits[drive], findings[drive])) for drive in sorted({*fits, *findings})}
