"""Lane sections: the lanes that run side by side, and the straight cross sections on which they begin and end.

In the map, a lane may end on a slant. In OpenDRIVE, all lanes of a road end on one line at right angles to it, and the
lanes that follow must start on that same line. So all ends that touch get one cross section.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Proj
from scipy.cluster.hierarchy import DisjointSet

from b2fmap.arrays import Floats, arc_length, interpolate, left_of, unit
from b2fmap.features import Lane
from b2fmap.formats.opendrive.settings import OPENDRIVE
from b2fmap.formats.road_map import RoadMap

START = 0
END = -1


class Plane:
    """The file's x and y: a transverse Mercator projection about the map's origin. Heights stay as they are."""

    def __init__(self, origin: tuple[float, float]) -> None:
        lon, lat = origin
        self.proj_string = f"+proj=tmerc +lat_0={lat} +lon_0={lon} +k=1 +x_0=0 +y_0=0 +datum=WGS84 +units=m +no_defs"
        self._projection = Proj(self.proj_string)

    def points(self, positions: ArrayLike) -> Floats:
        """(n, 3) from `[lon, lat, height]`, (n, 3) or (3,)."""
        lon, lat, height = np.atleast_2d(positions).T.tolist()
        return np.column_stack([*self._projection(lon, lat), height])


@dataclass(frozen=True, eq=False)
class Section:
    """Everything runs from left to right."""

    lanes: tuple[Lane, ...]
    edges: tuple[Floats, ...]  # one more than lanes, each (n, 3)
    heads: tuple[Hashable, ...]  # a lane follows those whose tail is its head
    tails: tuple[Hashable, ...]

    @cached_property
    def length_m(self) -> float:
        return min(float(arc_length(edge)[-1]) for edge in self.edges)

    def split(self, distance_m: float) -> tuple["Section", "Section"]:
        """The parts before and after a distance from its start."""
        share = distance_m / self.length_m
        before = []
        after = []
        for edge in self.edges:
            along = arc_length(edge)
            at_m = share * along[-1]
            point = interpolate(np.array([at_m]), along, edge)
            before.append(np.vstack([edge[along < at_m], point]))
            after.append(np.vstack([point, edge[along > at_m]]))
        joints = tuple(object() for _ in self.lanes)
        return replace(self, edges=tuple(before), tails=joints), replace(self, edges=tuple(after), heads=joints)


def sections_of(map: RoadMap, plane: Plane) -> list[Section]:
    with_left_neighbour = set(map.right_neighbours.values())
    sections = []
    for leftmost in map.lanes:
        if leftmost in with_left_neighbour:
            continue
        lanes = [leftmost]
        while lanes[-1] in map.right_neighbours:
            lanes.append(map.right_neighbours[lanes[-1]])
        edges = tuple(plane.points(edge.positions) for edge in (leftmost.left, *(lane.right for lane in lanes)))
        heads, tails = zip(*(lane.joints for lane in lanes))
        sections.append(Section(tuple(lanes), edges, heads, tails))
    return sections


@dataclass(frozen=True, eq=False)
class CrossSection:
    """A level line across the road."""

    arriving: list[Section]
    leaving: list[Section]

    @cached_property
    def _edge_ends(self) -> list[tuple[Floats, int]]:
        ends = [(section, END) for section in self.arriving] + [(section, START) for section in self.leaving]
        return [(edge, end) for section, end in ends for edge in section.edges]

    @cached_property
    def middle(self) -> Floats:
        return np.mean([edge[end] for edge, end in self._edge_ends], axis=0)

    @cached_property
    def ahead(self) -> Floats:
        """(2,): the direction of the traffic."""
        return unit(np.mean([_direction(edge, end) for edge, end in self._edge_ends], axis=0))

    @property
    def is_plain(self) -> bool:
        """Whether no roads part or meet here."""
        return len(self.arriving) <= 1 and len(self.leaving) <= 1

    def foot(self, point: Floats) -> Floats:
        """(2,): the nearest point of the line."""
        across = left_of(self.ahead)
        return self.middle[:2] + across * ((point[:2] - self.middle[:2]) @ across)


class Links:
    """Which lanes and sections follow which. A lane is named by its section and its place in it, from the left."""

    def __init__(self, sections: Sequence[Section]) -> None:
        self.starting: dict[Hashable, list[tuple[Section, int]]] = defaultdict(list)  # by joint
        self.ending: dict[Hashable, list[tuple[Section, int]]] = defaultdict(list)
        touching = DisjointSet((section, end) for section in sections for end in (START, END))
        for section in sections:
            for place, (head, tail) in enumerate(zip(section.heads, section.tails)):
                self.starting[head].append((section, place))
                self.ending[tail].append((section, place))
        for joint, ending in self.ending.items():
            for before, _ in ending:
                for after, _ in self.starting[joint]:
                    touching.merge((before, END), (after, START))

        self.start: dict[Section, CrossSection] = {}
        self.end: dict[Section, CrossSection] = {}
        for ends in ordered_subsets(touching):
            cross_section = CrossSection(
                arriving=[section for section, end in ends if end == END],
                leaving=[section for section, end in ends if end == START],
            )
            self.end |= dict.fromkeys(cross_section.arriving, cross_section)
            self.start |= dict.fromkeys(cross_section.leaving, cross_section)

    def splits_off(self, section: Section) -> bool:
        return any(len(self.starting[head]) > 1 for head in section.heads)

    def merges(self, section: Section) -> bool:
        return any(len(self.ending[tail]) > 1 for tail in section.tails)


def ordered_subsets(sets: DisjointSet) -> Iterable[list]:
    """In the order in which the members were added, so that the same map always gives the same file."""
    subsets = defaultdict(list)
    for member in sets:
        subsets[sets[member]].append(member)
    return subsets.values()


def _direction(edge: Floats, end: int) -> Floats:
    along = arc_length(edge)
    at_m = along[end] + np.array([-1, 1]) * OPENDRIVE.heading_base_m
    back, on = interpolate(at_m, along, edge[:, :2])
    return unit(on - back)
