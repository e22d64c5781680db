"""Routes that give vector tiles and describe them."""

from flask import Blueprint, Response, request
from werkzeug.exceptions import NotFound

from b2fmap.errors import InputError
from b2fmap.server.store.database import revision
from b2fmap.server.tiles.cache import Rendered
from b2fmap.server.tiles.descriptions import tilejson
from b2fmap.server.tiles.map_tiles import EVERY_LAYER
from b2fmap.server.tiles.style import maplibre_style
from b2fmap.server.web.access import needs
from b2fmap.server.web.drive_filters import matching_drives
from b2fmap.server.web.responses import json_response, tile_response
from b2fmap.server.web.site import site
from b2fmap.server.xyz import MAX_ZOOM, Tile

routes = Blueprint("tiles", __name__)

_XYZ = "<b2fmap_number:z>/<b2fmap_number:x>/<b2fmap_number:y>"
_TEMPLATE = "/tiles/{z}/{x}/{y}.mvt"


def _existing(z: int, x: int, y: int) -> Tile:
    tile = Tile(z, x, y)
    if not tile.exists:
        raise NotFound(f"zooms go up to {MAX_ZOOM}, and x and y stay below 2 to the power of the zoom")
    return tile


def _chosen_layers() -> tuple[str, ...]:
    # Parsing the query costs a tile's request a twentieth, and most have none.
    given = request.args.get("layers") if request.query_string else None
    if not given:
        return EVERY_LAYER
    names = set(given.split(","))
    if not names.issubset(EVERY_LAYER):
        raise InputError("layers", f"give some of {', '.join(EVERY_LAYER)}, with commas between")
    return tuple(name for name in EVERY_LAYER if name in names)


@routes.get(f"/tiles/{_XYZ}.pbf")
@routes.get(f"/tiles/{_XYZ}.mvt")
@needs("read")
def map_tile(z: int, x: int, y: int) -> Response:
    here = site()
    with here.store.connection() as db:
        rendered, cached = here.tiles.get(db, _existing(z, x, y), _chosen_layers())
    here.metrics.tile_cache.labels("hit" if cached else "miss").inc()
    return tile_response(rendered, private=here.settings.private or bool(here.settings.authorize))


@routes.get(f"/api/drive-tiles/<any(uploaded, aligned):stage>/{_XYZ}.mvt")
@needs("upload")
def drive_tile(stage: str, z: int, x: int, y: int) -> Response:
    condition, parameters = matching_drives()
    if request.args.get("drive"):
        condition += " AND drives.id = ?"
        parameters.append(request.args["drive"])
    with site().store.read() as db:
        data = site().drive_tiles.render(db, _existing(z, x, y), stage == "aligned", condition, parameters)
    return tile_response(Rendered.of(data), private=True)


@routes.get("/tiles.json")
@needs("read")
def describe_tiles() -> Response:
    with site().store.read() as db:
        return json_response(tilejson(site().url(_TEMPLATE), site().extent(db), revision(db)))


@routes.get("/style.json")
@needs("read")
def style() -> Response:
    with site().store.read() as db:
        return json_response(maplibre_style(site().url(_TEMPLATE), site().extent(db), site().settings.basemap))
