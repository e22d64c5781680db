"""The XYZ tiles that clients fetch: Web Mercator, with y growing southwards."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from b2fmap.arrays import Floats
from b2fmap.server.boxes import Box

MAX_ZOOM = 20  # one unit of the extent is then under 1 cm
EXTENT = 4096
BUFFER = 64  # units drawn beyond the edge, so that wide strokes and symbols are not cut
CHANGE_ZOOM = 14  # changes are recorded in cells of this zoom, about two work tiles wide
MAX_LATITUDE = 85.0511287798066

# From some x and y to a tile's units: their origin, the period of x, units per x, the origin in units, and the three
# coefficients of a cubic in y.
Projection = tuple[float, ...]
IN_UNITS: Projection = (0.0, 0.0, 1e18, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0)  # for what is projected already


def _world(positions: Floats) -> Floats:
    """Positions (n, 2 or 3) in the unit square of the world, (n, 2)."""
    latitude = np.radians(np.clip(positions[:, 1], -89.9, 89.9))
    return np.column_stack([positions[:, 0] / 360 + 0.5, 0.5 - np.arcsinh(np.tan(latitude)) / (2 * np.pi)])


def _latitude(world_y: float) -> float:
    return math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * world_y))))


class Tile(NamedTuple):
    z: int
    x: int
    y: int

    @property
    def exists(self) -> bool:
        return self.z <= MAX_ZOOM and max(self.x, self.y) < 2**self.z

    def children(self) -> list["Tile"]:
        return [Tile(self.z + 1, 2 * self.x + dx, 2 * self.y + dy) for dx in (0, 1) for dy in (0, 1)]

    def reach(self, zoom: int = 0, buffer: int = BUFFER) -> Box:
        """Least x, least y, greatest x and greatest y that it draws, in tiles of another zoom."""
        margin, scale = buffer / EXTENT, 2.0 ** (zoom - self.z)
        x, y = self.x, self.y
        return (x - margin) * scale, (y - margin) * scale, (x + 1 + margin) * scale, (y + 1 + margin) * scale

    def box(self) -> Box:
        """What it draws, in degrees."""
        left, top, right, bottom = self.reach()
        return left * 360 - 180, _latitude(bottom), right * 360 - 180, _latitude(top)

    def projection(self) -> Projection:
        """Mercator as a series about the tile's centre. From zoom 12 up it is off by less than a millimetre."""
        tiles, degree = 2**self.z, math.pi / 180
        longitude, latitude = (self.x + 0.5) / tiles * 360 - 180, _latitude((self.y + 0.5) / tiles)
        across, tangent = tiles * EXTENT / 360, math.tan(latitude * degree)
        slope = -across / math.cos(latitude * degree)
        bend, twist = slope * degree * tangent / 2, slope * degree**2 * (1 + 2 * tangent**2) / 6
        return longitude, latitude, 360.0, across, EXTENT / 2, EXTENT / 2, slope, bend, twist

    def project(self, shapes: list[Floats]) -> Floats:
        """All vertices of shapes (n, 2 or 3) in the tile's units. Each shape goes to the nearest copy of the world."""
        counts = [len(shape) for shape in shapes]
        world = _world(np.concatenate(shapes))
        turns = np.round(world[np.cumsum(counts) - 1, 0] - (self.x + 0.5) / 2**self.z)
        world[:, 0] -= np.repeat(turns, counts)
        return (world * 2**self.z - (self.x, self.y)) * EXTENT

    def project_lines(self, lines: list[Floats]) -> np.ndarray:
        """The same, as an array of LineStrings."""
        owner = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
        return shapely.linestrings(self.project(lines), indices=owner)


def change_cells(box: Box) -> Iterator[tuple[int, int]]:
    """The x and y of the cells that draw anything within a box."""
    size, margin = 2**CHANGE_ZOOM, BUFFER / EXTENT
    (left, bottom), (right, top) = (_world(np.reshape(box, (2, 2))) * size).tolist()
    for x in range(math.floor(left - margin), math.floor(right + margin) + 1):
        for y in range(max(math.floor(top - margin), 0), min(math.floor(bottom + margin) + 1, size)):
            yield x % size, y
