"""Joining sections into roads and junctions.

An ordinary road has at most one road before it and one after it. Wherever there is a choice, OpenDRIVE wants a
junction, with a connecting road for each way through it from one ordinary road to another. A section that lies on
several such ways is written once for each.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import shapely
from scipy.cluster.hierarchy import DisjointSet

from b2fmap.features import Lane
from b2fmap.formats.opendrive.sections import Links, Section, ordered_subsets
from b2fmap.formats.opendrive.settings import OPENDRIVE
from b2fmap.formats.road_map import LEVEL_M

_Path = list[tuple[Section, int]]  # lanes that follow each other


@dataclass(frozen=True)
class Part:
    """The lanes of a section that one road has."""

    section: Section
    places: range

    @classmethod
    def whole(cls, section: Section) -> "Part":
        return cls(section, range(len(section.lanes)))

    @property
    def lanes(self) -> list[Lane]:
        return [self.section.lanes[place] for place in self.places]

    def links_to(self, following: "Part") -> list[tuple[int, int]]:
        """Pairs of OpenDRIVE's lane ids, which are −1, −2 and so on from the left."""
        heads = {following.section.heads[place]: -number for number, place in enumerate(following.places, 1)}
        tails = [self.section.tails[place] for place in self.places]
        return [(-number, heads[tail]) for number, tail in enumerate(tails, 1) if tail in heads]


@dataclass(eq=False)
class Road:
    id: int
    parts: list[Part]
    junction: "Junction | None" = None  # of a connecting road
    predecessor: "Road | Junction | None" = None
    successor: "Road | Junction | None" = None


@dataclass(eq=False)
class Junction:
    id: int
    roads: list[Road] = field(default_factory=list)


@dataclass(frozen=True)
class Network:
    roads: list[Road]
    junctions: list[Junction]
    links: Links


def network_of(sections: list[Section]) -> Network:
    sections = _with_forks_cut_off(sections)
    links = Links(sections)
    sections, inside = _with_connectors(sections, _junction_sections(sections, links), links)
    links = Links(sections)
    groups = list(_junction_groups([section for section in sections if section in inside], links))
    chains = _without_loops(_chains([section for section in sections if section not in inside], links), groups, links)
    links = Links([section for members in chains + groups for section in members])

    ids = itertools.count(1)  # CARLA tells a road from a junction by the id alone, and takes 0 for none
    roads = [Road(next(ids), [Part.whole(section) for section in chain]) for chain in chains]
    starting = {road.parts[0].section: road for road in roads}
    ending = {road.parts[-1].section: road for road in roads}
    for section, road in ending.items():
        if links.end[section].is_plain:
            for following in links.end[section].leaving:
                if following in starting:
                    road.successor = starting[following]
                    starting[following].predecessor = road

    junctions = []
    for members in groups:
        junction = Junction(next(ids))
        for entry, *parts, exit in _bundles(list(_paths(members, links))):
            before = ending[entry.section]
            after = starting[exit.section]
            junction.roads.append(Road(next(ids), parts, junction, before, after))
            before.successor = after.predecessor = junction
        roads += junction.roads
        junctions.append(junction)
    return Network(roads, junctions, links)


def _with_forks_cut_off(sections: list[Section]) -> list[Section]:
    """Of a long section that splits off or merges, only that end is to be part of a junction."""
    links = Links(sections)
    result = []
    for section in sections:
        rest = section
        if links.splits_off(section) and rest.length_m > 2 * OPENDRIVE.fork_m:
            fork, rest = rest.split(OPENDRIVE.fork_m)
            result.append(fork)
        if links.merges(section) and rest.length_m > 2 * OPENDRIVE.fork_m:
            middle, rest = rest.split(rest.length_m - OPENDRIVE.fork_m)
            result.append(middle)
        result.append(rest)
    return result


def _junction_sections(sections: list[Section], links: Links) -> set[Section]:
    """The sections that become connecting roads."""
    inside = set()
    for members in _junction_groups([section for section in sections if _may_connect(section, links)], links):
        if _has_ring(members, links):
            continue
        paths = list(itertools.islice(_paths(members, links), OPENDRIVE.most_paths + 1))
        if len(paths) > OPENDRIVE.most_paths:
            continue
        together = {(part.section, place) for bundle in _bundles(paths) for part in bundle for place in part.places[1:]}
        inside |= {section for section in members if not _loses_lane_change(section, together)}
    return inside


def _may_connect(section: Section, links: Links) -> bool:
    """Whether it has a turn, or a lane that splits off or merges. A connecting road cannot have a loose end."""
    if not all(links.ending[head] and links.starting[tail] for head, tail in zip(section.heads, section.tails)):
        return False
    return links.splits_off(section) or links.merges(section) or any(lane.turn for lane in section.lanes)


