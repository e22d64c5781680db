"""How a road vehicle moves, and what its sensors read of that. Positions are metres in a local east-north-up frame.

Both functions work on whole arrays of states, so that their derivatives are taken by differences.
"""

from typing import Any, NamedTuple

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.vehicle.settings import INERTIAL, VIEW


class State(NamedTuple):
    """One number for each part, or an array of them. The same names serve for their sigmas and their shocks."""

    east: Any = 0.0
    north: Any = 0.0
    up: Any = 0.0
    heading: Any = 0.0  # rad from east, of the travel when going forwards
    speed: Any = 0.0  # m/s, negative in reverse
    acceleration: Any = 0.0
    curvature: Any = 0.0  # 1/m, to the left
    grade: Any = 0.0
    road_heading: Any = 0.0  # of the markings `VIEW.ahead_m` ahead
    road_curvature: Any = 0.0
    east_error: Any = 0.0  # the receiver's slow error, in its own sigmas
    north_error: Any = 0.0
    up_error: Any = 0.0
    wheel_scale: Any = 0.0
    gyro_drift: Any = 0.0  # rad, the summed yaw rate less the body's heading
    gyro_bias: Any = 0.0
    gyro_scale: Any = 0.0
    accel_bias: Any = 0.0  # forwards
    lever_m: Any = 0.0  # from the rear axle to the antenna, which in a bend moves at an angle to the body
    camera_yaw: Any = 0.0  # rad, to the right
    camera_pitch: Any = 0.0  # rad, downwards

    @property
    def body_heading(self) -> Any:
        return self.heading - self.lever_m * self.curvature


class Readings(NamedTuple):
    """What may be measured at a keyframe, or the sigmas of that."""

    fix_east: Any
    fix_north: Any
    fix_up: Any
    wheel_speed: Any  # without a sign
    gyro_angle: Any  # summed since the first keyframe
    forward_force: Any
    road_direction: Any  # these three as in `RoadView`
    road_curvature: Any
    road_rise: Any
    angle_to_road: Any  # read as zero, as a vehicle mostly follows the markings


class Steps(NamedTuple):
    """What is known of the way from each keyframe to the next."""

    seconds: Floats
    turn_rad: Floats  # as the gyro has it
    level_memory: Floats  # the share of the receiver's error that lasts
    height_memory: Floats


class Circumstances(NamedTuple):
    """What the readings of each keyframe depend on, beside its state."""

    fix_after_s: Floats  # from the keyframe to when its fix was taken
    level_sigma_m: Floats  # of that fix
    height_sigma_m: Floats
    view_ahead_m: Floats


def pack(parts: State | Readings) -> Floats:
    return np.stack(np.broadcast_arrays(*parts), axis=-1).astype(float)


def unpack(states: Floats) -> State:
    return State(*np.moveaxis(states, -1, 0))


def _moved(now: State, seconds: Floats, shock: State) -> State:
    """Along a clothoid: the shocks to acceleration and curvature build up evenly over the time."""
    metres = now.speed * seconds + (now.acceleration / 2 + shock.acceleration / 6) * seconds**2
    turn = (now.curvature + shock.curvature / 2) * metres
    direction = now.heading + (now.curvature / 2 + shock.curvature / 6) * metres + shock.heading / 2
    grade = now.grade + shock.grade / 2
    level_m = metres / np.sqrt(1 + grade**2)
    chord_m = level_m * (1 - turn**2 / 24)
    return now._replace(
        east=now.east + chord_m * np.cos(direction),
        north=now.north + chord_m * np.sin(direction),
        up=now.up + level_m * grade,
        heading=now.heading + turn,
        speed=now.speed + (now.acceleration + shock.acceleration / 2) * seconds,
        road_heading=now.road_heading + (now.road_curvature + shock.road_curvature / 2) * metres,
    )


def predict(states: Floats, shocks: Floats, steps: Steps) -> Floats:
    """The states at the next keyframes."""
    now = unpack(states)
    moved = _moved(now, steps.seconds, unpack(shocks))._replace(
        east_error=steps.level_memory * now.east_error,
        north_error=steps.level_memory * now.north_error,
        up_error=steps.height_memory * now.up_error,
        gyro_drift=now.gyro_drift + now.gyro_bias * steps.seconds + now.gyro_scale * steps.turn_rad,
    )
    return pack(moved) + shocks


def measure(states: Floats, at: Circumstances) -> Floats:
    """The readings of sensors without noise."""
    now = unpack(states)
    fixed = _moved(now, at.fix_after_s, State())
    seen_heading = now.road_heading + now.road_curvature * (at.view_ahead_m - VIEW.ahead_m)
    readings = Readings(
        fix_east=fixed.east + at.level_sigma_m * now.east_error,
        fix_north=fixed.north + at.level_sigma_m * now.north_error,
        fix_up=fixed.up + at.height_sigma_m * now.up_error,
        wheel_speed=np.abs(now.speed) * (1 + now.wheel_scale),
        gyro_angle=now.body_heading + now.gyro_drift,
        forward_force=now.acceleration + INERTIAL.gravity_m_s2 * now.grade + now.accel_bias,
        road_direction=seen_heading - now.body_heading + now.camera_yaw,
        road_curvature=now.road_curvature,
        road_rise=now.camera_pitch,
        angle_to_road=now.heading - now.road_heading + now.road_curvature * VIEW.ahead_m,
    )
    return pack(readings)
