"""Features with what GeoJSON leaves out: their splines, covariances and edges."""

from dataclasses import Field, fields
from typing import Any

import numpy as np
from sqlite_utils import Database

from b2fmap.arrays import Floats
from b2fmap.features import LaneLine, rounded
from b2fmap.formats.covariances import upper_triangles
from b2fmap.pipeline.joining import join_pieces
from b2fmap.server.layers import LANDMARKS, LANE_LINES, LANES, PIECES, Layer
from b2fmap.server.store.published import row_of, select
from b2fmap.server.store.rows import Feature, Row, row_geojson, row_landmark, row_lane, row_piece, row_properties

_VARIANCE_DIGITS = 8  # of m², so a tenth of a millimetre


def _triangles(covariances: Floats) -> list:
    return upper_triangles(covariances).round(_VARIANCE_DIGITS).tolist()


def _spline(line: LaneLine) -> dict[str, Any]:
    return {"control_points": rounded(line.control_points).tolist(), "covariances": _triangles(line.covariances)}


def piece_spline(row: Row) -> dict[str, Any]:
    return {"id": row["id"], "line": row["line"], **row_properties(PIECES, row), **_spline(row_piece(row))}


def estimate_members(layer: Layer) -> list[Field]:
    """A landmark's members beside its id, properties and covariance: its positions, and such as its heading."""
    assert layer.landmark
    others = {"id", "covariance", *(field.name for field in layer.fields)}
    return [member for member in fields(layer.landmark) if member.name not in others]


def _estimate(layer: Layer, row: Row) -> dict[str, Any]:
    landmark = row_landmark(layer, row)
    members = {member.name: getattr(landmark, member.name) for member in estimate_members(layer)}
    plain = {name: rounded(each).tolist() if isinstance(each, np.ndarray) else each for name, each in members.items()}
    return plain | {"covariance": _triangles(landmark.covariance)}


def landmark_estimate(layer: Layer, row: Row) -> dict[str, Any]:
    return {"id": row["id"], **row_properties(layer, row), **_estimate(layer, row)}


def feature_details(db: Database, id: int) -> Feature | None:
    """A lane with its edges. Or, with its uncertainty, a landmark or the whole line that has a piece of this id."""
    if row := row_of(db, LANES, id):
        lane = row_lane(row)
        edges = {"left_edge": lane.left.positions.tolist(), "right_edge": lane.right.positions.tolist()}
        return row_geojson(LANES, row) | edges
    for layer in LANDMARKS:
        if row := row_of(db, layer, id):
            return row_geojson(layer, row) | _estimate(layer, row)
    if (piece := row_of(db, PIECES, id)) and (row := row_of(db, LANE_LINES, piece["line"])):
        line, pieces = next(join_pieces(map(row_piece, select(db, PIECES, None, "line = ?", [row["id"]]))))
        return row_geojson(LANE_LINES, row) | {"pieces": pieces} | _spline(line)
    return None
