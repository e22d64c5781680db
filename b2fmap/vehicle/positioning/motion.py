"""A fixed-lag smoother of the vehicle's motion, from fixes and whatever else there is: wheels, a gyro, markings.

It is an iterated Kalman smoother. Each round also widens the noise wherever the last found a manoeuvre or an outlier.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats, Mask, Table
from b2fmap.geometry.geodesy import LocalFrame, enu_axes, to_ecef
from b2fmap.vehicle.positioning.kalman import Chain, Gaussian, Smoothed, jacobian, smooth
from b2fmap.vehicle.positioning.keyframes import Keyframe
from b2fmap.vehicle.positioning.motion_model import State, measure, pack, predict, unpack
from b2fmap.vehicle.positioning.mounting import Mounting
from b2fmap.vehicle.positioning.start import Guess, first_guess
from b2fmap.vehicle.positioning.window import Window, frame_of
from b2fmap.vehicle.settings import INERTIAL, MOTION, POSITIONING

_MOST_ROUNDS = 6
_SETTLED_M = 0.02  # a round that moves no position further is the last
_LOOSE = 10.0  # the first round allows manoeuvres this many times the usual, so that it cuts no corner
_UNKNOWN = 1.0  # rad/√s: the drift of a gyro that is not there, and the turn of a road that is not seen
# How much of a shock's square is added to its variance in the next round. Manoeuvres last, so theirs is shared out.
_MANOEUVRES = pack(State(heading=1, acceleration=1, curvature=1, grade=1, road_heading=1, road_curvature=1))
_JUMPS = pack(State(east_error=1, north_error=1, up_error=1)) / MOTION.outlier_sigmas**2
_FIRST_SIGMAS = State(
    east=POSITIONING.wild_m,
    north=POSITIONING.wild_m,
    up=POSITIONING.wild_m,
    heading=1.0,
    speed=30.0,
    acceleration=2.0,
    curvature=0.05,
    grade=0.05,
    road_heading=1.0,
    road_curvature=0.05,
    east_error=1.0,
    north_error=1.0,
    up_error=1.0,
    wheel_scale=POSITIONING.wheel_scale_sigma,
    gyro_drift=10.0,
    gyro_bias=INERTIAL.gyro_bias_rad_s,
    gyro_scale=MOTION.gyro_scale_sigma,
    accel_bias=INERTIAL.accel_bias_m_s2,
    lever_m=POSITIONING.lever_sigma_m,
    camera_yaw=POSITIONING.mount_sigma_rad,
    camera_pitch=POSITIONING.mount_sigma_rad,
)


@dataclass(frozen=True, eq=False)
class Motion(Table):
    """The vehicle at each keyframe, in Earth-centred axes."""

    position: Floats  # (n, 3)
    velocity: Floats  # (n, 3)
    rotation: Floats  # (n, 3, 3), from the vehicle's axes
    yaw_rate: Floats  # (n,)
    force: Floats  # (n, 3), what an accelerometer in the vehicle's axes would feel
    sigma_m: Floats  # (n,), of the position, east and north each
    oriented: Mask  # (n,), where the heading is good enough to place a frame
    camera_aim: Floats  # (n, 3), the rotation vector from the camera's axes into the vehicle's


class MotionSmoother:
    """Solves a window of keyframes again as it grows. What has left the window is kept as a prior."""

    def __init__(self) -> None:
        self._delay_s = 0.0  # that the prior assumes
        self._frame: LocalFrame | None = None
        self._prior: Gaussian | None = None
        self._solved: tuple[Window, Smoothed] | None = None

    def restart(self) -> None:
        """The next window does not go on from the last."""
        self._frame = self._prior = None

    def solve(
        self, keyframes: Sequence[Keyframe], mounting: Mounting, delay_s: float, last_chance: bool
    ) -> Motion | None:
        """None while the fixes do not show which way the vehicle faces."""
        if self._prior is None:
            self._frame = frame_of(keyframes)
        elif delay_s != self._delay_s:
            self._prior = _moved_on(self._prior, delay_s - self._delay_s)
        self._delay_s = delay_s
        if self._frame is None:
            return None
        window = Window(keyframes, self._frame, mounting, delay_s)
        known = None if self._prior is None else unpack(self._prior.mean)
        guess = first_guess(window, known and float(known.heading), float(known.gyro_bias) if known else 0.0)
        if known is None:
            waited = np.ptp(window.t) >= POSITIONING.longest_lag_s - POSITIONING.solve_every_s
            if not (guess.sure or last_chance or (waited and guess.moved)):
                return None
        elif guess.sure and np.cos(guess.heading[0] - known.heading) < 0:  # what seemed forwards was in reverse
            known = None
        start = _start(window, guess, known)
        prior = self._prior if self._prior and known else Gaussian(start[0], np.diag(pack(_FIRST_SIGMAS) ** 2))
        smoothed = _iterate(prior, window, start)
        self._solved = window, smoothed
        return _motion(smoothed, self._frame)

    def forget(self, count: int) -> None:
        """The window loses its first keyframes. The frame moves to the new first one, as the Earth is curved."""
        assert self._solved is not None and self._frame is not None
        window, smoothed = self._solved
        mean, covariance = smoothed.predicted[count]
        state = unpack(mean)
        origin = self._frame.to_geodetic([state.east, state.north, state.up])
        east, north, _ = self._frame.rotations_from_enu(origin)[0]  # the old east in the new axes
        turn = np.arctan2(north, east)
        moved = state._replace(
            east=0.0,
            north=0.0,
            up=0.0,
            heading=state.heading + turn,
            road_heading=state.road_heading + turn,
            gyro_drift=state.gyro_drift - turn - window.gyro_angle[count],
        )
        self._frame = LocalFrame(origin)
        self._prior = Gaussian(pack(moved), covariance)


def _start(window: Window, guess: Guess, known: State | None) -> Floats:
    """The states to linearise about first. The model is linear in the positions, so they need no guess."""
    speed = guess.speed
    if known and len(window.fixed) < 2 and np.isnan(window.wheel_speed).all():
        speed = speed + known.speed
    drift = window.gyro_angle - guess.heading
    return pack(State(heading=guess.heading, speed=speed, road_heading=guess.heading, gyro_drift=drift))


def _moved_on(prior: Gaussian, seconds: float) -> Gaussian:
    """With more delay, the vehicle was further on than the prior has it, by an amount that is only roughly known."""
    state = unpack(prior.mean)
    metres = state.speed * seconds
    step = pack(State(east=metres * np.cos(state.heading), north=metres * np.sin(state.heading)))
    doubt = pack(State(east=metres, north=metres, up=metres)) / 2
    return Gaussian(prior.mean + step, prior.covariance + np.diag(doubt**2))


def _usual_shocks(window: Window, speed: Floats) -> Floats:
    """The variance (n − 1, d) of each step's shocks in steady driving."""
    steps = window.steps()
    pace = np.maximum(maximum_filter1d(np.abs(speed), 3)[1:], MOTION.crawl_m_s)
    unseen = np.isnan(window.view.direction_rad[1:])
    per_root_s = State(
        east=MOTION.slip_m,
        north=MOTION.slip_m,
        up=MOTION.slip_m,
        heading=INERTIAL.gyro_noise_floor,
        acceleration=MOTION.jerk_m_s3,
        curvature=MOTION.jerk_m_s3 / pace**2,
        grade=MOTION.grade_walk * np.sqrt(pace),
        road_heading=np.where(unseen, _UNKNOWN, INERTIAL.gyro_noise_floor),
        road_curvature=np.where(unseen, MOTION.jerk_m_s3 * _LOOSE, MOTION.road_jerk_m_s3) / pace**2,
        gyro_drift=np.nan_to_num(window.turn_noise, nan=_UNKNOWN),
        gyro_bias=INERTIAL.gyro_bias_walk,
        accel_bias=MOTION.force_walk,
        wheel_scale=POSITIONING.wheel_scale_sigma / np.sqrt(POSITIONING.calibration_memory_s),
        camera_yaw=POSITIONING.mount_sigma_rad / np.sqrt(POSITIONING.calibration_memory_s),
        camera_pitch=POSITIONING.mount_sigma_rad / np.sqrt(POSITIONING.calibration_memory_s),
    )
    level = 1 - steps.level_memory**2
    receiver = State(east_error=level, north_error=level, up_error=1 - steps.height_memory**2)
    return pack(per_root_s) ** 2 * steps.seconds[:, None] + pack(receiver)


