"""Readers for the fields that drives and logs share.

Each takes a JSON value (or a NumPy array in its place) and the field's name for messages, and
returns a clean value or raises `InputError`.
"""

import math
import re
import reprlib
import unicodedata
from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import chain
from typing import Any

import numpy as np

from b2fmap.arrays import Floats, Mask
from b2fmap.drive import LINE_COLOURS, LINE_TYPES
from b2fmap.errors import InputError, LimitError
from b2fmap.formats.document import DeferredList
from b2fmap.formats.limits import DEFAULT_LIMITS, Limits

TEXT_LENGTH = 200
HEIGHT_RANGE_M = (-1_000.0, 10_000.0)  # roads lie between −430 m and 5,900 m
YEARS = (1970, 2199)
_LARGEST = 1e15  # no field comes near, and sums of squares stay finite
_LIST = (list, tuple, np.ndarray)


def shown(value: Any) -> str:
    """A value for a message, kept short."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int) and abs(value) > _LARGEST:
        return "a huge number"
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def first(mask: Mask) -> int:
    return int(np.argmax(mask))


def required(parent: Mapping[str, Any], key: str, parent_field: str = "", cure: str = "add it") -> Any:
    if parent.get(key) is None:
        raise InputError(f"{parent_field}.{key}".lstrip("."), f"is missing; {cure}")
    return parent[key]


def read_object(value: Any, field: str) -> Mapping[str, Any]:
    if not isinstance(value, (dict, Mapping)):
        raise InputError(field, f"must be an object with named fields, not {shown(value)}")
    return value


def read_list(value: Any, field: str) -> Any:
    if not isinstance(value, (*_LIST, DeferredList)) or getattr(value, "ndim", 1) == 0:
        raise InputError(field, f"must be an array, not {shown(value)}")
    return value


def check_format(document: Mapping[str, Any], expected: str) -> None:
    given = required(document, "format", cure=f'add "format": "{expected}"')
    name = given.strip().lower() if isinstance(given, str) else ""
    if name == expected:
        return
    cure = f'write "{expected}"'
    if name.startswith(expected.split("/")[0] + "/"):
        cure = f'this release reads only "{expected}"'
    elif name.startswith("b2f-log/"):
        cure = "this is a sensor log; turn it into a drive with `b2fmap track`"
    elif name.startswith("b2f-drive/"):
        cure = "this is a drive already, ready for `b2fmap upload` or `b2fmap build`"
    raise InputError("format", f"is {shown(given)}; {cure}")


def read_text(value: Any, field: str) -> str:
    """One line of text, exactly as given."""
    if not isinstance(value, str):
        raise InputError(field, f"must be text in quotes, not {shown(value)}")
    if not value.strip() or len(value) > TEXT_LENGTH:
        raise InputError(field, f"must have 1 to {TEXT_LENGTH} characters and not be blank; it has {len(value)}")
    if odd := re.search("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", value):
        raise InputError(field, f"holds the control character U+{ord(odd[0]):04X}; remove it")
    return value


def read_name(value: Any, field: str) -> str | None:
    """Optional text, trimmed and with its accents in one spelling."""
    if is_blank(value):
        return None
    return unicodedata.normalize("NFC", read_text(value.strip() if isinstance(value, str) else value, field))


def read_id(value: Any, field: str = "id") -> str:
    if read_text(value, field) in (".", ".."):
        raise InputError(field, "cannot be . or .., which no URL can address; choose another")
    return value


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def without_nulls(**members: Any) -> dict[str, Any]:
    return {key: value for key, value in members.items() if value is not None}


def read_line_type(value: Any, field: str) -> str:
    return _read_choice(value, field, LINE_TYPES, "line type")


def read_line_colour(value: Any, field: str) -> str:
    return _read_choice(value, field, LINE_COLOURS, "line colour")


def _read_choice(value: Any, field: str, choices: tuple[str, ...], what: str) -> str:
    if isinstance(value, str) and value in choices:
        return value
    if is_blank(value):
        return "unknown"
    name = re.sub(r"[\s-]+", "_", value.strip().lower()) if isinstance(value, str) else None
    if name not in choices:
        raise InputError(field, f"{shown(value)} is no {what}; use one of {', '.join(choices)}")
    return name


def read_sign_type(value: Any, field: str) -> str:
    """Free text. A plain name such as GIVE_WAY is put in lower case, so that fleets agree on it."""
    text = read_name(value, field) or "unknown"
    return text.lower() if re.fullmatch(r"\w+", text, re.ASCII) else text


def read_date(value: Any, field: str) -> datetime:
    """An ISO 8601 date in UTC. One without an offset is UTC already."""
    try:
        if not isinstance(value, datetime):
            value = datetime.fromisoformat(re.sub(r"\s*(UTC|GMT|Z)$| (?=[+-])", _zone, value.strip()[:64].upper()))
        date = value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise InputError(field, f"{shown(value)} is no ISO 8601 date; write it like 2027-03-09T14:05:00Z") from None
    if not YEARS[0] <= date.year <= YEARS[1]:
        raise InputError(field, f"the year {date.year} is outside {YEARS[0]} to {YEARS[1]}; check the clock")
    return date


def _zone(match: re.Match[str]) -> str:
    return "Z" if match[1] else ""


def read_number(value: Any, field: str) -> float:
    """A finite number, which may stand in quotes."""
    try:
        if isinstance(value, (bool, np.bool_, *_LIST)):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        hint = "; use a decimal point" if isinstance(value, str) and "," in value else ""
        raise InputError(field, f"must be a number, not {shown(value)}{hint}") from None
    if not math.isfinite(number):
        name = "NaN" if math.isnan(number) else "infinite"
        raise InputError(field, f"is {name}; give a finite number or leave this entry out")
    if abs(number) > _LARGEST:
        raise InputError(field, f"{number:g} is far too large; check its unit")
    return number


def read_array(value: Any, field: str, width: int | None = None, row: str = "") -> Floats:
    """Finite numbers (n,), or rows of them (n, width). `row` shows what a row holds, for messages."""
    array = _plain_numbers(read_list(value, field), width)
    if array is not None and _largest(array) <= _LARGEST:
        return array
    # Something is unusual: go through the entries one by one, to convert it or to name it.
    if width is None:
        return np.array([read_number(item, f"{field}[{i}]") for i, item in enumerate(value)])
    return np.array([read_vector(item, f"{field}[{i}]", width, row) for i, item in enumerate(value)]).reshape(-1, width)


def _largest(array: Floats) -> float:
    """At least the size of the largest entry, and NaN if any is. It takes one pass, and most arrays are short."""
    return math.sqrt(np.vdot(array, array))


def _plain_numbers(value: Any, width: int | None) -> Floats | None:
    shape = (len(value),) if width is None else (len(value), width)
    if isinstance(value, np.ndarray):
        return value.astype(float) if value.shape == shape and value.dtype.kind in "fiu" else None
    if width is not None:
        if set(map(type, value)) - {list, tuple} or set(map(len, value)) - {width}:
            return None
        value = list(chain.from_iterable(value))
    if set(map(type, value)) - {float, int}:
        return None
    try:
        return np.fromiter(value, float, len(value)).reshape(shape)
    except OverflowError:
        return None


def read_row(value: Any, field: str, width: int, row: str = "") -> Any:
    """An array of exactly `width` entries, which are not yet read."""
    if not isinstance(value, _LIST) or getattr(value, "ndim", 1) == 0 or len(value) != width:
        raise InputError(field, f"must be {row or f'{width} numbers'}, not {shown(value)}")
    return value


def read_vector(value: Any, field: str, width: int, row: str = "") -> Floats:
    """Exactly `width` finite numbers."""
    return read_array(read_row(value, field, width, row), field)


def check_length(values: Any, field: str, count: int, other_field: str) -> None:
    if len(values) != count:
        raise InputError(field, f"has {len(values)} entries but {other_field} has {count}; their lengths must be equal")


def read_times(value: Any, field: str, limits: Limits = DEFAULT_LIMITS) -> Floats:
    """Seconds since `started` (n,), each at least a microsecond after the last."""
    t = read_array(value, field)
    if (far := np.abs(t) > limits.time_s).any():
        problem = f"{t[first(far)]:.0f} s is over the limit of {limits.time_s:,.0f} s"
        raise LimitError(f"{field}[{first(far)}]", f"{problem}; give seconds since `started`, not since 1970 or in ms")
    if (stuck := np.diff(np.rint(t * 1e6)) <= 0).any():
        i = first(stuck) + 1
        if t[i] < t[i - 1]:
            raise InputError(
                f"{field}[{i}]", f"time runs backwards, from {t[i - 1]} to {t[i]}; sort the entries by time"
            )
        raise InputError(f"{field}[{i}]", f"repeats the time {t[i]}; times must increase, so drop one of the two")
    return t


_POSITION = "[lon, lat, height]"
_USUAL_MIDDLE = np.array([0, 0, np.mean(HEIGHT_RANGE_M)])
_USUAL_REACH = np.array([180, 90, np.ptp(HEIGHT_RANGE_M) / 2])


def read_positions(value: Any, field: str) -> Floats:
    """`[lon, lat, height]` (n, 3), with longitudes brought within ±180°."""
    return _on_earth(read_array(value, field, 3, _POSITION), field + "[{}]")


def read_position(value: Any, field: str) -> Floats:
    return _on_earth(read_vector(value, field, 3, _POSITION)[None], field)[0]


def _on_earth(positions: Floats, field_pattern: str) -> Floats:
    low, high = HEIGHT_RANGE_M
    if (np.abs(positions - _USUAL_MIDDLE) < _USUAL_REACH).all():
        return positions
    lon, lat, height = positions.T
    if (bad := (np.abs(lon) > 360) | (np.abs(lat) > 90) | (height < low) | (height > high)).any():
        i = first(bad)
        if abs(lon[i]) <= 90 < abs(lat[i]) <= 180:
            problem = f"latitude {lat[i]} is beyond ±90°, so latitude and longitude look swapped; give {_POSITION}"
        elif max(abs(lon[i]), abs(lat[i])) > 360:
            problem = f"{lon[i]}, {lat[i]} look like projected metres; give WGS 84 longitude and latitude in degrees"
        elif abs(lat[i]) > 90:
            problem = f"latitude {lat[i]} is beyond ±90°; give {_POSITION} in WGS 84 degrees, not metres"
        else:
            problem = f"height {height[i]} is outside {low:,.0f} to {high:,.0f} m; give metres above the ellipsoid"
        raise InputError(field_pattern.format(i), problem)
    lon -= 360 * np.sign(lon) * (np.abs(lon) > 180)
    return positions
