"""The API as OpenAPI 3.0, the version that OGC API - Features clients read."""

from b2fmap.server.tiles.descriptions import NAME
from b2fmap.server.web import map_openapi, parameters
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


def _drive_paths() -> Schema:
    id, page = in_path("id", TEXT), (page_limit(parameters.PAGE, parameters.LONGEST_PAGE), in_query("before", COUNT))
    bodies = {JSON: ref("Upload"), "application/octet-stream": BINARY, "multipart/form-data": record(drive=BINARY)}
    upload = post("upload", answer("Store a drive and queue its job", "Receipt"), bodies)
    upload["responses"]["200"] = answer("The same drive is stored already", "Receipt")
    delete = operation("admin", answer("Erase a drive and fuse its roads again", "Receipt"), [id], 202)
    region = post("admin", answer("Fuse a region again", "Job"), {JSON: record(bbox=BOX)})
    stage = in_path("stage", TEXT | {"enum": ["uploaded", "aligned"]})
    return {
        "/api/drives": get("upload", answer("The drives, newest first", "Drives"), *page) | {"post": upload},
        "/api/drives/{id}": get("upload", answer("A drive and its report", "Drive"), id) | {"delete": delete},
        "/api/drive-files/{id}": get("upload", answer("A drive's file", BINARY, "application/octet-stream"), id),
        "/api/drive-tiles/{stage}/{z}/{x}/{y}.mvt": tile("upload", "A tile of drives", stage, in_query("drive", TEXT)),
        "/api/jobs": get("read", answer("The jobs, newest first", "Jobs"), *page, in_query("state", STATE))
        | {"post": region},
        "/api/jobs/{id}": get("read", answer("A job", "Job"), in_path("id", COUNT)),
    }


def describe_api(root_url: str, version: str) -> Schema:
    return {
        "openapi": "3.0.3",
        "info": {"title": NAME, "version": version, "description": "Crowd-sourced lane maps"},
        "servers": [{"url": root_url}],
        "paths": {
            **_drive_paths(),
            **map_openapi.paths(),
            "/api/status": get("read", answer("Revision and counts", "Status")),
            "/api/config": get(None, answer("What the viewer needs to start", "Config")),
            "/metrics": get("read", answer("Prometheus metrics", TEXT, "text/plain")),
            "/health": get(None, answer("The store can be read", record(status=TEXT))),
            "/openapi.json": get(None, answer("This description")),
        },
        "components": {
            "schemas": SCHEMAS | map_openapi.SCHEMAS,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