def _iterate(prior: Gaussian, window: Window, states: Floats) -> Smoothed:
    """Gauss-Newton with reweighting."""
    steps = window.steps()
    expected = partial(measure, at=window.circumstances())
    readings = window.readings()
    present = np.isfinite(readings)
    readings = np.nan_to_num(readings)
    noise = np.where(present, window.sigmas() ** 2, np.inf)
    usual = _usual_shocks(window, unpack(states).speed)
    shock_variance = usual * (1 + _LOOSE**2 * _MANOEUVRES)
    errors = window.spikes()
    calm = np.zeros_like(usual)
    for _ in range(_MOST_ROUNDS):
        before = states[:-1]
        after, transition = jacobian(partial(predict, shocks=calm, steps=steps), before)
        _, by_shock = jacobian(partial(predict, before, steps=steps), calm)
        values, design = jacobian(expected, states)
        weight = 1 / np.sqrt(noise + (errors / MOTION.outlier_sigmas) ** 2)
        chain = Chain(
            transition=transition,
            drift=after - np.einsum("kij,kj->ki", transition, before),
            shock_gain=by_shock * np.sqrt(shock_variance)[:, None],
            design=design * weight[..., None],
            measured=(readings - values + np.einsum("kij,kj->ki", design, states)) * weight,
        )
        smoothed = smooth(prior, chain)
        change = unpack(smoothed.mean - states)
        states = smoothed.mean
        if np.hypot(change.east, change.north).max() < _SETTLED_M:
            break
        errors = readings - values - np.einsum("kij,kj->ki", design, pack(change))
        squares = smoothed.shocks**2 * shock_variance
        shock_variance = usual + _MANOEUVRES * uniform_filter1d(squares, 3, axis=0).clip(0) + _JUMPS * squares
    return smoothed


