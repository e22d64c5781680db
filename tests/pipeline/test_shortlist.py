"""The passes of a tile that the stages read."""

import numpy as np
import pytest

from b2fmap.pipeline.shortlist import PASS, TILE, shortlist

DAY_S = 86_400
MAIN_ROAD, SIDE_STREET = 0b1111_0000, 0b0000_1111


def passes(count, seed=0, vehicles=500, days=900, cells=MAIN_ROAD):
    rng = np.random.default_rng(seed)
    rows = np.zeros(count, PASS)
    rows["date"] = 1.8e9 + DAY_S * rng.integers(0, days, count)
    rows["drive"] = rng.integers(2**62, size=count)
    rows["vehicle"] = rng.integers(vehicles, size=count)
    rows["cells"][:, 0] = cells
    return rows


def test_ten_times_the_passes_make_no_longer_a_list():
    few, many = (shortlist(passes(count)).sum() for count in (500, 5000))
    assert TILE.passes <= many <= few + 4


def test_an_old_side_street_and_an_old_survey_stay():
    rows = np.concatenate([passes(5, seed=1, days=1, cells=SIDE_STREET), passes(1, seed=2, days=1), passes(3000)])
    rows["precise"][5] = True
    assert shortlist(rows)[:6].all()


def test_one_vehicle_that_drove_last_and_most_does_not_crowd_out_the_others():
    van = passes(2000, seed=1, vehicles=1)
    van["date"] += 1000 * DAY_S
    van["vehicle"] = -1
    chosen = shortlist(np.concatenate([passes(100), van]))
    assert chosen[:100].all() and chosen[100:].sum() < 50


@pytest.mark.parametrize("seed", range(8))
def test_neither_order_nor_deleting_what_was_left_out_changes_the_choice(seed):
    rng = np.random.default_rng(seed)
    rows = passes(1500, seed, vehicles=int(rng.choice([1, 5, 40, 900])))
    rows["cells"][:, :3] = rng.integers(256, size=(len(rows), 3)) * (rng.random((len(rows), 3)) < [0.9, 0.1, 0.01])
    rows["precise"] = rng.random(len(rows)) < 0.02
    chosen = shortlist(rows)
    remaining = rng.permutation(np.flatnonzero(chosen | (rng.random(len(rows)) < rng.choice([0, 0.5]))))
    assert not chosen.all() and (shortlist(rows[remaining]) == chosen[remaining]).all()
