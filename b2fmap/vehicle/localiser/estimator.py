"""A Gaussian-sum filter: one Kalman filter for each place where the vehicle may be. Measurements come in order."""

import copy
import math

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.formats.log_frames import Frame
from b2fmap.vehicle.localiser.branching import after_manoeuvre, in_other_gear, survivors
from b2fmap.vehicle.localiser.fixes import Fix, correct_with_fix
from b2fmap.vehicle.localiser.frames import Learnt, correct_with_frame, follow_lane, lane_of
from b2fmap.vehicle.localiser.hypothesis import HEADING, POSITION, SPEED, Hypothesis
from b2fmap.vehicle.localiser.motion import predict, turn_round
from b2fmap.vehicle.localiser.odometry import Integral, Vector, Vertical
from b2fmap.vehicle.localiser.pose import MapPose, summarise
from b2fmap.vehicle.localiser.settings import FIXES, HYPOTHESES, MOTION
from b2fmap.vehicle.localiser.start import Waypoint, cold_start
from b2fmap.vehicle.localiser.supply import MapSupply
from b2fmap.vehicle.localiser.surroundings import Plane, Surroundings
from b2fmap.vehicle.stale import Dropouts, Repeats

_PLANE_REACH_M = 2000.0  # further from its origin, the plane is laid anew
_UNKNOWN_SPEED_M_S = 15.0  # one standard deviation, before two fixes have shown it


