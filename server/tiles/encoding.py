"""Writing a vector tile's layers. A tile is its layers, one after another."""

import struct
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from itertools import chain, count
from typing import Any

import numpy as np
from mapbox_vector_tile.Mapbox import vector_tile_pb2

from b2fmap.server.xyz import EXTENT, IN_UNITS, MAX_ZOOM, Projection

_LAYERS, _VALUES = 0x1A, 0x22  # field keys, in a tile and in a layer
_VALUE_FIELDS = {str: "string_value", bool: "bool_value", int: "int_value", float: "double_value"}
_GEOMETRY_TYPES = {name: getattr(vector_tile_pb2.tile, name) for name in ("Point", "LineString", "Polygon")}

Feature = tuple[Any, ...]


@cache
def _kernel() -> Callable[..., Any]:
    """Loaded by the first tile, so that a process which serves none does without Numba."""
    from b2fmap.server.tiles.features import write_features

    return write_features


@lru_cache(maxsize=20_000)
def _value(kind: type, value: str | float) -> bytes:
    message = vector_tile_pb2.tile.value()
    setattr(message, _VALUE_FIELDS[kind], kind(value))
    return _field(_VALUES, message.SerializeToString())


def _field(key: int, content: bytes) -> bytes:
    head, length = [key], len(content)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes([*head, length]) + content


class LayerEncoder:
    def __init__(self, name: str, geometry_type: str, keys: Mapping[str, type]) -> None:
        self._head = vector_tile_pb2.tile.layer(name=name, version=2, extent=EXTENT, keys=keys).SerializeToString()
        self._geometry_type = _GEOMETRY_TYPES[geometry_type]
        self._kinds = tuple(keys.values())

    def encode(self, features: Sequence[Feature], projection: Projection, zoom: int) -> bytes:
        if not features:
            return b""
        ids, shapes, *columns = zip(*features)
        next_number = count().__next__
        numbers = {kind: defaultdict(next_number, {None: -1}) for kind in _VALUE_FIELDS}
        tags = chain(*[map(numbers[kind].__getitem__, column) for kind, column in zip(self._kinds, columns)])
        table = struct.pack(f"{len(ids) * (2 + len(columns))}q", *ids, *map(len, shapes), *tags)
        written, used = _kernel()(
            np.ndarray((2 + len(columns), len(ids)), np.int64, table),
            np.frombuffer(b"".join(shapes)),
            self._geometry_type,
            tuple(projection),
            0.25 if zoom == MAX_ZOOM else 1.0,
            next_number(),
        )
        if not len(written):
            return b""
        values = {number: (kind, value) for kind, of_kind in numbers.items() for value, number in of_kind.items()}
        return _field(_LAYERS, b"".join([self._head, written, *[_value(*values[each]) for each in used.tolist()]]))


def load_encoder() -> None:
    """Spare the first tile the wait for its kernel: half a second, or several at the first run ever."""
    LayerEncoder("", "Point", {}).encode([(0, np.zeros(3).tobytes())], IN_UNITS, 0)
