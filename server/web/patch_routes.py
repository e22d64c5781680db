"""The route from which vehicles fetch the map that they localise themselves on, and its OpenAPI description."""

import gzip

from flask import Blueprint, Response, request
from werkzeug.exceptions import NotFound

from b2fmap.formats.patches import ROWS, PatchKey, patch_etag
from b2fmap.server.store.patches import read_patch
from b2fmap.server.web.access import needs
from b2fmap.server.web.openapi_parts import BINARY, COUNT, Schema, answer, get, in_path
from b2fmap.server.web.site import site

_MSGPACK = "application/vnd.msgpack"

routes = Blueprint("patches", __name__)


@routes.get("/api/patches/<b2fmap_number:row>/<b2fmap_number:column>")
@needs("read")
def patch(row: int, column: int) -> Response:
    key = PatchKey(row, column)
    if not key.exists:
        raise NotFound(f"there are {ROWS:,} rows of patches, with up to twice as many columns at the equator")
    with site().store.read() as db:
        data = read_patch(db, key)
    etag = patch_etag(data)
    headers = {"ETag": f'W/"{etag}"', "Cache-Control": "private, no-cache", "Vary": "Accept-Encoding"}
    if request.if_none_match.contains_weak(etag):
        return Response(status=304, headers=headers, content_type=_MSGPACK)
    if request.accept_encodings["gzip"]:
        data = gzip.compress(data, mtime=0)
        headers["Content-Encoding"] = "gzip"
    return Response(data, 200, headers, content_type=_MSGPACK)


def paths() -> dict[str, Schema]:
    key = in_path("row", COUNT | {"maximum": ROWS - 1}), in_path("column", COUNT)
    item = get("read", answer("A patch of the map, for a vehicle to localise itself on", BINARY, _MSGPACK), *key)
    item["get"]["responses"]["304"] = {"description": "Unchanged"}
    return {"/api/patches/{row}/{column}": item}
