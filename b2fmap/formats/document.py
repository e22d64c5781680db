"""From bytes to JSON values: compression, text encodings, and the limits that must hold before parsing."""

import gzip
import io
import json
import re
import struct
import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from b2fmap.arrays import Floats
from b2fmap.errors import InputError, LimitError
from b2fmap.formats.limits import DEFAULT_LIMITS, Limits, check_limit

_GZIP = b"\x1f\x8b"
_GZIP_LAYERS = 2  # a .gz file that an HTTP client compressed again
_CHUNK = 1 << 20
_FIRST_READ = 16 * _CHUNK
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{},"'))
_DEPTH_CHANGE = np.zeros(256, np.int8)
_DEPTH_CHANGE[list(b"[{]}")] = 1, 1, -1, -1
_NUMBERS_AND_SPACE = b"0123456789+-.eE \t\r\n"
_TABLE_WIDTHS = {"control_points": 3, "covariances": 6}  # nine tenths of a drive's text
_MEMBERS = msgspec.json.Decoder(dict[str, msgspec.Raw])
_NUMBERS = msgspec.json.Decoder(list[float])
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive",
    b"BZh": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\x89B2F": "a .b2f drive",
    b"<": "XML or HTML",
}


def decompress(data: bytes, limits: Limits = DEFAULT_LIMITS) -> bytes:
    """The bytes inside gzip, or the same bytes if they are not gzipped."""
    check_limit("", len(data), limits.bytes, "bytes")
    for _ in range(_GZIP_LAYERS):
        if data.startswith(_GZIP):
            try:
                data = _gunzip(data, limits.bytes)
            except (OSError, EOFError, zlib.error) as error:
                raise InputError("", f"the gzip data is damaged or cut short ({error}); send it again") from None
    return data


def _gunzip(data: bytes, most: int) -> bytes:
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        head = stream.read(min(_FIRST_READ, most))
        # Large content is measured first and not kept, so that refusing it takes no memory.
        size = len(head)
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            if size > most:
                raise LimitError(
                    "", f"over the limit of {most:,} bytes once decompressed; split it into shorter drives"
                )
        if size == len(head):
            return head
        stream.seek(0)
        return stream.read(size)


def to_utf8(data: bytes) -> bytes:
    """Text in UTF-8, -16 or -32, with or without a byte-order mark, as plain UTF-8."""
    encoding = json.detect_encoding(data)
    if encoding == "utf-8" and data.isascii():
        return data
    try:
        return data.decode(encoding).lstrip("\ufeff").encode()
    except UnicodeError as error:
        where = getattr(error, "start", 0)
        raise InputError("", f"byte {where} is not valid {encoding.upper()} text; save the file as UTF-8") from None


def parse_document(data: bytes, limits: Limits = DEFAULT_LIMITS) -> dict[str, Any]:
    """The JSON object in these bytes. NaN and Infinity are let through for the field readers to name."""
    return _whole(_json_text(data, limits), limits)


class DeferredList:
    """A JSON array whose items are parsed as they are visited, so that only one is in memory."""

    def __init__(self, field: str, items: list[msgspec.Raw], limits: Limits) -> None:
        self._field = field
        self._items = items
        self._limits = limits

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Any]:
        for index, item in enumerate(self._items):
            yield _parse_part(bytes(item), f"{self._field}[{index}]", self._limits)


def parse_members(data: bytes, limits: Limits, keys: Collection[str], deferred: Collection[str]) -> dict[str, Any]:
    """Like `parse_document`, in little memory: only `keys` are parsed, and the arrays `deferred` item by item."""
    text = _json_text(data, limits)
    try:
        members = _MEMBERS.decode(text)
    except msgspec.DecodeError as error:
        return _with_non_finite_numbers(text, error, limits)
    check_limit("", sum(_count_values(bytes(members[key])) for key in keys if key in members), limits.values, "values")
    document = {}
    for key in members.keys() & {*keys, *deferred}:
        if key in deferred and memoryview(members[key])[:1] == b"[":
            document[key] = DeferredList(key, msgspec.json.decode(members[key], type=list[msgspec.Raw]), limits)
        else:
            document[key] = _parse_part(bytes(members[key]), key, limits)
    return document


