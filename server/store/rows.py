"""Map features as table rows, and back.

Published rows hold plain numbers and no packed objects, so they outlive a change of the pipeline.
"""

from dataclasses import fields
from datetime import datetime
from typing import Any

import msgspec
import numpy as np

from b2fmap.arrays import Floats
from b2fmap.features import Lane, LaneEdge, LaneLine, RoadChange
from b2fmap.features.positions import geojson_feature
from b2fmap.server.digests import digest_of
from b2fmap.server.layers import Layer
from b2fmap.server.store.lists import json_list
from b2fmap.server.store.spatialite import blob_positions, doubles, geometry_blob

Row = dict[str, Any]
Feature = dict[str, Any]  # GeoJSON


class TileRows(msgspec.Struct):
    """All that one work tile publishes."""

    tables: dict[str, list[Row]] = {}
    reports: dict[str, bytes] = {}  # by drive id: its packed fits and findings


def with_digest(row: Row) -> Row:
    return row | {"digest": digest_of(msgspec.msgpack.encode(row))}


def stored(value: Any) -> Any:
    """A value as its column holds it."""
    if isinstance(value, np.ndarray):
        return doubles(value)
    if isinstance(value, list | tuple):
        return json_list(value)
    return value.item() if isinstance(value, np.generic) else value


def _row(id: int, coordinates: Floats, values: dict[str, Any]) -> Row:
    columns = {name: stored(value) for name, value in values.items() if name != "kind"}
    return with_digest(columns | {"id": int(id), "geometry": geometry_blob(coordinates)})


def feature_row(feature: Any, **more: Any) -> Row:
    """Of anything that has an id, coordinates and properties."""
    return _row(feature.id, feature.coordinates(), more | feature.properties())


def piece_row(piece: LaneLine) -> Row:
    head, tail = piece.joints()
    return feature_row(piece, head=head, tail=tail, control_points=piece.control_points, covariances=piece.covariances)


def landmark_row(landmark: Any) -> Row:
    return feature_row(landmark, **{member.name: getattr(landmark, member.name) for member in fields(landmark)})


def lane_row(lane: Lane, neighbours: tuple[int | None, int | None], probes: Floats) -> Row:
    """Without its lines and successors, which are found when it is published."""
    head, tail = lane.joints
    values = lane.properties(neighbours)
    values |= {"head": head, "tail": tail, "probes": probes, "inherits_limit": lane.inherits_limit}
    for side, edge in (("left", lane.left), ("right", lane.right)):
        values |= {f"{side}_edge": edge.positions, f"{side}_type": edge.type}
    return _row(lane.id, lane.centre, values)


def row_array(blob: bytes, *shape: int) -> Floats:
    return np.frombuffer(blob, "<f8").reshape(shape)


def _seconds(date: str) -> float:
    return datetime.fromisoformat(date).timestamp()


def row_properties(layer: Layer, row: Row) -> dict[str, Any]:
    properties = {"kind": layer.kind}
    for field in layer.fields:
        value = row[field.name]
        if field.type == "ids":
            value = msgspec.json.decode(value)
        elif field.type == "flag":
            value = bool(value)
        properties[field.name] = value
    return properties


def row_geojson(layer: Layer, row: Row) -> Feature:
    return geojson_feature(row["id"], blob_positions(row["geometry"]), row_properties(layer, row))


def row_landmark(layer: Layer, row: Row) -> Any:
    """The inverse of `landmark_row`: an instance of the layer's `landmark` class, with its links."""
    assert layer.landmark
    values = row | row_properties(layer, row) | {"last_seen": _seconds(row["last_seen"])}

    def member(value: Any) -> Any:
        if isinstance(value, bytes):
            return row_array(value, -1, 3).squeeze()
        return tuple(value) if isinstance(value, list) else value

    return layer.landmark(**{each.name: member(values[each.name]) for each in fields(layer.landmark)})


def row_piece(row: Row) -> LaneLine:
    return LaneLine(
        id=row["id"],
        type=row["type"],
        control_points=row_array(row["control_points"], -1, 3),
        covariances=row_array(row["covariances"], -1, 3, 3),
        drives=row["drives"],
        sigma_m=row["sigma_m"],
        last_seen=_seconds(row["last_seen"]),
        colour=row["colour"],
        lane_uncertain=bool(row["lane_uncertain"]),
    )


def row_change(row: Row) -> RoadChange:
    return RoadChange(
        id=row["id"],
        change=row["change"],
        type=row["type"],
        positions=blob_positions(row["geometry"]),
        last_before=_seconds(row["last_before"]),
        date=_seconds(row["date"]),
    )


def row_lane(row: Row) -> Lane:
    def edge(side: str) -> LaneEdge:
        may_cross = row["lane_change"] in (side, "both")
        return LaneEdge(row_array(row[f"{side}_edge"], -1, 3), row[f"{side}_type"], may_cross)

    return Lane(
        centre=blob_positions(row["geometry"]),
        left=edge("left"),
        right=edge("right"),
        width_m=row["width_m"],
        drives=row["drives"],
        last_seen=_seconds(row["last_seen"]),
        turn=row["turn"],
        speed_limit_kmh=row["speed_limit_kmh"],
        usual_speed_kmh=row["usual_speed_kmh"],
        inherits_limit=bool(row["inherits_limit"]),
    )
