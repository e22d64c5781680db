"""Array type names, and the few whole-array idioms that every stage shares."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def arc_length(points: Floats) -> Floats:
    """Distance along a polyline (n, d) at each of its vertices, (n,)."""
    return np.concatenate([[0.0], np.cumsum(norm(points[1:] - points[:-1]))])


def unit(vectors: Floats) -> Floats:
    """Vectors (..., d) scaled to length one. A zero vector stays zero."""
    return vectors / np.maximum(norm(vectors), 1e-12)[..., None]


def dot(a: Floats, b: Floats) -> Floats:
    """Row-wise scalar product. In the plane, whole columns are several times as quick as `einsum`."""
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]
    return np.einsum("...i,...i->...", a, b)


def norm(vectors: Floats) -> Floats:
    """Row-wise length: faster than `np.linalg.norm` on short rows."""
    return np.sqrt(dot(vectors, vectors))


def left_of(directions: Floats) -> Floats:
    """Horizontal unit normals (..., 2), to the left of directions (..., 2 or 3)."""
    east, north = directions[..., 0], directions[..., 1]
    length = np.maximum(np.sqrt(east * east + north * north), 1e-12)
    return np.stack([-north / length, east / length], axis=-1)


def interpolate(at: Floats, known: Floats, values: Floats) -> Floats:
    """`np.interp` for every column of values (n, d)."""
    return np.column_stack([np.interp(at, known, column) for column in values.T])


def runs(mask: Mask) -> list[tuple[int, int]]:
    """Start and stop (exclusive) of every stretch of True."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], mask, [False]])))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist()))


def groups(labels: NDArray[Any]) -> list[Ints]:
    """Indices of the members of each distinct label, in order of label and then of index."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def ramp(value: Floats | float, zero: Floats | float, one: Floats | float) -> Floats:
    """0 at `zero`, 1 at `one`, linear between and level beyond."""
    return np.clip((np.asarray(value) - zero) / (one - zero), 0, 1)


def sum_by(labels: Ints, values: Floats, count: int) -> Floats:
    """Sums (count, ...) of values (n, ...) by their labels."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
    sums = np.column_stack([np.bincount(labels, column, count) for column in columns])
    return sums.astype(float).reshape(count, *values.shape[1:])


class Table:
    """Base of frozen dataclasses whose fields are arrays of one length: a column each."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    def __getitem__(self, rows: Ints | Mask | slice) -> Self:
        if isinstance(rows, slice):
            return type(self)(*(column[rows] for column in self._columns().values()))
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        return type(self)(*(column.take(indices, axis=0) for column in self._columns().values()))

    @classmethod
    def concatenate(cls, tables: list[Self]) -> Self:
        return cls(**{name: np.concatenate([getattr(t, name) for t in tables]) for name in tables[0]._columns()})
