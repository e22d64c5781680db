"""The Lanelet2 file, as the real library reads it."""

from dataclasses import replace
from xml.etree import ElementTree

import lanelet2
import numpy as np
import pytest
import shapely
from lanelet2.traffic_rules import Locations, Participants

from b2fmap.formats.lanelet2 import osm_lines
from b2fmap.formats.road_map import RoadMap, Sign
from benchmarks.lanes_routing import Router
from tests.support.road_maps import ORIGIN, carriageway, crossroads, motorway_exit, place, ring, straight_road


@pytest.fixture
def load(tmp_path):
    def load(map):
        (tmp_path / "map.osm").write_text("".join(osm_lines(map)), encoding="utf-8")
        router = Router.load(tmp_path / "map.osm", ORIGIN)
        assert router.errors == []
        return router, {int(each.attributes["b2fmap:id"]): each for each in router.map.laneletLayer}

    return load


def points(line):
    return np.array([(point.x, point.y, point.z) for point in line])


def rules_of(lanelet, rule):
    return [each for each in lanelet.regulatoryElements if dict(each.attributes).get("b2fmap:rule") == rule]


@pytest.mark.parametrize(
    ("type", "written"),
    [("\"/><node id='1'> & é", "\"/><node id='1'> & é"), ("a\x00b\x1b", "a�b�"), (" ", "unknown")],
)
def test_a_signs_type_stays_text(load, type, written):
    _, lanelets = load(RoadMap(straight_road(100), [Sign(7, type, place(20, -6, 2.5))]))
    (lanelet,) = lanelets.values()
    assert [sign.type() for sign in lanelet.trafficSigns()] == [written]


def test_a_sign_applies_to_the_lane_on_its_own_level_and_a_far_one_to_none(load):
    below, above = *straight_road(100), *straight_road(100, heights_m=(7, 7))
    places = {"under": place(20, -6, 3.5), "over": place(20, -6, 9), "far": place(20, -40, 2)}
    router, lanelets = load(RoadMap([below, above], [Sign(id, *sign) for id, sign in enumerate(places.items())]))
    found = {id: [sign.type() for sign in lanelet.trafficSigns()] for id, lanelet in lanelets.items()}
    assert found == {below.id: ["under"], above.id: ["over"]}
    assert sum(line.attributes["type"] == "traffic_sign" for line in router.map.lineStringLayer) == 3


def test_ids_are_positive_and_unique_and_places_are_on_earth_with_heights():
    root = ElementTree.fromstring("".join(osm_lines(crossroads())))
    ids = [int(element.get("id")) for element in root.iterfind("*[@id]")]
    assert min(ids) > 0 and len(set(ids)) == len(ids)
    assert {int(element.get("ref")) for element in root.iterfind(".//*[@ref]")} <= set(ids)
    assert {round(float(node.get("lon"))) for node in root.iter("node")} == {-180, 180}
    assert all(node.find("tag[@k='ele']") is not None for node in root.iter("node"))


def test_an_empty_map_loads(load):
    assert load(RoadMap([]))[1] == {}


def test_a_route_finds_its_light_stop_line_turn_and_limit(load):
    map = crossroads()
    router, lanelets = load(map)
    entry, turn, exit = router.graph.shortestPath(lanelets[map.lanes[0].id], lanelets[map.lanes[6].id])
    (rule,) = entry.trafficLights()
    (light,) = rule.trafficLights
    assert points(rule.stopLine) == pytest.approx(np.array([[-19, 0, 0], [-19, -3.5, 0]]), abs=0.01)
    bottom_left_to_right = np.array([[-16, -4.825, 2.5], [-16, -5.175, 2.5]])
    assert points(light) == pytest.approx(bottom_left_to_right, abs=0.01) and float(light.attributes["height"]) == 1
    assert [dict(each.attributes).get("turn_direction") for each in (entry, turn, exit)] == [None, "left", None]
    assert entry.leftBound.attributes["color"] == "yellow"
    cars = lanelet2.traffic_rules.create(Locations.Germany, Participants.Vehicle)
    assert [cars.speedLimit(each).speedLimitKmH for each in (entry, exit)] == pytest.approx([30, 50])


