"""A road's lanes and direction from its attributes, which mean what OpenStreetMap's tags of those names do."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from b2fmap.vehicle.settings import SD

MOST_LANES = 16  # a toll plaza; more is a slip of the pen
_LANE_WIDTHS_M = (2.0, 6.0)  # likewise
_FOOT_M = 0.3048

_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_ROADS = {
    *_MAIN_ROADS,
    *(f"{name}_link" for name in _MAIN_ROADS),
    "unclassified",
    "residential",
    "living_street",
    "road",
}
# These are left out even with a lane count. Other values, such as `service` or a road's number, count if they have one.
_NOT_BUILT = ("proposed", "planned", "construction", "disused", "abandoned", "razed", "demolished")
_NOT_FOR_CARS = (
    "cycleway",
    "footway",
    "path",
    "pedestrian",
    "bridleway",
    "steps",
    "corridor",
    "platform",
    "bus_guideway",
)
_NO_ROADS = {*_NOT_BUILT, *_NOT_FOR_CARS, "raceway", "no"}
# A line that has one of these keys and no `highway` is something else with lanes, such as a running track.
_OTHER_KEYS = ("leisure", "sport", "route", "railway", "aeroway", "area:highway", *(f"{s}:highway" for s in _NOT_BUILT))
_ONEWAY = {"yes": 1, "true": 1, "1": 1, "1.0": 1, "-1": -1, "-1.0": -1, "reverse": -1}
_LANE_KEYS = ("lanes", "lanes:forward", "lanes:backward", "lanes:both_ways")
_KEYS = (*_LANE_KEYS, "lane_width", "width", "width:carriageway", "oneway", "highway", "junction", "area", *_OTHER_KEYS)
COLUMNS = (*_KEYS, "other_tags", "tags")


class Layout(NamedTuple):
    lanes: int
    lane_width_m: float
    oneway: int  # 1 along the line, −1 against it, 0 for both ways


def layout_of(attributes: Mapping[str, Any]) -> Layout | None:
    """None for what is no road, or has no known number of lanes."""
    tags = _tags(attributes)
    highway = set(re.findall(r"\w+", tags.get("highway", "")))  # OSMnx writes lists as ['primary', 'secondary']
    is_other = highway <= _NO_ROADS if highway else not tags.keys().isdisjoint(_OTHER_KEYS)
    if is_other or tags.get("area") == "yes":
        return None
    oneway = _direction(tags, highway)
    lanes = _stated_lanes(tags, oneway) or _usual_lanes(tags, highway, oneway)
    if not 0 < lanes <= MOST_LANES:
        return None
    carriageway_m = _number(tags, "width:carriageway") or _number(tags, "width")
    width_m = _number(tags, "lane_width") or carriageway_m / lanes
    narrowest_m, widest_m = _LANE_WIDTHS_M
    return Layout(lanes, width_m if narrowest_m <= width_m <= widest_m else SD.lane_width_m, oneway)


def _tags(attributes: Mapping[str, Any]) -> dict[str, str]:
    """As lower-case text, with those that GDAL's OSM driver packs into `other_tags`."""
    packed = attributes.get("other_tags")
    found = dict(re.findall(r'"([^"]+)"=>"([^"]*)"', packed)) if isinstance(packed, str) else {}
    found |= attributes["tags"] if isinstance(attributes.get("tags"), dict) else {}
    found |= {key: value for key, value in attributes.items() if not _is_blank(value)}
    return {key: str(found[key]).strip().lower() for key in _KEYS if not _is_blank(found.get(key))}


def _is_blank(value: object) -> bool:
    return str(value).strip() in ("", "None", "nan", "<NA>")


def _number(tags: dict[str, str], key: str) -> float:
    """The first in a tag such as `2;3`, `3,25 m` or `11'6"`, in metres if it has a unit. Zero if there is none."""
    # A quote before a comma or bracket belongs to a list, and is no foot.
    found = re.search(r"(-?\d{1,9}(?:[.,]\d+)?)\s*(?:(ft|feet|'(?![,\]]))\s*(\d{1,2})?)?", tags.get(key, ""))
    if not found:
        return 0.0
    number, feet, inches = found.groups()
    value = max(float(number.replace(",", ".")), 0.0)
    return (value + float(inches or 0) / 12) * _FOOT_M if feet else value


def _direction(tags: dict[str, str], highway: set[str]) -> int:
    """`reversible` and `alternating` roads are driven both ways, at different times."""
    if "oneway" in tags:
        return _ONEWAY.get(tags["oneway"], 0)
    return int(bool(highway & {"motorway", "motorway_link"}) or tags.get("junction") in ("roundabout", "circular"))


def _stated_lanes(tags: dict[str, str], oneway: int) -> int:
    total, forward, backward, both_ways = (_number(tags, key) for key in _LANE_KEYS)
    if total or not (forward or backward or both_ways):
        return round(total)
    if not oneway:  # a direction whose count is not given still has a lane
        forward = forward if "lanes:forward" in tags else 1
        backward = backward if "lanes:backward" in tags else 1
    return round(forward + backward + both_ways)


def _usual_lanes(tags: dict[str, str], highway: set[str], oneway: int) -> int:
    if highway.isdisjoint(_ROADS):
        return 0
    one_at_a_time = oneway or tags.get("oneway") in ("alternating", "reversible")
    return 1 if one_at_a_time and highway.isdisjoint(("motorway", "trunk")) else 2
