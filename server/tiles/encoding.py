"""Writing a vector tile's layers. A tile is its layers, one after another.

A layer's head is mapbox-vector-tile's message. Its features and values are written by hand, in a compiled kernel:
docs/map-api.md#how-tiles-are-made says why, and the tests hold the result against the library's.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from mapbox_vector_tile.Mapbox import vector_tile_pb2

from b2fmap.server.tiles.records import KINDS, Feature, records_of
from b2fmap.server.xyz import EXTENT, IN_UNITS, MAX_ZOOM, Projection

_LAYER = 0x1A  # its field key in a tile
_TOLERANCE = 1.0  # units by which a simplified line may stray, a sixteenth of a pixel
_LAST_TOLERANCE = 0.25  # clients enlarge the last zoom, so it keeps all but what rounding would lose anyway


@cache
def _kernel() -> Callable[..., Any]:
    """Loaded by the first tile, so that a process which serves none does without Numba."""
    from b2fmap.server.tiles.features import write_features

    return write_features


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


class LayerEncoder:
    """A layer in which nothing shows has no bytes at all, and a feature that does not show leaves no trace."""

    def __init__(self, name: str, geometry_type: str, keys: Mapping[str, type]) -> None:
        self._head = vector_tile_pb2.tile.layer(name=name, version=2, extent=EXTENT, keys=keys).SerializeToString()
        self._geometry_type = getattr(vector_tile_pb2.tile, geometry_type)
        self._types = tuple(keys.values())
        self._kinds = np.array([KINDS[each] for each in self._types], np.int64)

    def encode(self, features: Sequence[Feature], projection: Projection, zoom: int) -> bytes:
        return self.encode_records(*records_of(features, self._types), 0, projection, zoom)

    def encode_records(
        self, records: bytes | None, shapes: bytes, first_vertex: int, projection: Projection, zoom: int
    ) -> bytes:
        """Each shape's vertices begin at its byte `first_vertex`."""
        if not records:
            return b""
        features, values = _kernel()(
            np.frombuffer(records, np.uint8),
            np.frombuffer(shapes, np.uint8),
            first_vertex,
            self._kinds,
            self._geometry_type,
            tuple(projection),
            _LAST_TOLERANCE if zoom == MAX_ZOOM else _TOLERANCE,
        )
        if not len(features):
            return b""
        size = len(self._head) + len(features) + len(values)
        return b"".join([bytes([_LAYER]), _varint(size), self._head, features, values])


def load_encoder() -> None:
    """Spare the first tile the wait for its kernel: half a second, or several at the first run ever."""
    LayerEncoder("", "Point", {}).encode([(0, np.zeros(3).tobytes())], IN_UNITS, 0)
