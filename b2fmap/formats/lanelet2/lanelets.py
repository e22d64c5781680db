"""Lanes as lanelets.

Lanelets follow each other where they share nodes, and are neighbours where they share a way. Lanes share their
corners and edges to the last digit, so it is enough to write every position and every edge once.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from b2fmap.features import Lane, LaneEdge
from b2fmap.formats.lanelet2.document import Document, Relation, Tags, Way
from b2fmap.formats.lanelet2.junctions import Junctions
from b2fmap.formats.lanelet2.rules import Rules
from b2fmap.formats.road_classes import RoadClass, road_classes
from b2fmap.formats.road_map import RoadMap

_PAINT = ("solid", "dashed", "solid_solid", "solid_dashed", "dashed_solid")
_EDGE_TAGS: dict[str, Tags] = {
    **{name: {"type": "line_thin", "subtype": name} for name in _PAINT},
    "curbstone": {"type": "curbstone", "subtype": "high"},
    "road_border": {"type": "road_border"},
    "unknown": {"type": "line_thin"},
    "virtual": {"type": "virtual"},
}
# Autoware plans only on the subtype `road`. So a motorway is no `highway`, but a road for motor vehicles alone.
_CLASS_TAGS: dict[RoadClass, Tags] = {
    "town": {"location": "urban"},
    "rural": {"location": "nonurban"},
    "motorway": {"location": "nonurban", "participant:vehicle": "yes"},
}


def osm_lines(map: RoadMap, autoware_rules: bool = False) -> Iterator[str]:
    """The file, a line at a time. `autoware_rules` names rules as Autoware does, which plain Lanelet2 refuses."""
    document = Document()
    lanelets = _add_lanelets(document, map)
    rules = Rules(document, map, lanelets, autoware_rules)
    rules.add_all()

    junctions = Junctions(map)
    for outline, lanes in junctions.areas():
        area = document.way(outline, {"type": "intersection_area", "area": "yes"})
        for lane in lanes:
            lanelets[lane].tags["intersection_area"] = area.id
    for lane, yielding in junctions.rights_of_way():
        members = [("right_of_way", lanelets[lane]), *(("yield", lanelets[other]) for other in yielding)]
        rules.add("right_of_way", members, [lane])
    return document.lines(map.origin)


def _add_lanelets(document: Document, map: RoadMap) -> dict[Lane, Relation]:
    ways: dict[tuple[int, ...], Way] = {}
    edges: dict[Way, dict[str, LaneEdge]] = defaultdict(dict)  # by their role in the lanelets that the way bounds
    lanelets = {}
    for lane, road_class in road_classes(map).items():
        members: list[tuple[str, Way | Relation]] = []
        for role, edge in (("left", lane.left), ("right", lane.right)):
            nodes = document.nodes(edge.positions)
            way = ways.get(nodes) or ways.setdefault(nodes, document.way(edge.positions, {}))
            if role in edges[way]:  # by a lane of another work tile; Lanelet2 allows one lanelet on each side
                way = document.way(np.insert(edge.positions, 1, edge.positions[:2].mean(axis=0), axis=0), {})
            edges[way][role] = edge
            members.append((role, way))
        lanelets[lane] = document.relation(members, _lanelet_tags(lane, road_class))
    for way, by_role in edges.items():
        way.tags = _edge_tags(by_role, map)
    return lanelets


def _lanelet_tags(lane: Lane, road_class: RoadClass) -> Tags:
    return {
        "type": "lanelet",
        "subtype": "road",
        **_CLASS_TAGS[road_class],
        "one_way": "yes",
        "speed_limit": lane.speed_limit_kmh and f"{lane.speed_limit_kmh:g}",
        "turn_direction": lane.turn,
        "b2fmap:id": lane.id,
        "b2fmap:drives": lane.drives,
        "b2fmap:class": road_class,
    }


def _edge_tags(edges: dict[str, LaneEdge], map: RoadMap) -> Tags:
    """The lane whose right edge a way is lies on its left."""
    type, colour = map.paint([edges[role] for role in ("right", "left") if role in edges])
    tags = _EDGE_TAGS[type] | {"color": colour}
    if len(edges) == 1:
        return tags
    to_left, to_right = ("yes" if edges[role].may_cross else "no" for role in ("left", "right"))
    if to_left == to_right:
        return tags | {"lane_change": to_left}
    return tags | {"lane_change:left": to_left, "lane_change:right": to_right}
