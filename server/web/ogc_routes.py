"""OGC API - Features, Part 1: Core, with GeoJSON."""

import itertools
import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from functools import wraps
from typing import Any, cast

import shapely
from flask import Blueprint, Response, request
from sqlite_utils import Database
from werkzeug.exceptions import NotFound

from b2fmap.errors import InputError
from b2fmap.server.boxes import Box, Heights, parse_box_and_heights
from b2fmap.server.layers import BY_NAME, MAP_LAYERS, NAME, Layer
from b2fmap.server.store.published import Extent, count_features, parts_in_box, row_of, select
from b2fmap.server.store.rows import Feature, Row, row_geojson
from b2fmap.server.web.access import View, needs
from b2fmap.server.web.parameters import choice, whole_number
from b2fmap.server.web.responses import GEOJSON, JSON, OPENAPI, json_response, streamed
from b2fmap.server.web.site import site

routes = Blueprint("ogc", __name__, url_prefix="/ogc")

PAGE = 1000
LONGEST_PAGE = 10_000
_CLASSES = [f"http://www.opengis.net/spec/ogcapi-features-1/1.0/conf/{name}" for name in ("core", "oas30", "geojson")]
_CRS84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
_BARE_DATE = re.compile(r"\d{4}-?\d\d-?\d\d")
_EVER_S = 1e18  # beyond any date


def _takes(*names: str) -> Callable[[View], View]:
    """Refuses other parameters. The standard demands it, so that no filter is silently ignored."""
    known = {"f", "access_token", *names}

    def decorate(view: View) -> View:
        @wraps(view)
        def strict(**arguments: Any) -> Any:
            for name in sorted(request.args.keys() - known):
                raise InputError(name, f"is no parameter of this route, which takes {', '.join(sorted(known))}")
            choice("f", ("json", "geojson"))
            return view(**arguments)

        return cast(View, strict)

    return decorate


def _link(rel: str, path: str, media_type: str = JSON, **query: Any) -> dict[str, str]:
    return {"rel": rel, "type": media_type, "href": site().url(path, **query)}


def _layer(name: str) -> Layer:
    if name not in BY_NAME:
        raise NotFound(f"the collections are {', '.join(BY_NAME)}")
    return BY_NAME[name]


def _feature(layer: Layer, row: Row) -> Feature:
    """With its id as a property too, for QGIS drops it otherwise, and could then join nothing."""
    feature = row_geojson(layer, row)
    return feature | {"properties": {"id": row["id"], **feature["properties"]}}


def _collection(layer: Layer, extent: Extent | None) -> dict[str, Any]:
    path = f"/ogc/collections/{layer.table}"
    links = [_link("self", path), _link("items", f"{path}/items", GEOJSON)]
    where = {"extent": {"spatial": {"bbox": [extent.bounds], "crs": _CRS84}}} if extent else {}
    return {"id": layer.table, "title": layer.title, "itemType": "feature", "links": links, **where}


def _span(text: str) -> tuple[float, float]:
    """The first and last second of an instant, of a whole day in UTC, or of an interval's open end."""
    if text in ("", ".."):
        return -_EVER_S, _EVER_S
    try:
        # A plus sign that was not escaped arrives as a space.
        moment = datetime.fromisoformat(text.upper().replace(" ", "+"))
    except ValueError:
        raise InputError("datetime", "give a date such as 2026-04-12T07:30:00Z, or two with a / between") from None
    first = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return first, first + (timedelta(days=1).total_seconds() - 1 if _BARE_DATE.fullmatch(text) else 0)


def _period() -> tuple[float, float]:
    given = request.args.get("datetime", "")
    start, end = given.split("/", 1) if "/" in given else (given, given)
    first, _ = _span(start)
    _, last = _span(end)
    if first > last:
        raise InputError("datetime", "the interval ends before it starts; give the earlier date first")
    return first, last


