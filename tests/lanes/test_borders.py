"""Lanes are whole wherever the borders of work tiles fall."""

from dataclasses import replace

import numpy as np
import pytest

from b2fmap.geometry.grid import WorkTile, tile_keys
from b2fmap.simulation import NO_MISTAKES, plain_road, roundabout, simulate_fleet
from b2fmap.simulation.layouts import crossroads
from tests.support.lane_checks import Lanes, shape
from tests.support.stores import HOME


def corner_near(lon, lat):
    *_, east, north = WorkTile(int(tile_keys(np.array([[lon, lat]]))[0])).bounds
    return east, north, 40.0


@pytest.mark.parametrize(
    ("road", "drives", "expected"),
    [
        (crossroads(70, seed=2, origin=corner_near(*HOME[:2])), 8, (4, 4, 4, 4)),
        (roundabout(70, seed=2, origin=corner_near(179.999, -16.5)).moved((-25, 10, 0)), 4, (4, 4, 4, 4)),
    ],
    ids=["crossroads", "roundabout on the antimeridian"],
)
def test_a_junction_on_a_corner(road, drives, expected):
    lanes = Lanes(road, simulate_fleet(road, drives, sensing=NO_MISTAKES))
    lanes.assert_true(range(drives))
    lanes.assert_all_routed()
    assert shape(lanes.all) == expected


@pytest.mark.parametrize(("north_m", "turn_deg"), [(0, 0), (6, 1.5), (-12, 178)])
def test_a_carriageway_along_a_border_is_mapped_once_and_keeps_its_neighbours(north_m, turn_deg):
    road = plain_road(500, 3, sign_every_m=120).moved((-250, 0, 0)).moved((0, north_m, 0), turn_deg)
    road = replace(road, origin=corner_near(20.0, 70.0))
    lanes = Lanes(road, simulate_fleet(road, 3, gnss_m=0.3, sensing=NO_MISTAKES))
    assert shape(lanes.all) == (3, 3, 0, 0)
    assert lanes.length_m() == pytest.approx(1500, abs=15)
    assert lanes.length_m(lambda each: each.neighbours[0]) == pytest.approx(1000, abs=20)
