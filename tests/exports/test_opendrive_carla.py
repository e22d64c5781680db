from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.opendrive import carla_figures
from benchmarks.opendrive_readers import LEAD_ON_M, carla_view, file_points
from tests.support.opendrive_maps import EXIT_NORTH_M, ODD_TEXT, all_layouts, written
from tests.support.road_maps import place


@pytest.fixture(scope="module")
def carla(tmp_path_factory):
    map = all_layouts()
    path = written(map, tmp_path_factory.mktemp("carla"))
    view = carla_view(path)

    def point(*metres):
        return file_points(path, place(*metres))[0]

    def waypoint(*metres):
        return view.waypoints[np.linalg.norm(view.column("point") - point(*metres), axis=1).argmin()]

    return SimpleNamespace(view=view, figures=carla_figures(path, map, view), point=point, waypoint=waypoint)


def test_waypoints_lie_on_the_lanes_cover_them_and_lead_on_without_a_jump(carla):
    assert carla.figures["largest_distance_m"] < 0.1
    assert carla.figures["lanes_covered"] > 0.995
    assert carla.figures["waypoints_leading_on"] > 0.98
    assert carla.figures["longest_step_m"] < 1.5 * LEAD_ON_M


def test_a_car_can_change_lanes_where_the_paint_allows(carla):
    left, right = (carla.waypoint(50, EXIT_NORTH_M - south_m, 2) for south_m in (1.75, 5.25))
    assert left["right_lane"] == right["lane"] and right["right_lane"] is None
    assert (left["lane_change"], right["lane_change"]) == ("Right", "Left")


def test_heights_widths_and_paint_are_the_maps(carla):
    climbing = carla.waypoint(50, EXIT_NORTH_M - 1.75, 2)
    assert climbing["point"][2] == pytest.approx(carla.point(50, EXIT_NORTH_M, 2)[2], abs=0.04)
    assert climbing["width_m"] == pytest.approx(3.5, abs=0.02)
    assert carla.waypoint(-40, -1.75)["marks"] == ["Yellow SolidSolid", "White Curb"]


def test_a_light_stops_cars_at_its_stop_line_and_hangs_where_it_was_seen(carla):
    found = {each["id"]: each for each in carla.view.landmarks}
    light, stop_line = found["20"], found["10"]
    assert (light["type"], stop_line["type"]) == ("1000001", "294")
    assert light["on_lane"] == stop_line["on_lane"] == pytest.approx(carla.point(-19, -1.75), abs=0.05)
    assert light["point"] == pytest.approx(carla.point(-16, -5, 2.5), abs=0.05)


def test_signs_and_the_crosswalk_are_in_their_places(carla):
    found = {each["id"]: each for each in carla.view.landmarks}
    assert [(found[id]["type"], found[id]["value"]) for id in ("40", "42")] == [("274", 30), ("274", 65)]
    assert found["40"]["point"] == pytest.approx(carla.point(-55, -5, 1.7), abs=0.05)
    assert found["41"]["name"] == ODD_TEXT
    corners = [carla.point(*corner) for corner in ((-17, -5), (-13, -5), (-13, 5), (-17, 5), (-17, -5))]
    assert np.array(carla.view.crosswalk_corners) == pytest.approx(np.array(corners), abs=0.05)
