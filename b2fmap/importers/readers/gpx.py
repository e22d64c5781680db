"""GPX tracks, as phones and dash cameras export them."""

import math
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError, XMLPullParser

import numpy as np

from b2fmap.errors import InputError
from b2fmap.formats.limits import DEFAULT_LIMITS, check_limit
from b2fmap.importers.channels import Assumption, Fixes
from b2fmap.importers.contents import Contents
from b2fmap.importers.fixes import sigmas_from_dilution, stated_sigmas
from b2fmap.importers.profile import Keywords, Profile
from b2fmap.importers.sources import Source
from b2fmap.importers.times import gps_to_utc, read_dates

_NUMBERS = ("lon", "lat", "ele", "geoidheight", "hdop")


def recognises(source: Source) -> bool:
    text = source.head_text.lstrip()
    return text.startswith("<") and re.search(r"<(\w+:)?gpx[\s>]", text) is not None


def read(source: Source, profile: Profile, contents: Contents) -> None:
    notes: list[str] = []
    numbers, dates = [], []
    try:
        for point in _track_points(source):
            if point.get("fix") == "none":
                point["lat"] = ""
            numbers.append([_number(point.get(key, "")) for key in _NUMBERS])
            dates.append(point.get("time", ""))
            check_limit("", len(dates), DEFAULT_LIMITS.poses, "track points", "split the file")
    except _BreaksOff as error:
        if isinstance(profile, Keywords) or not numbers:
            raise InputError("", f"is not valid GPX: {error}; `b2fmap import` reads it as far as it goes") from None
        notes.append(Assumption("the file breaks off, and is read as far as it goes"))
    except ParseError as error:
        raise InputError("", f"is not valid GPX: {error}") from None
    if not numbers:
        problem = "has no track points (<trkpt>); export the recorded track, not a route or waypoints"
        contents.left_out.append(f"{source.name}: {problem}")
        return

    lon, lat, height, sea_level_m, hdop = np.array(numbers).T
    creator = re.search(r"creator\s*=\s*[\"']([^\"']*)", source.head_text)
    app = creator[1].lower() if creator else ""
    if "osmand" in app:
        notes.append("OsmAnd's <hdop> is an accuracy in metres")
        sigma = stated_sigmas(hdop)
    else:
        notes.append("the accuracy comes from <hdop>, or is that of a usual receiver")
        sigma = sigmas_from_dilution(hdop)
    # gopro-telemetry writes <geoidheight> only where it has not applied it.
    if profile.gnss.geoid_m == 0 or ("gopro-telemetry" in app and np.isfinite(sea_level_m).any()):
        sea_level_m = np.zeros(len(lon))
    else:
        sea_level_m[sea_level_m == 0] = np.nan if profile.gnss.geoid_m else 0
    t = read_dates(dates, profile, "<time>", notes)
    t = (gps_to_utc(t) if profile.time.scale == "gps" else t) + profile.time.offset_s
    position = np.column_stack([lon, lat, height])
    contents.channels.append(
        Fixes(origin=source.name, t=t, position=position, sigma=sigma, sea_level_m=sea_level_m, notes=notes)
    )


class _BreaksOff(Exception):
    pass


def _track_points(source: Source) -> Iterator[dict[str, str]]:
    """Each point's attributes and the texts of its elements. Only one point is in memory."""
    if "<!ENTITY" in source.head_text:
        raise InputError("", "is not valid GPX: it declares XML entities")
    parser: Any = XMLPullParser(("start", "end"))
    open_elements: list[Element] = []
    for text in source.lines(whole=False):
        # The text is decoded already, so the encoding that it declares no longer holds.
        parser.feed(text if open_elements else re.sub(r"^\s*(<\?xml[^>]*>)?", "", text))
        for event, element in parser.read_events():
            if event == "start":
                open_elements.append(element)
                continue
            open_elements.pop()
            if _tag(element) == "trkpt":
                yield {_tag(child): (child.text or "").strip() for child in element} | element.attrib
            if open_elements and _tag(open_elements[-1]) != "trkpt":
                open_elements[-1].remove(element)
    try:
        parser.close()
    except ParseError as error:
        raise _BreaksOff(error) from None


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _number(text: str) -> float:
    """Some apps write their language's decimal comma. Before three digits, a comma may be either mark."""
    try:
        value = math.nan if re.fullmatch(r"\d{1,3},\d{3}", text) else float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan
