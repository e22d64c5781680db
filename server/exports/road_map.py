"""The store's map as the writers of Lanelet2 and OpenDRIVE take it."""

from sqlite_utils import Database

from b2fmap.formats.road_map import RoadMap, Sign
from b2fmap.server.boxes import Box
from b2fmap.server.layers import CROSSWALKS, LANE_LINES, LANES, SIGNS, STOP_LINES, TRAFFIC_LIGHTS
from b2fmap.server.store.published import extract, landmarks
from b2fmap.server.store.rows import row_lane


def read_road_map(db: Database, box: Box | None) -> RoadMap:
    line_colours = {row["id"]: row["colour"] for row in extract(db, LANE_LINES, box) if row["colour"] != "unknown"}
    lanes = []
    colours = {}
    for row in extract(db, LANES, box):
        lane = row_lane(row)
        lanes.append(lane)
        for edge, line in ((lane.left, row["left"]), (lane.right, row["right"])):
            if line in line_colours:
                colours[edge] = line_colours[line]
    return RoadMap(
        lanes,
        signs=[Sign(sign.id, sign.type, sign.position) for sign in landmarks(db, SIGNS, box)],
        stop_lines=landmarks(db, STOP_LINES, box),
        crosswalks=landmarks(db, CROSSWALKS, box),
        traffic_lights=landmarks(db, TRAFFIC_LIGHTS, box),
        colours=colours,
    )
