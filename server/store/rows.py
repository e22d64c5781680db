"""Map features as table rows, and back.

Published rows hold plain numbers and no packed objects, so they outlive a change of the pipeline.
"""

from datetime import datetime
from typing import Any

import msgspec
import numpy as np

from b2fmap.arrays import Floats
from b2fmap.features import Lane, LaneEdge, LaneLine, MapSign, RoadChange
from b2fmap.server.digests import digest_of
from b2fmap.server.store.spatialite import blob_positions, doubles, geometry_blob

Row = dict[str, Any]


class TileRows(msgspec.Struct):
    """All that one work tile publishes."""

    tables: dict[str, list[Row]] = {}
    reports: dict[str, bytes] = {}  # by drive id: its packed fits and findings


def with_digest(row: Row) -> Row:
    return row | {"digest": digest_of(msgspec.msgpack.encode(row))}


def feature_row(feature: LaneLine | MapSign | RoadChange, **more: Any) -> Row:
    properties = {name: value for name, value in feature.properties().items() if name != "kind"}
    # NumPy scalars would be stored as blobs.
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in properties.items()}
    return with_digest({"id": int(feature.id), **plain, "geometry": geometry_blob(feature.coordinates()), **more})


def piece_row(piece: LaneLine) -> Row:
    head, tail = piece.joints()
    arrays = {"control_points": doubles(piece.control_points), "covariances": doubles(piece.covariances)}
    return feature_row(piece, head=head, tail=tail, **arrays)


def sign_row(sign: MapSign) -> Row:
    return feature_row(sign, position=doubles(sign.position), covariance=doubles(sign.covariance))


def lane_row(lane: Lane, neighbours: tuple[int | None, int | None], probes: Floats) -> Row:
    """Without its lines and successors, which are found when it is published."""
    row = {name: value for name, value in lane.properties(neighbours).items() if name != "kind"}
    for side, edge in (("left", lane.left), ("right", lane.right)):
        row |= {f"{side}_edge": doubles(edge.positions), f"{side}_type": edge.type}
    head, tail = lane.joints
    return with_digest(
        row
        | {"id": lane.id, "head": head, "tail": tail, "probes": doubles(probes), "geometry": geometry_blob(lane.centre)}
    )


def row_array(blob: bytes, *shape: int) -> Floats:
    return np.frombuffer(blob, "<f8").reshape(shape)


def row_piece(row: Row) -> LaneLine:
    return LaneLine(
        row["id"],
        row["type"],
        row_array(row["control_points"], -1, 3),
        row_array(row["covariances"], -1, 3, 3),
        row["drives"],
        row["sigma_m"],
        datetime.fromisoformat(row["last_seen"]).timestamp(),
        row["colour"],
        bool(row["lane_uncertain"]),
    )


def row_lane(row: Row) -> Lane:
    left, right = (
        LaneEdge(row_array(row[f"{side}_edge"], -1, 3), row[f"{side}_type"], row["lane_change"] in (side, "both"))
        for side in ("left", "right")
    )
    last_seen = datetime.fromisoformat(row["last_seen"]).timestamp()
    planning = {name: row[name] for name in ("turn", "speed_limit_kmh", "usual_speed_kmh")}
    return Lane(blob_positions(row["geometry"]), left, right, row["width_m"], row["drives"], last_seen, **planning)