def _json_text(data: bytes, limits: Limits) -> bytes:
    data = decompress(data, limits)
    for magic, name in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError("", f"this is {name}; expected JSON, plain or gzipped")
    text = to_utf8(data)
    if not text or text.isspace():
        raise InputError("", "there is no content; expected a JSON object")
    _check_structure(text, limits)
    if not re.match(rb"\s*\{", text):
        start = text[:200].decode(errors="replace").strip()[:30]
        raise InputError("", f"expected one JSON object, starting with {{, but this starts with {start!r}")
    return text


def _check_structure(text: bytes, limits: Limits) -> None:
    """Bound the nesting and the length of top-level arrays by the punctuation outside strings."""
    if b"\\" in text:
        text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    depth = 0
    in_string = False
    items = 0
    for start in range(0, len(text), _CHUNK):
        marks = np.frombuffer(text[start : start + _CHUNK].translate(None, _NOT_STRUCTURE), np.uint8)
        if not len(marks):
            continue
        quoted = np.logical_xor.accumulate(marks == ord('"')) ^ in_string
        depths = depth + np.cumsum(_DEPTH_CHANGE.take(marks) * ~quoted, dtype=np.int32)
        if depths.max() > limits.nesting:
            raise LimitError("", f"the JSON's nesting is over the limit of {limits.nesting} levels; flatten it")
        items += int(np.count_nonzero((marks == ord(",")) & ~quoted & (depths <= 2)))
        check_limit("", items, limits.values // 8, "items in top-level arrays")  # an item takes eight values' memory
        depth = int(depths[-1])
        in_string = bool(quoted[-1])


def _count_values(text: bytes) -> int:
    return sum(map(text.count, (b",", b"[", b"{", b":")))


def _check_values(text: bytes, field: str, limits: Limits) -> None:
    if len(text) > limits.values:
        check_limit(field, _count_values(text), limits.values, "values")


def _table(text: bytes, width: int) -> Floats | None:
    """The array, if this valid JSON is rows of that many numbers. A list for each row would cost thrice the time."""
    marks = text.translate(None, _NUMBERS_AND_SPACE)
    rows = len(marks) // (width + 2)
    if not rows or marks != b"[" + ((b"[" + b"," * (width - 1) + b"],") * rows)[:-1] + b"]":
        return None
    numbers = _NUMBERS.decode(b"[" + text.translate(None, b"[]") + b"]")
    packed = struct.pack(f"{len(numbers)}d", *numbers)  # thrice as fast as NumPy's own ways
    return np.frombuffer(packed, count=rows * width).reshape(rows, width)


def _with_tables(text: bytes) -> dict[str, Any]:
    members = {}
    for key, raw in _MEMBERS.decode(text).items():
        table = _table(bytes(raw), _TABLE_WIDTHS[key]) if key in _TABLE_WIDTHS else None
        members[key] = msgspec.json.decode(raw) if table is None else table
    return members


def _parse_part(text: bytes, field: str, limits: Limits) -> Any:
    _check_values(text, field, limits)
    if field.startswith("lines["):
        with suppress(msgspec.DecodeError):  # the plain way words the error
            return _with_tables(text)
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError as error:
        raise InputError(field, f"cannot be read: {error}") from None


def _whole(text: bytes, limits: Limits) -> dict[str, Any]:
    _check_values(text, "", limits)
    try:
        return msgspec.json.decode(text)
    except msgspec.DecodeError as error:
        return _with_non_finite_numbers(text, error, limits)


def _with_non_finite_numbers(text: bytes, error: msgspec.DecodeError, limits: Limits) -> dict[str, Any]:
    """Python writes NaN into JSON and strict parsers stop there. Parse on, to tell which field has it."""
    found = re.search(r"\(byte (\d+)\)", str(error))
    at = int(found[1]) if found else len(text)
    if text.startswith((b"NaN", b"Infinity"), at) and _count_values(text) <= limits.values:
        try:
            return json.loads(text)
        except ValueError:
            pass
    line = text.count(b"\n", 0, at) + 1
    column = at - text.rfind(b"\n", 0, at)
    near = text[max(at - 20, 0) : at + 20].decode(errors="replace")
    reason = str(error).removeprefix("JSON is malformed: ")
    raise InputError("", f"not valid JSON at line {line}, column {column}, near {near!r}: {reason}")
