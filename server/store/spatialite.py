"""SpatiaLite's geometry blobs, triggers and R-trees, without loading its extension.

`mod_spatialite` needs a system package, and its GEOS and PROJ symbols crash a process that also uses Shapely.
A blob is a header with the bounding box, the geometry much as in WKB, and an end mark.
"""

import sqlite3
import struct
from typing import NamedTuple

import numpy as np
import shapely

from b2fmap.arrays import Floats
from b2fmap.server.boxes import Box

_SRID = 4326
_START, _LITTLE_ENDIAN, _BOX_END, _PART_START, _END = 0x00, 0x01, 0x7C, 0x69, b"\xfe"
_HEADER = struct.Struct("<BBi4dBi")
_PART = struct.Struct("<Bii")  # start mark, geometry class, number of vertices
_COUNT = struct.Struct("<i")
_LINE, _POLYGON, _MULTILINE = 2, 3, 5
_ANY_Z, _POINT_Z, _LINE_Z, _POLYGON_Z = 1000, 1001, 1002, 1003

# Between the header and the vertices, a line counts them. A polygon counts its rings first.
FIRST_VERTEX_BYTE = {
    "Point": _HEADER.size,
    "LineString": _HEADER.size + _COUNT.size,
    "Polygon": _HEADER.size + 2 * _COUNT.size,
}
TURNS_DEG = (0, -360, 360)  # what crosses the antimeridian runs on past ±180°, so a box is tried at each of these


class _Header(NamedTuple):
    start: int
    byte_order: int
    srid: int
    west: float
    south: float
    east: float
    north: float
    box_end: int
    geometry_class: int

    @classmethod
    def of(cls, blob: bytes) -> "_Header":
        return cls._make(_HEADER.unpack_from(blob))


def _blob(geometry_class: int, vertices: Floats, body: bytes) -> bytes:
    box = (*vertices[:, :2].min(axis=0), *vertices[:, :2].max(axis=0))
    return _HEADER.pack(_START, _LITTLE_ENDIAN, _SRID, *box, _BOX_END, geometry_class) + body + _END


def _ring_blob(geometry_class: int, ring: Floats) -> bytes:
    return _blob(geometry_class, ring, _COUNT.pack(1) + _COUNT.pack(len(ring)) + doubles(ring))


def doubles(values: Floats) -> bytes:
    return np.asarray(values, dtype="<f8").tobytes()


def geometry_blob(positions: Floats) -> bytes:
    """A point (3,), a line (n, 3), or a polygon of one ring (1, n, 3)."""
    if positions.ndim == 1:
        return _blob(_POINT_Z, positions[None], doubles(positions))
    if positions.ndim == 2:
        return _blob(_LINE_Z, positions, _COUNT.pack(len(positions)) + doubles(positions))
    (ring,) = positions
    return _ring_blob(_POLYGON_Z, ring)


def blob_positions(blob: bytes) -> Floats:
    """The inverse of `geometry_blob`."""
    geometry_type, shape = {
        _POINT_Z: ("Point", (3,)),
        _LINE_Z: ("LineString", (-1, 3)),
        _POLYGON_Z: ("Polygon", (1, -1, 3)),
    }[_Header.of(blob).geometry_class]
    return np.frombuffer(blob[FIRST_VERTEX_BYTE[geometry_type] : -len(_END)], "<f8").reshape(shape)


def blob_shape(blob: bytes) -> shapely.Geometry:
    """What `geometry_blob` wrote, for Shapely. From the geometry class on, a blob is WKB."""
    class_and_vertices = blob[_HEADER.size - _COUNT.size : -len(_END)]
    return shapely.from_wkb(bytes([_LITTLE_ENDIAN]) + class_and_vertices)


def multiline_blob(lines: list[Floats]) -> bytes:
    """Lines (n, 2)."""
    parts = b"".join(_PART.pack(_PART_START, _LINE, len(line)) + doubles(line) for line in lines)
    return _blob(_MULTILINE, np.concatenate(lines), _COUNT.pack(len(lines)) + parts)


def blob_lines(blob: bytes) -> list[Floats]:
    """The inverse of `multiline_blob`."""
    lines = []
    offset = _HEADER.size + _COUNT.size
    while offset < len(blob) - len(_END):
        *_, count = _PART.unpack_from(blob, offset)
        line = np.frombuffer(blob, "<f8", 2 * count, offset + _PART.size).reshape(-1, 2)
        lines.append(line)
        offset += _PART.size + line.nbytes
    return lines


def box_blob(box: Box) -> bytes:
    west, south, east, north = box
    return _ring_blob(_POLYGON, np.array([[west, south], [east, south], [east, north], [west, north], [west, south]]))


def blob_box(blob: bytes) -> Box:
    header = _Header.of(blob)
    return header.west, header.south, header.east, header.north


def ids_in_box(table: str, box: Box) -> tuple[str, list[float]]:
    """A query for the ids whose bounding boxes touch a box, and its parameters."""
    west, south, east, north = box
    one = f"SELECT pkid FROM idx_{table}_geometry WHERE xmax >= ? AND xmin <= ? AND ymax >= ? AND ymin <= ?"
    sides = [side for turn in TURNS_DEG for side in (west + turn, east + turn, south, north)]
    return " UNION ".join([one] * len(TURNS_DEG)), sides


class SpatialConnection(sqlite3.Connection):
    """A connection with the two functions that SpatiaLite's triggers call."""

    # SQLite reports only that a function failed, which would hide a full disk.
    index_error: sqlite3.Error | None = None

    def register_functions(self) -> None:
        self.create_function("GeometryConstraints", 3, _meets_constraints, deterministic=True)
        self.create_function("RTreeAlign", 3, self._index)

    def _index(self, rtree: str, row: int, blob: bytes) -> int:
        west, south, east, north = blob_box(blob)
        try:
            self.execute(f'INSERT INTO "{rtree}" VALUES (?, ?, ?, ?, ?)', (row, west, east, south, north))
        except sqlite3.Error as error:
            self.index_error = error
            raise
        return 1


def _meets_constraints(blob: bytes, geometry_class: int, srid: int) -> int:
    header = _Header.of(blob)
    any_class = header.geometry_class // _ANY_Z * _ANY_Z  # of the same dimensions
    return int(header.srid == srid and geometry_class in (header.geometry_class, any_class))
