"""Writing a vector tile's layers. A tile is its layers, one after another.

The messages are mapbox-vector-tile's. Its encoder walks every vertex in Python, so the features, which are nearly
all of a layer, are written by a compiled kernel instead.
"""

import struct
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import chain, count
from typing import Any

import numpy as np
from mapbox_vector_tile.Mapbox import vector_tile_pb2

from b2fmap.server.xyz import BUFFER, EXTENT, MAX_ZOOM, Projection

_LAYERS, _VALUES = 0x1A, 0x22  # field keys, in a tile and in a layer
_VALUE_FIELDS = {str: "string_value", bool: "bool_value", int: "int_value", float: "double_value"}

# An id (0 for none), the vertices as doubles in threes, and then a value for each key.
# A key's values have one type, and only text and integers may be None.
# One vertex is a point, and a vertex of NaN separates the parts of a line.
Feature = tuple[Any, ...]


@cache
def _kernel() -> Callable[..., Any]:
    """Loaded by the first tile, so that a process which serves none does without Numba."""
    from b2fmap.server.tiles.features import write_features

    return write_features


@cache
def _head(name: str, keys: tuple[str, ...]) -> bytes:
    return vector_tile_pb2.tile.layer(name=name, version=2, extent=EXTENT, keys=keys).SerializeToString()


@lru_cache(maxsize=20_000, typed=True)
def _value(value: str | float) -> bytes:
    message = vector_tile_pb2.tile.value()
    setattr(message, _VALUE_FIELDS[type(value)], value)
    return _field(_VALUES, message.SerializeToString())


def _field(key: int, content: bytes) -> bytes:
    head, length = [key], len(content)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes([*head, length]) + content


def encode_layer(
    name: str, keys: tuple[str, ...], features: Sequence[Feature], projection: Projection, zoom: int
) -> bytes:
    """No bytes at all if nothing shows, and no trace of the features that do not."""
    if not features:
        return b""
    # By columns, so that no loop runs in Python.
    ids, shapes, *columns = zip(*features)
    next_number = count().__next__
    # Numbered apart, for 1, 1.0 and True are equal in Python.
    floats, flags, others = (defaultdict(next_number, {None: -1}) for _ in range(3))
    by_type = {float: floats, bool: flags}
    tags = chain(*[map(by_type.get(type(column[0]), others).__getitem__, column) for column in columns])
    table = struct.pack(f"{len(ids) * (2 + len(keys))}q", *ids, *map(len, shapes), *tags)
    # Clients enlarge the last zoom, so it keeps all but what rounding would lose anyway.
    view = float(-BUFFER), float(EXTENT + BUFFER), 0.25 if zoom == MAX_ZOOM else 1.0
    written, used = _kernel()(
        np.ndarray((2 + len(keys), len(ids)), np.int64, table),
        np.frombuffer(b"".join(shapes)),
        projection,
        view,
        next_number(),
    )
    if not len(written):
        return b""
    values = dict(zip(chain(floats.values(), flags.values(), others.values()), chain(floats, flags, others)))
    return _field(_LAYERS, b"".join([_head(name, keys), written, *map(_value, map(values.get, used.tolist()))]))


def load_encoder() -> None:
    """Spare the first tile the wait for its kernel: half a second, or several at the first run ever."""
    encode_layer("", (), [(0, np.zeros(3).tobytes())], (1.0,) * 9, 0)
