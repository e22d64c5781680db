"""Prediction: a car rolls where it points. Without a gyro or wheels, its turn rate or speed is a random walk."""

import math

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.vehicle.localiser.hypothesis import (
    CAMERA_SCALE,
    CAMERA_YAW,
    FAST_ERROR,
    GYRO_BIAS,
    GYRO_SCALE,
    HEADING,
    LEVER,
    PAINT_SHIFT,
    POSITION,
    SIZE,
    SLOW_ERROR,
    SPEED,
    TURN_RATE,
    WHEEL_SCALE,
    Hypothesis,
)
from b2fmap.vehicle.localiser.odometry import Reading
from b2fmap.vehicle.localiser.settings import FIXES, HYPOTHESES, MOTION

_IDENTITY = np.eye(SIZE)
_DIAGONAL = np.diag_indices(SIZE)


def predict(hypothesis: Hypothesis, duration_s: float, gyro: Reading | None, wheels: Reading | None) -> float:
    """Move it on by one step, and return the distance driven."""
    transition = _IDENTITY.copy()
    noise = np.zeros(SIZE)  # variances, independent of each other
    distance_m, distance_by_state, distance_variance = _roll(hypothesis, duration_s, wheels, transition, noise)
    if wheels is not None and wheels.total == 0:
        gyro = Reading(hypothesis.state[GYRO_BIAS] * duration_s, hypothesis.state[GYRO_BIAS], 0.0)
    turn, turn_by_state = _turn(hypothesis, duration_s, gyro, transition, noise)

    state = hypothesis.state
    state[HEADING] += turn / 2
    forward = hypothesis.forward
    left = hypothesis.left
    state[HEADING] += turn / 2
    step = distance_m * forward + state[LEVER] * turn * left
    state[POSITION] += step
    transition[HEADING] += turn_by_state
    transition[POSITION] += forward[:, None] * distance_by_state
    transition[POSITION] += (distance_m / 2 + state[LEVER]) * left[:, None] * turn_by_state
    transition[POSITION, HEADING] += distance_m * left
    transition[POSITION, LEVER] += turn * left

    driven_m = abs(distance_m)
    noise[HEADING] += MOTION.heading_walk_rad**2 * driven_m
    noise[[WHEEL_SCALE, CAMERA_SCALE, CAMERA_YAW]] = MOTION.calibration_walk**2 * driven_m
    noise[PAINT_SHIFT] = hypothesis.moved_paint * HYPOTHESES.moved_paint_walk_m**2 * driven_m
    for error, memory_s in ((FAST_ERROR, FIXES.fast_memory_s), (SLOW_ERROR, FIXES.slow_memory_s)):
        kept = math.exp(-duration_s / memory_s)
        state[error] *= kept
        transition[error] *= kept
        noise[error] = 1 - kept**2

    covariance = transition @ hypothesis.covariance @ transition.T
    covariance[_DIAGONAL] += noise
    covariance[POSITION, POSITION] += (
        (MOTION.along_walk_m**2 * driven_m + distance_variance) * forward[:, None] * forward
    )
    covariance[POSITION, POSITION] += MOTION.sideways_walk_m**2 * driven_m * left[:, None] * left
    hypothesis.covariance = covariance
    if gyro is None or wheels is None or gyro.interval_s > MOTION.step_s * 1.5:
        hypothesis.pulls = ()
    hypothesis.off_lane_m += driven_m
    hypothesis.unmatched_m += driven_m
    hypothesis.unsearched_m += driven_m
    return driven_m


def _between_samples(walk: float, reading: Reading, duration_s: float) -> float:
    """The variance that an integral gains because its signal wanders between samples."""
    return (walk * reading.interval_s) ** 2 * duration_s / 12


def _roll(
    hypothesis: Hypothesis, duration_s: float, wheels: Reading | None, transition: Floats, noise: Floats
) -> tuple[float, Floats, float]:
    """Predict the speed. Returns the distance, its derivatives and its own variance."""
    state = hypothesis.state
    by_state = np.zeros(SIZE)
    noise[SPEED] = MOTION.speed_walk_m_s**2 * duration_s
    if wheels is None:
        by_state[SPEED] = duration_s
        return state[SPEED] * duration_s, by_state, noise[SPEED] * duration_s**2 / 3
    factor = hypothesis.gear * (1 + state[WHEEL_SCALE])
    state[SPEED] = factor * wheels.rate
    transition[SPEED, SPEED] = 0
    by_state[WHEEL_SCALE] = hypothesis.gear * wheels.total
    return factor * wheels.total, by_state, _between_samples(MOTION.speed_walk_m_s, wheels, duration_s)


def _turn(
    hypothesis: Hypothesis, duration_s: float, gyro: Reading | None, transition: Floats, noise: Floats
) -> tuple[float, Floats]:
    """Predict the turn rate. Returns the angle turned and its derivatives."""
    state = hypothesis.state
    by_state = np.zeros(SIZE)
    speed_m_s = abs(state[SPEED])
    walk = min(MOTION.turn_walk_rad_s, MOTION.swerve_walk_m_s2 / max(speed_m_s, 1.0))
    walk *= min(speed_m_s, 1.0)  # a car does not turn on the spot
    noise[TURN_RATE] = walk**2 * duration_s
    if gyro is None:
        turn = state[TURN_RATE] * duration_s
        by_state[TURN_RATE] = duration_s
        noise[HEADING] = noise[TURN_RATE] * duration_s**2 / 3
        transition[TURN_RATE, TURN_RATE] = math.exp(-duration_s / MOTION.turn_memory_s)
        state[TURN_RATE] *= transition[TURN_RATE, TURN_RATE]
        return turn, by_state
    state[TURN_RATE] = gyro.rate - state[GYRO_BIAS]
    transition[TURN_RATE, TURN_RATE] = 0
    turn = gyro.total - state[GYRO_BIAS] * duration_s
    by_state[GYRO_SCALE] = turn
    by_state[GYRO_BIAS] = -duration_s if turn else 0.0
    noise[HEADING] = MOTION.gyro_walk_rad**2 * duration_s + _between_samples(walk, gyro, duration_s)
    noise[GYRO_BIAS] = MOTION.gyro_bias_walk_rad_s**2 * duration_s
    return turn * (1 + state[GYRO_SCALE]), by_state


def turn_round(hypothesis: Hypothesis) -> None:
    """The same motion, as of a vehicle that faces the other way in the other gear."""
    hypothesis.state[HEADING] += math.pi
    hypothesis.fix_offset_m *= -1
    hypothesis.gear = 1
    hypothesis.state[SPEED] *= -1
    hypothesis.covariance[SPEED] *= -1
    hypothesis.covariance[:, SPEED] *= -1
