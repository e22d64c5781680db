"""ROS 1 bags, and ROS 2's `.db3` and MCAP files. Only the topics that are used are decoded."""

import re
import struct
import tempfile
from array import array
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import zstandard
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats
from b2fmap.formats.limits import check_limit
from b2fmap.importers.channels import (
    MOST_SAMPLES,
    NO_POINTS,
    Assumption,
    Channel,
    Fixes,
    Series,
    needs_extra,
    untyped_markings,
)
from b2fmap.importers.contents import Contents, library_errors
from b2fmap.importers.fixes import stated_sigmas
from b2fmap.importers.profile import Profile, matches
from b2fmap.importers.sources import Source
from b2fmap.importers.tables.table import Table, column
from b2fmap.importers.times import since_start, unix_scale

_MCAP = b"\x89MCAP0\r\n"
_SUFFIXES = {b"#ROSBAG V2.0": ".bag", _MCAP: ".mcap", b"SQLite format 3\x00": ".db3"}
_MCAP_FOOTER = struct.pack("<BQ20x", 2, 20) + _MCAP  # of a file without a summary
_ZSTD = b"\x28\xb5\x2f\xfd"
_SAME_CLOCK_S = 2.0  # topics whose stamps lag the recorder alike, within this, share a clock
_SIDESLIP = 0.1  # of its forward speed; no vehicle moves sideways more
_FIXED_FRAMES = re.compile(r"map|odom|world|earth|utm")
_FIXES = ("NavSatFix", "GPSFix")
_TWISTS = ("Odometry", "TwistStamped", "TwistWithCovarianceStamped", "VelocityReport")
_LINES = ("MarkerArray", "Marker", "Path", "PolygonStamped")
_LINE_MARKERS = (4, 7, 8)  # LINE_STRIP, SPHERE_LIST and POINTS


@dataclass(eq=False)
class _Topic:
    name: str
    role: str  # gnss, imu, twist, lanes or fields
    values: Callable[[Any], list[Any]]  # the rows that one message gives
    recorded: array = field(default_factory=partial(array, "d"))
    stamped: array = field(default_factory=partial(array, "d"))
    numbers: array = field(default_factory=partial(array, "d"))
    lines: list[Floats] = field(default_factory=list)
    frame: str = ""

    def add(self, message: Any, recorded_s: float) -> None:
        header = getattr((getattr(message, "markers", None) or [message])[0], "header", None)
        stamp = getattr(header or message, "stamp", None)
        self.frame = getattr(header, "frame_id", self.frame)
        for row in self.values(message):
            self.recorded.append(recorded_s)
            self.stamped.append(stamp.sec + stamp.nanosec / 1e9 if stamp else 0.0)
            if self.role == "lanes":
                self.lines.append(row)
            else:
                self.numbers.extend(row)
        check_limit(self.name, len(self.recorded), MOST_SAMPLES, "messages", "split the bag")

    def lag_s(self) -> float:
        return float(np.median(np.subtract(self.recorded, self.stamped)))


def recognises(source: Source) -> bool:
    is_other_database = source.head.startswith(b"SQLite") and b"serialization_format" not in source.head
    return source.head.startswith(tuple(_SUFFIXES)) and not is_other_database


