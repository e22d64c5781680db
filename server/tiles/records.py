"""Records: the form in which features reach the compiled encoder, from SQLite or from Python.

A record is cells of UTF-8 text: an id (0 for none), the bytes that its shape takes, and a value for each key.
An empty cell is no value. The shapes go beside the records, one after another, with three doubles for each vertex.
"""

from collections.abc import Iterable, Sequence
from typing import Any

CELL_END = 0xFF  # no UTF-8 text holds this byte
TEXT, INTEGER, NUMBER, FLAG = range(4)  # the kinds of value. All but text are written as whole numbers
KINDS = {str: TEXT, int: INTEGER, float: NUMBER, bool: FLAG}
NUMBER_SCALE = 1000  # the map's properties have at most three decimals

_END = bytes([CELL_END])

# An id, the vertices' bytes, and a value or None for each key. In a line, a vertex of NaN separates parts.
Feature = tuple[Any, ...]


def _cell(value: str | float | None, kind: type) -> bytes:
    if value is None:
        return _END
    if kind is float:
        value = round(float(value) * NUMBER_SCALE)
    return str(value if kind is str else int(value)).encode() + _END


def records_of(features: Sequence[Feature], kinds: Iterable[type]) -> tuple[bytes, bytes]:
    """Their records, and their shapes."""
    cell_kinds = (int, int, *kinds)
    rows = ((id, len(vertices), *values) for id, vertices, *values in features)
    records = b"".join(_cell(value, kind) for row in rows for value, kind in zip(row, cell_kinds))
    return records, b"".join(vertices for _, vertices, *_ in features)


def records_sql(id: str, shape: str, values: Sequence[tuple[str, type]]) -> str:
    """The same as two aggregates over a query's rows, which are NULL if it has none. The arguments are SQL."""
    cells = [id, f"length({shape})"]
    cells += [f"CAST(round({value} * {NUMBER_SCALE}) AS INT)" if kind is float else value for value, kind in values]
    template = (b"%s" + _END) * len(cells)
    record = f"printf(x'{template.hex()}', {', '.join(cells)})"
    return f"CAST(group_concat({record}, '') AS BLOB), CAST(group_concat({shape}, '') AS BLOB)"
