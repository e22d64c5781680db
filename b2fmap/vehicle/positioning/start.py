"""First guesses for a new graph, which has no heading until the vehicle has moved."""

from collections.abc import Sequence

import gtsam
import numpy as np
from scipy.ndimage import median_filter

from b2fmap.arrays import Floats, Mask
from b2fmap.geometry.geodesy import enu_axes, to_ecef, to_geodetic
from b2fmap.vehicle.positioning.keyframes import Keyframe
from b2fmap.vehicle.settings import HEADINGS, POSITIONING, STREAM


def _speeds(keyframes: Sequence[Keyframe], fix_t: Floats, fixes: Floats) -> Floats:
    """Wheel speed, or else that between fixes."""
    between = np.abs(np.diff(fixes)) / np.diff(fix_t)
    between = median_filter(between, 5, mode="mirror")
    guessed = np.interp([keyframe.t for keyframe in keyframes], (fix_t[1:] + fix_t[:-1]) / 2, between)
    return np.array([guess if k.speed_m_s is None else abs(k.speed_m_s) for k, guess in zip(keyframes, guessed)])


def _gears(t: Floats, velocities: Floats, fix_t: Floats, fixes: Floats, forwards: Mask) -> Floats:
    """1, or −1 in reverse. `velocities` are dead-reckoned as if all were forwards, up to one unknown turn."""
    window_s = POSITIONING.gear_window_s
    turns = (np.interp(t + window_s, fix_t, fixes) - np.interp(t - window_s, fix_t, fixes)) * velocities.conj()
    usual = turns[forwards].sum() if forwards.any() else turns.sum()
    return np.where(~forwards & ((turns * usual.conj()).real < 0), -1.0, 1.0)


def first_states(keyframes: Sequence[Keyframe], last_chance: bool) -> list[gtsam.NavState] | None:
    """Dead reckoning in the plane, turned and shifted on to the fixes. None while they do not yet give a heading."""
    found = [keyframe.fix for keyframe in keyframes if keyframe.fix is not None]
    if len(found) < 2:
        return None
    t, fix_t = np.array([keyframe.t for keyframe in keyframes]), np.array([fix.t for fix in found])
    points = to_ecef([fix.position for fix in found])
    origin = np.median(points, axis=0)
    sane = np.linalg.norm(points - origin, axis=1) <= STREAM.fastest_m_s * np.ptp(fix_t)
    if sane.sum() < 2:
        return None
    axes = enu_axes(to_geodetic(origin))
    local, fix_t = (points[sane] - origin) @ axes, fix_t[sane]
    fixes = local[:, 0] + 1j * local[:, 1]  # in the complex plane, a turn is a product

    speeds = _speeds(keyframes, fix_t, fixes)
    headings = np.exp(1j * np.cumsum([keyframe.turn[2] for keyframe in keyframes]))
    fast = speeds > HEADINGS.fastest_reverse_m_s
    velocities = speeds * headings * _gears(t, speeds * headings, fix_t, fixes, fast)
    path = np.concatenate([[0], np.cumsum(np.diff(t) * (velocities[1:] + velocities[:-1]) / 2)])
    at_fixes = np.interp(fix_t, t, path)
    moved_m = min(np.abs(fixes - fixes[0]).max(), np.abs(at_fixes - at_fixes[0]).max())
    surely_forwards = np.diff(t) @ (speeds * fast)[1:] > POSITIONING.start_distance_m
    if moved_m < (POSITIONING.start_distance_m if surely_forwards else POSITIONING.slow_start_m) and not last_chance:
        return None
    turn = np.exp(1j * np.angle(np.vdot(at_fixes - at_fixes.mean(), fixes - fixes.mean())))
    path = turn * (path - at_fixes.mean()) + fixes.mean()
    return [
        gtsam.NavState(
            gtsam.Rot3(axes).compose(gtsam.Rot3.Yaw(np.angle(heading))),
            origin + axes @ [place.real, place.imag, height],
            axes @ [velocity.real, velocity.imag, 0],
        )
        for heading, place, height, velocity in zip(
            turn * headings, path, np.interp(t, fix_t, local[:, 2]), turn * velocities
        )
    ]
