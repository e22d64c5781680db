"""An OSM document in which every position is one node."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.sax.saxutils import quoteattr

from b2fmap.arrays import Floats
from b2fmap.features import position_keys
from b2fmap.formats.road_map import xml_text

Tags = dict[str, object]  # those that are None are left out


@dataclass(eq=False)
class Way:
    id: int
    nodes: tuple[int, ...]
    tags: Tags

    def xml(self) -> str:
        nodes = "".join(f'<nd ref="{node}"/>' for node in self.nodes)
        return f'<way id="{self.id}" version="1">{nodes}{_tags(self.tags)}</way>\n'


@dataclass(eq=False)
class Relation:
    id: int
    tags: Tags
    members: list[tuple[str, "Way | Relation"]] = field(default_factory=list)  # each with its role

    def xml(self) -> str:
        members = "".join(
            f'<member type="{"way" if isinstance(member, Way) else "relation"}" ref="{member.id}" role="{role}"/>'
            for role, member in self.members
        )
        return f'<relation id="{self.id}" version="1">{members}{_tags(self.tags)}</relation>\n'


def _tags(tags: Tags) -> str:
    return "".join(f'<tag k="{k}" v={quoteattr(xml_text(str(v)))}/>' for k, v in tags.items() if v is not None)


class Document:
    """Lanelet2 wants an id to be unique among nodes, ways and relations together."""

    def __init__(self) -> None:
        self._ids = itertools.count(1)
        self._nodes: dict[tuple[int, ...], int] = {}
        self._ways: list[Way] = []
        self._relations: list[Relation] = []

    def nodes(self, positions: Floats) -> tuple[int, ...]:
        keys = map(tuple, position_keys(positions).tolist())
        return tuple(self._nodes.get(key) or self._nodes.setdefault(key, next(self._ids)) for key in keys)

    def way(self, positions: Floats, tags: Tags) -> Way:
        nodes = self.nodes(positions)
        self._ways.append(Way(next(self._ids), nodes, tags))
        return self._ways[-1]

    def relation(self, members: list[tuple[str, Way | Relation]], tags: Tags) -> Relation:
        self._relations.append(Relation(next(self._ids), tags, members))
        return self._relations[-1]

    def lines(self, origin: tuple[float, float]) -> Iterator[str]:
        yield '<?xml version="1.0" encoding="UTF-8"?>\n'
        yield "<!-- Load it with any origin near the map, such as Origin({1}, {0}). -->\n".format(*origin)
        yield '<osm version="0.6" generator="b2fmap" upload="false">\n'
        yield '<MetaInfo format_version="1" map_version="1"/>\n'  # Autoware can be set to refuse a map without it
        for (lon, lat, height), id in self._nodes.items():
            place = f'lat="{lat / 1e8:.8f}" lon="{lon / 1e8:.8f}"'
            yield f'<node id="{id}" version="1" {place}><tag k="ele" v="{height / 1e3:.3f}"/></node>\n'
        yield from (way.xml() for way in self._ways)
        yield from (relation.xml() for relation in self._relations)
        yield "</osm>\n"
