"""Where hypotheses come from and go: other lanes, moved paint and the other gear; merging and pruning."""

import math

import numpy as np

from b2fmap.vehicle.localiser.fixes import SLOW_PART
from b2fmap.vehicle.localiser.hypothesis import (
    HEADING,
    PAINT_SHIFT,
    POSITION,
    SIZE,
    SLOW_ERROR,
    SPEED,
    Hypothesis,
    heavy_tailed,
    wrapped,
)
from b2fmap.vehicle.localiser.markings import LEFT, Points, pair_up
from b2fmap.vehicle.localiser.registration import Fit, Place, corrections_by_state, fit, places
from b2fmap.vehicle.localiser.settings import HYPOTHESES, MOTION
from b2fmap.vehicle.localiser.surroundings import LineSegments

_FURTHEST_SIGMAS = 5.0  # from the fixes; what fits further away is another road
_SAME_ALONG_M = 5.0
_SAME_HEADING_RAD = 0.2
_PAINT_RETURNS_LOG_ODDS = -1.0
_MANOEUVRE_LOG_ODDS = -3.0  # against an echo of the satellites
_LEAST_SIGMA_M = 0.03


def other_places(
    parent: Hypothesis, points: Points, lines: LineSegments, gnss_sigma_m: float
) -> list[tuple[Hypothesis, Fit]]:
    """New hypotheses, each fitted to the markings at a place beside the parent. Their weights are still priors."""
    parent.unsearched_m = 0.0
    found = _shifted(parent, points, lines, gnss_sigma_m, parent.vague())
    if parent.moved_paint:
        restored = parent.copy()
        restored.moved_paint = False
        restored.pulls = ()
        restored.reset(PAINT_SHIFT, 0, 0)
        restored.log_weight += _PAINT_RETURNS_LOG_ODDS
        found += _shifted(restored, points, lines, gnss_sigma_m, True)
    return found


def _shifted(
    parent: Hypothesis, points: Points, lines: LineSegments, gnss_sigma_m: float, in_place_too: bool
) -> list[tuple[Hypothesis, Fit]]:
    by_state = corrections_by_state(parent)[LEFT]
    sigma_m = math.sqrt(by_state @ parent.covariance @ by_state + _LEAST_SIGMA_M**2)
    furthest_m = _FURTHEST_SIGMAS * max(gnss_sigma_m, sigma_m)
    pairs = pair_up(parent, points, lines, HYPOTHESES.search_reach_m)
    found = []
    for place in places(parent, points, pairs, HYPOTHESES.search_reach_m) if len(pairs) else []:
        if abs(place.left_m - parent.fix_offset_m) > furthest_m:
            continue
        if in_place_too or abs(place.left_m) > HYPOTHESES.same_m:
            child = _explained(parent, place, sigma_m, gnss_sigma_m)
            result = fit(child, points, pairs, place)
            child.fix_offset_m -= float((child.position - parent.position) @ parent.left)
            found.append((child, result))
    return found


def _explained(parent: Hypothesis, place: Place, sigma_m: float, gnss_sigma_m: float) -> Hypothesis:
    """A copy that is free to move to a place. Either the vehicle is there, or the lines have come to it."""
    child = parent.copy()
    elsewhere = heavy_tailed(place.left_m / sigma_m) + parent.vague() * HYPOTHESES.on_map_log_odds
    shift_m = parent.state[PAINT_SHIFT] - place.left_m
    repainted = HYPOTHESES.moved_paint_log_odds - (shift_m / HYPOTHESES.moved_paint_m) ** 2 / 2
    child.log_weight += max(elsewhere, repainted)
    if repainted > elsewhere:
        child.moved_paint = True
        child.pulls = ()
        child.covariance[PAINT_SHIFT, PAINT_SHIFT] += HYPOTHESES.moved_paint_m**2
    elif abs(place.left_m) > 2 * sigma_m:
        jump = np.zeros(SIZE)  # the fixes stay where they are, so their error takes it up
        jump[POSITION] = place.left_m * parent.left
        jump[SLOW_ERROR] = -jump[POSITION] / (SLOW_PART * gnss_sigma_m)
        child.covariance += jump[:, None] * jump
    return child


def in_other_gear(parent: Hypothesis) -> Hypothesis:
    child = parent.copy()
    child.gear = -parent.gear
    child.state[SPEED] *= -1
    child.log_weight += parent.gear * MOTION.reversing_log_odds
    return child


def after_manoeuvre(parent: Hypothesis, miss_m: float) -> Hypothesis:
    """A copy that is free to follow a fix which it missed: without a gyro or wheels, the vehicle may have swerved."""
    child = parent.copy()
    child.log_weight += _MANOEUVRE_LOG_ODDS
    child.covariance[POSITION, POSITION] += miss_m**2 * np.eye(2)
    child.covariance[SPEED, SPEED] += miss_m**2  # fixes are about a second apart
    child.covariance[HEADING, HEADING] += min(miss_m / max(abs(child.state[SPEED]), 1), 1) ** 2
    return child


def survivors(hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """The distinct ones that are likely enough, best first, with the best's log-weight at zero."""
    best, *others = sorted(hypotheses, key=lambda hypothesis: -hypothesis.log_weight)
    kept = [best]
    for other in others:
        other.log_weight -= best.log_weight
        if other.log_weight > HYPOTHESES.least_log_odds and not any(_same(other, each) for each in kept):
            kept.append(other)
    best.log_weight = 0.0
    return kept[: HYPOTHESES.most]


def _same(a: Hypothesis, b: Hypothesis) -> bool:
    if (a.gear, a.moved_paint) != (b.gear, b.moved_paint):
        return False
    apart = a.position - b.position
    return bool(
        abs(apart @ a.left) < HYPOTHESES.same_m
        and abs(a.state[PAINT_SHIFT] - b.state[PAINT_SHIFT]) < HYPOTHESES.same_m
        and abs(apart @ a.forward) < _SAME_ALONG_M
        and abs(wrapped(a.state[HEADING] - b.state[HEADING])) < _SAME_HEADING_RAD
        and a.vague() == b.vague()
    )
