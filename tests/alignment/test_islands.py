"""Simulated drives that pass a roundabout's island on opposite sides, and share nothing else."""

import numpy as np
import pytest

from b2fmap.simulation import Road, RoadLine
from b2fmap.simulation.paths import arc, join
from tests.alignment.test_alignment import aligned, displaced


def past_the_island(bearing_deg):
    start, end = np.radians([bearing_deg - 15, bearing_deg + 15])
    bend = arc((0, 0), 17.5, start, end)
    before, after = (40 * np.array([-np.sin(angle), np.cos(angle), 0]) for angle in (start, end))
    return join([bend[0] - before], bend, [bend[-1] + after])


def gap_between_the_sides_m(bias_m, stretch=1.0, seed=0):
    """How far the western drives lie from the eastern ones after alignment, if their GNSS has this bias."""
    shape = np.array([stretch, 1, 1])
    island = RoadLine("curbstone", arc((0, 0), 14, 0, 2 * np.pi) * shape)
    road = Road((island,), routes=tuple(past_the_island(deg) * shape for deg in (-50, 30, 170)), speed_m_s=8)
    western = np.arange(12) % 3 == 2
    drives = [displaced(road, i % 3, 20 * seed + i, (*np.multiply(bias_m, western[i]), 0)) for i in range(12)]
    errors = aligned(drives)[2][:, :2]
    return np.linalg.norm(errors[western].mean(axis=0) - errors[~western].mean(axis=0))


@pytest.mark.parametrize(("seed", "bias_m"), [(0, (1.3, 0)), (1, (-0.9, 0.9)), (2, (0, 0))])
def test_a_round_island_ties_its_two_sides(seed, bias_m):
    assert gap_between_the_sides_m(bias_m, seed=seed) < 0.35


@pytest.mark.parametrize("stretch", [0.8, 1.3])
def test_an_oval_island_is_not_made_round(stretch):
    assert gap_between_the_sides_m((0, 0), stretch) < 0.1
