"""The structure of an OpenDRIVE file. Two more files ask ASAM's checker and CARLA's reader."""

import itertools
from collections import defaultdict
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from b2fmap.errors import B2FMapError
from b2fmap.formats.opendrive import opendrive_lines
from b2fmap.formats.road_map import RoadMap
from benchmarks.opendrive_readers import broken_links
from tests.support.opendrive_maps import all_layouts, written
from tests.support.road_maps import crossroads, motorway_exit, straight_road


def parsed(map):
    return ElementTree.fromstring("".join(opendrive_lines(map)))


def map_id(lane):
    return int(lane.find("userData").get("value"))


def successors_in(root):
    """By the map's ids, from the links of lane sections, roads and junctions."""
    roads = {road.get("id"): road for road in root.iter("road")}
    found = defaultdict(set)

    def link(before, from_id, after, to_id):
        one, other = (map_id(each.find(f"right/lane[@id='{id}']")) for each, id in ((before, from_id), (after, to_id)))
        found[one] |= {other} - {one}

    for road in roads.values():
        sections = road.findall("lanes/laneSection")
        for following in road.findall("link/successor[@elementType='road']"):
            sections.append(roads[following.get("elementId")].find("lanes/laneSection"))
        for before, after in itertools.pairwise(sections):
            for lane in before.iterfind("right/lane/link/successor/../.."):
                link(before, lane.get("id"), after, lane.find("link/successor").get("id"))
    for connection in root.iter("connection"):
        before = roads[connection.get("incomingRoad")].findall("lanes/laneSection")[-1]
        after = roads[connection.get("connectingRoad")].find("lanes/laneSection")
        for each in connection:
            link(before, each.get("from"), after, each.get("to"))
    return {id: following for id, following in found.items() if following}


def test_the_file_links_the_lanes_that_the_map_links_and_no_others(tmp_path):
    map = all_layouts()
    path = written(map, tmp_path)
    expected = {lane.id: {other.id for other in following} for lane, following in map.successors.items() if following}
    assert successors_in(ElementTree.parse(path).getroot()) == expected
    assert broken_links(path) == []


def test_a_crossroads_is_one_junction_with_a_road_for_each_turn_and_a_controller_for_each_arm():
    root = parsed(crossroads())
    (junction,) = root.iter("junction")
    assert len(junction.findall("connection")) == 12 and len(root.findall("road[@junction='-1']")) == 8
    lights = {each.get("id"): each.find("control").get("signalId") for each in root.findall("controller")}
    assert [lights[each.get("id")] for each in junction.findall("controller")] == ["20", "21", "22", "23"]


def test_a_line_that_may_be_crossed_from_one_side_says_so_in_the_standards_terms():
    section = next(each for each in parsed(RoadMap(motorway_exit())).iter("right") if len(each) == 3)
    marks = [(mark.get("type"), mark.get("laneChange")) for mark in section.iter("roadMark")]
    assert marks == [("solid broken", "increase"), ("broken", "both"), ("solid", "none")]


def test_a_long_carriageway_is_one_road_whose_type_changes_with_its_limit():
    types = ("solid", "dashed", "solid")
    lanes = straight_road(300, types, speed_limit_kmh=120) + straight_road(200, types, 300, speed_limit_kmh=100)
    (road,) = parsed(RoadMap(lanes)).iter("road")
    found = [(round(float(each.get("s"))), each.get("type"), each[0].get("max")) for each in road.findall("type")]
    assert found == [(0, "motorway", "120"), (300, "motorway", "100")]
    assert [len(section) for section in road.iter("right")] == [2] * 5


def test_a_map_without_lanes_or_wider_than_a_plane_is_refused():
    with pytest.raises(B2FMapError, match="no lanes"):
        parsed(RoadMap([]))
    (lane,) = straight_road(100)
    with pytest.raises(B2FMapError, match="--bbox"):
        parsed(RoadMap([lane, replace(lane, centre=lane.centre - [40, 0, 0])]))
