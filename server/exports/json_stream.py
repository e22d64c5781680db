"""Writing a JSON object that is too large to hold."""

from collections.abc import Iterator
from typing import Any

import msgspec

CHUNK_BYTES = 1 << 17  # large enough that sending a chunk costs little beside making it


def json_chunks(members: dict[str, Any]) -> Iterator[bytes]:
    """A member that is an iterator becomes an array, an item a line. One that is a function is called in its turn."""
    buffer = bytearray(b"{")
    for position, (name, value) in enumerate(members.items()):
        buffer += b"," * bool(position) + msgspec.json.encode(name) + b":"
        if not isinstance(value, Iterator):
            buffer += msgspec.json.encode(value() if callable(value) else value)
            continue
        buffer += b"["
        for index, item in enumerate(value):
            buffer += (b",\n" if index else b"\n") + msgspec.json.encode(item)
            if len(buffer) >= CHUNK_BYTES:
                yield bytes(buffer)
                buffer.clear()
        buffer += b"]"
    yield bytes(buffer + b"}\n")
