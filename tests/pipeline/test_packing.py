"""Packing loses nothing, and rounding loses nothing that matters."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.transform import Rotation

from b2fmap.geometry.geodesy import to_ecef
from b2fmap.pipeline.excerpts import CONTROL, Excerpt, cut_drive
from b2fmap.pipeline.packing import pack, unpack, unpack_lazily
from b2fmap.pipeline.rounding import rounded
from b2fmap.simulation import plain_road, simulate_drive

ROW = np.dtype([("number", "<i4"), ("flag", "?"), ("time", "<f8"), ("matrix", "<f4", (2, 2))])


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(arrays(ROW, st.integers(0, 70)))
def test_any_table_and_its_columns_come_back_as_they_were(table):
    again = unpack(np.ndarray, pack(table))
    assert again.dtype == table.dtype
    for name in ROW.names:
        np.testing.assert_array_equal(again[name], table[name], strict=True)
        np.testing.assert_array_equal(unpack(np.ndarray, pack(table[name])), table[name], strict=True)


def test_rounding_moves_no_point_by_a_millimetre_and_keeps_the_width_of_thin_covariances():
    rng = np.random.default_rng(0)
    table = np.zeros(500, CONTROL)
    table["position"] = rng.uniform([-180, -85, -400], [180, 85, 5000], (500, 3))
    axes = Rotation.random(500, rng).as_matrix()
    table["covariance"] = axes * 10 ** rng.uniform(-4, 1, (500, 1, 3)) @ axes.mT
    after = rounded(table)
    assert np.linalg.norm(to_ecef(after["position"]) - to_ecef(table["position"]), axis=1).max() < 0.001
    ratios = np.linalg.eigvals(np.linalg.solve(table["covariance"].astype(float), after["covariance"]))
    assert np.abs(np.sqrt(ratios) - 1).max() < 0.012
    assert rounded(np.zeros(2, CONTROL)).tobytes() == np.zeros(2, CONTROL).tobytes()


def test_an_excerpt_that_is_unpacked_lazily_is_the_same_excerpt():
    excerpt, *_ = cut_drive(simulate_drive(plain_road(100))).values()
    lazy = unpack_lazily(Excerpt, pack(excerpt))
    assert lazy.drive == excerpt.drive and "controls" not in vars(lazy)
    assert pack(replace(lazy)) == pack(excerpt)
