"""From keyframes to poses. They leave late, smoothed and without jumps, as the map would inherit every jump.

The motion smoother solves every window, and finds the fixes' delay and the IMU's mounting. Where a fast IMU has run
all through the window, the inertial graph then refines its answer.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats, arc_length, dot, interpolate, norm
from b2fmap.formats.log import NO_HEIGHT_SIGMA_M
from b2fmap.formats.log_frames import Frame
from b2fmap.vehicle.ego import EgoPoses
from b2fmap.vehicle.positioning.delay import DelayEstimator
from b2fmap.vehicle.positioning.inertial import InertialGraph
from b2fmap.vehicle.positioning.keyframes import Fix, Keyframe
from b2fmap.vehicle.positioning.motion import Motion, MotionSmoother
from b2fmap.vehicle.positioning.mounting import Mounting
from b2fmap.vehicle.positioning.registration import Matcher
from b2fmap.vehicle.settings import HEADINGS, POSITIONING

_POSES_PER_KEYFRAME = 5  # so that a frame is placed with the pitch and yaw of its own moment
_SHARES = np.arange(1, _POSES_PER_KEYFRAME + 1) / _POSES_PER_KEYFRAME


class PoseEstimator:
    def __init__(self, matcher: Matcher | None, frames: Sequence[Frame]) -> None:
        self._matcher = matcher
        self._frames = frames  # that wait for their poses
        self.delay = DelayEstimator()
        self._smoother = MotionSmoother()
        self._mounting = Mounting()
        self._graph: InertialGraph | None = None
        self._window: list[Keyframe] = []
        self._next_solve_t = -np.inf
        self._last_fix: Fix | None = None  # before the window
        self._joint: EgoPoses | None = None  # the last pose passed on, that of the window's first keyframe

    @property
    def running(self) -> bool:
        return bool(self._window)

    def add(self, keyframe: Keyframe) -> Iterator[EgoPoses]:
        """Take the next keyframe of a run, and yield the poses that have become final."""
        self._window.append(keyframe)
        self.delay.add(keyframe)
        if keyframe.first:
            self._next_solve_t = keyframe.t + POSITIONING.solve_every_s
        if keyframe.t < self._next_solve_t:
            return
        motion = self._solve(last_chance=False)
        parked = motion is not None and norm(motion.velocity).max() < HEADINGS.slowest_m_s
        self._next_solve_t = keyframe.t + (POSITIONING.parked_solve_s if parked else POSITIONING.solve_every_s)
        if motion is None:
            self._window = [old for old in self._window if old.t >= keyframe.t - POSITIONING.longest_lag_s]
        elif count := self._final_count():
            yield self._release(motion[: count + 1])
            self._forget(motion, count)

    def end_run(self) -> Iterator[EgoPoses]:
        """Yield the rest. What has been learnt about the devices is kept for the next run."""
        if self._window and (motion := self._solve(last_chance=True)) is not None:
            yield self._release(motion)
        self._smoother.restart()
        self._window = []
        self._graph = self._last_fix = self._joint = None

    def _solve(self, last_chance: bool) -> Motion | None:
        self._mounting.level(np.array([keyframe.imu.force for keyframe in self._window if keyframe.imu]))
        rotation = self._mounting.rotation
        faced_forward = self._mounting.faces_forward
        motion = self._smooth(last_chance)
        if motion is not None:
            self._mounting.update(*self._forces(motion))
            if rotation is not self._mounting.rotation or faced_forward != self._mounting.faces_forward:
                motion = self._smooth(last_chance)
        self.delay.settle(run_ends=last_chance)
        return None if motion is None else self._refined(motion, last_chance)

    def _smooth(self, last_chance: bool) -> Motion | None:
        self.delay.update(self._mounting)
        return self._smoother.solve(self._window, self._mounting, self.delay.applied_s, last_chance)

    def _forces(self, motion: Motion) -> tuple[Floats, Floats]:
        """What the IMU felt from each keyframe of a motion to the next, and what it should have."""
        felt = {row: keyframe.imu.force for row, keyframe in enumerate(self._window[1 : len(motion)]) if keyframe.imu}
        expected = (motion.force[:-1] + motion.force[1:]) / 2
        return np.reshape(list(felt.values()), (-1, 3)), expected[list(felt)]

    def _refined(self, motion: Motion, last_chance: bool) -> Motion:
        fixes = [keyframe.fix for keyframe in self._window if keyframe.fix]
        inertial = all(keyframe.imu and keyframe.imu.fast for keyframe in self._window[1:])
        # Without heights, nothing would hold the graph's pitch and height.
        heights = not fixes or any(vertical_m < NO_HEIGHT_SIGMA_M for _, vertical_m in (fix.sigma for fix in fixes))
        calibration = self._mounting.rotation, self.delay.applied_s
        if not (inertial and heights and norm(motion.velocity).max() >= HEADINGS.slowest_m_s):
            self._graph = None
        elif self._graph is None or not self._graph.assumes(*calibration):
            driven_m = arc_length(motion.position[[keyframe.fix is not None for keyframe in self._window]])[-1]
            startable = driven_m > POSITIONING.start_distance_m
            self._graph = InertialGraph(*calibration, self._matcher, self._frames) if startable else None
        return motion if self._graph is None else self._graph.solve(self._window, motion, last_chance)

    def _fixes(self) -> list[Fix]:
        return [fix for fix in (self._last_fix, *(keyframe.fix for keyframe in self._window)) if fix]

    def _final_count(self) -> int:
        """How many keyframes have enough fixes behind them, or have waited as long as they may."""
        fix_t = np.array([fix.t for fix in self._fixes()])
        # Only time with fixes counts as hindsight, so an outage stays open until the far end has been seen for a while.
        hindsight_s = np.cumsum(np.diff(fix_t).clip(max=POSITIONING.lag_s / 4)[::-1])[::-1]
        until = fix_t[:-1][hindsight_s >= POSITIONING.lag_s].max(initial=self._window[-1].t - POSITIONING.longest_lag_s)
        return max(sum(keyframe.t <= until for keyframe in self._window) - 1, 0)

    def _forget(self, motion: Motion, count: int) -> None:
        self._mounting.remember(*self._forces(motion[: count + 1]))
        self._smoother.forget(count)
        if self._graph is not None:
            self._graph.forget(count)
        self._last_fix = next((old.fix for old in reversed(self._window[:count]) if old.fix), self._last_fix)
        del self._window[:count]

    def _release(self, motion: Motion) -> EgoPoses:
        """Dense poses over a motion of the window's first keyframes."""
        key_t = np.array([keyframe.t for keyframe in self._window[: len(motion)]])
        t = np.concatenate([key_t[:1], (key_t[:-1, None] + np.diff(key_t)[:, None] * _SHARES).ravel()])
        lone = len(key_t) == 1
        positions = motion.position if lone else CubicHermiteSpline(key_t, motion.position, motion.velocity)(t)
        poses = EgoPoses(
            t=t,
            position_ecef=positions,
            rotation=motion.rotation if lone else self._dense_rotations(key_t, motion),
            sigma=self._sigmas(t, np.interp(t, key_t, motion.sigma_m)),
            oriented=np.interp(t, key_t, motion.oriented) == 1,
            camera_aim=interpolate(t, key_t, motion.camera_aim),
            delay_s=np.full(len(t), self.delay.applied_s),
        )
        if self._joint is not None:
            poses = _eased(poses, self._joint)[1:]
        self._joint = poses[-1:]
        return poses

    def _dense_rotations(self, key_t: Floats, motion: Motion) -> Floats:
        """A fast gyro says how each turn was spread over its interval. Without one, the yaw rate changes evenly."""
        attitudes = Rotation.from_matrix(motion.rotation)
        solved = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec()
        turns = np.zeros((len(solved), _POSES_PER_KEYFRAME, 3))
        turns[..., 2] = np.outer(np.diff(motion.yaw_rate) * np.diff(key_t), _SHARES**2 / 2)
        for row, keyframe in enumerate(self._window[1 : len(key_t)]):
            if (imu := keyframe.imu) and imu.fast:
                elapsed = np.concatenate([[0], np.cumsum(imu.steps_s)])
                summed = np.cumsum(np.vstack([np.zeros(3), imu.steps_s[:, None] * imu.gyro]), axis=0)
                turns[row] = interpolate(_SHARES * elapsed[-1], elapsed, summed) @ self._mounting.rotation.T
        turns += _SHARES[:, None] * (solved - turns[:, -1])[:, None]
        before = np.repeat(motion.rotation[:-1], _POSES_PER_KEYFRAME, axis=0)
        return np.concatenate([motion.rotation[:1], before @ Rotation.from_rotvec(turns.reshape(-1, 3)).as_matrix()])

    def _sigmas(self, t: Floats, smoothed_m: Floats) -> Floats:
        """Never under the receiver's own: smoothing cannot remove an error that drifts."""
        fixes = self._fixes()
        fix_t = np.array([fix.t for fix in fixes])
        horizontal, vertical = interpolate(t, fix_t, np.array([fix.sigma for fix in fixes])).T
        sigma = np.column_stack([np.maximum(horizontal, smoothed_m), vertical])
        sigma[np.abs(t[:, None] - fix_t).min(axis=1) > POSITIONING.outage_s] = np.nan
        return sigma


def _eased(poses: EgoPoses, joint: EgoPoses) -> EgoPoses:
    """Later fixes have moved the poses since the last were passed on. Go on from those, and ease over."""
    remaining = np.exp(-arc_length(poses.position_ecef) / POSITIONING.fade_m)
    offsets = remaining[:, None] * (joint.position_ecef - poses.position_ecef[0])
    forward, left, up = np.moveaxis(poses.rotation, -1, 0)
    easing = Rotation.from_rotvec(np.cross(forward, -offsets / POSITIONING.fade_m))
    errors = np.column_stack([dot(offsets, left), dot(offsets, up)])
    return replace(
        poses,
        position_ecef=poses.position_ecef + offsets,
        rotation=easing.as_matrix() @ poses.rotation,
        sigma=np.hypot(poses.sigma, errors),
        delay_s=poses.delay_s + remaining * (joint.delay_s - poses.delay_s[0]),
    )
