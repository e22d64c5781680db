"""The map's part of the OpenAPI description: features, changes, tiles and OGC API - Features."""

from b2fmap.features import LANE_CHANGES
from b2fmap.server.store.published import MAP_LAYERS
from b2fmap.server.web import ogc_routes
from b2fmap.server.web.openapi_parts import (
    BOX,
    COUNT,
    COVARIANCE,
    DATE,
    FLAG,
    NUMBER,
    POSITION,
    SPLINE,
    TEXT,
    Schema,
    answer,
    array,
    get,
    in_path,
    in_query,
    nullable,
    page_limit,
    record,
    ref,
    tile,
)
from b2fmap.server.web.responses import GEOJSON

_PROPERTIES = {"kind": TEXT, "type": TEXT, "drives": COUNT, "sigma_m": NUMBER, "last_seen": DATE}
_LANE = {
    "width_m": NUMBER,
    **dict.fromkeys(("left", "right", "left_neighbour", "right_neighbour"), nullable(COUNT)),
    "successors": array(COUNT),
    "lane_change": TEXT | {"enum": list(LANE_CHANGES)},
}
_EDGES = dict.fromkeys(("left_edge", "right_edge"), array(POSITION, 2))
_LINKS = array(record(rel=TEXT, type=TEXT, href=TEXT))

SCHEMAS: dict[str, Schema] = {
    "Feature": record(
        {"pieces": array(COUNT), "covariance": COVARIANCE, "links": _LINKS, **SPLINE, **_EDGES},
        type={"type": "string", "enum": ["Feature"]},
        id=COUNT,
        geometry=record(type=TEXT, coordinates=array({})),
        properties=record(_PROPERTIES | _LANE | {"change": TEXT, "last_before": DATE, "date": DATE}, kind=TEXT),
    ),
    "FeatureCollection": record(
        {"revision": COUNT, "numberMatched": COUNT, "numberReturned": COUNT, "links": _LINKS},
        type={"type": "string", "enum": ["FeatureCollection"]},
        features=array(ref("Feature")),
    ),
    "Splines": record(
        revision=COUNT,
        lines=array(record(id=COUNT, line=COUNT, **_PROPERTIES, **SPLINE)),
        signs=array(record(id=COUNT, position=POSITION, covariance=COVARIANCE, **_PROPERTIES)),
    ),
    "Changes": record(
        {"removed": array(COUNT), "features": array(ref("Feature"))},
        since=COUNT,
        revision=COUNT,
        tiles=array(array(COUNT, 3, 3)),
    ),
}


def _map_paths() -> Schema:
    box, since = in_query("bbox", BOX), in_query("since", COUNT, required=True)
    return {
        "/api/map.geojson": get("read", answer("The map", "FeatureCollection", GEOJSON), box),
        "/api/features/{id}": get("read", answer("A feature's details", "Feature", GEOJSON), in_path("id", COUNT)),
        "/api/splines": get("read", answer("An area's splines", "Splines"), in_query("bbox", BOX, required=True)),
        "/api/road-changes": get("read", answer("Where the road changed", "FeatureCollection", GEOJSON), box),
        "/api/changes": get("read", answer("Changes since a revision", "Changes"), since, in_query("features", FLAG)),
        "/tiles/{z}/{x}/{y}.mvt": tile("read", "A tile of the map"),
        "/tiles.json": get("read", answer("TileJSON 3.0.0")),
        "/style.json": get("read", answer("A MapLibre style")),
    }


def _ogc_paths() -> Schema:
    name = in_path("collection", TEXT | {"enum": [layer.table for layer in MAP_LAYERS]})
    limit = page_limit(ogc_routes.PAGE, ogc_routes.LONGEST_PAGE)
    filters = limit, in_query("bbox", BOX | {"maxItems": 6}), in_query("datetime", TEXT), in_query("after", COUNT)
    page, one = answer("A page of features", "FeatureCollection", GEOJSON), answer("A feature", "Feature", GEOJSON)
    return {
        "/ogc/": get("read", answer("The landing page of OGC API - Features")),
        "/ogc/conformance": get("read", answer("Conformance classes")),
        "/ogc/collections": get("read", answer("The collections")),
        "/ogc/collections/{collection}": get("read", answer("A collection"), name),
        "/ogc/collections/{collection}/items": get("read", page, name, *filters),
        "/ogc/collections/{collection}/items/{id}": get("read", one, name, in_path("id", COUNT)),
    }


def paths() -> Schema:
    return _map_paths() | _ogc_paths()
