"""What every good map of lanes has in common, and ways to look at one in a road's own metres."""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import shapely

from b2fmap.arrays import arc_length
from b2fmap.formats.lanelet2 import osm_lines
from b2fmap.formats.road_map import RoadMap
from b2fmap.pipeline.build import build
from benchmarks.lanes_routing import Router
from benchmarks.lanes_truth import judge_lanes
from tests.support.map_checks import sharpest_turn_deg


def loaded(lanes, origin):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.osm")
        path.write_text("".join(osm_lines(RoadMap(lanes))), encoding="utf-8")
        return Router.load(path, origin)


def assert_lanelet2_agrees(router, features):
    """The real router finds the successors, neighbours and lane changes that the features state, and no others."""
    assert router.errors == []
    lanes = {f["id"]: f["properties"] for f in features if f["properties"]["kind"] == "lane"}

    def id_of(lanelet):
        return None if lanelet is None else int(lanelet.attributes["b2fmap:id"])

    graph = router.graph
    assert sorted(map(id_of, router.roads)) == sorted(lanes)
    for lanelet in router.roads:
        lane = lanes[id_of(lanelet)]
        assert not lanelet.leftBound.inverted() and not lanelet.rightBound.inverted()
        assert sorted(map(id_of, graph.following(lanelet))) == lane["successors"]
        sides = ("left", graph.left, graph.adjacentLeft), ("right", graph.right, graph.adjacentRight)
        for side, reachable, barred in sides:
            allowed = lane["lane_change"] in (side, "both")
            assert id_of((reachable if allowed else barred)(lanelet)) == lane[f"{side}_neighbour"]


class Lanes:
    """A map that has passed the checks which hold on any road."""

    def __init__(self, road, drives):
        self.road = road
        self.drives = drives
        self.built = build(drives)
        self.all = self.built.lanes
        self.router = loaded([each.lane for each in self.all], road.origin)
        assert_lanelet2_agrees(self.router, self.built.geojson()["features"])
        lines = {line.id: shapely.LineString(road.frame.to_local(line.coordinates())) for line in self.built.lines}
        for each in self.all:
            assert 2.3 < each.lane.width_m < 7 and sharpest_turn_deg(self.centre(each)) < 25
            for edge, line in zip((each.lane.left, each.lane.right), each.lines):
                assert (line is None) == (edge.type == "virtual")
                middle = shapely.LineString(road.frame.to_local(edge.positions)).interpolate(0.5, normalized=True)
                assert line is None or lines[line].distance(middle) < 0.6

    def centre(self, each):
        return self.road.frame.to_local(each.lane.centre)

    def length_m(self, which=lambda each: True):
        return sum(arc_length(self.centre(each))[-1] for each in self.all if which(each))

    def at(self, east_m, north_m):
        place = shapely.Point(east_m, north_m)
        return min(self.all, key=lambda each: shapely.LineString(self.centre(each)).distance(place))

    def along(self, route):
        """The chain of successors that follows a true route."""
        by_id = {each.lane.id: each for each in self.all}
        path = shapely.LineString(route)

        def strays_m(each):
            following = [strays_m(by_id[id]) for id in each.successors]
            return max(path.distance(shapely.points(self.centre(each))).max(), min(following, default=0))

        chain = [self.at(*route[5, :2])]
        while chain[-1].successors:
            chain.append(min((by_id[id] for id in chain[-1].successors), key=strays_m))
        return chain

    def assert_true(self, driven=None, share=0.97):
        driven = range(len(self.road.routes)) if driven is None else driven
        verdict = judge_lanes(self.road, self.drives, self.built.geojson(), driven)
        assert min(verdict.lanes.precision, verdict.lanes.recall) > share, verdict
        assert verdict.connections.wanted and verdict.connections.precision == verdict.connections.recall == 1, verdict
        assert verdict.against_traffic == verdict.between_levels == 0

    def assert_all_routed(self):
        assert [drive.id for drive in self.drives if not self.router.routes(drive)] == []


def shape(lanes):
    """How many lanes start from nothing, end in nothing, split off and merge in."""
    arriving = Counter(id for each in lanes for id in each.successors)
    ins, outs = np.array([[arriving[each.lane.id], len(each.successors)] for each in lanes]).T
    return (ins == 0).sum(), (outs == 0).sum(), np.maximum(outs - 1, 0).sum(), np.maximum(ins - 1, 0).sum()
