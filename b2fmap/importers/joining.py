"""One channel of each kind from all that a trip's files offer, on one clock and in the vehicle's conventions."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats, interpolate, norm, unit
from b2fmap.errors import InputError
from b2fmap.geometry.geodesy import to_ecef
from b2fmap.importers.channels import Assumption, Channel, Fixes, Markings, Series, ragged
from b2fmap.importers.evidence import TrackEvidence
from b2fmap.importers.profile import Profile, matches
from b2fmap.importers.times import WITHOUT_STRAYS, iso

C = TypeVar("C", bound=Channel)

_RIVAL_OVERLAP = 0.5  # of the shorter one's span; with less, one file carries on from the other
_SAME_PLACE_M = 0.3  # what rounding does to one receiver's fixes; two receivers differ by more
_SAME_READING = 0.05  # of the readings' size
_FURTHEST_ZONE_H = 14  # from UTC
_MARGIN_S = 60.0  # kept before the first fix and after the last
_GRAVITY_M_S2 = (8.0, 11.5)  # what an accelerometer reads on the whole
_SPEED_RATIO = (0.8, 1.25)  # to the track's: wider than any tyre, and narrower than any other unit
_TURN_RATIO = (1 / 3, 3.0)
_LONGEST_IMU_STEP_S = 1.5  # the accelerometer is not interpolated across more


def chosen(candidates: Sequence[C], key: str, profile: Profile, left_out: list[str]) -> list[C]:
    """Those that the profile's [use] allows."""
    candidates = [channel for channel in candidates if np.isfinite(channel.t).any() or key == "gnss"]
    pattern = getattr(profile.use, key)
    if pattern is None:
        return list(candidates)
    named = [c for c in candidates if pattern and any(matches(name, pattern) for name in (c.origin, c.part, c.name))]
    if pattern and candidates and not named:
        offered = ", ".join(dict.fromkeys(channel.name for channel in candidates))
        raise InputError(f"use.{key}", f"{pattern!r} is none of the trip's: {offered}")
    left_out += [f"{c.name}: the profile does not use its {c.kind}" for c in candidates if c not in named]
    return named


def joined(parts: Sequence[C], key: str, profile: Profile) -> C:
    """Parts that follow each other in time, as one. Of those that say the same the fullest counts."""
    distinct: list[C] = []
    for part in sorted(parts, key=_fullness, reverse=True):
        if twin := next((other for other in distinct if _says_the_same(part, other)), None):
            twin.notes.append(f"{part.name} says the same")
        else:
            distinct.append(part)
    distinct.sort(key=lambda part: _span(part)[0])
    for earlier, later in pairwise(distinct):
        if key != "lanes" and _overlap(earlier, later):
            own_name = earlier.part if earlier.origin == later.origin else earlier.origin
            advice = profile.advice(f"use.{key}", f'"{own_name}"')
            raise InputError("", f"both {earlier.name} and {later.name} give the {key}; {advice}, or the other")
    first = distinct[0]
    if len(distinct) == 1:
        return first
    arrays = [part.arrays() for part in distinct]
    shared = {
        name: np.concatenate([a[name] for a in arrays]) if all(name in a for a in arrays) else None
        for name in arrays[0]
    }
    origins = list(dict.fromkeys(part.origin for part in distinct))
    return replace(
        first,
        origin=" and ".join(origins) if len(origins) <= 2 else f"{origins[0]} and {len(origins) - 1} more files",
        part=", ".join(dict.fromkeys(part.part for part in distinct if part.part)),
        notes=list(dict.fromkeys(note for part in distinct for note in part.notes)),
        skipped=sum((part.skipped for part in distinct), Counter()),
        **shared,  # type: ignore[arg-type]
    )


def _span(channel: Channel) -> tuple[float, float]:
    """Without the few stray times of a clock that was not yet set."""
    t = channel.t[np.isfinite(channel.t)]
    start, end = np.quantile(t, WITHOUT_STRAYS, method="nearest") if len(t) else (0.0, 0.0)
    return start, end


def _overlap(one: Channel, other: Channel) -> bool:
    (start, end), (other_start, other_end) = _span(one), _span(other)
    return min(end, other_end) - max(start, other_start) > _RIVAL_OVERLAP * min(end - start, other_end - other_start)


def _fullness(channel: Channel) -> tuple[bool, int]:
    has_heights = isinstance(channel, Fixes) and bool(np.isfinite(channel.position[:, 2]).any())
    return has_heights, len(channel.t)


def _says_the_same(one: Channel, other: Channel) -> bool:
    """As when an app saves one track in two formats, or a driver publishes its readings raw and filtered."""
    if isinstance(one, Markings) and isinstance(other, Markings):
        return np.array_equal(one.t, other.t, equal_nan=True) and all(map(np.array_equal, one.points, other.points))
    if not _overlap(one, other):
        return False
    t, values = _samples(one)
    other_t, other_values = _samples(other)
    if len(other_t) == 0 or not (shared := (t >= other_t[0]) & (t <= other_t[-1])).any():
        return False
    differences = norm(values[shared] - interpolate(t[shared], other_t, other_values))
    if isinstance(one, Fixes):
        return bool(np.median(differences) < _SAME_PLACE_M)
    return bool(np.linalg.norm(differences) < _SAME_READING * np.linalg.norm(values[shared]))


def _samples(channel: Channel) -> tuple[Floats, Floats]:
    """Times in order, and values (n, d). Those of fixes are places on the ellipsoid."""
    channel = channel.in_order()
    if isinstance(channel, Fixes):
        values = to_ecef(np.column_stack([channel.position[:, :2], np.zeros(len(channel.t))]))
    else:
        assert isinstance(channel, Series)
        values = channel.values[:, None] if channel.values.ndim == 1 else channel.values
    known = np.isfinite(values).all(axis=1)
    return channel.t[known], values[known]


