"""Work tiles: the units, about 1.1 km square everywhere on Earth, in which the map is computed.

Rows are bands of latitude. Each row has as many columns as keep its tiles square, so the rows are
offset like bricks. They have nothing to do with the XYZ tiles that clients fetch.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.geometry.geodesy import LocalFrame

ROWS = 18_000
ROW_DEG = 180 / ROWS
METRES_PER_DEG = 111_200.0  # good to 0.6 %, which is enough for halos
NEIGHBOUR_REACH_M = 500.0  # no stage looks further than this beyond its tile
_KEY_STRIDE = 100_000


def _columns(row: Ints | int) -> Ints:
    latitude = (np.asarray(row) + 0.5) * ROW_DEG - 90
    return np.maximum(np.round(2 * ROWS * np.cos(np.radians(latitude))), 1).astype(np.int64)


def _row(latitude: Floats | float) -> Ints:
    return np.clip(np.floor((np.asarray(latitude) + 90) / ROW_DEG), 0, ROWS - 1).astype(np.int64)


def tile_keys(positions: Floats) -> Ints:
    """`WorkTile.key` of the tile that holds each of positions (n, 2 or 3)."""
    row = _row(positions[:, 1])
    columns = _columns(row)
    return row * _KEY_STRIDE + np.floor((positions[:, 0] + 180) / 360 * columns).astype(np.int64) % columns


@dataclass(frozen=True, order=True)
class WorkTile:
    key: int  # row × 100,000 + column

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north, in degrees."""
        row, column = divmod(self.key, _KEY_STRIDE)
        width = 360 / int(_columns(row))
        return column * width - 180, row * ROW_DEG - 90, (column + 1) * width - 180, (row + 1) * ROW_DEG - 90

    def frame(self) -> LocalFrame:
        west, south, east, north = self.bounds
        return LocalFrame([(west + east) / 2, (south + north) / 2, 0.0])

    def beyond_m(self, positions: Floats) -> Floats:
        """How far positions (n, 2 or 3) lie beyond the borders, (n, 2) east-west and north-south. Negative inside."""
        west, south, east, north = self.bounds
        across = np.abs((positions[:, 0] - (west + east) / 2 + 180) % 360 - 180) - (east - west) / 2
        along = np.abs(positions[:, 1] - (south + north) / 2) - ROW_DEG / 2
        return np.column_stack([across * np.cos(np.radians(positions[:, 1])), along]) * METRES_PER_DEG

    def outside_m(self, positions: Floats) -> Floats:
        """The larger of `beyond_m`, (n,)."""
        return self.beyond_m(positions).max(axis=1)

    def block(self) -> tuple["WorkTile", ...]:
        """This tile and its neighbours, in order of key. If a is in b's block, b is in a's."""
        return _block(self)


@cache
def _block(tile: WorkTile) -> tuple[WorkTile, ...]:
    row, column = divmod(tile.key, _KEY_STRIDE)
    own_columns = int(_columns(row))
    found = []
    for other in range(max(row - 1, 0), min(row + 2, ROWS)):
        columns = int(_columns(other))
        # Measured in turns at the pair's poleward edge, the reach is the same from either side.
        edge = max(abs(r * ROW_DEG - 90) for r in (row, row + 1, other, other + 1))
        reach = min(NEIGHBOUR_REACH_M / (360 * METRES_PER_DEG * max(np.cos(np.radians(edge)), 1e-9)), 0.5)
        first = int(np.floor((column / own_columns - reach) * columns))
        last = int(np.floor(((column + 1) / own_columns + reach) * columns))
        found += [WorkTile(other * _KEY_STRIDE + c % columns) for c in range(first, last + 1)]
    return tuple(sorted(set(found)))
