"""The store's map as the writers of Lanelet2 and OpenDRIVE take it."""

from sqlite_utils import Database

from b2fmap.formats.road_map import RoadMap, Sign
from b2fmap.server.boxes import Box
from b2fmap.server.store.published import LANES, SIGNS, select
from b2fmap.server.store.rows import row_lane
from b2fmap.server.store.spatialite import blob_positions


def read_road_map(db: Database, box: Box | None) -> RoadMap:
    lanes = [row_lane(row) for row in select(db, LANES, box)]
    signs = [Sign(row["id"], row["type"], blob_positions(row["geometry"])) for row in select(db, SIGNS, box)]
    return RoadMap(lanes, signs)
