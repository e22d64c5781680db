"""The XYZ tiles that clients fetch: Web Mercator, with y growing southwards."""

import math
from collections.abc import Sequence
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
_FINITE_LATITUDE = 89.9  # Mercator puts the poles at infinity


class Projection(NamedTuple):
    """From some x and y to a tile's units: linear in x, and a cubic in y. By default they are units already."""

    origin_x: float = 0.0
    origin_y: float = 0.0
    period: float = 1e18  # after which x repeats
    x_scale: float = 1.0
    left: float = 0.0  # the origin, in units
    top: float = 0.0
    linear: float = 1.0
    quadratic: float = 0.0
    cubic: float = 0.0


IN_UNITS = Projection()


def _world(positions: Floats) -> Floats:
    """Positions (n, 2 or 3) in the unit square of the world, (n, 2)."""
    longitude, latitude, *_ = positions.T
    latitude = np.radians(np.clip(latitude, -_FINITE_LATITUDE, _FINITE_LATITUDE))
    return np.column_stack([longitude / 360 + 0.5, 0.5 - np.arcsinh(np.tan(latitude)) / (2 * np.pi)])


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
        margin = buffer / EXTENT
        scale = 2.0 ** (zoom - self.z)
        _, x, y = self
        return (x - margin) * scale, (y - margin) * scale, (x + 1 + margin) * scale, (y + 1 + margin) * scale

    def box(self) -> Box:
        """What it draws, in degrees."""
        left, top, right, bottom = self.reach()
        return left * 360 - 180, _latitude(bottom), right * 360 - 180, _latitude(top)

    def projection(self) -> Projection:
        """Mercator as a series about the tile's centre. From zoom 12 up it is off by less than a millimetre."""
        tiles = 2**self.z
        degree = math.pi / 180
        latitude = _latitude((self.y + 0.5) / tiles)
        tangent = math.tan(latitude * degree)
        x_scale = tiles * EXTENT / 360
        linear = -x_scale / math.cos(latitude * degree)
        return Projection(
            origin_x=(self.x + 0.5) / tiles * 360 - 180,
            origin_y=latitude,
            period=360.0,
            x_scale=x_scale,
            left=EXTENT / 2,
            top=EXTENT / 2,
            linear=linear,
            quadratic=linear * degree * tangent / 2,
            cubic=linear * degree**2 * (1 + 2 * tangent**2) / 6,
        )

    def project_lines(self, lines: list[Floats]) -> np.ndarray:
        """Lines (n, 2 or 3) as LineStrings in the tile's units. Each goes to the nearest copy of the world."""
        counts = [len(line) for line in lines]
        x, y = _world(np.concatenate(lines)).T
        turns = np.round(x[np.cumsum(counts) - 1] - (self.x + 0.5) / 2**self.z)
        world = np.column_stack([x - np.repeat(turns, counts), y])
        units = (world * 2**self.z - (self.x, self.y)) * EXTENT
        return shapely.linestrings(units, indices=np.repeat(np.arange(len(lines)), counts))


def change_cells(boxes: Sequence[Box]) -> set[tuple[int, int]]:
    """The x and y of the cells that draw anything within some boxes."""
    size = 2**CHANGE_ZOOM
    corners = (_world(np.reshape(boxes, (-1, 2))) * size).reshape(-1, 4)
    spans = np.floor(corners + np.array([-1, 1, 1, -1]) * BUFFER / EXTENT).astype(int)
    return {
        (x % size, y)
        for left, bottom, right, top in set(map(tuple, spans.tolist()))
        for x in range(left, right + 1)
        for y in range(max(top, 0), min(bottom + 1, size))
    }
