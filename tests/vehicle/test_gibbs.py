from itertools import product

import numpy as np
import pytest
from scipy.special import gammaln
from scipy.stats import multivariate_normal

from b2fmap.geometry.basis import basis
from b2fmap.vehicle.mapping.association import GibbsAssociation, independent_parts
from b2fmap.vehicle.mapping.gibbs import Priors, Scan, match_moments, sample, weigh
from benchmarks.clustering_baseline import murty


def priors(weights, offsets, sigma, rate=2.0, noise=1.0):
    count = len(weights)
    covariance = sigma**2 + 0.05**2 * np.eye(3)
    columns = (np.full(count, value) for value in (2.0, 2.0 / rate, noise, 1.0))
    return Priors(np.array(weights, float), np.outer(offsets, np.ones(3)), np.tile(covariance, (count, 1, 1)), *columns)


def scan(offsets, clutter, sigma=0.2):
    count = len(offsets)
    weights = basis(np.linspace(0.1, 0.9, count), 3)[1]
    return Scan(weights, np.array(offsets, float), np.full(count, sigma**2), np.full(count, clutter))


SCAN = scan([-0.1, 0.35, 0.5, 1.1], clutter=0.15)
KNOWN, BIRTHS = priors([0.8, 0.4], [0.0, 0.6], 0.2), priors([0.3, 0.2], [0.2, 1.0], 0.6, noise=1.5)


def evidence(lines, row, points):
    """weight · G(n) · the joint density of the points, with no Kalman filter in it."""
    n, alpha, beta, h = len(points), lines.alpha[row], lines.beta[row], SCAN.basis[points]
    count = np.exp(gammaln(alpha + n) - gammaln(alpha)) * beta**alpha / (beta + 1) ** (alpha + n)
    spread = h @ lines.covariance[row] @ h.T + np.diag(lines.noise[row] * SCAN.variance[points])
    density = multivariate_normal(h @ lines.mean[row], spread).pdf(SCAN.offset_m[points]) if n else 1
    return lines.weight[row] * count * density


@pytest.fixture(scope="module")
def exact():
    """Every hypothesis for four points and two known lines, with its probability."""
    weights = {}
    for labels in product(range(6), repeat=4):
        members = [np.flatnonzero(np.array(labels) == slot) for slot in range(6)]
        if any(len(points) and points[-1] != i for i, points in enumerate(members[2:])):
            continue
        known = [evidence(KNOWN, j, p) + (0 if len(p) else 1 - KNOWN.weight[j]) for j, p in enumerate(members[:2])]
        new = [evidence(BIRTHS, 0, p) + evidence(BIRTHS, 1, p) + 0.15 * (len(p) == 1) for p in members[2:] if len(p)]
        weights[labels] = np.prod(known + new)
    return {labels: weight / sum(weights.values()) for labels, weight in weights.items()}


def draw(sweeps, seed=0):
    return sample(SCAN, KNOWN, BIRTHS, np.array([[2, 3, 4, 5]]), sweeps, np.random.default_rng(seed))


def total_variation(exact, hypotheses, weights):
    found = dict(zip(map(tuple, hypotheses.tolist()), weights))
    assert found.keys() <= exact.keys()
    return sum(abs(found.get(labels, 0) - weight) for labels, weight in exact.items()) / 2


def test_the_sampler_visits_hypotheses_as_often_as_exact_enumeration_says(exact):
    hypotheses, counts = np.unique(draw(60_000), axis=0, return_counts=True)
    assert total_variation(exact, hypotheses, counts / counts.sum()) < 0.025


def test_distinct_samples_with_their_exact_weights_match_enumeration(exact):
    assert total_variation(exact, *weigh(SCAN, KNOWN, BIRTHS, draw(20_000))) < 0.001


def test_moment_matching_gives_the_mean_and_covariance_of_the_mixture(exact):
    weights, means, seconds = [], [], []
    for labels, weight in exact.items():
        if (points := np.array(labels) == 0).any():
            h, precision = SCAN.basis[points], np.linalg.inv(KNOWN.covariance[0])
            covariance = np.linalg.inv(precision + h.T @ h / 0.2**2)
            mean = covariance @ (precision @ KNOWN.mean[0] + h.T @ SCAN.offset_m[points] / 0.2**2)
            weights.append(weight), means.append(mean), seconds.append(covariance + np.outer(mean, mean))
    result = match_moments(SCAN, KNOWN, BIRTHS, np.array(list(exact)), np.array(list(exact.values())))
    mean = np.average(means, axis=0, weights=weights)
    assert result.seen[0] == pytest.approx(sum(weights), abs=1e-4)
    assert result.mean[0] == pytest.approx(mean, abs=1e-4)
    assert result.covariance[0] == pytest.approx(np.average(seconds, 0, weights) - np.outer(mean, mean), abs=1e-4)


def test_the_seed_decides_the_samples():
    assert np.array_equal(draw(50, seed=1), draw(50, seed=1))
    assert not np.array_equal(draw(50, seed=1), draw(50, seed=2))


def associate(points, known):
    births = priors([0.02], [0.0], 5.0, rate=15)
    hypotheses = GibbsAssociation(0)(points, known, births, np.zeros(len(points.offset_m), int))
    return match_moments(points, known, births, *weigh(points, known, births, hypotheses))


def test_a_new_line_of_twenty_points_is_found_in_one_step():
    result = associate(scan(np.random.default_rng(0).normal(3, 0.1, 20), 0.05, 0.1), priors([], [], 0.1))
    assert result.seen.max() > 0.99
    assert result.mean[result.seen.argmax(), 1] == pytest.approx(3, abs=0.08)


def test_an_unlikely_child_takes_the_branch_at_a_split():
    rng = np.random.default_rng(1)
    points = scan(rng.permutation([*rng.normal(0, 0.08, 15), *rng.normal(0.6, 0.08, 15)]), 0.05, 0.08)
    family = Priors(*map(np.concatenate, zip(priors([0.55], [0], 0.02, 15), priors([0.0055], [0], 0.4, 15))))
    result = associate(points, family)
    assert result.seen[:2].min() > 0.6
    assert result.mean[:2, 1] == pytest.approx([0, 0.6], abs=0.08)


def test_far_lines_are_solved_apart_and_near_ones_together():
    parts = independent_parts(scan([0, 0.1, 0.5, 3.5, 9], 0.1, 0.1), priors([0.5] * 4, [0, 0.5, 3.5, -7], 0.05), 1.0)
    assert [(points.tolist(), lines.tolist()) for points, lines in parts] == [
        ([0, 1, 2], [0, 1]),
        ([3], [2]),
        ([4], []),
    ]


def test_the_baseline_ranks_assignments_as_brute_force_does():
    cost = np.random.default_rng(2).random((3, 4))
    every = sorted((c for c in product(range(4), repeat=3) if len(set(c)) == 3), key=lambda c: cost[range(3), c].sum())
    assert [tuple(columns) for columns in murty(cost, 8)] == every[:8]
