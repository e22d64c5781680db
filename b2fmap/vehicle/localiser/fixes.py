"""GNSS: the first hypothesis, and the update with a fix whose error drifts and whose stamp may be late."""

import math
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.vehicle.localiser.hypothesis import (
    CAMERA_SCALE,
    CAMERA_YAW,
    FAST_ERROR,
    FIX_DELAY,
    GYRO_BIAS,
    GYRO_SCALE,
    HEADING,
    LEVER,
    POSITION,
    SIZE,
    SLOW_ERROR,
    SPEED,
    TURN_RATE,
    WHEEL_SCALE,
    Hypothesis,
    heavy_tailed,
    inverse,
)
from b2fmap.vehicle.localiser.settings import FIXES, MOTION

FAST_PART = math.sqrt(FIXES.fast_share)
SLOW_PART = math.sqrt(1 - FIXES.fast_share)
_PLANE = np.eye(2)
_ANYWHERE_M = 1000.0
_STAMP_JITTER_S = 0.005  # of a fix's time, and so of its place along the road


class Fix(NamedTuple):
    t: float
    point: Floats  # (2,)
    stated_m: float  # the receiver's own sigma
    sigma_m: float  # against the map's frame: with the map's error, and with what the receiver understates


class Innovation(NamedTuple):
    chi2: float
    distance_m: float
    along_log_likelihood: float


def first_hypothesis(fix: Fix, heading: float, heading_sigma: float, speed_m_s: float) -> Hypothesis:
    state = np.zeros(SIZE)
    state[POSITION] = fix.point
    state[HEADING] = heading
    state[SPEED] = speed_m_s
    sigmas = np.zeros(SIZE)
    sigmas[POSITION] = _ANYWHERE_M
    sigmas[HEADING] = heading_sigma
    sigmas[SPEED] = 2 * MOTION.speed_walk_m_s
    sigmas[TURN_RATE] = MOTION.turn_walk_rad_s / 2
    sigmas[GYRO_BIAS] = MOTION.gyro_bias_rad_s
    sigmas[GYRO_SCALE] = MOTION.gyro_scale
    sigmas[WHEEL_SCALE] = MOTION.wheel_scale
    sigmas[LEVER] = MOTION.lever_m
    sigmas[CAMERA_YAW] = MOTION.camera_yaw_rad
    sigmas[CAMERA_SCALE] = MOTION.camera_scale
    sigmas[FIX_DELAY] = MOTION.fix_delay_s
    sigmas[FAST_ERROR] = sigmas[SLOW_ERROR] = 1
    hypothesis = Hypothesis(state, np.diag(sigmas**2))
    correct_with_fix(hypothesis, fix, None)
    return hypothesis


def expected_fix(hypothesis: Hypothesis, sigma_m: float) -> tuple[Floats, Floats]:
    """Where the receiver would place the vehicle if it were not late, (2,), and the derivatives of that."""
    jacobian = np.zeros((2, SIZE))
    jacobian[:, POSITION] = _PLANE
    jacobian[:, FAST_ERROR] = FAST_PART * sigma_m * _PLANE
    jacobian[:, SLOW_ERROR] = SLOW_PART * sigma_m * _PLANE
    return jacobian @ hypothesis.state, jacobian


def correct_with_fix(hypothesis: Hypothesis, fix: Fix, previous: Fix | None) -> Innovation:
    state = hypothesis.state
    if previous is not None:
        _renew_error(hypothesis, min(fix.sigma_m, previous.sigma_m) / max(fix.sigma_m, previous.sigma_m))
    forward = hypothesis.forward
    left = hypothesis.left
    expected, jacobian = expected_fix(hypothesis, fix.sigma_m)
    lag_m = state[FIX_DELAY] * state[SPEED]
    expected -= lag_m * (forward - state[TURN_RATE] * state[FIX_DELAY] / 2 * left)
    jacobian[:, FIX_DELAY] = -state[SPEED] * forward
    jacobian[:, SPEED] = -state[FIX_DELAY] * forward
    jacobian[:, HEADING] = -lag_m * left

    residual = fix.point - expected
    noise = (FIXES.white_share * fix.sigma_m) ** 2 * _PLANE
    noise += (_STAMP_JITTER_S * state[SPEED]) ** 2 * forward[:, None] * forward
    covariance = jacobian @ hypothesis.covariance @ jacobian.T + noise
    chi2 = float(residual @ inverse(covariance) @ residual)
    if chi2 > FIXES.outlier_chi2:
        noise += (chi2 / FIXES.outlier_chi2) ** 2 * covariance - covariance
    hypothesis.correct(jacobian, residual, noise)

    if previous is not None and chi2 < FIXES.outlier_chi2:
        _weigh_offset(hypothesis, float((fix.point - hypothesis.position) @ left), fix.t - previous.t, fix.sigma_m)
    along_sigma_m = math.sqrt(forward @ covariance @ forward)
    along = heavy_tailed(float(residual @ forward) / along_sigma_m) - math.log(along_sigma_m)
    return Innovation(chi2, math.hypot(*residual), along)


def _renew_error(hypothesis: Hypothesis, kept: float) -> None:
    """When a receiver's sigma changes, so has the cause of its error."""
    hypothesis.state[FAST_ERROR] *= kept
    hypothesis.covariance[FAST_ERROR] *= kept
    hypothesis.covariance[:, FAST_ERROR] *= kept
    hypothesis.covariance[FAST_ERROR, FAST_ERROR] += (1 - kept**2) * _PLANE


def _weigh_offset(hypothesis: Hypothesis, offset_m: float, interval_s: float, sigma_m: float) -> None:
    """Fixes choose between lanes by their mean offset alone.

    A receiver can lie a lane off for minutes, so its fixes are one piece of evidence, however many they are.
    """
    before = hypothesis.fix_offset_m
    hypothesis.fix_offset_m += min(interval_s / FIXES.offset_memory_s, 0.1) * (offset_m - before)
    hypothesis.log_weight += heavy_tailed(hypothesis.fix_offset_m / sigma_m) - heavy_tailed(before / sigma_m)