def _loses_lane_change(section: Section, together: set[tuple[Section, int]]) -> bool:
    """Whether connecting roads would part it. `together` has the lanes that share one with their left neighbour."""
    return any(
        (left.right.may_cross or right.left.may_cross) and (section, place) not in together
        for place, (left, right) in enumerate(itertools.pairwise(section.lanes), 1)
    )


def _has_ring(members: list[Section], links: Links) -> bool:
    remaining = set(members)
    while leading := {section for section in remaining if remaining.isdisjoint(links.start[section].arriving)}:
        remaining -= leading
    return bool(remaining)


def _with_connectors(sections: list[Section], inside: set[Section], links: Links) -> tuple[list[Section], set[Section]]:
    """Where ordinary roads part or meet, the first metres of those that leave become connecting roads."""
    result = []
    connectors = set()
    for section in sections:
        arriving = {before for head in section.heads for before, _ in links.ending[head]}
        if section in inside or links.start[section].is_plain or arriving <= inside:
            result.append(section)
        else:
            connector, rest = section.split(min(OPENDRIVE.connector_m, section.length_m / 2))
            connectors.add(connector)
            result += [connector, rest]
    return result, inside | connectors


def _chains(sections: list[Section], links: Links) -> Iterator[list[Section]]:
    """The sections of each ordinary road. Its reference line follows its leftmost lane, so it ends with that."""
    ordinary = set(sections)
    following = {
        section: after
        for section in sections
        for after in links.end[section].leaving
        if links.end[section].is_plain and after in ordinary and section.tails[0] == after.heads[0]
    }
    followers = set(following.values())
    for section in sorted(sections, key=lambda section: section in followers):  # of the followers, only rings are left
        chain = []
        while section in ordinary:
            ordinary.remove(section)
            chain.append(section)
            section = following.get(section, section)
        if chain:
            yield chain


def _without_loops(chains: Iterable[list[Section]], groups: list[list[Section]], links: Links) -> list[list[Section]]:
    """A road that leaves a junction and enters it again becomes two. CARLA would take its end for its start."""
    junction_at = {
        ends[section]: number
        for number, members in enumerate(groups)
        for section in members
        for ends in (links.start, links.end)
    }
    result = []
    for chain in chains:
        left = junction_at.get(links.start[chain[0]])
        if left is None or left != junction_at.get(links.end[chain[-1]]):
            result.append(chain)
        else:
            first, *rest = chain if len(chain) > 1 else chain[0].split(chain[0].length_m / 2)
            result += [[first], rest]
    return result


def _junction_groups(sections: list[Section], links: Links) -> Iterator[list[Section]]:
    """Sections are of one junction if they share a cross section, or overlap on one level."""
    junctions = DisjointSet(sections)
    for section in sections:
        for cross_section in (links.start[section], links.end[section]):
            for other in (*cross_section.arriving, *cross_section.leaving):
                if other in junctions:
                    junctions.merge(section, other)
    rings = [np.vstack([section.edges[0], section.edges[-1][::-1]]) for section in sections]
    outlines = np.array([shapely.make_valid(shapely.Polygon(ring[:, :2])) for ring in rings], object)
    heights_m = [ring[:, 2].mean() for ring in rings]
    for one, other in shapely.STRtree(outlines).query(outlines, "overlaps").T:
        if abs(heights_m[one] - heights_m[other]) < LEVEL_M:
            junctions.merge(sections[one], sections[other])
    yield from ordered_subsets(junctions)


def _paths(members: list[Section], links: Links) -> Iterator[_Path]:
    """Every way through a junction that has no ring, from the lane before it to the lane after it."""
    inside = set(members)
    open_paths = [
        [before, (section, place)]
        for section in members
        for place, head in enumerate(section.heads)
        for before in links.ending[head]
        if before[0] not in inside
    ]
    while open_paths:
        path = open_paths.pop()
        section, place = path[-1]
        if section in inside:
            open_paths += [[*path, after] for after in links.starting[section.tails[place]]]
        else:
            yield path


def _bundles(paths: Sequence[_Path]) -> Iterator[list[Part]]:
    """Paths that are neighbours all the way, as one road each."""
    parallel = defaultdict(list)  # the places at which the paths enter, by their sections and shifts
    for path in paths:
        _, entry = path[0]
        parallel[tuple((section, place - entry) for section, place in path)].append(entry)
    for steps, entries in parallel.items():
        places = np.sort(entries)
        for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1):
            yield [Part(section, range(run[0] + shift, run[-1] + shift + 1)) for section, shift in steps]
