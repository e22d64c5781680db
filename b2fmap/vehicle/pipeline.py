"""The on-vehicle pipeline behind `Tracker`, on measurements that have been checked."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats
from b2fmap.drive import Drive
from b2fmap.errors import InputError
from b2fmap.formats.log_frames import Frame
from b2fmap.formats.poses import DEFAULT_SIGMA_M
from b2fmap.geometry.geodesy import enu_axes, to_ecef
from b2fmap.vehicle.ego import EgoPoses, Timing
from b2fmap.vehicle.mapping.association import GibbsAssociation
from b2fmap.vehicle.mapping.mapper import Mapper
from b2fmap.vehicle.mapping.pmb import LineFilter
from b2fmap.vehicle.positioning.estimator import PoseEstimator
from b2fmap.vehicle.positioning.headings import HeadingSmoother
from b2fmap.vehicle.positioning.keyframes import Fix, KeyframeCutter
from b2fmap.vehicle.positioning.registration import Matcher
from b2fmap.vehicle.sdmap import SDMap
from b2fmap.vehicle.settings import POSITIONING, STREAM
from b2fmap.vehicle.stale import Dropouts, Repeats

_LONGEST_WAIT_S = (
    POSITIONING.longest_lag_s + POSITIONING.parked_solve_s + 2 * STREAM.batch_s + STREAM.longest_pose_gap_s
)


class _Pose(NamedTuple):
    t: float
    position: Floats
    quaternion_wxyz: Floats | None
    sigma: Floats


class Pipeline:
    """Measurements wait in short queues, and move on in batches as the clock advances.

    Batches end at fixed times, so the result does not depend on how the channels are interleaved.
    """

    def __init__(self, lines: LineFilter, sd_map: SDMap | None) -> None:
        self._mapper = Mapper(lines)
        self._cutter = KeyframeCutter()
        self.matcher = None if sd_map is None else Matcher(sd_map)
        self._estimator = PoseEstimator(self.matcher, self._mapper.frames)
        self._headings: HeadingSmoother | None = None
        self._repeats = Repeats()
        self._dropouts = Dropouts()
        self._poses: list[_Pose] = []
        self._standing: _Pose | None = None  # a repeat that is kept only if the trip ends on it
        self._last_pose_t = -math.inf
        self._next_batch_t = -math.inf

    @classmethod
    def seeded(cls, seed: int, sd_map: SDMap | None) -> "Pipeline":
        return cls(LineFilter(GibbsAssociation(seed)), sd_map)

    def add_gnss(self, t: float, position: Floats, sigma: Floats) -> None:
        self._tick(t)
        # Receivers report 0° 0° while they search, and a sigma of zero when they have no estimate of it.
        if not np.isnan(sigma).any() and position[:2].any() and self._repeats.admit(t, position):
            stated = np.where(sigma > 0, sigma, DEFAULT_SIGMA_M)
            self._cutter.fixes.append(Fix(t, position, stated, self._repeats.frozen_at_m_s))

    def add_imu(self, t: float, gyro: Floats, accel: Floats) -> None:
        self._tick(t)
        self._cutter.imu.append((t, *gyro.tolist(), *accel.tolist()))

    def add_speed(self, t: float, speed_m_s: float) -> None:
        self._tick(t)
        if self._dropouts.admit(t, speed_m_s):
            self._cutter.speeds.append((t, speed_m_s))

    def add_yaw_rate(self, t: float, rate_rad_s: float) -> None:
        self._tick(t)
        self._cutter.yaw_rates.append((t, rate_rad_s))

    def add_pose(self, t: float, position: Floats, quaternion_wxyz: Floats | None, sigma: Floats) -> None:
        self._tick(t)
        if t >= self._last_pose_t + STREAM.closest_poses_s:
            pose = _Pose(t, position, quaternion_wxyz, sigma)
            if self._repeats.admit(t, position):
                self._last_pose_t = t
                self._standing = None
                self._poses.append(pose)
            elif self._repeats.frozen_at_m_s < STREAM.halting_m_s:
                self._standing = pose

    def add_frame(self, t: float, frame: Frame) -> None:
        self._tick(t)
        self._cutter.frames.append(frame)
        self._mapper.add_frame(frame)

    def finish(self, id: str, started: datetime, vehicle: str | None) -> Drive:
        if self._standing is not None:
            self._poses.append(self._standing)
        self._advance(math.inf)
        self._mapper.interrupt()
        if self._mapper.pose_count < 2:
            raise InputError("", "there is no track; it takes two poses, or two GNSS fixes")
        # Poses with an attitude come from a localisation, which has seen to its own clock.
        timing = self._estimator.delay.timing()
        own_clock = self._headings is None and self._last_pose_t > -math.inf
        if own_clock:
            timing = Timing(0.0, 0.0)
        return self._mapper.drive(id, started, vehicle, timing, with_attitude=self._headings is None)

    def _tick(self, t: float) -> None:
        complete_t = t - STREAM.disorder_s
        if complete_t > self._next_batch_t:
            until = math.ceil(complete_t / STREAM.batch_s - 1) * STREAM.batch_s
            self._advance(until)
            self._next_batch_t = until + STREAM.batch_s
            frames = self._mapper.frames
            while frames and frames[0].t < until - _LONGEST_WAIT_S:  # their poses will never come
                frames.popleft()

    def _advance(self, until: float) -> None:
        """Pass on everything up to a time that no channel can still fall behind."""
        for keyframe in self._cutter.cut(until):
            if keyframe.first:
                self._end_run()
            self._map(self._estimator.add(keyframe))
        if not self._cutter.running:
            self._end_run()
        if count := sum(pose.t <= until for pose in self._poses):
            t, positions, quaternions, sigma = (np.array(column) for column in zip(*self._poses[:count]))
            del self._poses[:count]
            poses = EgoPoses.given(t, to_ecef(positions), enu_axes(positions), sigma)
            if quaternions.ndim == 2:
                attitudes = Rotation.from_quat(quaternions, scalar_first=True).as_matrix()
                self._mapper.add(replace(poses, rotation=poses.rotation @ attitudes))
            else:
                self._headings = self._headings or HeadingSmoother()
                self._headings.add(poses)
        if self._headings is not None:
            self._map(self._headings.release(until))

    def _end_run(self) -> None:
        if self._estimator.running:
            self._map(self._estimator.end_run())
            self._mapper.interrupt()

    def _map(self, batches: Iterable[EgoPoses]) -> None:
        for poses in batches:
            self._mapper.add(poses)
