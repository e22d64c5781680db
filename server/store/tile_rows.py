"""What a work tile publishes, as the rows of the store's tables."""

from collections import defaultdict

from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.packing import pack
from b2fmap.pipeline.results import DriveFit, Finding, TileMap
from b2fmap.server.store.outline import one_line_a_road
from b2fmap.server.store.rows import TileRows, feature_row, lane_row, piece_row, sign_row, with_digest
from b2fmap.server.store.spatialite import blob_positions, multiline_blob


def tile_rows(tile: WorkTile, own: TileMap) -> TileRows:
    pieces = [piece_row(piece) for piece in own.pieces]
    unpainted = [each.lane.centre for each in own.lanes if each.lane.left.type == each.lane.right.type == "virtual"]
    shapes = [blob_positions(piece["geometry"]) for piece in pieces] + unpainted
    roads = one_line_a_road([shape[:, :2] for shape in shapes])
    tables = {
        "line_pieces": pieces,
        "signs": [sign_row(sign) for sign in own.signs],
        "lanes": [lane_row(each.lane, each.neighbours, each.probes) for each in own.lanes],
        "road_changes": [feature_row(change) for change in own.changes],
        "outlines": [with_digest({"id": tile.key, "geometry": multiline_blob(roads)})] if roads else [],
    }
    reports: defaultdict[str, tuple[list[DriveFit], list[Finding]]] = defaultdict(lambda: ([], []))
    for fit in own.fits:
        reports[fit.drive][0].append(fit)
    for finding in own.findings:
        reports[finding.drive][1].append(finding)
    return TileRows(tables, {drive: pack(report) for drive, report in reports.items()})
