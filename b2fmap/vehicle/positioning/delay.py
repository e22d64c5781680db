"""How late the fixes are stamped. It shows where other sensors say when the vehicle braked or turned.

The speed and direction from each fix to the next are compared with those of the sensors, for every delay on a grid.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d
from scipy.special import softmax

from b2fmap.arrays import Floats, norm
from b2fmap.vehicle.ego import Timing
from b2fmap.vehicle.positioning.keyframes import Keyframe
from b2fmap.vehicle.positioning.mounting import Mounting
from b2fmap.vehicle.positioning.window import Window, frame_of
from b2fmap.vehicle.settings import DELAY, INERTIAL, MOTION, POSITIONING, STREAM, VIEW

_DELAYS_S = np.arange(-20, 151) / 100
_ON_TIME = _DELAYS_S == 0
_LATE = softmax(-0.5 * ((_DELAYS_S - DELAY.usual_s) / DELAY.usual_s) ** 2)
_LOG_PRIOR = np.log(_ON_TIME / 2 + _LATE / 2)
_LEAST_CHORDS = 8
_ANY = 100.0  # the sigma of an offset, or of a drift over a hole, that may be anything
_CHORD_PER_JITTER = 2.0  # the error of a step between fixes, whether their noise is white or a random walk


class _Comparison(NamedTuple):
    """One quantity, as the chords between fixes show it and as a sensor does."""

    observed: Floats  # (m,), for each chord
    sigma: Floats  # (m,)
    sensed: Floats  # (n,), at each keyframe
    drift: Floats  # (n − 1,), the sigma of each step in the sensor's error; NaN where it was silent
    effects: list[Floats]  # each (m,): what one sigma of a constant error of the sensor would do
    hole: float = _ANY  # the drift in a step of silence


class _Chords(NamedTuple):
    start_t: Floats
    end_t: Floats
    steps: Floats  # (m, 3)
    sigma_m: Floats


def _chords(window: Window) -> _Chords:
    """Between fixes about a second apart, where the vehicle moves too fast for a standing receiver's wander."""
    rows = window.each_second
    t = window.fix_t[rows]
    steps = np.diff(window.fixes[rows], axis=0)
    sigma_m = np.hypot(_CHORD_PER_JITTER * window.level_jitter_m[rows[1:]], DELAY.chord_sigma_m)
    inside = (t[:-1] - _DELAYS_S[-1] >= window.t[0]) & (t[1:] - _DELAYS_S[0] <= window.t[-1])
    kept = inside & (norm(steps) > STREAM.halting_m_s * np.diff(t)) & (np.diff(t) < POSITIONING.outage_s)
    return _Chords(t[:-1][kept], t[1:][kept], steps[kept], sigma_m[kept])


def _summed(steps: Floats) -> Floats:
    return np.concatenate([[0], np.cumsum(np.nan_to_num(steps))])


