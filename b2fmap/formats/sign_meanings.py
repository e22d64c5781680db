"""What a sign's type, which is free text, says to a driver."""

import re
from typing import NamedTuple

_KMH_PER_MPH = 1.609344
_SYNONYMS = {"stop_sign": "stop", "yield": "give_way", "yield_sign": "give_way", "do_not_enter": "no_entry"}
_LIMIT = re.compile(r"(?:speed_?limit|max_?speed)_?([1-9]\d{0,2})_?(mph|km_?h|kph)?")


class PostedLimit(NamedTuple):
    value: int
    unit: str  # km/h or mph

    @property
    def kmh(self) -> float:
        return self.value * _KMH_PER_MPH if self.unit == "mph" else self.value


def meaning_of(type: str) -> str:
    """In lower case with underscores, and with one name for a stop, give-way or no-entry sign."""
    name = re.sub(r"[\W_]+", "_", type.lower()).strip("_")
    return _SYNONYMS.get(name, name)


def posted_limit(type: str) -> PostedLimit | None:
    """Of a type such as `speed_limit_50` or `Speed limit 30 mph`."""
    found = _LIMIT.fullmatch(meaning_of(type))
    return PostedLimit(int(found[1]), "mph" if found[2] == "mph" else "km/h") if found else None
