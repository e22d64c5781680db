"""The Lanelet2 file's signs, text and ids."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest

from b2fmap.features import Lane, LaneEdge, whole_line
from b2fmap.formats.lanelet2 import lanelet2_lines
from b2fmap.geometry.geodesy import LocalFrame
from tests.support.lane_checks import loaded

ORIGIN = (179.9999, -16.5, 10.0)
FRAME = LocalFrame(ORIGIN)


def straight(up_m=0.0):
    left, centre, right = (whole_line(FRAME.to_geodetic([[0, y, up_m], [50, y, up_m]])) for y in (1.75, 0, -1.75))
    return Lane(centre, LaneEdge(left, "dashed", True), LaneEdge(right, "curbstone", False), 3.5, 1, 0.0)


@pytest.mark.parametrize(
    ("type", "written"),
    [("\"/><node id='1'> & é", "\"/><node id='1'> & é"), ("a\x00b\x1b", "a�b�"), (" ", "unknown")],
)
def test_a_signs_type_stays_text(type, written):
    router = loaded([straight()], ORIGIN, [(7, type, FRAME.to_geodetic([20, -4, 2.5]))])
    assert router.errors == []
    (lanelet,) = router.map.laneletLayer
    assert [sign.type() for sign in lanelet.trafficSigns()] == [written]


def test_a_sign_applies_to_the_lane_on_its_own_level_and_a_far_one_to_none():
    below, above = straight(), straight(7)
    places = {"under": [20, -4, 3.5], "over": [20, -4, 9], "far": [20, -40, 2]}
    signs = [(id, type, FRAME.to_geodetic(place)) for id, (type, place) in enumerate(places.items())]
    map = loaded([below, above], ORIGIN, signs).map
    found = {int(each.attributes["b2fmap:id"]): [s.type() for s in each.trafficSigns()] for each in map.laneletLayer}
    assert found == {below.id: ["under"], above.id: ["over"]}
    assert sum(line.attributes["type"] == "traffic_sign" for line in map.lineStringLayer) == 3


def test_ids_are_positive_and_unique_and_places_are_on_earth():
    lane = straight()
    lane = replace(lane, left=replace(lane.left, type="virtual"))
    root = ElementTree.fromstring("".join(lanelet2_lines([lane], [(1, "stop", FRAME.to_geodetic([40, -4, 2]))])))
    ids = [int(element.get("id")) for element in root]
    assert min(ids) > 0 and len(set(ids)) == len(ids)
    assert {int(element.get("ref")) for element in root.iterfind(".//*[@ref]")} <= set(ids)
    assert {round(float(node.get("lon"))) for node in root.iter("node")} == {-180, 180}
    assert {tag.get("v") for tag in root.iterfind("way/tag[@k='type']")} == {"virtual", "curbstone", "traffic_sign"}


def test_an_empty_map_loads():
    router = loaded([], ORIGIN)
    assert router.errors == [] and not len(router.map.laneletLayer)
