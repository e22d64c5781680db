"""The keyframes of one solve as columns: what was measured, and how well."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import median_filter

from b2fmap.arrays import Floats, interpolate, norm
from b2fmap.formats.log import NO_HEIGHT_SIGMA_M
from b2fmap.formats.poses import DEFAULT_SIGMA_M
from b2fmap.geometry.geodesy import LocalFrame, to_ecef
from b2fmap.vehicle.positioning.headings import jitter_m
from b2fmap.vehicle.positioning.keyframes import Keyframe, Turn
from b2fmap.vehicle.positioning.motion_model import Circumstances, Readings, Steps, pack
from b2fmap.vehicle.positioning.mounting import Mounting
from b2fmap.vehicle.positioning.road_view import RoadView
from b2fmap.vehicle.settings import MOTION, POSITIONING, STREAM, VIEW

_NO_TURN = Turn(0.0, np.nan)
_NO_VIEW = RoadView(VIEW.ahead_m, *[np.nan] * 5)
_EXACT_RAD = 1e-4  # the gyro's noise is in its drift, not in the reading of its sum
_SPIKE_FIXES = 5  # a median of this many removes one or two wild fixes
# For a given jitter in fixes a second apart: the white noise, or the random walk per √s, that would explain most of it.
_WHITE_PER_JITTER = 0.7
_WALK_PER_JITTER = 1.9


def _turn(keyframe: Keyframe, mounting: Mounting) -> Turn:
    """From the better of the yaw rate and the IMU."""
    imu = keyframe.imu
    if imu is None or (keyframe.turn is not None and not imu.fast):
        return keyframe.turn or _NO_TURN
    return Turn(float(imu.steps_s @ imu.gyro @ mounting.up), float(norm(imu.gyro_noise * mounting.up)))


def _forward_forces(keyframes: Sequence[Keyframe], mounting: Mounting) -> Floats:
    """At each keyframe: the mean of the intervals on its two sides."""
    usable = mounting.faces_forward
    before = [k.imu.force @ mounting.forward if usable and k.imu and k.imu.fast else np.nan for k in keyframes]
    return (np.array(before) + np.array([*before[1:], np.nan])) / 2


def frame_of(keyframes: Sequence[Keyframe]) -> LocalFrame | None:
    """A frame amid the fixes, wild ones aside. None if there is no fix."""
    fixes = np.array([keyframe.fix.position for keyframe in keyframes if keyframe.fix])
    if len(fixes) == 0:
        return None
    points = to_ecef(fixes)
    return LocalFrame(fixes[norm(points - np.median(points, axis=0)).argmin()])


class Window:
    def __init__(self, keyframes: Sequence[Keyframe], frame: LocalFrame, mounting: Mounting, delay_s: float) -> None:
        self.t = np.array([keyframe.t for keyframe in keyframes])
        self.seconds = np.diff(self.t)
        self.wheel_speed = np.array([keyframe.speed_m_s for keyframe in keyframes], float)
        self.turn_rad, self.turn_noise = np.reshape([_turn(k, mounting) for k in keyframes[1:]], (-1, 2)).T
        self.gyro_angle = np.concatenate([[0], np.cumsum(self.turn_rad)])
        self.view = RoadView(*np.array([keyframe.view or _NO_VIEW for keyframe in keyframes]).T)
        self.forward_force = _forward_forces(keyframes, mounting)
        self._read_fixes(keyframes, frame, delay_s)

    def _read_fixes(self, keyframes: Sequence[Keyframe], frame: LocalFrame, delay_s: float) -> None:
        count = len(keyframes)
        self.fix_t = self.t.copy()
        self.fixes = np.full((count, 3), np.nan)
        sigma = np.tile(DEFAULT_SIGMA_M, (count, 1))
        # A late fix belongs to an earlier keyframe. If that has left the window, the prior has the fix already.
        late = round(delay_s / POSITIONING.keyframe_s)
        for row, keyframe in enumerate(keyframes[late:] if any(k.fix for k in keyframes[late:]) else keyframes):
            if fix := keyframe.fix:
                self.fix_t[row] = fix.t - delay_s
                self.fixes[row] = fix.position
                sigma[row] = fix.sigma
        stated = np.flatnonzero(np.isfinite(self.fixes).all(axis=1))
        self.fixes[stated] = frame.to_local(self.fixes[stated])
        reach_m = POSITIONING.wild_m + STREAM.fastest_m_s * np.ptp(self.t)
        self.fixed = np.flatnonzero(norm(self.fixes) < reach_m)
        self.fixes[np.setdiff1d(stated, self.fixed)] = np.nan
        self.steady_fixes = median_filter(self.fixes[self.fixed], (_SPIKE_FIXES, 1), mode="nearest")
        if len(self.fixed):
            sigma = interpolate(self.t, self.t[self.fixed], sigma[self.fixed])
        level_m, height_m = np.maximum(sigma, POSITIONING.least_gnss_sigma_m).T
        self._level_sigma_m = level_m
        self._height_sigma_m = np.where(height_m < NO_HEIGHT_SIGMA_M, height_m, level_m)  # which keeps the track level
        second = np.floor(self.t[self.fixed] - self.t[0] + POSITIONING.keyframe_s / 2)
        self.each_second = self.fixed[np.unique(second, return_index=True)[1]]
        level, height = np.hsplit(self.fixes[self.each_second], [2])
        self.level_jitter_m = self._jitter(level, self._level_sigma_m)
        self._height_jitter_m = self._jitter(height, self._height_sigma_m)

    def _jitter(self, points: Floats, sigma_m: Floats) -> Floats:
        """Receivers state how far off they are, but not how fast that changes. Their fixes show it."""
        least, most = MOTION.jitter_sigmas
        return np.clip(jitter_m(self.fix_t[self.each_second], points), least * sigma_m, most * sigma_m)

    def steps(self) -> Steps:
        def memory(jitter: Floats, sigma_m: Floats) -> Floats:
            return np.exp(-self.seconds * (_WALK_PER_JITTER * jitter / sigma_m)[1:] ** 2 / 2)

        level = memory(self.level_jitter_m, self._level_sigma_m)
        return Steps(self.seconds, self.turn_rad, level, memory(self._height_jitter_m, self._height_sigma_m))

    def circumstances(self) -> Circumstances:
        return Circumstances(self.fix_t - self.t, self._level_sigma_m, self._height_sigma_m, self.view.ahead_m)

    def readings(self) -> Floats:
        """(n, m), NaN where there is none."""
        east, north, up = self.fixes.T
        readings = Readings(
            fix_east=east,
            fix_north=north,
            fix_up=up,
            wheel_speed=np.abs(self.wheel_speed),
            gyro_angle=self.gyro_angle,
            forward_force=np.where(np.isnan(self.wheel_speed), self.forward_force, np.nan),
            road_direction=self.view.direction_rad,
            road_curvature=self.view.curvature,
            road_rise=self.view.rise,
            angle_to_road=0 * self.view.direction_rad,
        )
        return pack(readings)

    def sigmas(self) -> Floats:
        """(n, m), of the readings' white noise."""
        sigmas = Readings(
            fix_east=_WHITE_PER_JITTER * self.level_jitter_m,
            fix_north=_WHITE_PER_JITTER * self.level_jitter_m,
            fix_up=_WHITE_PER_JITTER * self._height_jitter_m,
            wheel_speed=POSITIONING.wheel_sigma_m_s,
            gyro_angle=_EXACT_RAD,
            forward_force=MOTION.force_sigma_m_s2,
            road_direction=self.view.direction_sigma_rad,
            road_curvature=self.view.curvature_sigma,
            road_rise=VIEW.weave_rad,
            angle_to_road=VIEW.weave_rad + VIEW.ahead_m * np.abs(self.view.curvature) / 4,
        )
        return pack(sigmas)

    def spikes(self) -> Floats:
        """(n, m): how far each fix is from the median of its neighbours, before any track says which are wild."""
        away = np.zeros((len(self.t), 3))
        away[self.fixed] = self.fixes[self.fixed] - self.steady_fixes
        return pack(Readings(*away.T, *[0.0] * (len(Readings._fields) - 3)))