class Estimator:
    def __init__(self, supply: MapSupply) -> None:
        self._supply = supply
        self._t = -math.inf  # of the hypotheses
        self._hypotheses: list[Hypothesis] = []  # best first; none until the vehicle has moved
        self._waypoints: tuple[Waypoint, ...] = ()  # the recent fixes
        self._plane = Plane(0.0, 0.0)

        self._gyro = Integral()
        self._wheels = Integral()
        self._vertical = Vertical()
        self._dropouts = Dropouts()
        self._yaw_rate_t = -math.inf
        self._attitude: tuple[float, float] | None = None  # the time and yaw of the last pose
        self._signed_speed = False
        self._standing = False

        self._fix: Fix | None = None
        self._repeats = Repeats()
        self._gnss_height_m = 0.0
        self._understated = 1.0  # the receiver's error over its stated sigma
        self._agreed_t = -math.inf  # when a fix last agreed with the hypotheses

        self._learnt = Learnt()
        self._unseen_m = math.inf  # driven since the last frame

    def copy(self) -> "Estimator":
        twin = copy.copy(self)
        twin._hypotheses = [hypothesis.copy() for hypothesis in self._hypotheses]
        twin._dropouts = copy.copy(self._dropouts)
        twin._repeats = copy.copy(self._repeats)
        return twin

    def add_imu(self, t: float, gyro: Vector, accel: Vector) -> None:
        self._vertical = self._vertical.with_sample(t, gyro, accel)
        if t > self._yaw_rate_t + 1:  # the car's own yaw rate comes first, for it needs no vertical
            self._keep_up(t)
            self._gyro = self._gyro.with_sample(t, self._vertical.turn_rate(gyro))

    def add_yaw_rate(self, t: float, value: float) -> None:
        self._keep_up(t)
        self._yaw_rate_t = t
        self._gyro = self._gyro.with_sample(t, value)

    def add_speed(self, t: float, value: float) -> None:
        self._keep_up(t)
        if self._dropouts.admit(t, value):
            self._wheels = self._wheels.with_sample(t, value)
            self._signed_speed |= value < -MOTION.standing_m_s

    def add_pose(self, t: float, position: Floats, sigma_m: float, yaw: float | None) -> None:
        """Another localisation's pose is a fix, and its change of yaw a gyro. Without GNSS it keeps its last sigma."""
        self._keep_up(t)
        if yaw is not None:
            if self._attitude is not None:
                last_t, last_yaw = self._attitude
                self._gyro = self._gyro.with_total(t, math.remainder(yaw - last_yaw, math.tau), t - last_t)
            self._attitude = t, yaw
        if math.isnan(sigma_m):
            sigma_m = self._fix.stated_m if self._fix else FIXES.start_m
        self.add_gnss(t, position, sigma_m)

    def add_gnss(self, t: float, position: Floats, sigma_m: float) -> None:
        lon, lat, height_m = position.tolist()
        if not self._repeats.admit(t, position) or self._repeats.frozen_at_m_s > MOTION.fastest_reverse_m_s / 2:
            return
        if self._fix is not None and t < self._fix.t + FIXES.least_interval_s:
            return
        self._advance(t)
        if not self._hypotheses and not self._waypoints:
            self._plane = Plane(lon, lat)
        against_map_m = math.hypot(self._understated * sigma_m, self._learnt.map_sigma_m)
        fix = Fix(t, self._plane.to_point(lon, lat), sigma_m, against_map_m)
        recent = [each for each in self._waypoints if each.fix.t > t - FIXES.start_window_s]
        self._waypoints = (*recent, Waypoint(fix, self._gyro.total, self._wheels.total))
        if self._hypotheses:
            self._correct_with_fix(fix)
        if not self._hypotheses:
            self._start(fix)
        self._fix = fix
        self._gnss_height_m = height_m
        if self._hypotheses:
            self._follow_lanes()
        else:
            self._supply.look_ahead(t, self._plane, fix.point, np.zeros(2))

    def add_frame(self, t: float, frame: Frame) -> None:
        self._advance(t)
        if not self._hypotheses or self._fix is None:
            return
        around = self._follow_lanes()
        self._hypotheses, self._learnt = correct_with_frame(
            self._hypotheses, frame, around, self._learnt, self._unseen_m, self._fix.sigma_m
        )
        self._unseen_m = 0.0

    def pose(self, t: float) -> MapPose | None:
        """The pose at a time no earlier than the last measurement. It changes nothing."""
        if self._fix is None:
            return None
        ahead = self.copy() if t > self._t else self
        ahead._advance(t)
        if not ahead._hypotheses:
            return self._receivers_pose(t, self._fix)
        lane = lane_of(ahead._hypotheses[0], ahead._surroundings(), self._gnss_height_m)
        return summarise(t, ahead._hypotheses, lane, ahead._plane, self._fix, self._gnss_height_m, self._learnt)

    def _receivers_pose(self, t: float, fix: Fix) -> MapPose:
        """With no heading, it is the last fix, from which the vehicle may have moved in any direction."""
        _, wheels = self._wheels.step(t, 0.0)
        standing = len(self._waypoints) > 1 and t - fix.t < FIXES.lost_s
        speed_m_s = wheels.rate if wheels else MOTION.speed_walk_m_s if standing else _UNKNOWN_SPEED_M_S
        sigma_m = math.hypot(fix.stated_m, speed_m_s * (t - fix.t))
        return MapPose(t, *self._plane.to_lon_lat(fix.point), self._gnss_height_m, None, sigma_m, sigma_m)

    def _surroundings(self) -> Surroundings:
        best = self._hypotheses[0]
        self._supply.look_ahead(self._t, self._plane, best.position, best.state[SPEED] * best.forward)
        return self._supply.surroundings(self._plane)

    def _follow_lanes(self) -> Surroundings:
        around = self._surroundings()
        for hypothesis in self._hypotheses:
            follow_lane(hypothesis, around, self._gnss_height_m)
        return around

    def _start(self, fix: Fix) -> None:
        yaw = self._attitude[1] if self._attitude else None
        _, wheels = self._wheels.step(fix.t, 0.0)
        _, gyro = self._gyro.step(fix.t, 0.0)
        if first := cold_start(self._waypoints, gyro, wheels, yaw):
            self._hypotheses = [first]
            self._agreed_t = fix.t
            self._unseen_m = math.inf

    def _correct_with_fix(self, fix: Fix) -> None:
        assert self._fix is not None
        interval_s = min(fix.t - self._fix.t, 1.0)
        if fix.t - self._fix.t > FIXES.lost_s:  # an outage is no disagreement
            self._agreed_t = fix.t
        reckoning = self._gyro.taken is not None and self._wheels.taken is not None
        before = self._hypotheses[0].copy()
        innovations = [correct_with_fix(hypothesis, fix, self._fix) for hypothesis in self._hypotheses]
        if len({hypothesis.gear for hypothesis in self._hypotheses}) > 1:
            for hypothesis, innovation in zip(self._hypotheses, innovations):
                hypothesis.log_weight += interval_s * innovation.along_log_likelihood
        closest = min(innovations)
        if not reckoning and closest.chi2 > FIXES.outlier_chi2 and closest.distance_m < FIXES.lost_m / 3:
            self._hypotheses.append(after_manoeuvre(before, closest.distance_m))
            correct_with_fix(self._hypotheses[-1], fix, self._fix)
        self._hypotheses = survivors(self._hypotheses)
        excess = min(closest.chi2, FIXES.outlier_chi2) / 2 - 1
        self._understated *= math.exp(excess * interval_s / FIXES.learning_s / 2)
        self._understated = min(max(self._understated, 1.0), FIXES.most_understated)

        held_by_lines = self._hypotheses[0].unmatched_m < HYPOTHESES.evidence_m and closest.distance_m < FIXES.lost_m
        if closest.chi2 < FIXES.outlier_chi2 or held_by_lines:
            self._agreed_t = fix.t
        elif fix.t - self._agreed_t > (FIXES.lost_s if reckoning else FIXES.lost_s / 3):
            self._hypotheses = []
            self._understated = 1.0

    def _keep_up(self, t: float) -> None:
        """Step up to shortly before a sample, so that a stretch without frames is driven with all its samples."""
        if t - self._t > MOTION.step_s:
            self._advance(t - MOTION.step_s / 2)

    def _advance(self, t: float) -> None:
        duration_s = t - self._t
        if duration_s > MOTION.silence_s:
            self._hypotheses = []
            self._waypoints = ()
            self._t = t
        elif duration_s > 0:
            steps = math.ceil(duration_s / MOTION.step_s)
            for remaining in reversed(range(steps)):
                self._step(t - remaining * duration_s / steps)

    def _step(self, t: float) -> None:
        duration_s = t - self._t
        self._t = t
        self._gyro, gyro = self._gyro.step(t, duration_s)
        self._wheels, wheels = self._wheels.step(t, duration_s)
        if not self._hypotheses:
            return
        if wheels is not None and not self._signed_speed:
            moving_off = self._standing and wheels.rate > MOTION.standing_m_s
            self._standing = wheels.rate <= MOTION.standing_m_s
            if moving_off:
                self._hypotheses = survivors([*self._hypotheses, *map(in_other_gear, self._hypotheses)])
        driven_m = [predict(hypothesis, duration_s, gyro, wheels) for hypothesis in self._hypotheses]
        self._unseen_m += driven_m[0]

        best, *others = self._hypotheses
        if best.state[SPEED] < -MOTION.fastest_reverse_m_s and not (wheels and self._signed_speed):
            turn_round(best)
        self._hypotheses = [best, *(each for each in others if each.state[SPEED] > -MOTION.fastest_reverse_m_s)]
        if math.hypot(*best.position) > _PLANE_REACH_M:
            self._lay_plane(*self._plane.to_lon_lat(best.position))

    def _lay_plane(self, lon: float, lat: float) -> None:
        """Covariances stay as they are: the two planes' norths differ by under 0.1° outside the polar regions."""
        old = self._plane
        self._plane = Plane(lon, lat)
        self._waypoints = ()
        for hypothesis in self._hypotheses:
            hypothesis.state[POSITION] = self._plane.to_point(*old.to_lon_lat(hypothesis.position))
            hypothesis.state[HEADING] -= old.north_at(lon)
        if self._fix is not None:
            self._fix = self._fix._replace(point=self._plane.to_point(*old.to_lon_lat(self._fix.point)))