def _between(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2


def _comparisons(window: Window, chords: _Chords) -> Iterator[_Comparison]:
    middle_t = (chords.start_t + chords.end_t) / 2
    elapsed_s = middle_t - middle_t.mean()
    offset = np.full(len(middle_t), _ANY)
    speed = norm(chords.steps) / (chords.end_t - chords.start_t)
    speed_sigma = chords.sigma_m / (chords.end_t - chords.start_t)
    wheels = np.isfinite(window.wheel_speed)
    if wheels.any():
        sensed = np.interp(window.t, window.t[wheels], np.abs(window.wheel_speed[wheels]))
        drift = 0 * _between(window.wheel_speed)
        yield _Comparison(speed, speed_sigma, sensed, drift, [POSITIONING.wheel_scale_sigma * speed], hole=0.0)
    else:
        gained = _between(window.forward_force) * window.seconds
        drift = 0 * gained + MOTION.force_sigma_m_s2 * np.sqrt(window.seconds)
        yield _Comparison(speed, speed_sigma, _summed(gained), drift, [offset, elapsed_s])

    turns = window.turn_rad
    drift = window.turn_noise * np.sqrt(window.seconds)
    if np.isnan(drift).all():  # the markings stand in for a gyro: the road's turn, less the vehicle's against it
        view = window.view
        metres = np.interp(_between(window.t), middle_t, speed) * window.seconds
        direction = view.direction_rad + view.curvature * (VIEW.ahead_m - view.ahead_m)
        turns = _between(view.curvature) * metres - np.diff(direction)
        drift = np.hypot(_between(view.curvature_sigma) * metres, _between(view.direction_sigma_rad))
    heading = _summed(turns)
    sensed = np.interp(middle_t, window.t, heading)
    east, north, _ = chords.steps.T
    course = sensed + np.unwrap(np.arctan2(north, east) - sensed, period=np.pi)  # in reverse it is half a turn off
    curvature = np.interp(middle_t, _between(window.t), np.diff(heading) / window.seconds) / speed
    effects = [
        offset,
        INERTIAL.gyro_bias_rad_s * elapsed_s,
        MOTION.gyro_scale_sigma * sensed,
        POSITIONING.lever_sigma_m * curvature,
    ]
    yield _Comparison(course, speed_sigma / speed, heading, drift, effects)


def _log_likelihood(t: Floats, chords: _Chords, pair: _Comparison) -> Floats:
    """Of each delay. The differences are a Gaussian process, whose noise is widened where they do not fit."""
    reach = 2 * int(np.ceil((_DELAYS_S[-1] + 1) / POSITIONING.keyframe_s)) + 1
    heard = np.interp(chords.start_t, t[1:], maximum_filter1d(np.isnan(pair.drift), reach)) == 0
    if heard.sum() < _LEAST_CHORDS:
        return np.zeros(len(_DELAYS_S))
    start_t = chords.start_t[heard]
    end_t = chords.end_t[heard]
    integral = CubicSpline(t, pair.sensed).antiderivative()
    shifts = _DELAYS_S[:, None]
    errors = pair.observed[heard] - (integral(end_t - shifts) - integral(start_t - shifts)) / (end_t - start_t)
    walked = np.interp(start_t, t, _summed(np.nan_to_num(pair.drift, nan=pair.hole) ** 2))
    effects = np.array(pair.effects)[:, heard]
    shared = np.minimum.outer(walked, walked) + effects.T @ effects
    noise = pair.sigma[heard] ** 2
    for _ in range(3):
        information = np.linalg.inv(shared + np.diag(noise))
        gradients = errors @ information
        chi_squared = (gradients * errors).sum(axis=1)
        surprise = gradients[chi_squared.argmin()] ** 2 / information.diagonal()
        noise = noise * np.maximum(surprise / MOTION.outlier_sigmas**2, 1)
    return -0.5 * chi_squared / max(chi_squared.min() / len(noise), 1) / DELAY.correlation


class DelayEstimator:
    """Half of all receivers are taken to be on time, and a delay is applied only once it is nearly sure.

    Following every faint hint of one would move a punctual receiver's track along the road by metres.
    """

    def __init__(self) -> None:
        self.applied_s = 0.0
        self._block: list[Keyframe] = []
        self._earlier = _LOG_PRIOR  # with the blocks before this one
        self._logs = _LOG_PRIOR  # of the posterior, with this one too

    def add(self, keyframe: Keyframe) -> None:
        self._block.append(keyframe)

    def update(self, mounting: Mounting) -> None:
        """Weigh the block so far."""
        self._logs = self._earlier
        if (frame := frame_of(self._block)) is not None:
            window = Window(self._block, frame, mounting, 0.0)
            chords = _chords(window)
            if len(chords.steps) >= _LEAST_CHORDS:
                for pair in _comparisons(window, chords):
                    self._logs = self._logs + _log_likelihood(window.t, chords, pair)
        best_s, sigma_s = self.timing()
        if abs(best_s - self.applied_s) > max(sigma_s, DELAY.least_s):
            self.applied_s = best_s

    def settle(self, run_ends: bool) -> None:
        """Begin a new block, if it is time to."""
        if run_ends or len(self._block) * POSITIONING.keyframe_s >= DELAY.block_s:
            self._earlier = self._logs
            self._block = []

    def timing(self) -> Timing:
        """The best estimate, and its root mean square error."""
        posterior = softmax(self._logs)
        late = posterior[np.abs(_DELAYS_S) > DELAY.least_s].sum() > DELAY.sure
        best_s = float(posterior @ _DELAYS_S) if late else 0.0
        return Timing(best_s, float(np.sqrt(posterior @ (_DELAYS_S - best_s) ** 2)))
