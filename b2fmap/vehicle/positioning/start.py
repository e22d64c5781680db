"""A first guess at heading and speed, for the smoother to start from. Its hard part is to tell forwards from reverse.

Places and velocities are complex numbers here, so that a turn is a product.
"""

from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats, Ints, groups, interpolate
from b2fmap.vehicle.positioning.window import Window
from b2fmap.vehicle.settings import HEADINGS, POSITIONING, STREAM

_FAST_CHORD_S = 1.0  # either side of a keyframe, for its velocity...
_SLOW_CHORD_S = 3.0  # ...and at a speed that could be in reverse
_CHORD_JITTERS = 8.0  # a shorter chord, or leg, may be the wander of a standing receiver
_SHORTEST_LEG_M = 3.0


class Guess(NamedTuple):
    heading: Floats  # (n,)
    speed: Floats  # (n,), negative in reverse
    moved: bool  # whether the fixes show any heading
    sure: bool  # whether some of that motion was too fast or too long to be in reverse


def _chords(window: Window, reach_s: float) -> tuple[Floats, Floats]:
    """The velocity of the fixes at each keyframe, and the length of the chord that shows it."""
    fix_t = window.fix_t[window.fixed]
    start = np.clip(window.t - reach_s, fix_t[0], fix_t[-1])
    end = np.clip(window.t + reach_s, fix_t[0], fix_t[-1])
    chord = (interpolate(end, fix_t, window.steady_fixes) - interpolate(start, fix_t, window.steady_fixes)) @ [1, 1j, 0]
    return chord / np.maximum(end - start, 1e-9), np.abs(chord)


def _legs(directions: Floats) -> Ints:
    """A number for each direction, which goes up by one wherever the motion turns back."""
    turned_back = (directions[1:] * directions[:-1].conj()).real < 0
    return np.concatenate([[0], np.cumsum(turned_back)])[: len(directions)]


def _gears(leg: Ints, speed: Floats, first_gear: float | None) -> tuple[Floats, bool]:
    """1, or −1 in reverse, and whether that is sure. Gears alternate from the nearest leg that must be forwards."""
    metres = np.bincount(leg, speed * POSITIONING.keyframe_s)
    fast_metres = np.bincount(leg, speed * POSITIONING.keyframe_s * (speed > HEADINGS.fastest_reverse_m_s))
    forwards = np.flatnonzero((fast_metres > POSITIONING.start_distance_m) | (metres > POSITIONING.slow_start_m))
    if len(forwards):
        nearest = forwards[np.abs(leg[:, None] - forwards).argmin(axis=1)]
        return (-1.0) ** (leg - nearest), True
    if first_gear is not None:
        return first_gear * (-1.0) ** leg, False
    return (-1.0) ** (leg - metres.argmax()), False


def first_guess(window: Window, first_heading: float | None, gyro_bias: float) -> Guess:
    """`first_heading` is that at the first keyframe, if an earlier window has shown it."""
    t = window.t
    turned = np.concatenate([[0], np.cumsum(window.turn_rad - gyro_bias * window.seconds * (window.turn_rad != 0))])
    wheels = np.isfinite(window.wheel_speed)
    if len(window.fixed) < 2:
        speed = np.interp(t, t[wheels], window.wheel_speed[wheels]) if wheels.any() else np.zeros(len(t))
        return Guess((first_heading or 0.0) + turned, speed, moved=False, sure=False)

    velocity, chord_m = _chords(window, _FAST_CHORD_S)
    slow = np.abs(velocity) < HEADINGS.fastest_reverse_m_s
    slow_velocity, slow_chord_m = _chords(window, _SLOW_CHORD_S)
    velocity[slow] = slow_velocity[slow]
    chord_m[slow] = slow_chord_m[slow]
    seen = np.abs(t[:, None] - t[window.fixed]).min(axis=1) <= STREAM.longest_pose_gap_s / 2
    speed = np.where(wheels, np.abs(window.wheel_speed), np.interp(t, t[seen], np.abs(velocity[seen])))
    wander_m = _CHORD_JITTERS * window.level_jitter_m
    rows = np.flatnonzero(seen & (speed > HEADINGS.slowest_m_s) & ((chord_m > wander_m) | wheels | ~slow))
    directions = velocity * np.exp(-1j * turned)
    shortest_m = max(_SHORTEST_LEG_M, wander_m.mean())
    legs = [rows[members] for members in groups(_legs(directions[rows]))]
    rows = np.concatenate([rows[:0], *(leg for leg in legs if speed[leg].sum() * POSITIONING.keyframe_s > shortest_m)])
    if len(rows) == 0:
        heading = np.angle(directions.sum()) if first_heading is None else first_heading
        return Guess(heading + turned, speed * wheels, moved=False, sure=False)

    first_gear = None if first_heading is None else np.sign(np.cos(np.angle(directions[rows[0]]) - first_heading))
    gears, sure = _gears(_legs(directions[rows]), speed[rows], first_gear)
    heading = turned + np.interp(t, t[rows], np.unwrap(np.angle(directions[rows] * gears)))
    if first_heading is not None:
        heading += 2 * np.pi * np.round((first_heading - heading[0]) / (2 * np.pi))
    reverse = (window.wheel_speed < 0) | (seen & (np.interp(t, t[rows], gears) < 0))
    return Guess(heading, np.where(reverse, -speed, speed), moved=True, sure=sure)
