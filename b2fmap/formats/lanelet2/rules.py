"""Signs, stop lines, traffic lights and crosswalks, with the regulatory elements that tie them to lanelets."""

from collections.abc import Sequence

import numpy as np

from b2fmap.arrays import Floats, left_of, norm, unit
from b2fmap.features import Lane, MapCrosswalk, MapStopLine, MapTrafficLight
from b2fmap.formats.lanelet2.document import Document, Relation, Tags, Way
from b2fmap.formats.lanelet2.junctions import traffic_direction
from b2fmap.formats.road_map import LIGHT_HEIGHT_M, LIGHT_WIDTH_M, SIGN_REACH_M, SIGN_WIDTH_M, RoadMap, Sign
from b2fmap.formats.sign_meanings import meaning_of
from b2fmap.geometry.geodesy import LocalFrame, to_ecef

_AUTOWARE_ONLY = ("crosswalk", "road_marking")
_GENERIC = "regulatory_element"  # the subtype that plain Lanelet2 takes for a rule that it does not know
_CROSSWALK_REACH_M = 12.0  # a stop line is a crosswalk's if the middle of that lies no further ahead
_NORTH = np.array([0.0, 1.0])


class Rules:
    def __init__(self, document: Document, map: RoadMap, lanelets: dict[Lane, Relation], autoware: bool) -> None:
        self._document = document
        self._map = map
        self._lanelets = lanelets
        self._autoware = autoware
        self._stop_ways = {
            line: document.way(line.ends, {"type": "stop_line", "b2fmap:id": line.id}) for line in map.stop_lines
        }
        self._stop_points = to_ecef(np.reshape([line.ends for line in map.stop_lines], (-1, 2, 3))).mean(axis=1)
        self._governed: set[MapStopLine] = set()  # by a light or a stop sign

    def add_all(self) -> None:
        self._add_traffic_lights()
        for sign in self._map.signs:
            self._add_sign(sign)
        for crosswalk in self._map.crosswalks:
            self._add_crosswalk(crosswalk)
        for line, way in self._stop_ways.items():
            if line not in self._governed:
                self.add("road_marking", [("refers", way)], self._map.lanes_of(line))

    def add(self, subtype: str, members: Sequence[tuple[str, Way | Relation]], lanes: Sequence[Lane]) -> None:
        """A regulatory element of some lanes."""
        if not lanes:
            return
        tags: Tags = {"type": "regulatory_element", "subtype": subtype}
        if subtype in _AUTOWARE_ONLY and not self._autoware:
            tags |= {"subtype": _GENERIC, "b2fmap:rule": subtype}
        element = self._document.relation(list(members), tags)
        for lane in lanes:
            self._lanelets[lane].members.append(("regulatory_element", element))

    def _stop_lines_near(self, position: Floats, reach_m: float) -> list[MapStopLine]:
        """The nearest first."""
        distances_m = norm(self._stop_points - to_ecef(position))
        near = np.flatnonzero(distances_m < reach_m)
        return [self._map.stop_lines[index] for index in near[distances_m[near].argsort()]]

    def _add_traffic_lights(self) -> None:
        ways = {light: self._light_way(light) for light in self._map.traffic_lights}
        for line, way in self._stop_ways.items():
            if lights := self._map.lights_by_stop_line[line.id]:
                members = [("ref_line", way), *(("refers", ways[light]) for light in lights)]
                self.add("traffic_light", members, self._map.lanes_of(line))
                self._governed.add(line)

    def _light_way(self, light: MapTrafficLight) -> Way:
        heading = np.radians(light.heading_deg)
        ahead = np.array([np.sin(heading), np.cos(heading)])
        bottom_edge = _face(light.position - [0, 0, LIGHT_HEIGHT_M / 2], ahead, LIGHT_WIDTH_M)
        tags: Tags = {"type": "traffic_light", "subtype": "red_yellow_green", "height": LIGHT_HEIGHT_M}
        return self._document.way(bottom_edge, tags | {"b2fmap:id": light.id})

    def _add_sign(self, sign: Sign) -> None:
        beside = self._map.lane_beside(sign.position)
        is_stop = meaning_of(sign.type) == "stop"
        subtype = "stop_sign" if is_stop else sign.type.strip() or "unknown"
        plate = _face(sign.position, beside.ahead if beside else _NORTH, SIGN_WIDTH_M)
        way = self._document.way(plate, {"type": "traffic_sign", "subtype": subtype, "b2fmap:id": sign.id})

        # Autoware would halt at a stop sign's line even on green.
        near = self._stop_lines_near(sign.position, SIGN_REACH_M) if is_stop else []
        if near and not self._map.lights_by_stop_line[near[0].id]:
            line = near[0]
            self.add("traffic_sign", [("refers", way), ("ref_line", self._stop_ways[line])], self._map.lanes_of(line))
            self._governed.add(line)
        elif beside:
            self.add("traffic_sign", [("refers", way)], [beside.lane])

    def _add_crosswalk(self, crosswalk: MapCrosswalk) -> None:
        lanes = self._map.lanes_of(crosswalk)
        frame = LocalFrame(crosswalk.corners[0])
        middle = frame.to_geodetic(frame.to_local(crosswalk.corners).mean(axis=0))
        start_right, end_right, end_left, start_left = self._in_walking_order(crosswalk, middle)
        bounds: list[tuple[str, Way | Relation]] = [
            ("left", self._document.way(np.array([start_left, end_left]), {"type": "pedestrian_marking"})),
            ("right", self._document.way(np.array([start_right, end_right]), {"type": "pedestrian_marking"})),
        ]
        tags: Tags = {
            "type": "lanelet",
            "subtype": "crosswalk",
            "location": self._lanelets[lanes[0]].tags["location"] if lanes else "urban",
            "one_way": "no",
            "participant:pedestrian": "yes",
            "b2fmap:id": crosswalk.id,
        }
        lanelet = self._document.relation(bounds, tags)
        polygon = self._document.way(crosswalk.corners, {"type": "crosswalk_polygon", "area": "yes"})
        stop_lines = [("ref_line", self._stop_ways[line]) for line in self._stop_lines_before(middle, lanes)]
        self.add("crosswalk", [("refers", lanelet), ("crosswalk_polygon", polygon), *stop_lines], lanes)

    def _in_walking_order(self, crosswalk: MapCrosswalk, middle: Floats) -> Floats:
        """Its corners, anticlockwise, so that the first side crosses the road. With no road, that is the longer."""
        sides = np.diff(LocalFrame(middle).to_local(crosswalk.corners[:3]), axis=0)[:, :2]
        beside = self._map.lane_beside(middle)
        first, second = np.abs(unit(sides) @ left_of(beside.ahead)) if beside else norm(sides)
        return crosswalk.corners if first >= second else np.roll(crosswalk.corners, -1, axis=0)

    def _stop_lines_before(self, position: Floats, lanes: list[Lane]) -> list[MapStopLine]:
        """Those from which traffic goes on to a place on one of the lanes."""
        found = []
        for line in self._stop_lines_near(position, _CROSSWALK_REACH_M):
            is_ahead = LocalFrame(line.ends[0]).to_local(position)[:2] @ traffic_direction(line) > 0
            if is_ahead and not self._map.lanes_ahead(self._map.lanes_of(line), _CROSSWALK_REACH_M).isdisjoint(lanes):
                found.append(line)
        return found


def _face(middle: Floats, ahead: Floats, width_m: float) -> Floats:
    """A level line from left to right, as traffic sees it."""
    half = np.append(left_of(ahead) * width_m / 2, 0)
    return LocalFrame(middle).to_geodetic([half, -half])
