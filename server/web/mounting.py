"""Putting the route groups into an app, without changing how its own routes behave."""

import time
from pathlib import Path

from flask import Blueprint, Flask, Response, request
from werkzeug.exceptions import MethodNotAllowed, NotFound
from werkzeug.security import safe_join

from b2fmap.server.web import (
    drive_routes,
    job_routes,
    map_routes,
    ogc_routes,
    patch_routes,
    service_routes,
    tile_routes,
)
from b2fmap.server.web.bodies import guard_body
from b2fmap.server.web.parameters import DriveIdConverter, NumberConverter
from b2fmap.server.web.problems import problem_response, with_problems
from b2fmap.server.web.site import Site, site

_GROUPS = (drive_routes, job_routes, map_routes, ogc_routes, patch_routes, service_routes, tile_routes)
_PREFLIGHT = {
    "Access-Control-Allow-Methods": "GET, POST, DELETE",
    "Access-Control-Allow-Headers": "Authorization, Content-Encoding, Content-Type, If-None-Match",
    "Access-Control-Max-Age": "3600",
}


def mount(app: Flask, here: Site) -> None:
    sites = app.extensions.setdefault("b2fmap", {})
    name = f"b2fmap{len(sites) + 1}" if sites else "b2fmap"
    sites[name] = here
    app.url_map.converters.update(b2fmap_drive=DriveIdConverter, b2fmap_number=NumberConverter)
    prefix = here.settings.url_prefix
    blueprint = Blueprint(name, __name__, url_prefix=prefix or None)
    for group in _GROUPS:
        blueprint.register_blueprint(group.routes)
    blueprint.url_value_preprocessor(_begin)  # unlike `before_request`, this runs before the host's hooks
    blueprint.after_request(_finish)
    app.register_blueprint(blueprint)
    for endpoint, view in app.view_functions.items():
        if endpoint.startswith(f"{name}."):
            app.view_functions[endpoint] = with_problems(view)
            # Extensions such as Flask-WTF look a request's blueprint up here. So one exemption covers all groups.
            app.blueprints[endpoint.rpartition(".")[0]] = blueprint
    app.before_request(lambda: _answer_stray(app, prefix))


def _answer_stray(app: Flask, prefix: str) -> Response | None:
    """Answer requests that are the map's, but that routing did not bring to it."""
    error = request.routing_exception
    if isinstance(error, NotFound | MethodNotAllowed):
        # Without a prefix, the rest of /api/ is the host's.
        own = (
            ("/",)
            if prefix
            else ("/api/drive", "/api/jobs", "/api/vehicles", "/api/features/", "/api/patches/", "/tiles/", "/ogc/")
        )
        return problem_response(error) if request.path.startswith(tuple(prefix + path for path in own)) else None
    if not prefix and request.endpoint == "static" and request.path.startswith("/static/"):
        # Both have a /static/ then. The host's files come first.
        file = request.path.removeprefix("/static/")
        found = [safe_join(str(folder), file) for folder in (app.static_folder, service_routes.VIEWER_FOLDER)]
        if [path is not None and Path(path).is_file() for path in found] == [False, True]:
            return service_routes.viewer_file(file)
    return None


def _begin(*_: object) -> None:
    request.environ["b2fmap.started"] = time.perf_counter()
    guard_body()


def _finish(response: Response) -> Response:
    here = site()
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Cache-Control", "no-cache")
    if here.settings.cors_origins:
        _allow_origin(response, here.settings.cors_origins)
    route = (request.endpoint or "").rpartition(".")[2]
    here.metrics.requests.labels(request.method, route, response.status_code).inc()
    if started := request.environ.get("b2fmap.started"):
        here.metrics.seconds.labels(route).observe(time.perf_counter() - started)
    return response


def _allow_origin(response: Response, allowed: tuple[str, ...]) -> None:
    origin = request.headers.get("Origin", "")
    if "*" not in allowed:
        response.vary.add("Origin")
    if "*" in allowed or origin.lower() in allowed:
        response.headers["Access-Control-Allow-Origin"] = "*" if "*" in allowed else origin
        response.headers["Access-Control-Expose-Headers"] = "ETag, Location, Retry-After"
        if request.method == "OPTIONS":
            response.headers.update(_PREFLIGHT)
