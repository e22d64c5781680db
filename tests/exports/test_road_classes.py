from dataclasses import replace

import pytest

from b2fmap.formats.road_classes import road_classes
from b2fmap.formats.road_map import RoadMap
from b2fmap.formats.sign_meanings import posted_limit
from tests.support.road_maps import crossroads, straight_road

ONE, TWO = ("solid", "solid"), ("solid", "dashed", "solid")


@pytest.mark.parametrize(
    ("length_m", "types", "speeds", "expected"),
    [
        (200, TWO, {"usual_speed_kmh": 95}, "motorway"),
        (200, ONE, {"usual_speed_kmh": 95}, "rural"),
        (200, ONE, {"usual_speed_kmh": 120}, "motorway"),
        (200, TWO, {"speed_limit_kmh": 120}, "motorway"),
        (200, TWO, {"usual_speed_kmh": 45, "speed_limit_kmh": 100}, "town"),
        (200, TWO, {"speed_limit_kmh": 80}, "rural"),
        (2500, TWO, {"speed_limit_kmh": 50}, "motorway"),
        (2500, ("solid", "dashed", "curbstone"), {}, "town"),
        (500, TWO, {}, "town"),
        (2500, TWO, {}, "motorway"),
        (2500, ONE, {}, "town"),
        (2500, TWO, {"usual_speed_kmh": 55}, "town"),
    ],
)
def test_a_roads_class_follows_from_its_traffic_or_else_its_shape_and_signs(length_m, types, speeds, expected):
    assert set(road_classes(RoadMap(straight_road(length_m, types, **speeds))).values()) == {expected}


@pytest.mark.parametrize(("limit_kmh", "expected"), [(None, "motorway"), (50, "town")])
def test_a_short_stretch_of_wide_lanes_is_a_motorway_unless_it_has_a_towns_limit(limit_kmh, expected):
    lanes = [replace(lane, width_m=3.75) for lane in straight_road(500, TWO, speed_limit_kmh=limit_kmh)]
    assert set(road_classes(RoadMap(lanes)).values()) == {expected}


def test_a_lane_that_one_vehicle_drove_takes_the_class_of_the_road_around_it():
    lanes = straight_road(1500, TWO)
    lanes[0] = replace(lanes[0], usual_speed_kmh=110)
    assert set(road_classes(RoadMap(lanes)).values()) == {"motorway"}


def test_a_motorway_ends_at_the_first_stop_line():
    town = crossroads()
    motorway = straight_road(300, TWO, start_m=-360, usual_speed_kmh=110)
    classes = road_classes(replace(town, lanes=[*town.lanes, *motorway]))
    assert {classes[lane] for lane in motorway} == {"motorway"}
    assert {classes[lane] for lane in town.lanes} == {"town"}


def test_a_stray_limit_beyond_a_stop_line_makes_no_motorway_of_a_slow_street():
    town = crossroads()
    lanes = [replace(lane, usual_speed_kmh=35) if lane.turn else lane for lane in town.lanes]
    lanes += straight_road(100, TWO, start_m=-160, speed_limit_kmh=100)
    assert set(road_classes(replace(town, lanes=lanes)).values()) == {"town"}


def test_a_limit_is_read_with_its_unit():
    assert posted_limit("Speed limit 30 mph").kmh == pytest.approx(48.28, abs=0.01)
    assert posted_limit("speed_limit_50") == (50, "km/h")
    assert posted_limit("end_speed_limit_50") is None
