"""Fitting a hypothesis on to the map's lines, and searching sideways for other places where the markings fit."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from b2fmap.arrays import Floats, Ints
from b2fmap.compiled import compiled
from b2fmap.vehicle.localiser.hypothesis import (
    CAMERA_SCALE,
    CAMERA_YAW,
    HEADING,
    PAINT_SHIFT,
    POSITION,
    SIZE,
    TURN_RATE,
    Hypothesis,
)
from b2fmap.vehicle.localiser.markings import CORRECTIONS, FORWARD, LEFT, SCALE, YAW, Pairs, Points
from b2fmap.vehicle.localiser.settings import HYPOTHESES

_ITERATIONS = 2
_CORNER_SINE = 0.35  # lines whose directions differ by more show the place along the road
_BEND_CHANGES = 3.0  # a bend tightens over several frames, so its changes add up faster than noise
_CLUTTER = 0.05  # a point counts half at 2.5 sigmas from its line
_SLACK_M = 0.15  # residuals within 2.5 times this and their sigma are all equally good evidence
_BIN_M = 0.1
_BLUR_M = 0.2
_YAW_STEP_RAD = 0.012  # 0.35 m at 30 m
_MOST_YAW_STEPS = 10  # to either side
_LEAST_PEAK = 0.4  # of the highest
_MOST_PEAKS = 5
_IDENTITY = np.eye(CORRECTIONS)


class Fit(NamedTuple):
    evidence: float  # the log-likelihood of the markings, against a road of which nothing is known
    matched: float  # how many markings lie on a line
    scatter: float  # their mean squared residual, in sigmas
    map_sigma_m: float  # of those lines


class Place(NamedTuple):
    """A correction at which the markings fit."""

    left_m: float
    yaw: float


def corrections_by_state(hypothesis: Hypothesis) -> Floats:
    jacobian = np.zeros((CORRECTIONS, SIZE))
    jacobian[FORWARD, POSITION] = hypothesis.forward
    jacobian[LEFT, POSITION] = hypothesis.left
    jacobian[LEFT, PAINT_SHIFT] = -1
    jacobian[YAW, HEADING] = jacobian[YAW, CAMERA_YAW] = 1
    jacobian[SCALE, CAMERA_SCALE] = 1
    return jacobian


def fit(hypothesis: Hypothesis, points: Points, pairs: Pairs, start: Place | None = None) -> Fit:
    """An iterated Kalman update, in which each point is shared between the lines near it and clutter."""
    if not len(pairs.point):
        return Fit(float(points.vote.sum()) * math.log(HYPOTHESES.unmapped), 0.0, 1.0, 0.0)
    slide = _withhold_along(hypothesis) if np.ptp(pairs.jacobian[:, FORWARD]) < _CORNER_SINE else None
    jacobian = corrections_by_state(hypothesis)
    shared = hypothesis.covariance @ jacobian.T
    prior = jacobian @ shared
    correction = np.zeros(CORRECTIONS)
    doubt = prior
    if start is not None:
        correction[LEFT] = start.left_m
        correction[YAW] = start.yaw
        doubt = np.zeros_like(prior)
        doubt[LEFT, LEFT] = _BLUR_M**2
        doubt[SCALE, SCALE] = prior[SCALE, SCALE]
    columns = pairs.point, pairs.residual_m, pairs.jacobian, pairs.variance, pairs.likeness
    for _ in range(_ITERATIONS):
        information, gradient = _normal_equations(*columns, points.weight, correction, doubt)
        damping = _inverse(_IDENTITY + information @ prior)
        doubt = prior @ damping
        correction = doubt @ gradient
    hypothesis.apply_gain(shared @ damping, information @ jacobian, gradient)
    if slide is not None:
        hypothesis.covariance += slide[:, None] * slide

    best, scatter, map_sigma_m = _agreement(*columns, pairs.map_sigma_m, points.vote, correction)
    evidence = float(points.vote @ np.log(HYPOTHESES.unmapped + HYPOTHESES.matched * best))
    return Fit(evidence, float(points.vote @ best), scatter, map_sigma_m)


def _inverse(matrix: Floats) -> Floats:
    """LAPACK's, without NumPy's checks, which take longer than it does."""
    _, _, inverse, _ = dgesv(matrix, _IDENTITY)
    return inverse


def _withhold_along(hypothesis: Hypothesis) -> Floats:
    """Take the error along the road out of the covariance, and return it as one sigma of sliding along the road.

    Lines say nothing of that error except at a corner. A linear filter would think that it learns it from every
    kink of the map, and then refuse the sign that could correct it.
    """
    forward = hypothesis.forward
    shared = hypothesis.covariance[:, POSITION] @ forward
    sigma_m = math.sqrt(shared[POSITION] @ forward)
    slide = shared / sigma_m
    hypothesis.covariance -= slide[:, None] * slide
    turn = hypothesis.curvature * sigma_m
    hypothesis.covariance[HEADING, HEADING] += _BEND_CHANGES * (slide[HEADING] - turn) ** 2
    aside = slide[POSITION] - sigma_m * forward
    hypothesis.covariance[POSITION, POSITION] += aside[:, None] * aside
    slide[POSITION] = sigma_m * forward
    slide[HEADING] = turn
    slide[TURN_RATE] = 0
    return slide


@compiled
def _normal_equations(
    point: Ints,
    residual_m: Floats,
    jacobian: Floats,
    variance: Floats,
    likeness: Floats,
    weight: Floats,
    correction: Floats,
    doubt: Floats,
) -> tuple[Floats, Floats]:
    """Pairs are weighted by how well they fit at a correction, whose covariance is `doubt`."""
    likelihood = np.empty(len(point))
    totals = np.zeros(len(weight))
    for pair in range(len(point)):
        miss = residual_m[pair]
        spread = variance[pair]
        for i in range(CORRECTIONS):
            miss -= jacobian[pair, i] * correction[i]
            for j in range(CORRECTIONS):
                spread += jacobian[pair, i] * doubt[i, j] * jacobian[pair, j]
        likelihood[pair] = likeness[pair] * math.exp(-miss * miss / (2 * spread))
        totals[point[pair]] += likelihood[pair]
    information = np.zeros((CORRECTIONS, CORRECTIONS))
    gradient = np.zeros(CORRECTIONS)
    for pair in range(len(point)):
        share = likelihood[pair] / (totals[point[pair]] + _CLUTTER) * weight[point[pair]] / variance[pair]
        for i in range(CORRECTIONS):
            gradient[i] += share * jacobian[pair, i] * residual_m[pair]
            for j in range(CORRECTIONS):
                information[i, j] += share * jacobian[pair, i] * jacobian[pair, j]
    return information, gradient


@compiled
def _agreement(
    point: Ints,
    residual_m: Floats,
    jacobian: Floats,
    variance: Floats,
    likeness: Floats,
    map_sigma_m: Floats,
    vote: Floats,
    correction: Floats,
) -> tuple[Floats, float, float]:
    """How well each point lies on a line, from 0 to 1, and the last two members of `Fit`.

    The curve has a flat top: the centimetres by which one lane fits better than the next are the map's error.
    """
    best = np.zeros(len(vote))
    total = 1e-9
    scatter = 0.0
    sigma_m = 0.0
    for pair in range(len(point)):
        miss = residual_m[pair]
        for i in range(CORRECTIONS):
            miss -= jacobian[pair, i] * correction[i]
        closeness = math.exp(-((miss * miss / (2.5**2 * (variance[pair] + _SLACK_M**2))) ** 2))
        best[point[pair]] = max(best[point[pair]], likeness[pair] * closeness)
        total += closeness * vote[point[pair]]
        scatter += closeness * vote[point[pair]] * miss * miss / variance[pair]
        sigma_m += closeness * vote[point[pair]] * map_sigma_m[pair]
    return best, scatter / total, sigma_m / total


def places(hypothesis: Hypothesis, points: Points, pairs: Pairs, reach_m: float) -> list[Place]:
    """A Hough transform: for each yaw, every pair votes for the sideways shift that would close it."""
    jacobian = corrections_by_state(hypothesis)[YAW]
    yaw_sigma = math.sqrt(jacobian @ hypothesis.covariance @ jacobian) + _YAW_STEP_RAD / 4
    steps = min(math.ceil(2.5 * yaw_sigma / _YAW_STEP_RAD), _MOST_YAW_STEPS)
    yaws = np.arange(-steps, steps + 1) * max(_YAW_STEP_RAD, min(yaw_sigma / 4, 2 * _YAW_STEP_RAD))
    shifts = (pairs.residual_m - yaws[:, None] * pairs.jacobian[:, YAW]) / pairs.jacobian[:, LEFT]
    middle = math.ceil(reach_m / _BIN_M)
    width = 2 * middle + 1
    bins = np.rint(shifts / _BIN_M).astype(int) + middle
    votes = ((bins >= 0) & (bins < width)) * points.vote[pairs.point] * pairs.likeness
    cells = bins.clip(0, width - 1) + width * np.arange(len(yaws))[:, None]
    table = np.bincount(cells.ravel(), votes.ravel(), width * len(yaws)).reshape(-1, width)
    table = gaussian_filter1d(table, _BLUR_M / _BIN_M, axis=1, mode="constant")
    table *= np.exp(-((yaws / (3 * yaw_sigma)) ** 2) / 2)[:, None]
    heights = table.max(axis=0)
    tops = heights == maximum_filter1d(heights, 2 * round(HYPOTHESES.same_m / _BIN_M) + 1)
    peaks = np.flatnonzero(tops & (heights > _LEAST_PEAK * heights.max()))
    peaks = peaks[np.argsort(-heights[peaks], kind="stable")[:_MOST_PEAKS]]
    return [Place((peak - middle) * _BIN_M, float(yaws[table[:, peak].argmax()])) for peak in peaks.tolist()]
