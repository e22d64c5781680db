"""The XML of a road: its links, reference line, heights and lanes."""

from dataclasses import dataclass
from functools import cached_property
from xml.etree.ElementTree import Element

import numpy as np
from scipy.interpolate import PPoly

from b2fmap.arrays import Floats, left_of, unit
from b2fmap.features import Lane
from b2fmap.formats.opendrive.elements import add
from b2fmap.formats.opendrive.network import Junction, Part, Road
from b2fmap.formats.opendrive.shapes import Shape
from b2fmap.formats.road_classes import RoadClass
from b2fmap.formats.road_map import RoadMap

_LINE_WIDTH_M = 0.12  # a usual one, for no vehicle reports it
_PAINT = {
    "solid": "solid",
    "dashed": "broken",
    "solid_solid": "solid solid",
    "solid_dashed": "solid broken",
    "dashed_solid": "broken solid",
    "unknown": "broken",  # the map allows a lane change over it
}
_UNPAINTED = {"curbstone": "curb", "road_border": "edge", "virtual": "none"}
# By whether a change is allowed to the left and to the right. Lane ids increase to the left.
_LANE_CHANGES = {(True, True): "both", (True, False): "increase", (False, True): "decrease", (False, False): "none"}


@dataclass(frozen=True, eq=False)
class ShapedRoad:
    road: Road
    shapes: list[Shape]  # one for each part

    @cached_property
    def starts_s(self) -> Floats:
        """Where each part starts, and the last one ends."""
        return np.cumsum([0.0, *(shape.length_m for shape in self.shapes)])

    @property
    def length_m(self) -> float:
        return float(self.starts_s[-1])


def road_element(parent: Element, shaped: ShapedRoad, map: RoadMap, classes: dict[Lane, RoadClass]) -> Element:
    road = shaped.road
    element = add(
        parent, "road", id=road.id, length=shaped.length_m, junction=road.junction.id if road.junction else -1
    )
    _add_road_links(element, road)
    _add_types(element, shaped, classes)
    plan_view = add(element, "planView")
    heights = add(element, "elevationProfile")
    lanes = add(element, "lanes")
    for start_s, shape in zip(shaped.starts_s, shaped.shapes):
        _add_geometries(plan_view, shape, start_s)
        _add_cubics(heights, "elevation", shape.height, "s", start_s)
        _add_cubics(lanes, "laneOffset", shape.lane_offset, "s", start_s)

    before = road.predecessor.parts[-1] if isinstance(road.predecessor, Road) else None
    after = road.successor.parts[0] if isinstance(road.successor, Road) else None
    parts = [before, *road.parts, after]
    for index, (part, shape) in enumerate(zip(road.parts, shaped.shapes)):
        section = add(lanes, "laneSection", s=shaped.starts_s[index])
        _add_lanes(section, part, shape, parts[index], parts[index + 2], map)
    return element


def _add_road_links(element: Element, road: Road) -> None:
    link = add(element, "link")
    for tag, other, contact in (("predecessor", road.predecessor, "end"), ("successor", road.successor, "start")):
        if isinstance(other, Road):
            add(link, tag, elementType="road", elementId=other.id, contactPoint=contact)
        elif isinstance(other, Junction):
            add(link, tag, elementType="junction", elementId=other.id)


def _add_types(element: Element, shaped: ShapedRoad, classes: dict[Lane, RoadClass]) -> None:
    """A record wherever the class or the limit changes. A lane's own limit goes before the road's."""
    previous = None
    for start_s, part in zip(shaped.starts_s, shaped.road.parts):
        road_class = classes[part.lanes[0]]
        limits_kmh = {lane.speed_limit_kmh for lane in part.lanes}
        limit_kmh = limits_kmh.pop() if len(limits_kmh) == 1 else None
        if (road_class, limit_kmh) != previous:
            record = add(element, "type", s=start_s, type=road_class)
            if limit_kmh:
                add(record, "speed", max=limit_kmh, unit="km/h")
        previous = road_class, limit_kmh


def _add_geometries(plan_view: Element, shape: Shape, start_s: float) -> None:
    """Each cubic in its own frame, with u ahead and v to the left, and a parameter from 0 to 1."""
    spans = np.diff(shape.reference.x)
    lengths_m = np.diff(shape.knots_s)
    for index, (span, length_m) in enumerate(zip(spans, lengths_m)):
        (x, y), *terms = shape.reference.c[::-1, index] * span ** np.arange(4)[:, None]
        east, north = ahead = unit(terms[0])
        s = start_s + shape.knots_s[index]
        geometry = add(plan_view, "geometry", s=s, x=x, y=y, hdg=np.arctan2(north, east), length=length_m)
        coefficients = {
            f"{letter}{axis}": round(value, 7)
            for axis, direction in (("U", ahead), ("V", left_of(ahead)))
            for letter, value in zip("abcd", [0.0, *(np.array(terms) @ direction)])
        }
        add(geometry, "paramPoly3", **coefficients, pRange="normalized")


def _add_cubics(parent: Element, tag: str, curve: PPoly, start_name: str, start_s: float = 0.0) -> None:
    for knot_s, (d, c, b, a) in zip(curve.x, curve.c.T.round(12)):
        record = add(parent, tag, **{start_name: start_s + knot_s}, a=round(a, 4), b=b, c=c, d=d)
        # A constant holds until the next record, and ASAM's checker warns of one that is repeated.
        earlier = parent[-2].attrib if len(parent) > 1 else {}
        if not (b or c or d) and all(earlier.get(name) == record.get(name) for name in "abcd"):
            parent.remove(record)


def _add_lanes(
    element: Element, part: Part, shape: Shape, before: Part | None, after: Part | None, map: RoadMap
) -> None:
    predecessors = {own: other for other, own in before.links_to(part)} if before else {}
    successors = dict(part.links_to(after)) if after else {}
    centre = add(add(element, "center"), "lane", id=0, type="none")
    _add_road_mark(centre, part, part.places.start, map)
    right = add(element, "right")
    for number, (place, lane, width) in enumerate(zip(part.places, part.lanes, shape.widths), 1):
        record = add(right, "lane", id=-number, type="driving")
        link = add(record, "link")
        for tag, others in (("predecessor", predecessors), ("successor", successors)):
            if -number in others:
                add(link, tag, id=others[-number])
        _add_cubics(record, "width", width, "sOffset")
        _add_road_mark(record, part, place + 1, map)
        if lane.speed_limit_kmh:
            add(record, "speed", sOffset=0, max=lane.speed_limit_kmh, unit="km/h")
        add(record, "userData", code="b2fmap:id", value=lane.id)


def _add_road_mark(record: Element, part: Part, edge: int, map: RoadMap) -> None:
    """For one of the section's edges, counted from the left."""
    lanes = part.section.lanes
    sides = [lane.right for lane in lanes[:edge][-1:]] + [lane.left for lane in lanes[edge:][:1]]
    type, colour = map.paint(sides)
    change = "none"
    if part.places.start < edge < part.places.stop:
        change = _LANE_CHANGES[lanes[edge].left.may_cross, lanes[edge - 1].right.may_cross]
    add(
        record,
        "roadMark",
        sOffset=0,
        type=_PAINT.get(type) or _UNPAINTED[type],
        color=colour or "standard",
        width=_LINE_WIDTH_M if type in _PAINT else None,
        laneChange=change,
    )
