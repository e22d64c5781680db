"""The whole file."""

from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from b2fmap.arrays import Floats, norm
from b2fmap.errors import B2FMapError
from b2fmap.formats.opendrive.elements import add
from b2fmap.formats.opendrive.network import Junction, Road, network_of
from b2fmap.formats.opendrive.roads import ShapedRoad, road_element
from b2fmap.formats.opendrive.sections import Plane, sections_of
from b2fmap.formats.opendrive.settings import OPENDRIVE
from b2fmap.formats.opendrive.shapes import shape_of
from b2fmap.formats.opendrive.signals import Signals
from b2fmap.formats.road_classes import road_classes
from b2fmap.formats.road_map import RoadMap
from b2fmap.geometry.geodesy import to_ecef


def opendrive_lines(map: RoadMap) -> Iterator[str]:
    """The file, a road at a time."""
    _check_fits(map)
    plane = Plane(map.origin)
    sections = sections_of(map, plane)
    network = network_of(sections)
    roads = [ShapedRoad(road, [shape_of(part, network.links) for part in road.parts]) for road in network.roads]
    signals = Signals(map, roads, plane)
    classes = road_classes(map)

    root = Element("OpenDRIVE")
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<OpenDRIVE>\n'
    _add_header(root, plane, np.concatenate([edge for section in sections for edge in section.edges]))
    for shaped in roads:
        element = road_element(root, shaped, map, classes)
        element.extend(by_road[shaped.road] for by_road in (signals.objects, signals.signals) if shaped.road in by_road)
        yield from _drained(root)
    for id, lights in signals.controllers.items():
        controller = add(root, "controller", id=id)
        for light in lights:
            add(controller, "control", signalId=light)
    for junction in network.junctions:
        _add_junction(root, junction, signals.junction_controllers[junction])
    yield from _drained(root)
    yield "</OpenDRIVE>\n"


def _check_fits(map: RoadMap) -> None:
    if not map.lanes:
        raise B2FMapError("there are no lanes to export, and an OpenDRIVE file needs at least one road")
    reach_m = norm(to_ecef([lane.centre[0] for lane in map.lanes]) - to_ecef([*map.origin, 0])).max()
    if reach_m > OPENDRIVE.reach_m:
        raise B2FMapError(
            f"the lanes lie up to {reach_m / 1000:,.0f} km from their middle, and OpenDRIVE's flat plane serves for "
            f"{OPENDRIVE.reach_m / 1000:,.0f} km. Export a part, with --bbox"
        )


def _drained(root: Element) -> Iterator[str]:
    """The children as text. They are taken out, so that a large map's XML is never in memory as a whole."""
    for child in root:
        ElementTree.indent(child, " ")
        yield ElementTree.tostring(child, "unicode") + "\n"
    root.clear()


def _add_header(root: Element, plane: Plane, points: Floats) -> None:
    west, south, _ = np.floor(points.min(axis=0))
    east, north, _ = np.ceil(points.max(axis=0))
    bounds = {"north": north, "south": south, "east": east, "west": west}
    header = add(root, "header", revMajor=1, revMinor=7, **bounds, vendor="B2F-Map")
    add(header, "geoReference").text = plane.proj_string


def _add_junction(root: Element, junction: Junction, controllers: list[int]) -> None:
    element = add(root, "junction", id=junction.id)
    for number, road in enumerate(junction.roads):
        incoming = road.predecessor
        assert isinstance(incoming, Road)
        connection = add(
            element, "connection", id=number, incomingRoad=incoming.id, connectingRoad=road.id, contactPoint="start"
        )
        for before, after in incoming.parts[-1].links_to(road.parts[0]):
            add(connection, "laneLink", **{"from": before, "to": after})
    for id in controllers:
        add(element, "controller", id=id)
