"""Stage results as bytes, for the store and for comparing. Equal results give equal bytes."""

from typing import Any, TypeVar

import msgspec
import numpy as np
import zstandard

# Raise this whenever a packed class or the result of a stage changes. Stores then rebuild from their drives.
PIPELINE_VERSION = 2

T = TypeVar("T")


def _encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return value.dtype.descr if value.dtype.names else value.dtype.str, value.shape, value.tobytes()
    raise NotImplementedError(f"cannot pack {type(value).__name__}")


def _decode(_: type, packed: Any) -> Any:
    dtype, shape, data = packed
    if not isinstance(dtype, str):
        dtype = [(name, kind, *map(tuple, size)) for name, kind, *size in dtype]
    return np.frombuffer(data, dtype).reshape(shape)


def pack(value: object) -> bytes:
    return zstandard.compress(msgspec.msgpack.encode(value, enc_hook=_encode), 3)


def unpack(cls: type[T], data: bytes) -> T:
    """The inverse of `pack`. Its arrays are read-only."""
    return msgspec.msgpack.decode(zstandard.decompress(data), type=cls, dec_hook=_decode)