def _motion(smoothed: Smoothed, frame: LocalFrame) -> Motion:
    state = unpack(smoothed.mean)
    variance = unpack(smoothed.variance)
    axes = enu_axes(frame.origin)
    pitch = -np.arctan(state.grade)
    travel = Rotation.from_euler("ZY", np.column_stack([state.heading, pitch])).apply([1, 0, 0])
    yaw_rate = state.speed * state.curvature
    gravity = INERTIAL.gravity_m_s2
    return Motion(
        position=to_ecef(frame.origin) + np.column_stack([state.east, state.north, state.up]) @ axes.T,
        velocity=state.speed[:, None] * travel @ axes.T,
        rotation=axes @ Rotation.from_euler("ZY", np.column_stack([state.body_heading, pitch])).as_matrix(),
        yaw_rate=yaw_rate,
        force=np.column_stack(
            [state.acceleration - gravity * np.sin(pitch), state.speed * yaw_rate, gravity * np.cos(pitch)]
        ),
        sigma_m=np.sqrt((variance.east + variance.north) / 2),
        oriented=variance.heading < MOTION.heading_sigma_rad**2,
        camera_aim=Rotation.from_euler("ZY", np.column_stack([-state.camera_yaw, state.camera_pitch])).as_rotvec(),
    )
