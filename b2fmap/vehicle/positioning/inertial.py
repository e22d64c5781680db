"""A fixed-lag smoother in GTSAM over GNSS, preintegrated IMU, wheel speed and registrations on the SD+ map.

Poses leave it late, smoothed and without jumps: the map is drawn from them, and would inherit every jump.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, C, V, X
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats, arc_length, dot, interpolate
from b2fmap.formats.log_frames import Frame
from b2fmap.geometry.geodesy import enu_axes, to_ecef, to_geodetic
from b2fmap.vehicle.ego import EgoPoses
from b2fmap.vehicle.positioning import factors
from b2fmap.vehicle.positioning.keyframes import Fix, Keyframe
from b2fmap.vehicle.positioning.registration import Matcher, Registration
from b2fmap.vehicle.positioning.start import first_states
from b2fmap.vehicle.settings import INERTIAL, POSITIONING, SD, STREAM

_MOST_ITERATIONS, _SETTLED = 12, 0.1  # the latter is far less than one sigma in one factor
_POSES_PER_KEYFRAME = 5  # so that a frame is placed with the pitch and yaw of its own moment


class InertialGraph:
    """Smooths one unbroken run of the IMU."""

    def __init__(self, matcher: Matcher | None, frames: Sequence[Frame]) -> None:
        self._matcher, self._frames = matcher, frames
        self._window: deque[Keyframe] = deque()
        self._first = 0  # number of the window's first keyframe
        self._factors: list[gtsam.NonlinearFactor] = []
        self._values = gtsam.Values()
        self._fixes: deque[Fix] = deque()  # from just before the window on
        self._solved_t = self._matched_t = -np.inf
        self._matched: tuple[int, Registration] | None = None  # the last, and its keyframe
        self._used_t = np.inf  # of the last fix in the graph
        self._joint: Floats | None = None  # the last position passed on, that of the window's first keyframe

    def add(self, keyframe: Keyframe) -> Iterator[EgoPoses]:
        """Take a keyframe, and yield the poses that have become final."""
        self._window.append(keyframe)
        if keyframe.fix is not None:
            self._fixes.append(keyframe.fix)
        if self._factors:
            self._link(self._first + len(self._window) - 1, None)
        if keyframe.t < self._solved_t + POSITIONING.solve_every_s:
            return
        self._solved_t = keyframe.t
        if self._factors or self._start(last_chance=False):
            self._optimise()
            self._register()  # for the next solve, which comes well within the lag
            if count := self._final_count():
                yield self._release(count)
                self._marginalise(count)
        else:
            while self._window[0].t < keyframe.t - POSITIONING.longest_lag_s:
                self._window.popleft()
        while len(self._fixes) > 1 and self._fixes[1].t < self._window[0].t:
            self._fixes.popleft()

    def finish(self) -> Iterator[EgoPoses]:
        if len(self._window) > 1 and (self._factors or self._start(last_chance=True)):
            self._optimise()
            if self._register():
                self._optimise()
            yield self._release(len(self._window) - 1)

    def _start(self, last_chance: bool) -> bool:
        states = first_states(self._window, last_chance)
        if states is None:
            return False
        self._factors += factors.priors(0, states[0])
        for k, state in enumerate(states):
            self._link(k, state)
        return True

    def _state(self, k: int) -> gtsam.NavState:
        return gtsam.NavState(self._values.atPose3(X(k)), self._values.atVector(V(k)))

    def _link(self, k: int, state: gtsam.NavState | None) -> None:
        """Add keyframe k's variables and factors. With no guess at its state, the IMU makes one."""
        keyframe, bias, slow = self._window[k - self._first], gtsam.imuBias.ConstantBias(), np.zeros(factors.SLOW)
        if k > 0:
            before, bias, slow = (
                self._state(k - 1),
                self._values.atConstantBias(B(k - 1)),
                self._values.atVector(C(k - 1)),
            )
            summary = factors.preintegrate(keyframe, enu_axes(to_geodetic(before.position()))[:, 2], bias)
            state = summary.predict(before, bias) if state is None else state
            metres = float(np.linalg.norm(state.position() - before.position()))
            outage = keyframe.t > self._fixes[-1].t + POSITIONING.outage_s
            self._factors += [*factors.inertial(k, summary), factors.slow_change(k, summary.deltaTij(), metres, outage)]
            speeds = keyframe.speed_m_s, self._window[k - self._first - 1].speed_m_s
            if all(speed is not None and abs(speed) < POSITIONING.standing_m_s for speed in speeds):
                self._factors.append(factors.standing(k))
        assert state is not None
        for key, value in ((X(k), state.pose()), (V(k), state.velocity()), (B(k), bias), (C(k), slow)):
            self._values.insert(key, value)
        self._factors.append(factors.rolling(k, keyframe))
        if (fix := keyframe.fix) is not None:
            reach_m = POSITIONING.wild_m + STREAM.fastest_m_s * (fix.t - min(self._used_t, fix.t))
            if np.linalg.norm(to_ecef(fix.position) - state.position()) < reach_m:
                self._used_t = fix.t
                self._factors.append(factors.gnss(k, keyframe.t, fix))

    def _optimise(self) -> None:
        self._values = _optimised(_graph(self._factors), self._values)

    def _register(self) -> bool:
        """Match the newest frames with the SD+ map, from the poses just solved."""
        if self._matcher is None:
            return False
        count = len(self._factors)
        for k, keyframe in enumerate(self._window, self._first):
            if keyframe.t >= self._matched_t + SD.match_every_s:
                self._matched_t = keyframe.t
                frames = [frame for frame in self._frames if abs(frame.t - keyframe.t) <= INERTIAL.keyframe_s / 2]
                yaw_rate = keyframe.gyro[-1, 2] if len(keyframe.gyro) else 0.0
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
        if self._matched is None or self._matched[0] < max(self._first, k - SD.forget_s / INERTIAL.keyframe_s):
            return offset
        last, found = self._matched
        across_m = found.left @ (found.on_map - self._state(last).position())
        return offset + found.left_en * (across_m - found.left_en @ offset)

    def _final_count(self) -> int:
        """How many keyframes have enough fixes behind them, or have waited as long as they may."""
        now, fix_t = self._window[-1].t, np.array([fix.t for fix in self._fixes])
        # Only time with fixes counts as hindsight, so an outage stays open until the far end has been seen for a while.
        hindsight_s = np.cumsum(np.diff(fix_t).clip(max=POSITIONING.lag_s / 4)[::-1])[::-1]
        until = fix_t[:-1][hindsight_s >= POSITIONING.lag_s].max(initial=now - POSITIONING.longest_lag_s)
        return max(sum(keyframe.t <= until for keyframe in self._window) - 1, 0)

    def _release(self, count: int) -> EgoPoses:
        """Dense poses over the window's first `count` intervals."""
        keyframes = list(islice(self._window, count + 1))
        states = [self._state(self._first + i) for i in range(count + 1)]
        t, positions, rotations = _densify(keyframes, states)
        sigma = self._sigmas(t)
        if self._joint is not None:
            # Later fixes have moved the poses since the last were passed on. Go on from those, and ease over.
            offsets = np.exp(-arc_length(positions) / POSITIONING.fade_m)[:, None] * (self._joint - positions[0])
            easing = np.cross(rotations[:, :, 0], -offsets / POSITIONING.fade_m)
            positions, rotations = positions + offsets, Rotation.from_rotvec(easing).as_matrix() @ rotations
            height = dot(offsets, rotations[:, :, 2])
            sigma = np.sqrt(sigma**2 + np.column_stack([dot(offsets, offsets) - height**2, height**2]).clip(0))
        new = slice(0 if self._joint is None else 1, None)
        self._joint = positions[-1]
        return EgoPoses(t[new], positions[new], rotations[new], sigma[new], np.ones(len(t), bool)[new])

    def _sigmas(self, t: Floats) -> Floats:
        """The receiver's own. Smoothing cannot remove an error that drifts, and the SD map's is not this drive's."""
        fix_t = np.array([fix.t for fix in self._fixes])
        sigma = interpolate(t, fix_t, np.array([fix.sigma for fix in self._fixes]))
        sigma[np.abs(t[:, None] - fix_t).min(axis=1) > POSITIONING.outage_s] = np.nan
        return sigma

    def _marginalise(self, count: int) -> None:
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
        for _ in range(count):
            self._window.popleft()
        self._first += count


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
    best, least = start, solver.error()
    with suppress(RuntimeError):  # an indeterminate system
        for _ in range(_MOST_ITERATIONS):
            before = solver.error()
            solver.iterate()
            if solver.error() < least:
                best, least = gtsam.Values(solver.values()), solver.error()
            if abs(solver.error() - before) < _SETTLED and solver.error() < least + _SETTLED:
                return best
    params = gtsam.LevenbergMarquardtParams()
    params.setMaxIterations(_MOST_ITERATIONS)
    params.setAbsoluteErrorTol(_SETTLED)
    return gtsam.LevenbergMarquardtOptimizer(graph, best, params).optimize()