def during(channel: C, fixes: Fixes, profile: Profile) -> C:
    """The part of a channel that the track covers, in order."""
    channel = channel.in_order()
    if len(channel.t) and (channel.t[0] > fixes.t[-1] or channel.t[-1] < fixes.t[0]):
        hours = (fixes.t[0] - channel.t[0]) / 3_600
        spans = f"runs from {_when(channel.t[0])} to {_when(channel.t[-1])}"
        spans += f" but the fixes from {iso(fixes.t[0])} to {iso(fixes.t[-1])}, {hours:+.2f} hours from it"
        line = "time.zone" if profile.time.zone is None and abs(hours) <= _FURTHEST_ZONE_H else "time.offset_s"
        example = '"Europe/Berlin"' if line == "time.zone" else f"{hours * 3_600:.0f}"
        cure = f'if it is of this trip, put `{line} = {example}` under [files."{channel.origin}"] in the profile'
        raise InputError(channel.name, f"{spans}; {cure}, and if not, list it in `ignore`")
    return channel.without((channel.t < fixes.t[0] - _MARGIN_S) | (channel.t > fixes.t[-1] + _MARGIN_S), "no track")


def _when(unix_s: float) -> str:
    return iso(float(np.clip(unix_s, 0, 1e11)))


def checked_speed(speed: Series, track: TrackEvidence, profile: Profile) -> Series:
    ratio = track.speed_ratio(speed.t, speed.values)
    if ratio is not None and not _SPEED_RATIO[0] < ratio < _SPEED_RATIO[1]:
        unit_advice = profile.advice("units.speed", '"km/h"')
        problem = f"is {ratio:.2g} times the speed of the fixes, so its unit or its clock is another"
        raise InputError(speed.name, f'{problem}; {unit_advice}, or `speed = ""` under [use] to do without it')
    return speed


def checked_yaw_rate(yaw_rate: Series, track: TrackEvidence, profile: Profile) -> Series:
    ratio = track.turn_ratio(yaw_rate.t, yaw_rate.values)
    if ratio is None:
        yaw_rate.notes.append(Assumption("it is taken as positive to the left, though the track does not show it"))
        return yaw_rate
    if not _TURN_RATIO[0] < abs(ratio) < _TURN_RATIO[1]:
        unit_advice = profile.advice("units.yaw_rate", '"deg/s"')
        problem = f"turns {abs(ratio):.2g} times as fast as the fixes do"
        raise InputError(yaw_rate.name, f'{problem}; {unit_advice}, or `yaw_rate = ""` under [use] to do without it')
    yaw_rate.notes.append(f"it is positive to the {'left' if ratio > 0 else 'right'}, as the track's bends show")
    return replace(yaw_rate, values=yaw_rate.values * np.sign(ratio))


def with_gravity(motion: Series, gravity: Series) -> Series:
    """An accelerometer's own reading, from the two parts that a phone makes of it."""
    values = motion.values + interpolate(motion.t, gravity.t, gravity.values)
    return replace(motion, kind="accel", values=values, notes=[f"gravity is added from {gravity.name}"])


def inertial(gyro: Series, accel: Series, track: TrackEvidence, left_out: list[str]) -> Series | None:
    """An `imu` at the gyro's times, or just a `yaw_rate` if the two sensors' axes are not those of one IMU."""
    part = ", ".join(dict.fromkeys(filter(None, [gyro.part, accel.part])))
    origin = " and ".join(dict.fromkeys([gyro.origin, accel.origin]))
    felt = float(np.median(norm(accel.values)))
    if not _GRAVITY_M_S2[0] < felt < _GRAVITY_M_S2[1]:
        left_out.append(f"{accel.name}: it reads {felt:.2g} m/s² and not gravity, so it does not show which way is up")
        return None
    nearest = np.searchsorted((accel.t[1:] + accel.t[:-1]) / 2, gyro.t)
    gyro = gyro.without(np.abs(accel.t[nearest] - gyro.t) > _LONGEST_IMU_STEP_S, "no acceleration")
    gyro = replace(gyro, origin=origin, part=part, notes=list(dict.fromkeys(gyro.notes + accel.notes)))
    up = unit(np.median(accel.values, axis=0))
    ratio = track.turn_ratio(gyro.t, gyro.values @ up)
    if ratio is not None and ratio < 0:  # as from an iPhone, which reports gravity and not the force against it
        gyro.notes.append("the gyro turns against the accelerometer's up, so only its yaw rate is used")
        return replace(gyro, kind="yaw_rate", values=-gyro.values @ up)
    gyro.notes.append(f"its axis {'-' if up[np.abs(up).argmax()] < 0 else '+'}{'xyz'[np.abs(up).argmax()]} points up")
    return replace(gyro, kind="imu", values=np.hstack([gyro.values, interpolate(gyro.t, accel.t, accel.values)]))


def mounted(markings: Markings, profile: Profile) -> Markings:
    """Lines from the camera's place and direction to those of the point that the track describes."""
    mounting = profile.mounting
    if not any(mounting.camera_m) and not mounting.camera_yaw_deg:
        return markings
    rotation = Rotation.from_euler("z", mounting.camera_yaw_deg, degrees=True).as_matrix()
    points = ragged([line @ rotation.T + mounting.camera_m for line in markings.points])
    note = f"the camera is at {list(mounting.camera_m)} m, turned {mounting.camera_yaw_deg:g}° to the left"
    return replace(markings, points=points, notes=[*markings.notes, note])