def _box() -> tuple[Box | None, Heights | None]:
    if not request.args.get("bbox"):
        return None, None
    box, heights = parse_box_and_heights(request.args["bbox"])
    if heights and heights != tuple(sorted(heights)):
        raise InputError("bbox", "of six numbers, the third is the lowest height and the sixth the highest")
    return box, heights


def _reaches(row: Row, box: Box, heights: Heights) -> bool:
    """Whether a feature lies between the heights anywhere within the box."""
    lowest, highest = heights
    for part in parts_in_box(row, box):
        *_, along = shapely.get_coordinates(part, include_z=True).T
        if along.min() <= highest and lowest <= along.max():
            return True
    return False


@routes.get("/", strict_slashes=False)
@needs("read")
@_takes()
def landing_page() -> Response:
    links = [
        _link("self", "/ogc/"),
        _link("service-desc", "/openapi.json", OPENAPI),
        _link("service-doc", "/static/api.html", "text/html"),
        _link("conformance", "/ogc/conformance"),
        _link("data", "/ogc/collections"),
    ]
    return json_response({"title": NAME, "description": "A lane map, fused from drives", "links": links})


@routes.get("/conformance")
@needs("read")
@_takes()
def conformance() -> Response:
    return json_response({"conformsTo": _CLASSES})


@routes.get("/collections")
@needs("read")
@_takes()
def collections() -> Response:
    with site().store.read() as db:
        described = [_collection(layer, site().extent(db)) for layer in MAP_LAYERS]
    return json_response({"links": [_link("self", "/ogc/collections")], "collections": described})


@routes.get("/collections/<collection>")
@needs("read")
@_takes()
def collection(collection: str) -> Response:
    with site().store.read() as db:
        return json_response(_collection(_layer(collection), site().extent(db)))


@routes.get("/collections/<collection>/items")
@needs("read")
@_takes("limit", "bbox", "datetime", "after", "offset")
def items(collection: str) -> Response:
    layer = _layer(collection)
    box, heights = _box()
    period = _period()
    limit = min(whole_number("limit", PAGE, 1), LONGEST_PAGE)
    after = whole_number("after", 0)
    offset = whole_number("offset", 0)
    path = f"/ogc/collections/{layer.table}/items"
    filters = {name: request.args.get(name) or None for name in ("bbox", "datetime")}
    links = [_link("self", path, GEOJSON, limit=limit, after=after or None, offset=offset or None, **filters)]
    following = _link("next", path, GEOJSON, limit=limit, **filters)

    def members(db: Database) -> dict[str, Any]:
        rows = select(db, layer, box, "id > ? AND strftime('%s', last_seen) + 0 BETWEEN ? AND ?", [after, *period])
        if box and heights:
            rows = (row for row in rows if _reaches(row, box, heights))
        rows = itertools.islice(rows, offset, None)
        sent: list[int] = []

        def features() -> Iterator[Feature]:
            for row in itertools.islice(rows, limit):
                sent.append(row["id"])
                yield _feature(layer, row)
            if next(rows, None):
                links.append(following | {"href": f"{following['href']}&after={sent[-1]}"})

        matched = {} if any(filters.values()) else {"numberMatched": count_features(db, layer)}
        # The last two are known only once the features have been sent.
        tail = {"numberReturned": lambda: len(sent), "links": lambda: links}
        return {"type": "FeatureCollection", **matched, "features": features(), **tail}

    return streamed(members, GEOJSON)


@routes.get("/collections/<collection>/items/<b2fmap_number:id>")
@needs("read")
@_takes()
def item(collection: str, id: int) -> Response:
    layer = _layer(collection)
    path = f"/ogc/collections/{collection}"
    with site().store.read() as db:
        row = row_of(db, layer, id)
    if not row:
        raise NotFound(f"{collection} has no feature {id}")
    links = [_link("self", f"{path}/items/{id}", GEOJSON), _link("collection", path)]
    return json_response(_feature(layer, row) | {"links": links}, media_type=GEOJSON)