@pytest.mark.parametrize("first_corner", range(4))
def test_people_cross_the_road_on_a_crosswalk_whose_rule_names_the_stop_line_before_it(load, first_corner):
    map = crossroads()
    (crosswalk,) = map.crosswalks
    map = replace(map, crosswalks=[replace(crosswalk, corners=np.roll(crosswalk.corners, first_corner, axis=0))])
    router, lanelets = load(map)
    walk = lanelets[crosswalk.id]
    assert np.abs(np.diff(points(walk.leftBound), axis=0)[0]) == pytest.approx([0, 10, 0], abs=0.01)
    assert not walk.leftBound.inverted() and not walk.rightBound.inverted()
    people = lanelet2.traffic_rules.create(Locations.Germany, Participants.Pedestrian)
    assert people.canPass(walk) and people.canPass(walk.invert())
    assert walk not in list(router.graph.passableLaneletSubmap().laneletLayer)
    assert {id for id, lanelet in lanelets.items() if rules_of(lanelet, "crosswalk")} == set(crosswalk.lanes)
    (rule,) = rules_of(lanelets[map.lanes[0].id], "crosswalk")
    assert [int(line.attributes["b2fmap:id"]) for line in rule.parameters["ref_line"]] == [map.stop_lines[0].id]


def test_autowares_own_rules_differ_from_the_plain_ones_only_in_name():
    map = crossroads(lit_arms=())
    plain, own = ("".join(osm_lines(map, autoware_rules)) for autoware_rules in (False, True))
    assert plain.replace('"regulatory_element"/><tag k="b2fmap:rule" v=', "") == own
    root = ElementTree.fromstring(own)
    rules = [each for each in root.iter("relation") if each.find("tag[@v='regulatory_element']") is not None]
    roles = {each.find("tag[@k='subtype']").get("v"): [m.get("role") for m in each.iter("member")] for each in rules}
    assert roles["crosswalk"] == ["refers", "crosswalk_polygon", "ref_line"] and roles["road_marking"] == ["refers"]


@pytest.mark.parametrize(("lit_arms", "halts"), [((), True), ((0,), False)])
def test_a_stop_sign_takes_the_stop_line_beside_it_unless_a_light_has_that(load, lit_arms, halts):
    map = replace(crossroads(lit_arms), signs=[Sign(1, "STOP", place(-20, -5, 2))])
    (rule,) = load(map)[1][map.lanes[0].id].trafficSigns()
    assert rule.type() == "stop_sign" and len(rule.refLines()) == halts


def test_only_crossing_traffic_that_has_a_light_of_its_own_is_said_to_yield(load):
    map = crossroads(lit_arms=(0, 1, 2))
    _, lanelets = load(map)
    arm_of = {lane.id: index // 5 for index, lane in enumerate(map.lanes)}
    yielding = {arm: set() for arm in range(4)}
    for id, arm in arm_of.items():
        for rule in lanelets[id].rightOfWay():
            yielding[arm] |= {arm_of[int(other.attributes["b2fmap:id"])] for other in rule.yieldLanelets()}
    assert yielding == {0: {1}, 1: {0, 2}, 2: {1}, 3: set()}


def test_a_junctions_area_covers_its_lanes_but_never_an_island(load):
    map = crossroads()
    router, lanelets = load(replace(map, lanes=[*map.lanes, *ring(200, with_arms=True)]))
    (area,) = [each for each in router.map.polygonLayer if each.attributes["type"] == "intersection_area"]
    inside = {id for id, each in lanelets.items() if dict(each.attributes).get("intersection_area") == str(area.id)}
    assert inside == {lane.id for lane in map.lanes if lane.turn}
    outline = shapely.Polygon(points(area)).buffer(0.05)
    assert all(outline.contains(shapely.LineString(points(lanelets[id].rightBound))) for id in inside)
    assert outline.area < 24 * 24


def test_a_motorway_and_its_exit_are_fast_and_closed_to_bicycles_and_a_street_is_not(load):
    motorway, street = motorway_exit(), carriageway((0, 100, 0), (50, 100, 0), usual_speed_kmh=40.0)
    _, lanelets = load(RoadMap(motorway + street))
    cars, bicycles = (
        lanelet2.traffic_rules.create(Locations.Germany, who) for who in (Participants.Vehicle, Participants.Bicycle)
    )
    for lanes, expected in ((motorway, ("nonurban", 100, False)), (street, ("urban", 50, True))):
        for lanelet in (lanelets[lane.id] for lane in lanes):
            limit_kmh = round(cars.speedLimit(lanelet).speedLimitKmH)
            assert (lanelet.attributes["location"], limit_kmh, bicycles.canPass(lanelet)) == expected
            assert cars.canPass(lanelet) and lanelet.attributes["subtype"] == "road"
