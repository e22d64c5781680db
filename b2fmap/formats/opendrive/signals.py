"""Signs, stop lines and traffic lights as signals, and crosswalks as objects.

Type numbers are those of the German sign catalogue, and OpenDRIVE's own for a light. They are the ones that CARLA and
other simulators know, wherever the map is.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from b2fmap.arrays import Floats, left_of, norm
from b2fmap.features import Lane, MapCrosswalk, MapStopLine, MapTrafficLight
from b2fmap.formats.opendrive.elements import add
from b2fmap.formats.opendrive.network import Junction, Part, Road
from b2fmap.formats.opendrive.roads import ShapedRoad
from b2fmap.formats.opendrive.sections import Plane
from b2fmap.formats.opendrive.settings import OPENDRIVE
from b2fmap.formats.road_map import LIGHT_HEIGHT_M, LIGHT_WIDTH_M, SIGN_WIDTH_M, RoadMap, Sign
from b2fmap.formats.sign_meanings import meaning_of, posted_limit

_SIGN_NUMBERS = {"give_way": "205", "stop": "206", "no_entry": "267", "no_overtaking": "276"}
_SPEED_LIMIT_NUMBER = "274"
_STOP_LINE_NUMBER = "294"
_TRAFFIC_LIGHT_NUMBER = "1000001"
_UNKNOWN = "-1"
_INSET_M = 0.01  # on the border of two lane sections, it is unclear whose lane ids are meant


@dataclass(frozen=True)
class _Place:
    """A point as one lane section of a road sees it."""

    road: Road
    part: Part
    s: float  # from the road's start, and kept within the lane section
    t: float
    beyond_m: float  # how far the point lies before or after the lane section
    point: Floats  # (2,): what s and t give
    heading: float  # of the road
    height_m: float  # of the road
    to_end_m: float  # of the road
    lane_ids: list[int]  # of the lanes that it concerns


def _place(shaped: ShapedRoad, index: int, point: Floats, lanes: Sequence[Lane]) -> _Place:
    part = shaped.road.parts[index]
    shape = shaped.shapes[index]
    s, t, heading = shape.locate(point)
    inset_m = min(_INSET_M, shape.length_m / 2)
    inner_s = float(np.clip(s, inset_m, shape.length_m - inset_m))
    road_s = shaped.starts_s[index] + inner_s
    return _Place(
        shaped.road,
        part,
        road_s,
        t,
        beyond_m=abs(s - inner_s),
        point=point[:2] + (inner_s - s) * np.array([np.cos(heading), np.sin(heading)]),
        heading=heading,
        height_m=float(shape.height(inner_s)),
        to_end_m=shaped.length_m - road_s,
        lane_ids=[-number for number, lane in enumerate(part.lanes, 1) if lane in lanes],
    )


class Signals:
    """All that stands by the roads: `objects` and `signals` elements by road, and the lights' controllers."""

    def __init__(self, map: RoadMap, roads: Sequence[ShapedRoad], plane: Plane) -> None:
        self.objects: dict[Road, Element] = defaultdict(lambda: Element("objects"))
        self.signals: dict[Road, Element] = defaultdict(lambda: Element("signals"))
        self.controllers: dict[int, list[str]] = {}  # the lights' signal ids, by their stop line's id
        self.junction_controllers: dict[Junction, list[int]] = defaultdict(list)
        self._map = map
        self._plane = plane
        self._uses: dict[Lane, list[tuple[ShapedRoad, int]]] = defaultdict(list)  # roads, and the index of the part
        for shaped in roads:
            for index, part in enumerate(shaped.road.parts):
                for lane in part.lanes:
                    self._uses[lane].append((shaped, index))

        for sign in map.signs:
            self._add_sign(sign)
        for crosswalk in map.crosswalks:
            self._add_crosswalk(crosswalk)
        for stop_line in map.stop_lines:
            self._add_stop_line(stop_line)
        for signals in self.signals.values():
            signals[:] = sorted(signals, key=lambda element: element.tag)  # the schema wants references last

    def _places(self, lanes: Sequence[Lane], point: Floats) -> list[_Place]:
        """One for each road that has any of the lanes beside the point. The best comes first."""
        places: dict[Road, _Place] = {}
        for lane in lanes:
            found = [_place(shaped, index, point, lanes) for shaped, index in self._uses[lane]]
            for place in found:
                # A connector splits a lane between two sections.
                if place.part.section is min(found, key=lambda place: place.beyond_m).part.section:
                    places.setdefault(place.road, place)
        return sorted(places.values(), key=lambda place: (place.beyond_m, place.road.junction is not None))

    def _add_signal(self, places: list[_Place], id: int, foot_m: float, **attributes: object) -> Element:
        """On the first road, with a reference on each other one."""
        first, *others = places
        position = {"s": first.s, "t": first.t, "zOffset": round(foot_m - first.height_m, 3), "orientation": "+"}
        signal = add(self.signals[first.road], "signal", id=id, **position, **attributes)
        add(signal, "validity", fromLane=min(first.lane_ids), toLane=max(first.lane_ids))
        for place in others:
            reference = add(self.signals[place.road], "signalReference", id=id, s=place.s, t=place.t, orientation="+")
            add(reference, "validity", fromLane=min(place.lane_ids), toLane=max(place.lane_ids))
        return signal

    def _add_sign(self, sign: Sign) -> None:
        """It holds for the whole carriageway that it stands by."""
        beside = self._map.lane_beside(sign.position)
        if not beside or not self._uses[beside.lane]:
            return
        shaped, index = self._uses[beside.lane][0]
        (point,) = self._plane.points(sign.position)
        places = self._places(shaped.road.parts[index].section.lanes, point)
        kind: dict[str, object] = {"type": _SIGN_NUMBERS.get(meaning_of(sign.type), _UNKNOWN), "subtype": _UNKNOWN}
        if limit := posted_limit(sign.type):
            kind = {"type": _SPEED_LIMIT_NUMBER, "subtype": round(limit.kmh), "value": limit.value, "unit": limit.unit}
        size = {"width": SIGN_WIDTH_M, "height": SIGN_WIDTH_M}
        foot_m = point[2] - SIGN_WIDTH_M / 2
        self._add_signal(places, sign.id, foot_m, name=sign.type, dynamic="no", country="DE", **kind, **size)

    def _add_stop_line(self, stop_line: MapStopLine) -> None:
        ends = self._plane.points(stop_line.ends)
        places = self._places(self._map.lanes_of(stop_line), ends.mean(axis=0))
        if not places:
            return
        kind = {"country": "DE", "type": _STOP_LINE_NUMBER, "subtype": _UNKNOWN, "dynamic": "no"}
        width_m = round(float(norm(ends[1] - ends[0])), 3)
        self._add_signal(places, stop_line.id, places[0].height_m, name="stop_line", width=width_m, **kind)

        lights = self._map.lights_by_stop_line[stop_line.id]
        for light in lights:
            self._add_light(light, places)
        if lights:
            self.controllers[stop_line.id] = [str(light.id) for light in lights]
            if junction := next(filter(None, map(_junction_ahead, places)), None):
                self.junction_controllers[junction].append(stop_line.id)

    def _add_light(self, light: MapTrafficLight, at_stop_line: list[_Place]) -> None:
        """Its s is its stop line's, for simulators stop their cars there. Where it hangs is stated apart."""
        ((x, y, height_m),) = self._plane.points(light.position)
        foot_m = height_m - LIGHT_HEIGHT_M / 2
        kind = {"country": "OpenDRIVE", "type": _TRAFFIC_LIGHT_NUMBER, "subtype": _UNKNOWN, "dynamic": "yes"}
        size = {"width": LIGHT_WIDTH_M, "height": LIGHT_HEIGHT_M}
        signal = self._add_signal(at_stop_line, light.id, foot_m, name="traffic_light", **kind, **size)
        add(signal, "dependency", id=light.stop_line, type="stop_line")
        add(signal, "positionInertial", x=x, y=y, z=foot_m, hdg=at_stop_line[0].heading)

    def _add_crosswalk(self, crosswalk: MapCrosswalk) -> None:
        corners = self._plane.points(crosswalk.corners)
        middle = corners.mean(axis=0)
        places = self._places(self._map.lanes_of(crosswalk), middle)
        if not places:
            return
        place = places[0]
        ahead = np.array([np.cos(place.heading), np.sin(place.heading)])
        offsets = corners[:, :2] - place.point
        u = offsets @ ahead
        v = offsets @ left_of(ahead)
        position = {"s": place.s, "t": place.t, "zOffset": 0, "hdg": 0, "orientation": "none"}
        size = {"length": round(np.ptp(u), 3), "width": round(np.ptp(v), 3)}
        element = add(self.objects[place.road], "object", id=crosswalk.id, type="crosswalk", **position, **size)
        outline = add(element, "outline")
        for corner in (0, 1, 2, 3, 0):  # CARLA knows the end of an outline by its first corner
            add(outline, "cornerLocal", u=round(u[corner], 3), v=round(v[corner], 3), z=0, height=0)


def _junction_ahead(place: _Place) -> Junction | None:
    road = place.road
    distance_m = place.to_end_m
    if road.junction:
        return road.junction
    return road.successor if isinstance(road.successor, Junction) and distance_m < OPENDRIVE.junction_reach_m else None