def read(source: Source, profile: Profile, contents: Contents) -> None:
    suffix = next(suffix for magic, suffix in _SUFFIXES.items() if source.head.startswith(magic))
    cure = "if its recording was cut off, mend it with `rosbag reindex`" if suffix == ".bag" else ""
    with needs_extra("reading ROS bags"):
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore

    with ExitStack() as stack, library_errors("a ROS bag", cure):
        path = stack.enter_context(source.on_disk(suffix))
        if suffix == ".mcap":
            path = stack.enter_context(_with_footer(path, source))
        # Bags from before ROS 2 Iron do not define their messages.
        bag = stack.enter_context(AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE)))
        topics = {name: _topics(name, info.msgtype or "", profile) for name, info in bag.topics.items()}
        if unused := [f"{name} ({bag.topics[name].msgtype})" for name, found in topics.items() if not found]:
            contents.left_out.append(f"{source.name}: the topics {', '.join(unused)}")
        wanted = [connection for connection in bag.connections if topics[connection.topic]]
        start_ns = bag.start_time
        bytes_per_ns = source.size / max(bag.duration, 1)
        for connection, recorded_ns, data in bag.messages(wanted) if wanted else ():
            source.advance((recorded_ns - start_ns) * bytes_per_ns)
            if suffix != ".bag" and data[:4] == _ZSTD:
                data = zstandard.ZstdDecompressor().stream_reader(data).read()
            message = bag.deserialize(data, connection.msgtype)
            for topic in topics[connection.topic]:
                topic.add(message, recorded_ns / 1e9)

    filled = [topic for found in topics.values() for topic in found if topic.recorded]
    for topic, t, note in _clocks(filled, profile):
        if topic.role == "fields":
            contents.tables.append(_table(topic, t, source.name, profile))
        elif topic.role == "lanes" and _FIXED_FRAMES.search(topic.frame):
            contents.left_out.append(f"{source.name} {topic.name}: its frame {topic.frame!r} is not the vehicle's")
        else:
            for channel in _channels(topic, t, source.name):
                channel.notes.append(note)
                contents.channels.append(channel)


@contextmanager
def _with_footer(path: Path, source: Source) -> Iterator[Path]:
    """The MCAP file, or if its recorder was cut off, a copy of its whole records that ends as it should."""
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(size - len(_MCAP))
        if file.read() == _MCAP:
            yield path
            return
        source.cut_short = True
        with tempfile.TemporaryDirectory(prefix="b2fmap-") as folder:
            with (Path(folder) / "whole.mcap").open("wb") as copy:
                file.seek(0)
                copy.write(file.read(len(_MCAP)))
                while len(start := file.read(9)) == 9:
                    opcode, length = struct.unpack("<BQ", start)
                    if opcode == 0 or file.tell() + length > size:
                        break
                    copy.write(start + file.read(length))
                copy.write(_MCAP_FOOTER)
            yield Path(copy.name)


def _topics(name: str, message_type: str, profile: Profile) -> list[_Topic]:
    kind = message_type.rpartition("/")[2]
    named_for_lanes = matches(name, profile.use.lanes) if profile.use.lanes else "lane" in name.lower()
    found = []
    if kind in _FIXES:
        found.append(_Topic(name, "gnss", _fix))
    elif kind == "Imu":
        found.append(_Topic(name, "imu", _imu))
    elif kind in _TWISTS and (profile.use.speed == name or not re.search("gps|gnss|fix|cmd|command", name.lower())):
        found.append(_Topic(name, "twist", _twist))
    elif kind in _LINES and named_for_lanes:
        found.append(_Topic(name, "lanes", _lines))
    if paths := _field_paths(name, profile):
        found.append(_Topic(name, "fields", lambda message: [[float(_field(message, path)) for path in paths]]))
    return found


def _field_paths(topic: str, profile: Profile) -> list[str]:
    """The fields that the profile's [columns] name, like `/camera/lanes.left.c0`."""
    return [name.removeprefix(f"{topic}.") for name in profile.columns.values() if name.startswith(f"{topic}.")]


def _field(message: Any, path: str) -> Any:
    try:
        steps = re.findall(r"\w+", path)
        return reduce(lambda value, step: value[int(step)] if step.isdigit() else getattr(value, step), steps, message)
    except IndexError:  # a list of lines that is shorter in this frame
        return np.nan


def _fix(fix: Any) -> list[Any]:
    east, north, up = np.diag(np.reshape(fix.position_covariance, (3, 3)))
    if fix.status.status < 0:
        return [[np.nan] * 5]
    return [[fix.longitude, fix.latitude, fix.altitude, (east + north) / 2, up]]


def _xyz(vector: Any) -> list[float]:
    return [vector.x, vector.y, getattr(vector, "z", 0.0)]


def _imu(imu: Any) -> list[Any]:
    return [_xyz(imu.angular_velocity) + _xyz(imu.linear_acceleration)]


def _twist(message: Any) -> list[Any]:
    if hasattr(message, "longitudinal_velocity"):  # Autoware's report
        return [[message.longitudinal_velocity, 0.0, message.heading_rate]]
    while hasattr(message, "twist"):
        message = message.twist
    return [[message.linear.x, message.linear.y, message.angular.z]]


def _lines(message: Any) -> list[Floats]:
    if hasattr(message, "polygon") or hasattr(message, "poses"):
        points = message.polygon.points if hasattr(message, "polygon") else [p.pose.position for p in message.poses]
        return [np.reshape([_xyz(point) for point in points], (-1, 3))]
    lines = []
    for marker in getattr(message, "markers", [message]):
        if marker.action == 0 and marker.type in _LINE_MARKERS and marker.points:
            quaternion = [*_xyz(marker.pose.orientation), marker.pose.orientation.w]
            rotation = Rotation.from_quat(quaternion if any(quaternion) else [0, 0, 0, 1])
            lines.append(rotation.apply([_xyz(point) for point in marker.points]) + _xyz(marker.pose.position))
    return lines or [NO_POINTS]


def _clocks(topics: list[_Topic], profile: Profile) -> Iterator[tuple[_Topic, Floats, str]]:
    """A topic goes by its own stamps if they are on the clock of the fixes, and else by when it was recorded."""
    dated = [topic for topic in topics if unix_scale(np.array(topic.stamped)) == 1]
    reference_s = min(dated, key=lambda topic: topic.role != "gnss").lag_s() if dated else 0.0
    for topic in topics:
        recorded = np.array(topic.recorded) - reference_s
        stamped = np.array(topic.stamped)
        if abs(topic.lag_s() - reference_s) < _SAME_CLOCK_S and stamped.any():
            t = np.where(stamped > 0, stamped, recorded)
            note = "times are the messages' stamps"
        else:
            t = recorded
            note = "times are the recorder's, as the messages' stamps are missing or on another clock"
        if unix_scale(t) != 1:
            t = since_start(t, profile, f"the time of {topic.name}")
        yield topic, t + profile.time.offset_s, note


def _table(topic: _Topic, t: Floats, origin: str, profile: Profile) -> Table:
    columns = []
    for path, cells in zip(_field_paths(topic.name, profile), np.reshape(topic.numbers, (len(t), -1)).T):
        if found := column(f"{topic.name}.{path}", profile):
            found.cells = cells
            found.t = t
            columns.append(found)
    return Table(origin, profile, columns)


def _channels(topic: _Topic, t: Floats, origin: str) -> Iterator[Channel]:
    if topic.role == "lanes":
        markings = untyped_markings(origin, topic.name, t, topic.lines)
        markings.notes.append(Assumption(f"the frame {topic.frame!r} is taken as x forward, y left and z up"))
        yield markings
        return
    rows = np.reshape(topic.numbers, (len(t), -1))
    series = partial(Series, origin=origin, part=topic.name, t=t)
    if topic.role == "gnss":
        lon, lat, height, variance, vertical_variance = rows.T
        yield Fixes(
            origin=origin,
            part=topic.name,
            t=t,
            position=np.column_stack([lon, lat, height]),
            sigma=stated_sigmas(np.sqrt(np.fmax(variance, 0)), np.sqrt(np.fmax(vertical_variance, 0))),
            sea_level_m=np.zeros(len(t)),
        )
    elif topic.role == "imu":
        gyro, accel = np.hsplit(rows, 2)
        yield series(kind="gyro", values=gyro)
        yield series(kind="accel", values=accel)
    else:
        forward, sideways, yaw_rate = rows.T
        # Some drivers give the velocity in east and north, against the convention.
        in_vehicle_axes = np.nansum(np.abs(sideways)) <= _SIDESLIP * np.nansum(np.abs(forward))
        yield series(kind="speed", values=forward if in_vehicle_axes else np.hypot(forward, sideways))
        yield series(kind="yaw_rate", values=yaw_rate)
