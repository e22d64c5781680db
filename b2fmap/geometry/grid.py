"""Work tiles: the units, about 1.1 km square everywhere on Earth, in which the map is computed.

Rows are bands of latitude. Each row has as many columns as keep its tiles square, so the rows are
offset like bricks. They have nothing to do with the XYZ tiles that clients fetch.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.geometry.geodesy import LocalFrame

ROWS = 18_000
ROW_DEG = 180 / ROWS
METRES_PER_DEG = 111_200.0  # good to 0.6 %, which is enough for halos
NEIGHBOUR_REACH_M = 500.0  # no stage looks further than this beyond its tile
_KEY_STRIDE = 100_000
_CACHED_TILES = 4096


def _columns(row: Ints | int) -> Ints:
    latitude = (np.asarray(row) + 0.5) * ROW_DEG - 90
    return np.maximum(np.round(2 * ROWS * np.cos(np.radians(latitude))), 1).astype(np.int64)


def _row(latitude: Floats | float) -> Ints:
    return np.clip(np.floor((np.asarray(latitude) + 90) / ROW_DEG), 0, ROWS - 1).astype(np.int64)


def tile_keys(positions: Floats) -> Ints:
    """`WorkTile.key` of the tile that holds each of positions (n, 2 or 3)."""
    lon, lat = positions.T[:2]
    row = _row(lat)
    columns = _columns(row)
    return row * _KEY_STRIDE + np.floor((lon + 180) / 360 * columns).astype(np.int64) % columns


@dataclass(frozen=True, order=True)
class WorkTile:
    key: int  # row × 100,000 + column

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north, in degrees."""
        return _bounds(self.key)

    @property
    def middle(self) -> tuple[float, float]:
        """Longitude and latitude."""
        west, south, east, north = self.bounds
        return (west + east) / 2, (south + north) / 2

    def frame(self) -> LocalFrame:
        return _frame(self)

    def _beyond_deg(self, positions: Floats) -> tuple[Floats, Floats]:
        """East-west and north-south, both in degrees of latitude."""
        west, _, east, _ = self.bounds
        middle_lon, middle_lat = self.middle
        lon, lat = positions.T[:2]
        east_west = np.abs((lon - middle_lon + 180) % 360 - 180) - (east - west) / 2
        return east_west * np.cos(np.radians(lat)), np.abs(lat - middle_lat) - ROW_DEG / 2

    def beyond_m(self, positions: Floats) -> Floats:
        """How far positions (n, 2 or 3) lie beyond the borders, (n, 2) east-west and north-south. Negative inside."""
        return np.column_stack(self._beyond_deg(positions)) * METRES_PER_DEG

    def outside_m(self, positions: Floats) -> Floats:
        """The larger of `beyond_m`, (n,)."""
        return np.maximum(*self._beyond_deg(positions)) * METRES_PER_DEG

    def block(self) -> tuple["WorkTile", ...]:
        """This tile and its neighbours, in order of key. If a is in b's block, b is in a's."""
        return _block(self)

    def lower_neighbours(self) -> tuple["WorkTile", ...]:
        """Those of the block with a lower key, to which this tile gives way at its borders."""
        return tuple(other for other in self.block() if other.key < self.key)


@lru_cache(_CACHED_TILES)
def _bounds(key: int) -> tuple[float, float, float, float]:
    row, column = divmod(key, _KEY_STRIDE)
    width = 360 / int(_columns(row))
    return column * width - 180, row * ROW_DEG - 90, (column + 1) * width - 180, (row + 1) * ROW_DEG - 90


@lru_cache(_CACHED_TILES)
def _frame(tile: WorkTile) -> LocalFrame:
    return LocalFrame([*tile.middle, 0.0])


@lru_cache(_CACHED_TILES)
def _block(tile: WorkTile) -> tuple[WorkTile, ...]:
    row, column = divmod(tile.key, _KEY_STRIDE)
    own_columns = int(_columns(row))
    found = []
    for other in range(max(row - 1, 0), min(row + 2, ROWS)):
        columns = int(_columns(other))
        # Measured in turns at the pair's poleward edge, the reach is the same from either side.
        edge_deg = max(abs(border * ROW_DEG - 90) for border in (row, row + 1, other, other + 1))
        turn_m = 360 * METRES_PER_DEG * max(np.cos(np.radians(edge_deg)), 1e-9)
        reach = min(NEIGHBOUR_REACH_M / turn_m, 0.5)
        first = int(np.floor((column / own_columns - reach) * columns))
        last = int(np.floor(((column + 1) / own_columns + reach) * columns))
        found += [WorkTile(other * _KEY_STRIDE + near % columns) for near in range(first, last + 1)]
    return tuple(sorted(set(found)))
