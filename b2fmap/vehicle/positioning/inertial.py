"""A fixed-lag smoother in GTSAM over GNSS, preintegrated IMU, wheel speed and registrations on the SD+ map."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, C, V, X
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats
from b2fmap.formats.log_frames import Frame
from b2fmap.geometry.geodesy import enu_axes, to_ecef, to_geodetic
from b2fmap.vehicle.positioning import factors
from b2fmap.vehicle.positioning.keyframes import Keyframe
from b2fmap.vehicle.positioning.motion import Motion
from b2fmap.vehicle.positioning.registration import Matcher, Registration
from b2fmap.vehicle.settings import POSITIONING, SD, STREAM

_MOST_ITERATIONS = 12
_SETTLED = 0.1  # a change of the error that is far less than one sigma in one factor


class InertialGraph:
    """Smooths one unbroken run of a fast IMU, whose rough mounting and whose fixes' delay are given."""

    def __init__(self, mounting: Floats, delay_s: float, matcher: Matcher | None, frames: Sequence[Frame]) -> None:
        self._mounting = mounting
        self._delay_s = delay_s
        self._matcher = matcher
        self._frames = frames
        self._first = 0  # number of the window's first keyframe
        self._next = 0  # number of the first keyframe that is not in the graph
        self._factors: list[gtsam.NonlinearFactor] = []
        self._values = gtsam.Values()
        self._matched_t = -np.inf
        self._matched: tuple[int, Registration] | None = None  # the last, and its keyframe
        self._used_t = np.inf  # of the last fix in the graph

    def assumes(self, mounting: Floats, delay_s: float) -> bool:
        return np.array_equal(mounting, self._mounting) and delay_s == self._delay_s

    def solve(self, window: Sequence[Keyframe], rough: Motion, last_chance: bool) -> Motion:
        """Take in the window's new keyframes, and improve on a rough motion of all of them."""
        starting = self._next == 0
        for row in range(self._next - self._first, len(window)):
            guess = None
            if starting:
                guess = gtsam.NavState(gtsam.Rot3(rough.rotation[row]), rough.position[row], rough.velocity[row])
            self._link(window[row], window[row - 1], guess)
            self._add_fix(window, row, rough)
        self._optimise()
        # Registrations wait for the next solve, which comes well within the lag.
        if self._register(window, rough) and last_chance:
            self._optimise()
        numbers = range(self._first, self._next)
        states = [self._state(k) for k in numbers]
        slow = np.array([self._values.atVector(C(k)) for k in numbers])
        to_imu = Rotation.from_euler("ZY", slow[:, [factors.MOUNT_YAW, factors.MOUNT_PITCH]] * [1, -1])
        return replace(
            rough,
            position=np.array([state.position() for state in states]),
            velocity=np.array([state.velocity() for state in states]),
            rotation=np.array([state.attitude().matrix() for state in states]) @ to_imu.as_matrix(),
        )

    def forget(self, count: int) -> None:
        """Replace the oldest keyframes by what they say about the rest."""
        keys = [symbol(self._first + i) for i in range(count) for symbol in (X, V, B, C)]
        old = set(keys)
        touching = [not old.isdisjoint(factor.keys()) for factor in self._factors]
        linear = _graph([f for f, touches in zip(self._factors, touching) if touches]).linearize(self._values)
        _, summary = linear.eliminatePartialSequential(gtsam.Ordering(keys))
        self._factors = [f for f, touches in zip(self._factors, touching) if not touches]
        self._factors += [gtsam.LinearContainerFactor(summary.at(i), self._values) for i in range(summary.size())]
        for key in keys:
            self._values.erase(key)
        self._first += count

    def _state(self, k: int) -> gtsam.NavState:
        return gtsam.NavState(self._values.atPose3(X(k)), self._values.atVector(V(k)))

    def _link(self, keyframe: Keyframe, last: Keyframe, state: gtsam.NavState | None) -> None:
        """Add the next keyframe's variables and factors. With no guess at its state, the IMU makes one."""
        k = self._next
        self._next += 1
        imu = keyframe.imu and keyframe.imu.turned(self._mounting)
        if k == 0:
            assert state is not None
            bias = gtsam.imuBias.ConstantBias()
            slow = np.zeros(factors.SLOW)
            self._factors += factors.priors(k, state)
        else:
            assert imu is not None
            before = self._state(k - 1)
            bias = self._values.atConstantBias(B(k - 1))
            slow = self._values.atVector(C(k - 1))
            summary = factors.preintegrate(imu, enu_axes(to_geodetic(before.position()))[:, 2], bias)
            state = summary.predict(before, bias) if state is None else state
            metres = float(np.linalg.norm(state.position() - before.position()))
            outage = keyframe.fix is None and keyframe.t > self._used_t + POSITIONING.outage_s
            self._factors += [*factors.inertial(k, summary), factors.slow_change(k, summary.deltaTij(), metres, outage)]
            speeds = keyframe.speed_m_s, last.speed_m_s
            if all(speed is not None and abs(speed) < POSITIONING.standing_m_s for speed in speeds):
                self._factors.append(factors.standing(k))
        for key, value in ((X(k), state.pose()), (V(k), state.velocity()), (B(k), bias), (C(k), slow)):
            self._values.insert(key, value)
        self._factors.append(factors.rolling(k, keyframe.speed_m_s, imu))

    def _add_fix(self, window: Sequence[Keyframe], row: int, rough: Motion) -> None:
        """A keyframe's fix bears on the one at which it was taken."""
        fix = window[row].fix
        row -= round(self._delay_s / POSITIONING.keyframe_s)
        if fix is None or row < 0:
            return
        k = self._first + row
        reach_m = POSITIONING.wild_m + STREAM.fastest_m_s * (fix.t - min(self._used_t, fix.t))
        if np.linalg.norm(to_ecef(fix.position) - self._state(k).position()) < reach_m:
            self._used_t = fix.t
            after_s = fix.t - self._delay_s - window[row].t
            self._factors.append(factors.gnss(k, fix, after_s, rough.rotation[row] @ rough.force[row]))

    def _optimise(self) -> None:
        self._values = _optimised(_graph(self._factors), self._values)

    def _register(self, window: Sequence[Keyframe], rough: Motion) -> bool:
        """Match the newest frames with the SD+ map, from the poses just solved."""
        if self._matcher is None:
            return False
        count = len(self._factors)
        for k, (keyframe, yaw_rate) in enumerate(zip(window, rough.yaw_rate), self._first):
            if keyframe.t >= self._matched_t + SD.match_every_s:
                self._matched_t = keyframe.t
                frames = [frame for frame in self._frames if abs(frame.t - keyframe.t) <= POSITIONING.keyframe_s / 2]
                if found := self._matcher.match(keyframe.t, self._state(k), yaw_rate, self._map_offset(k), frames):
                    self._matched = k, found
                    self._factors.append(factors.registration(k, *found))
        return len(self._factors) > count

    def _map_offset(self, k: int) -> Floats:
        """Where the SD+ map is expected to put keyframe k, east and north of its pose.

        What the graph has not yet taken in of the last registration is carried on. Without that, a drifting pose
        would hop to the next lane whenever two fit alike, as they do under a wrong lane count.
        """
        offset = self._values.atVector(C(k))[factors.SD_ERROR]
        if self._matched is None:
            return offset
        last, found = self._matched
        if last < max(self._first, k - SD.forget_s / POSITIONING.keyframe_s):
            return offset
        across_m = found.left @ (found.on_map - self._state(last).position())
        return offset + found.left_en * (across_m - found.left_en @ offset)


def _graph(members: list[gtsam.NonlinearFactor]) -> gtsam.NonlinearFactorGraph:
    graph = gtsam.NonlinearFactorGraph()
    for factor in members:
        graph.add(factor)
    return graph


def _optimised(graph: gtsam.NonlinearFactorGraph, start: gtsam.Values) -> gtsam.Values:
    """Gauss-Newton, and Levenberg-Marquardt only if that fails.

    After an outage the track must swing a long way. The stiff inertial factors make the first step of that look
    worse than none, so a solver that only goes downhill crawls.
    """
    solver = gtsam.GaussNewtonOptimizer(graph, start)
    best = start
    least = solver.error()
    with suppress(RuntimeError):  # an indeterminate system
        for _ in range(_MOST_ITERATIONS):
            before = solver.error()
            solver.iterate()
            if solver.error() < least:
                best = gtsam.Values(solver.values())
                least = solver.error()
            if abs(solver.error() - before) < _SETTLED and solver.error() < least + _SETTLED:
                return best
    params = gtsam.LevenbergMarquardtParams()
    params.setMaxIterations(_MOST_ITERATIONS)
    params.setAbsoluteErrorTol(_SETTLED)
    return gtsam.LevenbergMarquardtOptimizer(graph, best, params).optimize()
