"""The API as OpenAPI 3.0, the version that OGC API - Features clients read."""

from b2fmap.server.layers import NAME
from b2fmap.server.web import map_openapi, parameters, patch_routes
from b2fmap.server.web.openapi_parts import (
    BINARY,
    BOX,
    COUNT,
    TEXT,
    Schema,
    answer,
    get,
    in_path,
    in_query,
    operation,
    page_limit,
    post,
    record,
    ref,
    tile,
)
from b2fmap.server.web.responses import JSON
from b2fmap.server.web.schemas import SCHEMAS, STATE

_LIMIT = page_limit(parameters.PAGE, parameters.LONGEST_PAGE)
_FILTERS = (
    in_query("vehicle", TEXT),
    in_query("owner", TEXT),
    in_query("before", TEXT) | {"description": "Drives that started before this ISO 8601 date"},
    in_query("without", TEXT | {"enum": ["vehicle", "owner", "vehicle,owner"]}),
)


def _drive_paths() -> Schema:
    id = in_path("id", TEXT)
    listing = get("upload", answer("The drives, newest first", "Drives"), *_FILTERS, _LIMIT, in_query("cursor", COUNT))
    bodies = {JSON: ref("Upload"), "application/octet-stream": BINARY, "multipart/form-data": record(drive=BINARY)}
    upload = post("upload", answer("Store a drive and queue its job", "Receipt"), bodies)
    upload["responses"]["200"] = answer("The same drive is stored already", "Receipt")
    delete = operation("admin", answer("Erase a drive and fuse its roads again", "Receipt"), [id], 202)
    delete_many = operation("admin", answer("Erase the drives that pass one or more filters", "Deleted"), _FILTERS, 202)
    delete_many["responses"]["200"] = answer("No drive passes them", "Deleted")
    stage = in_path("stage", TEXT | {"enum": ["uploaded", "aligned"]})
    tiles = tile("upload", "A tile of drives", stage, in_query("drive", TEXT), *_FILTERS)
    vehicles = get("upload", answer("The vehicles, by name", "Vehicles"), *_FILTERS, _LIMIT, in_query("offset", COUNT))
    return {
        "/api/drives": listing | {"post": upload, "delete": delete_many},
        "/api/drives/{id}": get("upload", answer("A drive and its report", "Drive"), id) | {"delete": delete},
        "/api/drive-files/{id}": get("upload", answer("A drive's file", BINARY, "application/octet-stream"), id),
        "/api/drive-tiles/{stage}/{z}/{x}/{y}.mvt": tiles,
        "/api/vehicles": vehicles,
    }


def _job_paths() -> Schema:
    filters = _LIMIT, in_query("before", COUNT), in_query("state", STATE)
    region = post("admin", answer("Fuse a region again", "Job"), {JSON: record(bbox=BOX)})
    return {
        "/api/jobs": get("read", answer("The jobs, newest first", "Jobs"), *filters) | {"post": region},
        "/api/jobs/{id}": get("read", answer("A job", "Job"), in_path("id", COUNT)),
    }


def describe_api(root_url: str, version: str) -> Schema:
    return {
        "openapi": "3.0.3",
        "info": {"title": NAME, "version": version, "description": "Crowd-sourced lane maps"},
        "servers": [{"url": root_url}],
        "paths": {
            **_drive_paths(),
            **_job_paths(),
            **map_openapi.paths(),
            **patch_routes.paths(),
            "/api/status": get("read", answer("Revision and counts", "Status")),
            "/api/config": get(None, answer("What the viewer needs to start", "Config")),
            "/metrics": get("read", answer("Prometheus metrics", TEXT, "text/plain")),
            "/health": get(None, answer("The store can be read, and no damage is known", record(status=TEXT))),
            "/openapi.json": get(None, answer("This description")),
        },
        "components": {
            "schemas": SCHEMAS | map_openapi.SCHEMAS,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
