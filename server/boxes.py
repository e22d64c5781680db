"""Bounding boxes in degrees, with the antimeridian in mind."""

import math
from collections.abc import Sequence
from typing import Any

from b2fmap.errors import InputError
from b2fmap.geometry.grid import METRES_PER_DEG

Box = tuple[float, float, float, float]  # west, south, east, north
Heights = tuple[float, float]  # lowest and highest, in metres above the ellipsoid


def parse_box_and_heights(given: str | Sequence[Any]) -> tuple[Box, Heights | None]:
    """A user's box of four numbers or six. One that crosses the antimeridian comes back with its east past 180°."""
    try:
        values = [float(value) for value in (given.split(",") if isinstance(given, str) else given)]
    except (TypeError, ValueError, OverflowError):
        values = []
    if len(values) not in (4, 6) or not all(map(math.isfinite, values)):
        raise InputError("bbox", "give four numbers: west, south, east and north, in degrees")
    heights = None
    if len(values) == 6:
        west, south, lowest, east, north, highest = values
        heights = lowest, highest
    else:
        west, south, east, north = values
    if not -90 <= south <= north <= 90:
        raise InputError("bbox", "south and north must be in order and between -90 and 90; is longitude first?")
    if max(abs(west), abs(east)) > 360:
        raise InputError("bbox", "west and east must be degrees of longitude")
    return (west, south, east + 360 * (east < west), north), heights


def parse_box(given: str | Sequence[Any]) -> Box:
    box, _ = parse_box_and_heights(given)
    return box


def wrap_longitude(longitude: float) -> float:
    return longitude if abs(longitude) <= 180 else (longitude + 180) % 360 - 180


def widened(box: Box, reach_m: float) -> Box:
    """A box that holds everything within a distance of this one."""
    west, south, east, north = box
    along = 1.01 * reach_m / METRES_PER_DEG  # which is good to 1 %
    poleward = min(max(-south, north) + along, 90)
    across = min(along / math.cos(math.radians(poleward)), 180)
    return west - across, south - along, east + across, north + along


def _turned(box: Box, turns: int) -> Box:
    west, south, east, north = box
    return west + 360 * turns, south, east + 360 * turns, north


def _width(box: Box) -> float:
    west, _, east, _ = box
    return east - west


def overlap(box: Box, other: Box) -> Box:
    """The part of a box that another covers, at whichever turn of the Earth. Its sides are out of order if none is."""

    def common(turns: int) -> Box:
        wests, souths, easts, norths = zip(box, _turned(other, turns))
        return max(wests), max(souths), min(easts), min(norths)

    return max(map(common, (0, -1, 1)), key=_width)


def touch(box: Box, other: Box) -> bool:
    west, south, east, north = overlap(box, other)
    return west <= east and south <= north


def enclosing(boxes: Sequence[Box]) -> Box:
    """A box around these. It crosses the antimeridian, with its east past 180°, if that makes it narrower."""

    def around(some: Sequence[Box]) -> Box:
        wests, souths, easts, norths = zip(*some)
        return min(wests), min(souths), max(easts), max(norths)

    eastward = [_turned((west, south, east, north), west < 0) for west, south, east, north in boxes]
    # Rounded, or the error of adding a turn could decide.
    return min(around(boxes), around(eastward), key=lambda box: round(_width(box), 3))
