"""Stage results as bytes, for the store and for comparing. Equal results give equal bytes."""

from functools import cache
from typing import Any, TypeVar, cast, get_origin, get_type_hints

import msgspec
import numpy as np
import zstandard

from b2fmap.pipeline.columns import PackedTable, pack_table, unpack_table

# Raise this whenever a packed class or the result of a stage changes. Stores then rebuild from their drives.
PIPELINE_VERSION = 2

T = TypeVar("T")


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.dtype.descr, value.shape, pack_table(value)
    if isinstance(value, np.ndarray):
        # Bytes of equal significance go side by side, where they compress better.
        planes = np.frombuffer(value.tobytes(), np.uint8).reshape(-1, value.itemsize).T
        return value.dtype.str, value.shape, planes.tobytes()
    raise NotImplementedError(f"cannot pack {type(value).__name__}")


def _decode(_: type, packed: Any) -> Any:
    dtype, shape, data = packed
    if isinstance(dtype, str):
        planes = np.frombuffer(data, np.uint8).reshape(np.dtype(dtype).itemsize, -1)
        return np.frombuffer(planes.T.tobytes(), dtype).reshape(shape)
    fields = [(name, kind, *map(tuple, size)) for name, kind, *size in dtype]
    table = unpack_table(np.dtype(fields), PackedTable(*data))
    table.flags.writeable = False
    return table


def pack(value: object) -> bytes:
    return zstandard.ZstdCompressor(write_checksum=True).compress(msgspec.msgpack.encode(value, enc_hook=_encode))


def unpack(cls: type[T], data: bytes) -> T:
    """The inverse of `pack`. Its arrays are read-only."""
    return msgspec.msgpack.decode(zstandard.decompress(data), type=cls, dec_hook=_decode)


@cache
def _lazy_subclass(cls: type) -> tuple[type, dict[str, Any]]:
    """And the types of its fields that are not arrays."""

    def unpack_array(self: Any, name: str) -> Any:
        if name not in vars(self).get("_packed", ()):
            raise AttributeError(name)
        vars(self)[name] = _decode(np.ndarray, msgspec.msgpack.decode(self._packed[name]))
        return vars(self)[name]

    hints = get_type_hints(cls)
    plain = {name: hint for name, hint in hints.items() if get_origin(hint) is not np.ndarray}
    return type(cls.__name__, (cls,), {"__getattr__": unpack_array}), plain


def unpack_lazily(cls: type[T], data: bytes) -> T:
    """As `unpack`, for a dataclass. Each of its arrays is unpacked only when it is first used."""
    lazy, plain = _lazy_subclass(cast(type, cls))
    fields = msgspec.msgpack.decode(zstandard.decompress(data), type=dict[str, msgspec.Raw])
    value: Any = object.__new__(lazy)
    for name, hint in plain.items():
        vars(value)[name] = msgspec.msgpack.decode(fields.pop(name), type=hint, dec_hook=_decode)
    vars(value)["_packed"] = fields
    return value
