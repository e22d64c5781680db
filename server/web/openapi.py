"""The API as OpenAPI 3.0, the version that OGC API - Features clients read."""

from collections.abc import Sequence

from b2fmap.server.store.published import MAP_LAYERS
from b2fmap.server.tiles.descriptions import NAME
from b2fmap.server.web import ogc_routes, parameters, problems
from b2fmap.server.web.responses import GEOJSON, JSON, MVT
from b2fmap.server.web.schemas import ANY_OBJECT, BOX, COUNT, FLAG, SCHEMAS, STATE, TEXT, Schema, record, ref
from b2fmap.server.xyz import MAX_ZOOM

_BINARY = {"type": "string", "format": "binary"}


def _query(name: str, schema: Schema, required: bool = False) -> Schema:
    return {"name": name, "in": "query", "required": required, "schema": schema, "style": "form", "explode": False}


def _path(name: str, schema: Schema) -> Schema:
    return {"name": name, "in": "path", "required": True, "schema": schema}


def _limit(default: int, most: int) -> Schema:
    return _query("limit", {"type": "integer", "minimum": 1, "maximum": most, "default": default})


def _answer(description: str, schema: Schema | str = ANY_OBJECT, media_type: str = JSON) -> Schema:
    content = {media_type: {"schema": ref(schema) if isinstance(schema, str) else schema}}
    return {"description": description, "content": content}


def _operation(right: str | None, answer: Schema, given: Sequence[Schema] = (), status: int = 200) -> Schema:
    problem = _answer("What is wrong, and the cure", "Problem", problems.MEDIA_TYPE)
    operation: Schema = {
        "summary": answer["description"],
        "parameters": list(given),
        "responses": {str(status): answer, "default": problem},
    }
    if right:
        operation["description"] = f"Needs the right `{right}`."
        operation["security"] = [{"token": []}, {}] if right == "read" else [{"token": []}]
    return operation


def _get(right: str | None, answer: Schema, *given: Schema) -> Schema:
    return {"get": _operation(right, answer, given)}


def _tile(right: str, description: str, *given: Schema) -> Schema:
    xyz = _path("z", COUNT | {"maximum": MAX_ZOOM}), _path("x", COUNT), _path("y", COUNT)
    item = _get(right, _answer(description, _BINARY, MVT), *given, *xyz)
    item["get"]["responses"] |= {"204": {"description": "Nothing is there"}, "304": {"description": "Unchanged"}}
    return item


def _post(right: str, answer: Schema, bodies: dict[str, Schema]) -> Schema:
    content = {media_type: {"schema": schema} for media_type, schema in bodies.items()}
    return _operation(right, answer, status=202) | {"requestBody": {"required": True, "content": content}}


def _drive_paths() -> Schema:
    id, page = _path("id", TEXT), (_limit(parameters.PAGE, parameters.LONGEST_PAGE), _query("before", COUNT))
    bodies = {JSON: ref("Upload"), "application/octet-stream": _BINARY, "multipart/form-data": record(drive=_BINARY)}
    upload = _post("upload", _answer("Store a drive and queue its job", "Receipt"), bodies)
    upload["responses"]["200"] = _answer("The same drive is stored already", "Receipt")
    delete = _operation("admin", _answer("Erase a drive and fuse its roads again", "Receipt"), [id], 202)
    region = _post("admin", _answer("Fuse a region again", "Job"), {JSON: record(bbox=BOX)})
    stage = _path("stage", TEXT | {"enum": ["uploaded", "aligned"]})
    return {
        "/api/drives": _get("upload", _answer("The drives, newest first", "Drives"), *page) | {"post": upload},
        "/api/drives/{id}": _get("upload", _answer("A drive and its report", "Drive"), id) | {"delete": delete},
        "/api/drive-files/{id}": _get("upload", _answer("A drive's file", _BINARY, "application/octet-stream"), id),
        "/api/drive-tiles/{stage}/{z}/{x}/{y}.mvt": _tile("upload", "A tile of drives", stage, _query("drive", TEXT)),
        "/api/jobs": _get("read", _answer("The jobs, newest first", "Jobs"), *page, _query("state", STATE))
        | {"post": region},
        "/api/jobs/{id}": _get("read", _answer("A job", "Job"), _path("id", COUNT)),
    }


def _map_paths() -> Schema:
    box, since = _query("bbox", BOX), _query("since", COUNT, required=True)
    return {
        "/api/map.geojson": _get("read", _answer("The map", "FeatureCollection", GEOJSON), box),
        "/api/features/{id}": _get("read", _answer("A feature's details", "Feature", GEOJSON), _path("id", COUNT)),
        "/api/splines": _get("read", _answer("An area's splines", "Splines"), _query("bbox", BOX, required=True)),
        "/api/road-changes": _get("read", _answer("Where the road changed", "FeatureCollection", GEOJSON), box),
        "/api/changes": _get("read", _answer("Changes since a revision", "Changes"), since, _query("features", FLAG)),
        "/tiles/{z}/{x}/{y}.mvt": _tile("read", "A tile of the map"),
        "/tiles.json": _get("read", _answer("TileJSON 3.0.0")),
        "/style.json": _get("read", _answer("A MapLibre style")),
    }


def _ogc_paths() -> Schema:
    name = _path("collection", TEXT | {"enum": [layer.table for layer in MAP_LAYERS]})
    limit = _limit(ogc_routes.PAGE, ogc_routes.LONGEST_PAGE)
    filters = limit, _query("bbox", BOX | {"maxItems": 6}), _query("datetime", TEXT), _query("after", COUNT)
    page, one = _answer("A page of features", "FeatureCollection", GEOJSON), _answer("A feature", "Feature", GEOJSON)
    return {
        "/ogc/": _get("read", _answer("The landing page of OGC API - Features")),
        "/ogc/conformance": _get("read", _answer("Conformance classes")),
        "/ogc/collections": _get("read", _answer("The collections")),
        "/ogc/collections/{collection}": _get("read", _answer("A collection"), name),
        "/ogc/collections/{collection}/items": _get("read", page, name, *filters),
        "/ogc/collections/{collection}/items/{id}": _get("read", one, name, _path("id", COUNT)),
    }


def describe_api(root_url: str, version: str) -> Schema:
    return {
        "openapi": "3.0.3",
        "info": {"title": NAME, "version": version, "description": "Crowd-sourced lane maps"},
        "servers": [{"url": root_url}],
        "paths": {
            **_drive_paths(),
            **_map_paths(),
            **_ogc_paths(),
            "/api/status": _get("read", _answer("Revision and counts", "Status")),
            "/api/config": _get(None, _answer("What the viewer needs to start", "Config")),
            "/metrics": _get("read", _answer("Prometheus metrics", TEXT, "text/plain")),
            "/health": _get(None, _answer("The store can be read", record(status=TEXT))),
            "/openapi.json": _get(None, _answer("This description")),
        },
        "components": {"schemas": SCHEMAS, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }
