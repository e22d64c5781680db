"""From a trip's files to its log: recognise each, read it, and join the channels by their times."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from b2fmap.errors import InputError
from b2fmap.formats.log import FORMAT
from b2fmap.formats.poses import read_poses
from b2fmap.importers import joining
from b2fmap.importers.channels import Channel, Fixes, Markings, Series
from b2fmap.importers.contents import MOST_LISTED, Contents, listed, naming
from b2fmap.importers.evidence import TrackEvidence
from b2fmap.importers.fixes import check_geoid, usable_fixes
from b2fmap.importers.profile import Profile, matches
from b2fmap.importers.readers import read_files
from b2fmap.importers.sources import trip_sources
from b2fmap.importers.tables.fixes import missing_place, place_columns, table_fixes
from b2fmap.importers.tables.lanes import may_have_lanes, table_lanes
from b2fmap.importers.tables.motion import table_motion
from b2fmap.importers.tables.table import Table, meaning_of_key
from b2fmap.importers.tables.times import date_rows, has_times, missing_times
from b2fmap.importers.times import as_date

Progress = Callable[[int, int], object]  # hears the bytes read since it last heard, and those of the whole trip


@dataclass(frozen=True, eq=False)
class Trip:
    files: dict[str, str]  # the format of each file that was read
    fixes: Fixes
    motion: dict[str, Series]  # any of speed, yaw_rate and imu
    markings: Markings | None
    left_out: list[str]  # each with the reason
    vehicle: str | None

    @property
    def channels(self) -> list[Channel]:
        return [self.fixes, *self.motion.values(), *([self.markings] if self.markings else [])]

    @property
    def id(self) -> str:
        """From the track alone, so that neither moving the files nor naming the vehicle makes another drive."""
        places = np.rint(self.fixes.position[:, :2] * 1e7).astype("<i8")
        return f"{as_date(self.fixes.t[0]):%Y%m%dT%H%M%SZ}-{hashlib.sha256(places.tobytes()).hexdigest()[:8]}"

    def log(self) -> dict[str, Any]:
        """The values of its `b2f-log/1`, with NumPy arrays in place of long lists."""
        fixes = self.fixes
        log: dict[str, Any] = {"format": FORMAT, "id": self.id, "started": as_date(fixes.t[0]).isoformat()}
        if self.vehicle is not None:
            log["vehicle"] = self.vehicle
        track = {"t": self._seconds(fixes), "position": fixes.position, "sigma": fixes.sigma}
        if fixes.quaternion_wxyz is not None:
            log["poses"] = {**track, "quaternion_wxyz": fixes.quaternion_wxyz}
        elif self.motion or self.markings:
            log["gnss"] = track
        else:  # with nothing to combine them with, the fixes are the poses
            log["poses"] = track
        for kind, series in self.motion.items():
            if kind == "imu":
                gyro, accel = np.hsplit(series.values, 2)
                log[kind] = {"t": self._seconds(series), "gyro": gyro, "accel": accel}
            else:
                log[kind] = {"t": self._seconds(series), "value": series.values}
        return {**log, "frames": self._frames()}

    def _seconds(self, channel: Channel) -> np.ndarray:
        return (np.rint(channel.t * 1e6) - np.rint(self.fixes.t[0] * 1e6)) / 1e6

    def _frames(self) -> list[dict[str, Any]]:
        if (lines := self.markings) is None:
            return []
        frames: dict[float, list[dict[str, Any]]] = {}
        rows = zip(self._seconds(lines).tolist(), lines.points, lines.types, lines.colours, lines.confidence.tolist())
        for t, points, type, colour, confidence in rows:
            seen = frames.setdefault(t, [])
            if len(points):
                seen.append({"type": type, "points": points.round(3)})
                if colour != "unknown":
                    seen[-1]["colour"] = colour
                if not np.isnan(confidence):
                    seen[-1]["confidence"] = round(min(max(confidence, 0.0), 1.0), 3)
        return [{"t": t, "markings": markings} for t, markings in frames.items()]


def read_trip(path: Path, profile: Profile, progress: Progress = lambda *_: None) -> Trip:
    """`path` is a file, or a folder or archive of one trip's files. Errors start with it."""
    check_geoid(profile.gnss.geoid_m)
    for key in profile.columns:
        meaning_of_key(key)
    try:
        with trip_sources(path) as sources:
            total = sum(source.size for source in sources)
            files, contents = read_files(sources, profile, lambda count: progress(count, total))
        return _join(files, contents, profile)
    except InputError as error:
        field = error.field.removeprefix(path.name).lstrip("/: ") if path.is_file() else error.field
        raise type(error)(f"{path}: {field}" if field else str(path), error.problem) from error.__cause__


def _join(files: dict[str, str], contents: Contents, profile: Profile) -> Trip:
    left_out = contents.left_out
    _check_named_columns(contents.tables, profile)
    fixes = _track(contents, profile)
    track = TrackEvidence(fixes)
    for table in contents.tables:
        with naming(table.origin):
            contents.channels += _other_channels(table, track, left_out)

    motion = _motion([c for c in contents.channels if isinstance(c, Series)], fixes, track, profile, left_out)
    if fixes.quaternion_wxyz is not None:
        _check_orientation(fixes, profile)
        left_out += [f"{series.name}: poses with an orientation need no {kind}" for kind, series in motion.items()]
        motion = {}
    parts = joining.chosen([c for c in contents.channels if isinstance(c, Markings)], "lanes", profile, left_out)
    parts = [joining.mounted(part, profile.for_file(part.origin)) for part in parts]
    markings = joining.during(joining.joined(parts, "lanes", profile), fixes, profile) if parts else None
    return Trip(files, fixes, motion, markings, left_out, profile.vehicle)


def _check_orientation(fixes: Fixes, profile: Profile) -> None:
    try:
        read_poses({"t": fixes.t - fixes.t[0], "position": fixes.position, "quaternion_wxyz": fixes.quaternion_wxyz})
    except InputError as error:
        axes = profile.advice("mounting.pose_axes", '"right-down-forward"')
        cure = f'for a camera\'s axes, {axes}; to do without them, `qw = ""` under [columns]'
        raise InputError(fixes.origin, f"{error.problem.partition(';')[0]}; {cure}") from None


def _check_named_columns(tables: list[Table], profile: Profile) -> None:
    found = {(column.heading.line, column.heading.meaning) for t in tables for column in t.columns if column.stated}
    for key, name in profile.columns.items():
        heading = meaning_of_key(key)
        if name and tables and (heading.line, heading.meaning) not in found:
            offered = [name for table in tables for name in (*(c.name for c in table.columns), *table.others)]
            raise InputError(f"columns.{key}", f"no column or signal is named {name!r}; there are {listed(offered)}")


def _track(contents: Contents, profile: Profile) -> Fixes:
    candidates = [channel for channel in contents.channels if isinstance(channel, Fixes)]
    reasons = []
    for table in contents.tables:
        if profile.use.gnss is not None and not matches(table.origin, profile.use.gnss):
            continue
        with naming(table.origin):
            place = place_columns(table)
            if place and has_times(table):  # without, it is a list of places
                candidates.append(table_fixes(table, *place))
            else:
                reason = missing_times(table) if place else missing_place(table)
                reasons.append(f"{table.origin} {reason}{_other_names(table)}")
    parts = joining.chosen(candidates, "gnss", profile, contents.left_out)
    if not parts:
        reasons = [*reasons, *contents.left_out] or ["it holds no files"]
        raise InputError("", f"no GNSS track was found: {'. '.join(reasons[:MOST_LISTED])}")
    fixes = joining.joined(parts, "gnss", profile)
    with naming(fixes.origin):
        return usable_fixes(fixes, profile.for_file(parts[0].origin))


def _other_names(table: Table) -> str:
    return f" (not understood: {listed(table.others)})" if table.others else ""


def _other_channels(table: Table, track: TrackEvidence, left_out: list[str]) -> list[Channel]:
    """Speed, yaw rate, IMU and lanes. A table that has none of them need not have times that can be read."""
    channels: list[Channel] = []
    meanings = {column.heading.meaning for column in table.columns}
    has_motion = bool(meanings & {"speed", "yaw_rate", "gyro_z", "accel_z"})
    if may_have_lanes(table) or (has_motion and has_times(table)):
        date_rows(table, track.started_s)
        channels += table_motion(table, track, left_out)
        if table.profile.use.lanes != "" and (markings := table_lanes(table, track)):
            channels.append(markings)
    unused = [column.name for column in table.columns if column.name not in table.used] + table.others
    if unused:
        left_out.append(f"{table.origin}: {listed(unused)}")
    return channels


def _motion(
    offered: list[Series], fixes: Fixes, track: TrackEvidence, profile: Profile, left_out: list[str]
) -> dict[str, Series]:
    def one(kind: str, key: str) -> Series | None:
        parts = joining.chosen([series for series in offered if series.kind == kind], key, profile, left_out)
        left_out.extend(f"{part.name}: its {kind} is always zero" for part in parts if not part.values.any())
        if not (parts := [part for part in parts if part.values.any()]):
            return None
        series = joining.during(joining.joined(parts, key, profile), fixes, profile).finite()
        return series if len(series.t) > 1 else None

    motion = {}
    if speed := one("speed", "speed"):
        motion["speed"] = joining.checked_speed(speed, track, profile)
    if yaw_rate := one("yaw_rate", "yaw_rate"):
        motion["yaw_rate"] = joining.checked_yaw_rate(yaw_rate, track, profile)
    gyro = one("gyro", "imu")
    accel = one("accel", "imu")
    if accel is None and (without_gravity := one("motion", "imu")) and (gravity := one("gravity", "imu")):
        accel = joining.with_gravity(without_gravity, gravity)
    if gyro and accel:
        if imu := joining.inertial(gyro, accel, track, left_out):
            motion.setdefault(imu.kind, imu)
    elif alone := gyro or accel:
        left_out.append(f"{alone.name}: an IMU needs both a gyro and an accelerometer")
    return motion
