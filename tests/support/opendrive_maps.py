"""One map with every layout that the OpenDRIVE writer treats apart, so that each reader is started only once."""

from dataclasses import replace

from b2fmap.formats.opendrive import opendrive_lines
from b2fmap.formats.road_map import Sign
from tests.support.road_maps import crossroads, motorway_exit, place, ring, turning_loop

EXIT_NORTH_M = 200
ODD_TEXT = '"/><road id="1"> & é'


def all_layouts():
    town = crossroads()
    others = [*motorway_exit(EXIT_NORTH_M), *ring(300, with_arms=False), *ring(400, with_arms=True), *turning_loop(500)]
    signs = [Sign(41, ODD_TEXT, place(40, -6, 2)), Sign(42, "speed_limit_65_mph", place(50, EXIT_NORTH_M - 9, 4))]
    return replace(town, lanes=[*town.lanes, *others], signs=[*town.signs, *signs])


def written(map, folder):
    path = folder / "map.xodr"
    path.write_text("".join(opendrive_lines(map)), encoding="utf-8")
    return path
