"""Lanes and signs in Lanelet2's dialect of OSM XML.

Lanelets follow each other where they share nodes, and are neighbours where they share a way. Lanes share their
corners and edges to the last digit, so it is enough to write every position and every edge once.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from xml.sax.saxutils import quoteattr

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, arc_length, interpolate, left_of
from b2fmap.features import Lane, LaneEdge, position_keys
from b2fmap.geometry.geodesy import LocalFrame, to_ecef

SIGN_REACH_M = 12.0  # a sign further from every lane applies to none
SIGN_WIDTH_M = 0.6  # Lanelet2 draws a sign as a line, and no vehicle reports its size
_SIGN_HEIGHT_M = 2.5  # usually; it tells a sign under a bridge from one on it
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_PAINT = ("solid", "dashed", "solid_solid", "solid_dashed", "dashed_solid")
_EDGE_TAGS = {
    **{name: {"type": "line_thin", "subtype": name} for name in _PAINT},
    "curbstone": {"type": "curbstone", "subtype": "high"},
    "road_border": {"type": "road_border"},
    "unknown": {"type": "line_thin"},
    "virtual": {"type": "virtual"},
}

Sign = tuple[int, str, Floats]  # id, type and position


def _tags(tags: dict[str, object]) -> str:
    return "".join(f'<tag k="{k}" v={quoteattr(_NOT_XML.sub("�", str(v)))}/>' for k, v in tags.items())


@dataclass
class _Way:
    id: int
    nodes: list[int]
    tags: dict[str, object]
    edges: dict[str, LaneEdge] = field(default_factory=dict)  # by its role in the lanelets that it bounds

    def xml(self) -> str:
        tags = self.tags | _boundary_tags(self.edges) if self.edges else self.tags
        nodes = "".join(f'<nd ref="{node}"/>' for node in self.nodes)
        return f'<way id="{self.id}" version="1">{nodes}{_tags(tags)}</way>\n'


def _boundary_tags(edges: dict[str, LaneEdge]) -> dict[str, object]:
    """The lane whose right edge a way is lies on its left. Two lines between neighbours become one double line."""
    types = [edges[role].type for role in ("right", "left") if role in edges and edges[role].type != "virtual"]
    double = "_".join(types) if len(set(types)) == 2 else ""
    tags: dict[str, object] = dict(_EDGE_TAGS[double if double in _PAINT else next(iter(types), "virtual")])
    if len(edges) == 2:
        to_left, to_right = ("yes" if edges[role].may_cross else "no" for role in ("left", "right"))
        same = to_left == to_right
        tags |= {"lane_change": to_left} if same else {"lane_change:left": to_left, "lane_change:right": to_right}
    return tags


class _Document:
    def __init__(self) -> None:
        self.ids = itertools.count(1)
        self.nodes: dict[tuple[int, ...], int] = {}
        self.ways: dict[tuple[int, ...], _Way] = {}
        self.relations: list[str] = []

    def way(self, positions: Floats, **tags: object) -> _Way:
        keys = map(tuple, position_keys(positions).tolist())
        nodes = [self.nodes.get(key) or self.nodes.setdefault(key, next(self.ids)) for key in keys]
        way = self.ways.get(tuple(nodes)) or self.ways.setdefault(tuple(nodes), _Way(next(self.ids), nodes, {}))
        way.tags |= tags
        return way

    def relation(self, members: list[tuple[str, int, str]], tags: dict[str, object]) -> int:
        id = next(self.ids)
        listed = "".join(f'<member type="{type}" ref="{ref}" role="{role}"/>' for type, ref, role in members)
        self.relations.append(f'<relation id="{id}" version="1">{listed}{_tags(tags)}</relation>\n')
        return id

    def lines(self) -> Iterator[str]:
        yield '<?xml version="1.0" encoding="UTF-8"?>\n'
        for lon, lat, _ in itertools.islice(self.nodes, 1):
            yield f"<!-- Load it with any origin in the map, such as Origin({lat / 1e8:.5f}, {lon / 1e8:.5f}). -->\n"
        yield '<osm version="0.6" generator="b2fmap" upload="false">\n'
        for (lon, lat, height), id in self.nodes.items():
            place = f'lat="{lat / 1e8:.8f}" lon="{lon / 1e8:.8f}"'
            yield f'<node id="{id}" version="1" {place}><tag k="ele" v="{height / 1e3:.3f}"/></node>\n'
        yield from (way.xml() for way in self.ways.values())
        yield from self.relations
        yield "</osm>\n"


def _nearest_lanes(lanes: Sequence[Lane], signs: Sequence[Sign]) -> list[tuple[int | None, Floats]]:
    """For each sign, the index of the lane that it stands by, and that lane's direction there, east and north."""
    found: list[tuple[int | None, Floats]] = [(None, np.array([0.0, 1.0]))] * len(signs)
    if not lanes or not signs:
        return found
    dense = []
    for lane in lanes:
        along = arc_length(to_ecef(lane.centre))
        dense.append(interpolate(np.linspace(0, along[-1], int(along[-1] / 2) + 3), along, lane.centre))
    owner = np.repeat(np.arange(len(lanes)), [len(each) - 1 for each in dense])
    starts, ends = (np.concatenate([each[part] for each in dense]) for part in (slice(-1), slice(1, None)))
    feet = to_ecef([position - [0, 0, _SIGN_HEIGHT_M] for _, _, position in signs])
    for index, (distance_m, row) in enumerate(zip(*cKDTree(to_ecef((starts + ends) / 2)).query(feet))):
        if distance_m < SIGN_REACH_M:
            found[index] = int(owner[row]), LocalFrame(starts[row]).to_local(ends[row])[:2]
    return found


def lanelet2_lines(lanes: Sequence[Lane], signs: Sequence[Sign]) -> Iterator[str]:
    """The file, a line at a time. Each lanelet and sign has the id of its feature in the tag `b2fmap:id`."""
    document = _Document()
    rules: list[list[int]] = [[] for _ in lanes]
    for (id, type, position), (lane, ahead) in zip(signs, _nearest_lanes(lanes, signs)):
        half = np.append(left_of(ahead) * SIGN_WIDTH_M / 2, 0)
        plate = LocalFrame(position).to_geodetic([half, -half])
        way = document.way(plate, type="traffic_sign", subtype=type.strip() or "unknown", **{"b2fmap:id": id})
        if lane is not None:
            tags: dict[str, object] = {"type": "regulatory_element", "subtype": "traffic_sign"}
            rules[lane].append(document.relation([("way", way.id, "refers")], tags))
    for each, own_rules in zip(lanes, rules):
        members = []
        for role, edge in (("left", each.left), ("right", each.right)):
            way = document.way(edge.positions)
            if role in way.edges:  # by a lane of another work tile; Lanelet2 allows one lanelet on each side
                way = document.way(np.insert(edge.positions, 1, edge.positions[:2].mean(axis=0), axis=0))
            way.edges[role] = edge
            members.append(("way", way.id, role))
        members += [("relation", rule, "regulatory_element") for rule in own_rules]
        tags = {"type": "lanelet", "subtype": "road", "one_way": "yes", "b2fmap:id": each.id}
        document.relation(members, tags | {"b2fmap:drives": each.drives})
    return document.lines()
