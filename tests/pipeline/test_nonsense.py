"""Whatever passes validation must not fail a job, since that would hold up a whole tile."""

from dataclasses import replace

import numpy as np
import pytest

from b2fmap.drive import LINE_TYPES, Line, Poses, Sign
from b2fmap.formats import encode_drive, parse_drive
from b2fmap.pipeline.build import build
from b2fmap.simulation import plain_road, simulate_fleet

ROAD = plain_road(120, lanes=2)


def scribble(rng, count):
    """Points that stand still, jump, turn back, circle or climb."""
    steps = {
        "still": np.zeros((count, 3)),
        "jitter": rng.normal(0, 0.02, (count, 3)),
        "walk": rng.normal(0, 5, (count, 3)) * [1, 1, 0.1],
        "straight": np.tile([rng.choice([0.05, 1, 15]), 0, 0], (count, 1)),
        "to and fro": np.outer(rng.choice([-6, 0, 6], count), [1, 0, 0]),
        "circle": rng.uniform(1, 4)
        * np.column_stack([f(np.arange(count) / 2) for f in (np.cos, np.sin, np.zeros_like)]),
        "up": np.tile([0, 0, 0.5], (count, 1)),
    }
    return ROAD.frame.to_geodetic(
        np.cumsum(steps[rng.choice(list(steps))], axis=0) + np.array([rng.uniform(0, 100), rng.normal(0, 3), 0])
    )


def covariances(rng, count):
    root = rng.normal(0, rng.choice([0, 1e-6, 0.1, 3]), (count, 3, rng.integers(1, 4)))
    return root @ root.swapaxes(1, 2)


def nonsense(rng, drive):
    poses = drive.poses
    if rng.random() < 0.6:
        count = rng.choice([2, 3, 30])
        sigma = np.full((count, 2), rng.choice([np.nan, 0, 0.01, 1.5, 80]))
        poses = Poses(np.cumsum(rng.choice([1, 1, 100], count)).astype(float), scribble(rng, count), None, sigma)
    lines = [
        Line(str(rng.choice(LINE_TYPES)), None, scribble(rng, count), covariances(rng, count))
        for count in rng.choice([3, 4, 40], rng.integers(0, 6))
    ]
    signs = [Sign("stop", None, scribble(rng, 1)[0], covariances(rng, 1)[0]) for _ in range(rng.integers(0, 3))]
    kept = [replace(line, t=None) for line in drive.lines if rng.random() < 0.5]
    copies = rng.integers(1, 3)
    return replace(drive, poses=poses, lines=(*kept, *lines) * copies, signs=tuple(signs) * copies)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_valid_nonsense_gives_a_finite_map(seed):
    rng = np.random.default_rng(seed)
    fleet = simulate_fleet(ROAD, 1 + seed % 5, seed=seed)
    drives = [
        parse_drive(encode_drive(nonsense(rng, drive) if i < 3 else drive, ".json")) for i, drive in enumerate(fleet)
    ]
    built = build(drives)
    assert set(built.reports) == {drive.id for drive in drives}
    for feature in built.lines + built.signs:
        assert np.abs(ROAD.frame.to_local(feature.coordinates())).max() < 2000
        assert 0 < feature.sigma_m < 1000 and 1 <= feature.drives <= len(drives)
