import numpy as np
import pytest
from pyproj import Geod

from b2fmap.geometry.geodesy import LocalFrame, to_ecef, to_geodetic
from b2fmap.geometry.grid import NEIGHBOUR_REACH_M, WorkTile, tile_keys

PLACES = [(4.4, 51.9, 45), (-70.6, -33.4, 2500), (179.9999, 0.0001, 0), (-180, 70, -30), (12, 89.995, 10)]


def test_the_axes_of_the_ellipsoid():
    expected = [[6378137, 0, 0], [0, 6378237, 0], [0, 0, 6356752.314]]
    assert to_ecef([[0, 0, 0], [90, 0, 100], [0, 90, 0]]) == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("origin", PLACES)
def test_local_metres_are_true_and_come_back(origin):
    frame = LocalFrame((*origin[:2], 0))
    azimuths = np.arange(0.0, 360, 45)
    lon, lat, _ = Geod(ellps="WGS84").fwd(*np.broadcast_arrays(*origin[:2], azimuths, 1000.0))
    points = frame.to_local(np.column_stack([lon, lat, 0 * lon]))
    expected = 1000 * np.column_stack([np.sin(np.radians(azimuths)), np.cos(np.radians(azimuths))])
    assert points[:, :2] == pytest.approx(expected, abs=1e-4)
    assert frame.to_local(frame.to_geodetic(points)) == pytest.approx(points, abs=1e-5)
    assert to_ecef(to_geodetic(to_ecef(origin))) == pytest.approx(to_ecef(origin), abs=1e-5)


def test_covariances_turn_with_the_meridians():
    frame, position = LocalFrame((0, 89.99, 0)), np.array([90, 89.99, 0])
    local = frame.covariances_to_local(position, np.diag([4.0, 1, 9]))
    assert local == pytest.approx(np.diag([1.0, 4, 9]), abs=0.01)
    assert frame.covariances_to_enu(position, local) == pytest.approx(np.diag([4.0, 1, 9]))


@pytest.mark.parametrize("origin", PLACES)
def test_a_block_holds_everything_within_reach_and_is_mutual(origin):
    positions = LocalFrame(origin).to_geodetic(np.random.default_rng(0).uniform(-2500, 2500, (2000, 3)) * [1, 1, 0])
    keys, tile = tile_keys(positions), WorkTile(int(tile_keys(np.array([origin]))[0]))
    assert ((tile.outside_m(positions) <= 0) == (keys == tile.key)).all()
    assert set(keys[tile.outside_m(positions) < 0.9 * NEIGHBOUR_REACH_M]) <= {near.key for near in tile.block()}
    assert all(tile in near.block() for near in tile.block())
