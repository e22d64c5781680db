"""An attitude for poses that come without one, as from GPX or NMEA: the vehicle points along its smoothed track.

A degree of heading moves a marking 20 m ahead by 0.35 m, so the raw step from fix to fix will not do.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import make_smoothing_spline

from b2fmap.arrays import Floats, Mask, dot, interpolate, left_of, runs, unit
from b2fmap.geometry.geodesy import enu_axes, to_geodetic
from b2fmap.vehicle.ego import EgoPoses, unbroken
from b2fmap.vehicle.settings import HEADINGS

_STENCIL = 5  # poses in a fourth difference, which steady bends and braking hardly show in
_MEDIAN_SIGMAS = 0.6745
_LEAST_JITTER_M = 1e-4


class _Motion(NamedTuple):
    position: Floats  # (n, d)
    velocity: Floats
    acceleration: Floats
    steering_m_s: float  # the speed from which on the velocity gives a heading, despite the noise left in it


class HeadingSmoother:
    """Smooths a stream of positions, with a lag."""

    def __init__(self) -> None:
        self._held: EgoPoses | None = None  # from one lag before the last pose passed on
        self._passed_t = -np.inf
        self._forward: Floats = np.zeros(3)  # the last, for a stop that outlasts the lag

    def add(self, poses: EgoPoses) -> None:
        self._held = poses if self._held is None else EgoPoses.concatenate([self._held, poses])

    def release(self, now: float) -> Iterator[EgoPoses]:
        """The poses that have a lag's hindsight."""
        if self._held is None:
            return
        until = now - HEADINGS.lag_s
        for run in unbroken(self._held.t, self._held.position_ecef):
            held = self._held[run]
            if (new := (held.t > self._passed_t) & (held.t <= until)).any():
                poses = self._oriented(held)[new]
                self._forward = poses.rotation[-1, :, 0]
                yield poses
        self._passed_t = until
        self._held = self._held[self._held.t > until - HEADINGS.lag_s]

    def _oriented(self, poses: EgoPoses) -> EgoPoses:
        t = poses.t
        positions = poses.position_ecef
        axes = enu_axes(to_geodetic(positions))
        local = (positions - positions[0]) @ axes[0]
        # What suits a straight would cut a corner, so a second fit follows the points more closely in bends.
        rough = _smoothed(t, local[:, :2], HEADINGS.level_density)
        sideways = np.abs(dot(rough.acceleration, left_of(rough.velocity)))
        sideways *= np.linalg.norm(rough.velocity, axis=1) > rough.steering_m_s
        nearby = np.where(np.abs(t[:, None] - t) <= HEADINGS.bend_s, sideways, 0).max(axis=1)
        level = _smoothed(t, local[:, :2], HEADINGS.level_density, 1 + (nearby / HEADINGS.bend_m_s2) ** 4)
        height = _smoothed(t, local[:, 2:], HEADINGS.height_density)
        known = _driving_forwards(level)
        forward = unit(self._forward + 1e-6 * axes[:, :, 0])
        if known.any():
            directions = unit(np.hstack([level.velocity, height.velocity])[known]) @ axes[0].T
            forward = unit(interpolate(t, t[known], directions))
        left = unit(np.cross(axes[:, :, 2], forward))
        rotation = np.stack([forward, left, np.cross(forward, left)], axis=-1)
        smoothed = positions[0] + np.hstack([level.position, height.position]) @ axes[0].T
        return replace(poses, position_ecef=smoothed, rotation=rotation, oriented=known)


def jitter_m(t: Floats, points: Floats) -> float:
    """The part of the error of points (n, d) that is new in each, from their fourth divided differences."""
    if len(t) < _STENCIL:
        return math.inf
    times = sliding_window_view(t, _STENCIL)
    weights = unit(1 / (times[:, :, None] - times[:, None, :] + np.eye(_STENCIL)).prod(axis=2))
    sizes = np.abs(dot(sliding_window_view(points, _STENCIL, axis=0), weights[:, None]))
    sizes = sizes[sizes > _LEAST_JITTER_M]  # a position that is frozen, or between two roundings, shows nothing
    return float(np.median(sizes)) / _MEDIAN_SIGMAS if len(sizes) else _LEAST_JITTER_M


def _smoothed(t: Floats, points: Floats, density: float, weights: Floats | None = None) -> _Motion:
    """The likeliest motion if acceleration is white noise of this spectral density: a cubic smoothing spline."""
    if len(t) < _STENCIL:
        velocity = np.gradient(points, t, axis=0) if len(t) > 1 else 0 * points
        return _Motion(points, velocity, 0 * points, HEADINGS.slowest_m_s)
    variance = jitter_m(t, points) ** 2
    step_s = float(np.median(np.diff(t)))
    curves = [make_smoothing_spline(t - t[0], column, weights, variance / density) for column in points.T]
    position, velocity, acceleration = (np.column_stack([c(t - t[0], order) for c in curves]) for order in range(3))
    bandwidth_s = max((variance * step_s / density) ** 0.25, step_s / 2)
    velocity_sigma = np.sqrt(variance * step_s / (8 * np.sqrt(2) * bandwidth_s**3))
    return _Motion(
        position, velocity, acceleration, max(HEADINGS.slowest_m_s, velocity_sigma / HEADINGS.heading_sigma_rad)
    )


def _driving_forwards(motion: _Motion) -> Mask:
    """Where the motion shows a heading. Next to a change of gear, only speed tells which way the vehicle faces."""
    speed = np.linalg.norm(motion.velocity, axis=1)
    moving = np.flatnonzero(speed > motion.steering_m_s)
    known = np.zeros(len(speed), bool)
    known[moving] = True
    directions = unit(motion.velocity[moving])
    turned_back = np.zeros(len(speed), bool)
    for flip in np.flatnonzero(dot(directions[:-1], directions[1:]) < np.cos(HEADINGS.gear_change_rad)):
        turned_back[moving[flip] : moving[flip + 1] + 1] = True
    for start, stop in runs(speed < HEADINGS.fastest_reverse_m_s):
        known[start:stop] &= not turned_back[start:stop].any()
    return known
