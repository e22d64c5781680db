"""Reading the published map."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from sqlite_utils import Database

from b2fmap.arrays import Floats
from b2fmap.features import LANE_CHANGES, rounded
from b2fmap.formats.covariances import upper_triangles
from b2fmap.pipeline.joining import join_pieces
from b2fmap.server.boxes import Box, wrap_longitude
from b2fmap.server.store.database import IN_LIST, column, count, json_list
from b2fmap.server.store.rows import Row, row_array, row_piece
from b2fmap.server.store.spatialite import blob_positions, ids_in_box

Feature = dict[str, Any]  # GeoJSON


@dataclass(frozen=True)
class Layer:
    table: str
    kind: str
    title: str
    geometry_type: str
    fields: tuple[str, ...] = ("type", "drives", "sigma_m", "last_seen")

    def properties(self, row: Row) -> dict[str, Any]:
        properties = {"kind": self.kind, **{name: row[name] for name in self.fields}}
        if "lane_uncertain" in properties:
            properties["lane_uncertain"] = bool(properties["lane_uncertain"])
        return properties | {"successors": json.loads(row["successors"])} if self is LANES else properties

    def feature(self, row: Row) -> Feature:
        positions = blob_positions(row["geometry"])
        geometry = {"type": "Point" if positions.ndim == 1 else "LineString", "coordinates": positions.tolist()}
        return {"type": "Feature", "id": row["id"], "geometry": geometry, "properties": self.properties(row)}


_LINE_FIELDS = ("type", "drives", "sigma_m", "last_seen", "colour", "lane_uncertain")
LANE_LINES = Layer("lane_lines", "lane_line", "Lane lines", "LineString", _LINE_FIELDS)
SIGNS = Layer("signs", "sign", "Signs", "Point")
PIECES = Layer("line_pieces", "lane_line", "Pieces of lane lines", "LineString", _LINE_FIELDS)
ROAD_CHANGES = Layer(
    "road_changes", "road_change", "Road changes", "Geometry", ("change", "type", "last_before", "date")
)
LANES = Layer(
    "lanes",
    "lane",
    "Lanes",
    "LineString",
    (
        "width_m",
        "left",
        "right",
        "successors",
        "left_neighbour",
        "right_neighbour",
        "lane_change",
        "drives",
        "last_seen",
        "turn",
        "speed_limit_kmh",
        "usual_speed_kmh",
    ),
)
MAP_LAYERS = (LANE_LINES, SIGNS, LANES)


def _touches(row: Row, box: Box) -> bool:
    positions = blob_positions(row["geometry"])
    shape = shapely.points(positions) if positions.ndim == 1 else shapely.linestrings(positions)
    west, south, east, north = box
    turns = np.array([0, -360, 360])
    # The envelope of two corners is a valid point or line where a box without area would be an invalid polygon.
    corners = shapely.multipoints([[(west + turn, south), (east + turn, north)] for turn in turns])
    boxes = shapely.envelope(corners) if west < east and south < north else shapely.convex_hull(corners)
    return bool(shapely.intersects(shape, boxes).any())


def select(
    db: Database, layer: Layer, box: Box | None = None, condition: str = "1", parameters: Iterable[object] = ()
) -> Iterator[Row]:
    """The rows that touch a box and meet a condition, in order of id."""
    if box:
        ids, corners = ids_in_box(layer.table, box)
        condition, parameters = f"id IN ({ids}) AND {condition}", [*corners, *parameters]
    rows = db.query(f"SELECT * FROM {layer.table} WHERE {condition} ORDER BY id", list(parameters))
    return (row for row in rows if not box or _touches(row, box))


def _extract_lanes(db: Database, box: Box) -> Iterator[Row]:
    inside = {row["id"] for row in select(db, LANES, box)}
    for row in select(db, LANES, None, f"id {IN_LIST}", [json_list(inside)]):
        row["successors"] = json_list(inside.intersection(json.loads(row["successors"])))
        row |= {side: None for side in ("left_neighbour", "right_neighbour") if row[side] not in inside}
        left, right = (row["lane_change"] in (side, "both") and row[f"{side}_neighbour"] for side in ("left", "right"))
        yield row | {"lane_change": LANE_CHANGES[bool(left) + 2 * bool(right)]}


def extract(db: Database, layer: Layer, box: Box | None) -> Iterator[Row]:
    """The rows that touch a box, as a map that refers to nothing outside itself.

    Its lanes bring the lines that bound them, and forget the lanes beyond.
    """
    if box and layer is LANES:
        return _extract_lanes(db, box)
    if box and layer is LANE_LINES:
        ids = {row[side] for row in select(db, LANES, box) for side in ("left", "right") if row[side]}
        ids.update(row["id"] for row in select(db, layer, box))
        return select(db, layer, None, f"id {IN_LIST}", [json_list(ids)])
    return select(db, layer, box)


def map_features(db: Database, box: Box | None = None) -> Iterator[Feature]:
    return (layer.feature(row) for layer in MAP_LAYERS for row in extract(db, layer, box))


def changed_features(db: Database, since: int) -> Iterator[Feature]:
    rows = "SELECT * FROM {} WHERE revision > ?"
    return (layer.feature(row) for layer in MAP_LAYERS for row in db.query(rows.format(layer.table), [since]))


def removed_ids(db: Database, since: int) -> list[int]:
    return column(db, "SELECT id FROM removed_features WHERE revision > ?", [since])


def changed_cells(db: Database, since: int) -> list[tuple[int, int]]:
    return sorted(db.execute("SELECT x, y FROM changed_tiles WHERE revision > ?", [since]))


def _triangles(covariances: Floats) -> list:
    return upper_triangles(covariances).round(8).tolist()


def _spline(control_points: Floats, covariances: Floats) -> dict[str, Any]:
    return {"control_points": rounded(control_points).tolist(), "covariances": _triangles(covariances)}


def piece_spline(row: Row) -> dict[str, Any]:
    piece = row_piece(row)
    spline = _spline(piece.control_points, piece.covariances)
    return {"id": row["id"], "line": row["line"], **PIECES.properties(row), **spline}


def sign_estimate(row: Row) -> dict[str, Any]:
    position, covariance = rounded(row_array(row["position"], 3)), row_array(row["covariance"], 3, 3)
    return {
        "id": row["id"],
        **SIGNS.properties(row),
        "position": position.tolist(),
        "covariance": _triangles(covariance),
    }


def feature_details(db: Database, id: int) -> Feature | None:
    """A lane with its edges. Or, with its uncertainty, a sign or the whole line that has a piece of this id."""
    for row in list(select(db, LANES, None, "id = ?", [id])):
        edges = {f"{side}_edge": row_array(row[f"{side}_edge"], -1, 3).tolist() for side in ("left", "right")}
        return LANES.feature(row) | edges
    for row in list(select(db, SIGNS, None, "id = ?", [id])):
        return SIGNS.feature(row) | {"covariance": sign_estimate(row)["covariance"]}
    for row in list(select(db, LANE_LINES, None, "id = (SELECT line FROM line_pieces WHERE id = ?)", [id])):
        line, pieces = next(join_pieces(map(row_piece, list(select(db, PIECES, None, "line = ?", [row["id"]])))))
        return LANE_LINES.feature(row) | {"pieces": pieces} | _spline(line.control_points, line.covariances)
    return None


def count_features(db: Database, layer: Layer) -> int:
    return count(db, f"idx_{layer.table}_geometry_rowid")


def map_summary(db: Database) -> str:
    lines, signs, lanes = (f"{count_features(db, layer):,} {layer.title.lower()}" for layer in MAP_LAYERS)
    return f"{lines}, {signs} and {lanes} from {count(db, 'drives'):,} drives"


@dataclass(frozen=True)
class Extent:
    bounds: Box  # west is above east if the map straddles the antimeridian
    centre: tuple[float, float]  # on a mapped road


def extent(db: Database) -> Extent | None:
    """Where the map is, or None if it is empty."""
    sql = " UNION ALL ".join(f"SELECT xmin, ymin, xmax, ymax FROM idx_{t}_geometry" for t in ("outlines", "signs"))
    boxes = np.array(db.execute(sql).fetchall())
    if not len(boxes):
        return None
    turned = boxes + np.where(boxes[:, :1] < 0, [360, 0, 360, 0], 0)
    boxes = min(boxes, turned, key=lambda each: round(np.ptp(each[:, ::2]), 3))
    (west, south), (east, north) = boxes[:, :2].min(axis=0).tolist(), boxes[:, 2:].max(axis=0).tolist()
    middle = np.array([west + east, south + north]) / 2
    nearest = boxes[np.linalg.norm((boxes[:, :2] + boxes[:, 2:]) / 2 - middle, axis=1).argmin()]
    ids, corners = ids_in_box(PIECES.table, tuple(nearest.tolist()))
    blobs = column(db, f"SELECT geometry FROM line_pieces WHERE id IN ({ids})", corners)
    places = np.concatenate([blob_positions(blob)[:, :2] for blob in blobs] or [nearest[None, :2]])
    lon, lat = places[np.linalg.norm((places - middle + 180) % 360 - 180, axis=1).argmin()].tolist()
    return Extent((wrap_longitude(west), south, wrap_longitude(east), north), (wrap_longitude(lon), lat))
