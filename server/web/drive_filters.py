"""Which drives a request means."""

import re
from datetime import UTC, datetime

from flask import request

from b2fmap.errors import InputError
from b2fmap.server.web.access import caller

FILTERS = ("vehicle", "owner", "before", "without")


def given_filters() -> dict[str, str]:
    """An empty value is no filter. Neither is a whole number in `before`, which is a place in the list."""
    for name in FILTERS:
        if len(request.args.getlist(name)) > 1:
            raise InputError(name, "give it only once")
    given = {name: request.args[name] for name in FILTERS if request.args.get(name)}
    if given.get("before", "").isdecimal():
        del given["before"]
    return given


def _instant(text: str) -> str:
    """In the form of the column `started`, which sorts as text."""
    try:
        # An offset's plus sign arrives as a space unless it was escaped.
        date = datetime.fromisoformat(re.sub(r"(:[\d.]+) (\d\d(:?\d\d)?)$", r"\1+\2", text).upper())
        date = date.astimezone(UTC) if date.tzinfo else date
    except (ValueError, OverflowError):
        raise InputError("before", "give a date such as 2026-04-12 or 2026-04-12T07:30:00Z") from None
    return date.replace(tzinfo=None).isoformat(timespec="seconds") + "Z"


def matching_drives() -> tuple[str, list[object]]:
    """An SQL condition for the drives that the caller may see and that pass the request's filters."""
    condition, parameters = caller().drive_filter()
    for name, value in given_filters().items():
        if name == "before":
            condition += " AND drives.started < ?"
            parameters.append(_instant(value))
        elif name == "without":
            for missing in set(value.lower().split(",")):
                if missing not in ("vehicle", "owner"):
                    raise InputError(name, "give vehicle, owner, or both with a comma between")
                condition += f" AND {missing} IS NULL"
        else:
            condition += f" AND {name} = ?"
            parameters.append(value)
    return condition, parameters
