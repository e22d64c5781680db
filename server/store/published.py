"""Reading the published map: by box, as an extract, by revision, and its extent."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from sqlite_utils import Database

from b2fmap.features import LANE_CHANGES
from b2fmap.server.boxes import Box, enclosing, overlap, wrap_longitude
from b2fmap.server.layers import BY_NAME, LANE_LINES, LANES, MAP_LAYERS, PIECES, SIGNS, Layer
from b2fmap.server.store.database import column, count
from b2fmap.server.store.lists import IN_LIST, json_list
from b2fmap.server.store.rows import Feature, Row, row_geojson, row_landmark
from b2fmap.server.store.spatialite import TURNS_DEG, blob_box, blob_shape, ids_in_box

_CENTRE_SEARCH = 2.0 ** np.arange(-12, 1)  # shares of the bounds' size, in which a feature is looked for in turn


def _copies(box: Box) -> np.ndarray:
    """The box as a shape at each of `TURNS_DEG`."""
    west, south, east, north = box
    corners = shapely.multipoints([[(west + turn, south), (east + turn, north)] for turn in TURNS_DEG])
    # The hull of two corners is a valid point or line where a box without area would be an invalid polygon.
    return shapely.envelope(corners) if west < east and south < north else shapely.convex_hull(corners)


def parts_in_box(row: Row, box: Box) -> np.ndarray:
    """The connected parts of a row's geometry within a box, with their heights."""
    parts = shapely.get_parts(shapely.intersection(blob_shape(row["geometry"]), _copies(box)))
    return parts[~shapely.is_empty(parts)]


def touching(box: Box) -> Callable[[Row], bool]:
    """A test of whether a row's geometry itself touches a box."""
    copies = _copies(box)
    return lambda row: shapely.intersects(copies, blob_shape(row["geometry"])).any()


def select(
    db: Database, layer: Layer, box: Box | None = None, condition: str = "1", parameters: Iterable[object] = ()
) -> Iterator[Row]:
    """The rows that touch a box and meet a condition, in order of id."""
    if not box:
        return db.query(f"SELECT * FROM {layer.table} WHERE {condition} ORDER BY id", list(parameters))
    ids, corners = ids_in_box(layer.table, box)
    return filter(touching(box), select(db, layer, None, f"id IN ({ids}) AND {condition}", [*corners, *parameters]))


def select_ids(db: Database, layer: Layer, ids: Iterable[int]) -> Iterator[Row]:
    return select(db, layer, None, f"id {IN_LIST}", [json_list(ids)])


def row_of(db: Database, layer: Layer, id: int) -> Row | None:
    rows = list(select_ids(db, layer, [id]))
    return rows[0] if rows else None


def _ids_in_extract(db: Database, layer: Layer, box: Box) -> set[int]:
    ids = {row["id"] for row in select(db, layer, box)}
    if layer is LANE_LINES:
        ids.update(lane[side] for lane in select(db, LANES, box) for side in ("left", "right") if lane[side])
    return ids


def _allowed_changes(lane: Row) -> str:
    left, right = (
        lane["lane_change"] in (side, "both") and bool(lane[f"{side}_neighbour"]) for side in ("left", "right")
    )
    return LANE_CHANGES[left + 2 * right]


def extract(db: Database, layer: Layer, box: Box | None) -> Iterator[Row]:
    """The rows that touch a box, as a map that refers to nothing outside itself.

    Its lanes bring the lines that bound them. Every other link that leads out of the box is dropped.
    """
    if not box:
        yield from select(db, layer)
        return
    links = [field for field in layer.fields if field.refers_to]
    names = {layer.table, *(field.refers_to for field in links)}
    inside = {name: _ids_in_extract(db, BY_NAME.get(name, layer), box) for name in names}
    for row in select_ids(db, layer, inside[layer.table]):
        for field in links:
            if field.type == "ids":
                row[field.name] = json_list(inside[field.refers_to].intersection(json.loads(row[field.name])))
            elif row[field.name] not in inside[field.refers_to]:
                row[field.name] = None
        if layer is LANES:
            row["lane_change"] = _allowed_changes(row)
        yield row


def landmarks(db: Database, layer: Layer, box: Box | None = None) -> list[Any]:
    """An extract's signs, stop lines, crosswalks or traffic lights, as the library's classes."""
    return [row_landmark(layer, row) for row in extract(db, layer, box)]


def map_features(db: Database, box: Box | None = None) -> Iterator[Feature]:
    return (row_geojson(layer, row) for layer in MAP_LAYERS for row in extract(db, layer, box))


def changed_features(db: Database, since: int) -> Iterator[Feature]:
    for layer in MAP_LAYERS:
        for row in db.query(f"SELECT * FROM {layer.table} WHERE revision > ?", [since]):
            yield row_geojson(layer, row)


def removed_ids(db: Database, since: int) -> list[int]:
    return column(db, "SELECT id FROM removed_features WHERE revision > ?", [since])


def changed_cells(db: Database, since: int) -> list[tuple[int, int]]:
    return sorted(db.execute("SELECT x, y FROM changed_tiles WHERE revision > ?", [since]))


def count_features(db: Database, layer: Layer) -> int:
    return count(db, f"idx_{layer.table}_geometry_rowid")


def map_summary(db: Database) -> str:
    """Lines, signs and lanes are named even where there are none."""
    *most, last = (
        f"{features:,} {layer.title.lower()}"
        for layer in MAP_LAYERS
        if (features := count_features(db, layer)) or layer in (LANE_LINES, SIGNS, LANES)
    )
    return f"{', '.join(most)} and {last} from {count(db, 'drives'):,} drives"


@dataclass(frozen=True)
class Extent:
    bounds: Box  # west is above east if the map straddles the antimeridian
    centre: tuple[float, float]  # on a feature


def extent(db: Database, box: Box | None = None) -> Extent | None:
    """Where the map is, or its part within a box. None if nothing is there."""
    layers = (PIECES, *MAP_LAYERS)
    if box:
        boxes = [overlap(blob_box(row["geometry"]), box) for layer in layers for row in select(db, layer, box)]
    else:
        # One box for each hemisphere is enough to tell which way round the Earth the map lies.
        sql = "SELECT min(xmin), min(ymin), max(xmax), max(ymax) FROM idx_{}_geometry GROUP BY xmin < 0"
        boxes = [half for layer in layers for half in db.execute(sql.format(layer.table))]
    if not boxes:
        return None
    west, south, east, north = bounds = enclosing(boxes)
    return Extent((wrap_longitude(west), south, wrap_longitude(east), north), _near_middle(db, layers, bounds))


def _near_middle(db: Database, layers: Iterable[Layer], bounds: Box) -> tuple[float, float]:
    """A place on a feature, about as near to the middle of the bounds as any."""
    south_west, north_east = np.reshape(bounds, (2, 2))
    middle = (south_west + north_east) / 2
    for share in _CENTRE_SEARCH:
        reach = share * (north_east - middle)
        around: Box = (*(middle - reach), *(middle + reach))
        for row in (row for layer in layers for row in select(db, layer, around)):
            for lon, lat in shapely.get_coordinates(parts_in_box(row, around)).tolist():
                return wrap_longitude(lon), lat
    lon, lat = middle.tolist()
    return wrap_longitude(lon), lat
