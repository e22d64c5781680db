"""The `.b2f` container: a drive's integer tables as differences, varints and DEFLATE. docs/formats.md specifies it."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Ints
from b2fmap.drive import Drive
from b2fmap.errors import InputError, LimitError
from b2fmap.formats.document import parse_document
from b2fmap.formats.drive_json import drive_from_dict
from b2fmap.formats.limits import DEFAULT_LIMITS, Limits, check_limit
from b2fmap.formats.quantised import Header, Tables, header_bytes, quantise, restore, version_of

MAGIC = b"\x89B2F"
_PREFIX = struct.Struct("<4sBI")  # magic, version, bytes of compressed body
_U32 = struct.Struct("<I")
_VARINT_BYTES = 9  # 63 bits
_HEADER_BYTES = 1 << 22  # room for thousands of sign types
_OWN_BLOCK_BYTES = 200  # a longer column repays a DEFLATE block, and so a Huffman code, of its own


class _Layout(NamedTuple):
    columns: int
    order: int  # how often each column is differenced
    limit: str  # the field of `Limits` that bounds the rows
    rows_each: int = 1  # rows for each thing that the limit counts


def _landmark_layouts(kind: str, columns: int, points: int) -> dict[str, _Layout]:
    name = kind.removesuffix("s")
    return {
        kind: _Layout(columns, 0, kind),
        f"{name}_times": _Layout(1, 1, kind),
        f"{name}_positions": _Layout(3, 1, kind, rows_each=points),
        f"{name}_covariances": _Layout(6, 1, kind),
    }


_VERSION_1 = {
    "pose_times": _Layout(1, 2, "poses"),
    "pose_positions": _Layout(3, 2, "poses"),
    "pose_quaternions": _Layout(4, 1, "poses"),
    "pose_sigmas": _Layout(2, 1, "poses"),
    "lines": _Layout(3, 0, "lines"),
    "line_times": _Layout(2, 1, "lines"),
    "control_points": _Layout(3, 2, "control_points"),
    "control_covariances": _Layout(6, 1, "control_points"),
    **_landmark_layouts("signs", columns=2, points=1),
}
_VERSION_2 = {
    **_VERSION_1,
    "line_colours": _Layout(1, 0, "lines"),
    **_landmark_layouts("stop_lines", columns=1, points=2),
    **_landmark_layouts("crosswalks", columns=1, points=4),
    **_landmark_layouts("traffic_lights", columns=1, points=1),
}
_LAYOUTS = {1: _VERSION_1, 2: _VERSION_2}


def encode_compact(drive: Drive) -> bytes:
    header, tables = quantise(drive)
    parts = [_sized(header_bytes(header))]
    version = version_of(header)
    for name, layout in _LAYOUTS[version].items():
        parts.append(_U32.pack(len(tables[name])))
        parts += [_sized(_encode_column(column, layout.order)) for column in tables[name].T]
    deflate = zlib.compressobj(9, wbits=-15, memLevel=9, strategy=zlib.Z_FILTERED)
    blocks = []
    for part in parts:
        blocks.append(deflate.compress(part))
        if len(part) > _OWN_BLOCK_BYTES:
            blocks.append(deflate.flush(zlib.Z_BLOCK))
    body = b"".join(blocks) + deflate.flush()
    content = _PREFIX.pack(MAGIC, version, len(body)) + body
    return content + _U32.pack(zlib.crc32(content))


def decode_compact(data: bytes, limits: Limits = DEFAULT_LIMITS) -> Drive:
    version, body = _checked_body(data)
    try:
        header, tables = _read_body(_Inflater(body, limits.bytes), version, limits)
        with np.errstate(all="ignore"):  # absurd integers become infinities, which the field readers name
            document = restore(header, tables)
    except LimitError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError, zlib.error) as error:
        raise InputError("", f"the .b2f content is malformed ({error}); check the program that wrote it") from None
    return drive_from_dict(document, limits)


def _checked_body(data: bytes) -> tuple[int, bytes]:
    if len(data) < _PREFIX.size:
        raise InputError("", f"the .b2f data is cut short after {len(data)} bytes; send it again")
    magic, version, size = _PREFIX.unpack_from(data)
    if magic != MAGIC:
        raise InputError("", "this is not .b2f data: its first four bytes are wrong")
    if version not in _LAYOUTS:
        raise InputError("", f"this .b2f is damaged or of version {version}; this release reads 1 and 2")
    expected = _PREFIX.size + size + _U32.size
    if len(data) != expected:
        fault = "cut short" if len(data) < expected else "too long"
        raise InputError("", f"the .b2f data is damaged or {fault}: {len(data)} bytes of {expected}; send it again")
    if _U32.pack(zlib.crc32(data[:-4])) != data[-4:]:
        raise InputError(
            "", f"this .b2f of version {version} is damaged: its checksum is wrong; send it again, as binary"
        )
    return version, data[_PREFIX.size : -4]


class _Inflater:
    """Decompresses only as much as is asked for, so that a size is checked before its bytes exist."""

    def __init__(self, body: bytes, most: int) -> None:
        self._stream = zlib.decompressobj(wbits=-15)
        self._rest = body
        self._most = most
        self._taken = 0

    def read(self, size: int) -> bytes:
        self._taken += size
        check_limit("", self._taken, self._most, "bytes once decompressed")
        if size == 0:
            return b""
        data = self._stream.decompress(self._rest, size)
        self._rest = self._stream.unconsumed_tail
        if len(data) < size:
            raise ValueError("it ends early")
        return data

    def count(self) -> int:
        return _U32.unpack(self.read(_U32.size))[0]

    def sized(self, most: int) -> bytes:
        if (size := self.count()) > most:
            raise ValueError("a part is longer than its content can be")
        return self.read(size)

    def finish(self) -> None:
        if self._stream.decompress(self._rest, 1) or not self._stream.eof or self._stream.unused_data:
            raise ValueError("it does not end after the last table")


def _read_body(stream: _Inflater, version: int, limits: Limits) -> tuple[Header, Tables]:
    header = parse_document(stream.sized(_HEADER_BYTES), limits)
    tables = {}
    for name, layout in _LAYOUTS[version].items():
        rows = stream.count()
        check_limit(name, rows / layout.rows_each, getattr(limits, layout.limit), layout.limit.replace("_", " "))
        most = (rows + 1) * _VARINT_BYTES
        columns = [_decode_column(stream.sized(most), rows, layout.order) for _ in range(layout.columns)]
        tables[name] = np.column_stack(columns)
    stream.finish()
    return header, tables


def _sized(data: bytes) -> bytes:
    return _U32.pack(len(data)) + data


def _encode_column(values: Ints, order: int) -> bytes:
    factor = max(int(np.gcd.reduce(values)), 1)
    values = values // factor
    for _ in range(order):
        values = np.diff(values, prepend=0)
    values = np.concatenate([[factor], values])
    zigzag = (values << 1) ^ (values >> 63)
    septets = zigzag[:, None] >> 7 * np.arange((int(zigzag.max()).bit_length() + 6) // 7)
    used = septets > 0
    used[:, 0] = True
    return ((septets & 127) | (septets > 127) << 7)[used].astype(np.uint8).tobytes()


def _decode_column(data: bytes, rows: int, order: int) -> Ints:
    octets = np.frombuffer(data, np.uint8)
    last = octets < 128
    if np.count_nonzero(last) != rows + 1 or not last[-1]:
        raise ValueError("a column's length differs from its table's")
    ends = np.flatnonzero(last)
    lengths = np.diff(ends, prepend=-1)
    if lengths.max() > _VARINT_BYTES:
        raise ValueError("a number has more than 63 bits")
    zigzag = octets[ends].astype(np.int64)
    for back in range(1, lengths.max()):
        longer = lengths > back
        zigzag[longer] = zigzag[longer] << 7 | octets[ends[longer] - back] & 127
    numbers = (zigzag >> 1) ^ -(zigzag & 1)
    values = numbers[1:]
    for _ in range(order):
        values = np.cumsum(values)
    return values * numbers[0]
