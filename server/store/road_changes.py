"""Reading road changes, which are stored in the parts that work tiles own."""

from sqlite_utils import Database

from b2fmap.features import RoadChange
from b2fmap.pipeline.whole_changes import JOIN_REACH_M, join_changes
from b2fmap.server.boxes import Box, widened
from b2fmap.server.layers import ROAD_CHANGES
from b2fmap.server.store.published import select, touching
from b2fmap.server.store.rows import Row, feature_row, row_change
from b2fmap.server.store.spatialite import blob_box


def whole_changes(db: Database, box: Box | None) -> list[RoadChange]:
    """The whole changes that touch a box."""
    if not box:
        return join_changes(map(row_change, select(db, ROAD_CHANGES)))
    touches = touching(box)
    changes = join_changes(map(row_change, _parts_joined_to(db, box)))
    return [change for change in changes if touches(feature_row(change))]


def _parts_joined_to(db: Database, box: Box) -> list[Row]:
    parts: dict[int, Row] = {}
    unsearched = [box]
    while unsearched:
        for row in select(db, ROAD_CHANGES, widened(unsearched.pop(), JOIN_REACH_M)):
            if row["id"] not in parts:
                parts[row["id"]] = row
                unsearched.append(blob_box(row["geometry"]))
    return list(parts.values())