def _densify(keyframes: list[Keyframe], states: list[gtsam.NavState]) -> tuple[Floats, Floats, Floats]:
    """Times, positions and rotations between solved keyframes. The gyro supplies how the turn was spread."""
    key_t = np.array([keyframe.t for keyframe in keyframes])
    attitudes = Rotation.from_matrix([state.attitude().matrix() for state in states])
    shares = np.arange(1, _POSES_PER_KEYFRAME + 1) / _POSES_PER_KEYFRAME
    t, turns = [key_t[:1]], [np.zeros((1, 3))]
    for start, keyframe, solved in zip(key_t, keyframes[1:], (attitudes[:-1].inv() * attitudes[1:]).as_rotvec()):
        elapsed = np.cumsum([0, *keyframe.steps_s])
        measured = np.cumsum([np.zeros(3), *(keyframe.steps_s[:, None] * keyframe.gyro)], axis=0)
        turns.append(interpolate(shares * elapsed[-1], elapsed, measured) + np.outer(shares, solved - measured[-1]))
        t.append(start + shares * (keyframe.t - start))
    times = np.concatenate(t)
    before = np.maximum(np.arange(len(times)) - 1, 0) // _POSES_PER_KEYFRAME
    curve = CubicHermiteSpline(key_t, [s.position() for s in states], [s.velocity() for s in states])
    return times, curve(times), (attitudes[before] * Rotation.from_rotvec(np.vstack(turns))).as_matrix()
