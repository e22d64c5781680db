"""Routes about the server itself, and the viewer."""

from importlib.metadata import version
from pathlib import Path

from flask import Blueprint, Response, request, send_from_directory
from prometheus_client import CONTENT_TYPE_LATEST

from b2fmap.server.jobs.slots import count_workers
from b2fmap.server.store import queue
from b2fmap.server.store.database import count, revision
from b2fmap.server.web.access import caller, needs
from b2fmap.server.web.openapi import describe_api
from b2fmap.server.web.responses import JSON, OPENAPI, json_response
from b2fmap.server.web.site import site

routes = Blueprint("service", __name__)

VERSION = version("b2fmap")
VIEWER_FOLDER = Path(__file__).parents[2] / "static"  # beside `server`, both in a clone and installed
# Windows takes these from a registry that often has them wrong, and browsers refuse mislabelled modules.
_MEDIA_TYPES = {".js": "text/javascript", ".mjs": "text/javascript", ".css": "text/css"}


@routes.get("/")
def viewer() -> Response:
    return viewer_file("index.html")


@routes.get("/static/<path:file>")
def viewer_file(file: str) -> Response:
    return send_from_directory(VIEWER_FOLDER, file, mimetype=_MEDIA_TYPES.get(Path(file).suffix))


@routes.get("/health")
def health() -> Response:
    site().health.require_whole()
    return json_response({"status": "ok"})


@routes.get("/api/status")
@needs("read")
def status() -> Response:
    with site().store.read() as db:
        counts = {
            "revision": revision(db),
            "drives": count(db, "drives"),
            "pending_jobs": queue.count_jobs(db, "queued", "running"),
            "failed_jobs": queue.count_jobs(db, "failed"),
        }
    return json_response(counts | {"workers": count_workers(site().store.path)})


@routes.get("/api/config")
def config() -> Response:
    settings = site().settings
    trusted = site().open_to_this_machine() and "admin" in caller().rights
    return json_response(
        {
            "version": VERSION,
            "token_needed": not settings.authorize and not trusted,
            "private": settings.private,
            "rights": caller().rights,
            "max_upload_bytes": settings.max_upload_bytes,
            "basemap": settings.basemap,
        }
    )


@routes.get("/metrics")
@needs("read")
def metrics() -> Response:
    return Response(site().metrics.exposition(), content_type=CONTENT_TYPE_LATEST)


@routes.get("/openapi.json")
def openapi() -> Response:
    media_type = OPENAPI if "openapi" in request.headers.get("Accept", "") else JSON
    return json_response(describe_api(site().url("").partition("?")[0], VERSION), media_type=media_type)
