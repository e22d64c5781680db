"""Reading the query string and the path."""

from flask import request
from werkzeug.routing import BaseConverter, IntegerConverter

from b2fmap.errors import InputError
from b2fmap.server.boxes import Box, parse_box

LARGEST_ID = 2**63 - 1  # SQLite's
PAGE = 100
LONGEST_PAGE = 1000


class NumberConverter(IntegerConverter):
    regex = "[0-9]{1,18}"  # any such number fits SQLite


class DriveIdConverter(BaseConverter):
    """Any text: an id may hold slashes, even at its start."""

    regex = ".+"
    part_isolating = False


def whole_number(name: str, default: int | None, least: int = 0, most: int = LARGEST_ID) -> int:
    """Without a default, the parameter is required."""
    given = request.args.get(name)
    if given is None and default is not None:
        return default
    if not given or not given.isdecimal() or len(given) > 19 or not least <= int(given) <= most:
        raise InputError(name, f"give a whole number from {least}" + (f" to {most}" if most < LARGEST_ID else " up"))
    return int(given)


def choice(name: str, options: tuple[str, ...]) -> str | None:
    given = request.args.get(name)
    if given is not None and given.lower() not in options:
        raise InputError(name, f"give one of {', '.join(options)}")
    return given and given.lower()


def optional_box() -> Box | None:
    return parse_box(request.args["bbox"]) if request.args.get("bbox") else None


def page() -> tuple[int, int]:
    """How many rows of a list to give, and the number that they must be below."""
    return whole_number("limit", PAGE, 1, LONGEST_PAGE), whole_number("before", LARGEST_ID)
