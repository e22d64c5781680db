"""The map's part of the OpenAPI description: features, changes, tiles and OGC API - Features."""

from b2fmap.server.layers import LANDMARKS, MAP_LAYERS, PIECES, ROAD_CHANGES, Field, FieldType, Layer
from b2fmap.server.store.details import estimate_members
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

_VALUES: dict[FieldType, Schema] = {
    "text": TEXT,
    "integer": COUNT,
    "number": NUMBER,
    "flag": FLAG,
    "date": DATE,
    "id": COUNT,
    "ids": array(COUNT),
}
_LAYER_NAME = TEXT | {"enum": [layer.table for layer in MAP_LAYERS]}
_EDGES = dict.fromkeys(("left_edge", "right_edge"), array(POSITION, 2))
_LINKS = array(record(rel=TEXT, type=TEXT, href=TEXT))


def _field(field: Field) -> Schema:
    schema = _VALUES[field.type] | {"title": f"{field.title}, in {field.unit}" if field.unit else field.title}
    if field.choices:
        schema["enum"] = [*field.choices, None] if field.optional else list(field.choices)
    if field.refers_to:
        schema["description"] = f"Refers to `{field.refers_to}`."
    return nullable(schema) if field.optional else schema


def _properties(layer: Layer) -> dict[str, Schema]:
    return {"kind": TEXT | {"enum": [layer.kind]}} | {field.name: _field(field) for field in layer.fields}


def _schema_name(layer: Layer) -> str:
    return layer.kind.title().replace("_", "")


def _estimate(layer: Layer) -> Schema:
    members = {}
    for member in estimate_members(layer):
        positions = POSITION if layer.geometry_type == "Point" else array(POSITION, 2)
        members[member.name] = NUMBER if member.type is float else positions
    return record(id=COUNT, covariance=COVARIANCE, **members, **_properties(layer))


_WITH_PROPERTIES = (*MAP_LAYERS, ROAD_CHANGES)

SCHEMAS: dict[str, Schema] = {
    **{_schema_name(layer): record({"id": COUNT}, **_properties(layer)) for layer in _WITH_PROPERTIES},
    "Feature": record(
        {"pieces": array(COUNT), "covariance": COVARIANCE, "links": _LINKS, **SPLINE, **_EDGES},
        type={"type": "string", "enum": ["Feature"]},
        id=COUNT,
        geometry=record(type=TEXT, coordinates=array({})),
        properties={"oneOf": [ref(_schema_name(layer)) for layer in _WITH_PROPERTIES]},
    ),
    "FeatureCollection": record(
        {"revision": COUNT, "numberMatched": COUNT, "numberReturned": COUNT, "links": _LINKS},
        type={"type": "string", "enum": ["FeatureCollection"]},
        features=array(ref("Feature")),
    ),
    "Splines": record(
        revision=COUNT,
        lines=array(record(id=COUNT, line=COUNT, **_properties(PIECES), **SPLINE)),
        **{layer.table: array(_estimate(layer)) for layer in LANDMARKS},
    ),
    "Layers": record(layers=array(ref("Layer"))),
    "Layer": record(
        **dict.fromkeys(("kind", "title", "geometry_type", "colour"), TEXT),
        name=_LAYER_NAME,
        min_zoom=COUNT,
        fields=array(
            record(
                **dict.fromkeys(("name", "title", "unit", "refers_to"), TEXT),
                type=TEXT | {"enum": list(_VALUES)},
                choices=array(TEXT),
                optional=FLAG,
            )
        ),
    ),
    "Changes": record(
        {"removed": array(COUNT), "features": array(ref("Feature"))},
        since=COUNT,
        revision=COUNT,
        tiles=array(array(COUNT, 3, 3)),
    ),
}


def _map_paths() -> Schema:
    box = in_query("bbox", BOX)
    layers = in_query("layers", array(_LAYER_NAME))
    since = in_query("since", COUNT, required=True)
    return {
        "/api/map.geojson": get("read", answer("The map", "FeatureCollection", GEOJSON), box),
        "/api/features/{id}": get("read", answer("A feature's details", "Feature", GEOJSON), in_path("id", COUNT)),
        "/api/splines": get("read", answer("An area's splines", "Splines"), in_query("bbox", BOX, required=True)),
        "/api/road-changes": get("read", answer("Where the road changed", "FeatureCollection", GEOJSON), box),
        "/api/changes": get("read", answer("Changes since a revision", "Changes"), since, in_query("features", FLAG)),
        "/api/layers": get("read", answer("The map's layers and their fields", "Layers")),
        "/tiles/{z}/{x}/{y}.mvt": tile("read", "A tile of the map", layers),
        "/tiles/{z}/{x}/{y}.pbf": tile("read", "The same tile, under the other usual name", layers),
        "/tiles.json": get("read", answer("TileJSON 3.0.0")),
        "/style.json": get("read", answer("A MapLibre style")),
    }


def _ogc_paths() -> Schema:
    name = in_path("collection", _LAYER_NAME)
    limit = page_limit(ogc_routes.PAGE, ogc_routes.LONGEST_PAGE)
    paging = limit, in_query("after", COUNT), in_query("offset", COUNT)
    filters = in_query("bbox", BOX | {"maxItems": 6}), in_query("datetime", TEXT)
    page = answer("A page of features", "FeatureCollection", GEOJSON)
    one = answer("A feature", "Feature", GEOJSON)
    return {
        "/ogc/": get("read", answer("The landing page of OGC API - Features")),
        "/ogc/conformance": get("read", answer("Conformance classes")),
        "/ogc/collections": get("read", answer("The collections")),
        "/ogc/collections/{collection}": get("read", answer("A collection"), name),
        "/ogc/collections/{collection}/items": get("read", page, name, *paging, *filters),
        "/ogc/collections/{collection}/items/{id}": get("read", one, name, in_path("id", COUNT)),
    }


def paths() -> Schema:
    return _map_paths() | _ogc_paths()
