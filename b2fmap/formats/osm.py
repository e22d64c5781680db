"""Reading OSM XML, as OpenStreetMap, Overpass, JOSM and Lanelet2 write it.

GDAL's driver needs nodes before ways and ids that rise, which only the first of those gives. Here elements may come
in any order, and an id is any text. The file is read twice, so that only the nodes that are used stay in memory.
"""

import bz2
import codecs
import gzip
import io
import json
import math
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from b2fmap.arrays import Floats, runs
from b2fmap.errors import InputError

Tags = dict[str, str]

_HEAD_BYTES = 4096  # the root element starts within these, after any comments
_CHUNK_CHARACTERS = 1 << 16
_ELEMENTS = ("node", "way", "relation")
_UNREADABLE = (OSError, EOFError, zlib.error)
_MISSING = (math.nan,) * 3


@dataclass(frozen=True, eq=False)
class OsmWay:
    id: str
    tags: Tags
    lines: list[Floats]  # each (n, 3), with a height of NaN if none is given; an extract's edge may cut a way in parts


@dataclass(frozen=True)
class OsmRelation:
    tags: Tags
    members: list[tuple[str, str]]  # the role and id of each of its ways

    def ways(self, role: str) -> list[str]:
        return [id for its_role, id in self.members if its_role == role]


@dataclass(frozen=True)
class OsmFile:
    ways: list[OsmWay]
    relations: list[OsmRelation]
    is_local: bool  # its nodes have Autoware's `local_x` and `local_y` in place of degrees


def is_osm(path: Path) -> bool:
    """By its content, which may be packed with gzip or bzip2."""
    try:
        with _open(path) as file:
            head = file.read(_HEAD_BYTES)
    except _UNREADABLE:
        return False
    text = re.sub(r"<!--.*?-->", "", head.decode(json.detect_encoding(head), "replace"), flags=re.DOTALL)
    root = re.search(r"<(\w+)", text)
    return text.lstrip().startswith("<") and root is not None and root[1] == "osm"


def read_osm(path: Path, wanted: Callable[[Tags], bool] = lambda tags: True) -> OsmFile:
    """The ways and relations whose tags are wanted."""
    outlines: list[tuple[str, Tags, list[str]]] = []
    relations = []
    positions: dict[str, tuple[float, float, float]] = {}
    for element in _elements(path):
        if element.tag == "node" or not wanted(tags := _tags(element)):
            continue
        if element.tag == "relation":
            ways = element.iterfind("member[@type='way']")
            relations.append(OsmRelation(tags, [(way.get("role", "").strip(), _id(way, "ref")) for way in ways]))
            continue
        ids = []
        for reference in element.iter("nd"):
            inline = "lat" in reference.attrib  # as Overpass's `out geom` writes it, with or without an id
            ids.append(_id(reference, "ref") or f"inline {len(positions)}")
            positions[ids[-1]] = _position(reference, {}) if inline else positions.get(ids[-1], _MISSING)
        outlines.append((_id(element, "id"), tags, ids))

    systems = set()
    for element in _elements(path):
        if element.tag == "node" and _id(element, "id") in positions:
            tags = _tags(element)
            positions[_id(element, "id")] = _position(element, tags)
            systems.add(_is_local(element, tags))
    if len(systems) > 1:
        raise InputError("", "some nodes have lat and lon, and others only local_x and local_y; give all the same")
    if positions and all(position is _MISSING for position in positions.values()):
        raise InputError("", "has ways but not their nodes; in Overpass, end the query with `(._;>;); out;`")
    found = [OsmWay(id, tags, _lines([positions[node] for node in ids])) for id, tags, ids in outlines]
    return OsmFile(found, relations, is_local=True in systems)


def _open(path: Path) -> IO[bytes] | Any:
    with path.open("rb") as file:
        magic = file.read(3)
    return gzip.open(path) if magic[:2] == b"\x1f\x8b" else bz2.open(path) if magic == b"BZh" else path.open("rb")


def _encoding(head: bytes) -> str:
    """By its first bytes, or else its declaration. Editors change the one and leave the other."""
    detected = json.detect_encoding(head)
    declared = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)", head)
    if detected != "utf-8" or not declared or declared[1].lower().startswith(b"utf"):
        return detected
    try:
        return codecs.lookup(declared[1].decode()).name
    except LookupError:
        raise InputError("", f"is in the unknown encoding {declared[1].decode()}; save it as UTF-8") from None


def _elements(path: Path) -> Iterator[Element]:
    """Each node, way and relation that is not marked as deleted. Only names can suffer from a wrong code page."""
    parser: ElementTree.XMLPullParser = ElementTree.XMLPullParser(("start", "end"))
    root = None
    try:
        with _open(path) as file:
            encoding = _encoding(file.read(_HEAD_BYTES))
            file.seek(0)
            text = io.TextIOWrapper(file, encoding, errors="replace")
            chunk = text.read(_CHUNK_CHARACTERS).lstrip()
            if "<!ENTITY" in chunk:
                raise InputError("", "declares XML entities, which no OSM file has; remove its DOCTYPE")
            while chunk:
                parser.feed(chunk)
                events: Iterator[Any] = parser.read_events()
                for event, element in events:
                    root = element if root is None else root
                    if event == "end" and element.tag in _ELEMENTS:
                        if element.get("action") != "delete" and element.get("visible") != "false":
                            yield element
                        root.clear()
                chunk = text.read(_CHUNK_CHARACTERS)
        parser.close()
    except ElementTree.ParseError as error:
        raise InputError("", f"is no well-formed OSM XML, or is cut short: {error}") from None
    except (*_UNREADABLE, LookupError) as error:
        raise InputError("", f"cannot be read: {error}") from None


def _id(element: Element, name: str) -> str:
    return element.get(name, "").strip()


def _tags(element: Element) -> Tags:
    return {tag.get("k", "").strip().lower(): tag.get("v", "").strip() for tag in element.iter("tag")}


def _is_local(node: Element, tags: Tags) -> bool:
    return "local_x" in tags and all(node.get(name, "").strip() in ("", "0", "0.0") for name in ("lon", "lat"))


def _position(node: Element, tags: Tags) -> tuple[float, float, float]:
    given = (tags["local_x"], tags.get("local_y")) if _is_local(node, tags) else (node.get("lon"), node.get("lat"))
    x, y = map(_number, given)
    if math.isnan(x + y):
        problem = f"its position {given[0]!r}, {given[1]!r} is not two numbers; write them like 9.7 and 47.3"
        raise InputError(f"node {_id(node, 'id') or _id(node, 'ref')}", problem)
    return x, y, _number(tags.get("ele"))


def _number(text: str | None) -> float:
    try:
        value = float(text or "")
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _lines(positions: list[tuple[float, float, float]]) -> list[Floats]:
    table = np.reshape(positions, (-1, 3))
    return [table[start:stop] for start, stop in runs(~np.isnan(table[:, 0])) if stop - start > 1]
