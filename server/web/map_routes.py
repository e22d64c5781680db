"""Routes that give the map's features."""

from functools import partial
from typing import Any

from flask import Blueprint, Response, request
from sqlite_utils import Database
from werkzeug.exceptions import NotFound

from b2fmap.server.boxes import parse_box
from b2fmap.server.exports.geojson import feature_collection
from b2fmap.server.layers import LANDMARKS, MAP_LAYERS, PIECES
from b2fmap.server.store import published
from b2fmap.server.store.database import require_followable, revision
from b2fmap.server.store.details import feature_details, landmark_estimate, piece_spline
from b2fmap.server.store.published import select
from b2fmap.server.store.road_changes import whole_changes
from b2fmap.server.web.access import needs
from b2fmap.server.web.parameters import choice, optional_box, whole_number
from b2fmap.server.web.responses import GEOJSON, json_response, streamed
from b2fmap.server.web.site import site
from b2fmap.server.xyz import CHANGE_ZOOM

routes = Blueprint("map", __name__)


@routes.get("/api/layers")
@needs("read")
def layers() -> Response:
    described = [
        {
            "name": layer.table,
            "kind": layer.kind,
            "title": layer.title,
            "geometry_type": layer.geometry_type,
            "colour": layer.colour,
            "min_zoom": layer.min_zoom,
            "fields": layer.fields,
        }
        for layer in MAP_LAYERS
    ]
    return json_response({"layers": described})


@routes.get("/api/map.geojson")
@needs("read")
def whole_map() -> Response:
    box = optional_box()
    return streamed(lambda db: feature_collection(db, published.map_features(db, box)), GEOJSON)


@routes.get("/api/road-changes")
@needs("read")
def road_changes() -> Response:
    box = optional_box()
    return streamed(lambda db: feature_collection(db, (each.geojson() for each in whole_changes(db, box))), GEOJSON)


@routes.get("/api/features/<b2fmap_number:id>")
@needs("read")
def feature(id: int) -> Response:
    with site().store.read() as db:
        details = feature_details(db, id)
    if details is None:
        raise NotFound(f"the map has no feature {id}; a feature that changes gets a new id")
    return json_response(details, media_type=GEOJSON)


@routes.get("/api/splines")
@needs("read")
def splines() -> Response:
    box = parse_box(request.args.get("bbox", ""))

    def members(db: Database) -> dict[str, Any]:
        answer = {"revision": revision(db), "lines": map(piece_spline, select(db, PIECES, box))}
        for layer in LANDMARKS:
            answer[layer.table] = map(partial(landmark_estimate, layer), select(db, layer, box))
        return answer

    return streamed(members)


@routes.get("/api/changes")
@needs("read")
def changes() -> Response:
    since = whole_number("since", None)
    with_features = choice("features", ("true", "false")) != "false"

    def members(db: Database) -> dict[str, Any]:
        require_followable(db, since)
        tiles = [(CHANGE_ZOOM, x, y) for x, y in published.changed_cells(db, since)]
        answer: dict[str, Any] = {"since": since, "revision": revision(db), "tiles": tiles}
        if with_features:
            answer |= {"removed": published.removed_ids(db, since), "features": published.changed_features(db, since)}
        return answer

    return streamed(members)
