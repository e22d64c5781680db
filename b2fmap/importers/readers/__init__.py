"""A reader for each format, and how a file's first bytes tell which it is."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from b2fmap.errors import InputError
from b2fmap.importers.contents import Contents, listed, naming
from b2fmap.importers.profile import Profile, matches
from b2fmap.importers.readers import can_bus, delimited, gpx, mdf, nmea, openpilot, phones, ros, rtklib
from b2fmap.importers.sources import Source


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[Source], bool]
    read: Callable[[Source, Profile, Contents], None]


# Each is asked in turn. openpilot's files are not among them, as they are read together.
FORMATS = (
    Format("ROS bag", ros.recognises, ros.read),
    Format("MDF", mdf.recognises, mdf.read),
    Format("CAN log", can_bus.recognises, can_bus.read),
    Format("GPX", gpx.recognises, gpx.read),
    Format("RTKLIB solution", rtklib.recognises, rtklib.read),
    Format("GnssLogger", phones.is_gnsslogger, phones.read_gnsslogger),
    Format("NMEA", nmea.recognises, nmea.read),
    Format("Sensor Logger", phones.is_sensor_logger, phones.read_sensor_logger),
    Format("table", delimited.recognises, delimited.read),
)


def read_files(
    sources: list[Source], profile: Profile, progress: Callable[[int], object]
) -> tuple[dict[str, str], Contents]:
    """The format of each file that gave something, and all that they gave. `progress` hears the bytes read."""
    contents = Contents()
    files = {}
    wanted = []
    for source in sources:
        source.progress = progress
        try:
            if any(matches(source.name, pattern) for pattern in profile.ignore):
                contents.left_out.append(f"{source.name}: the profile ignores it")
            elif can_bus.is_database(source):
                contents.databases.append(source)
                files[source.name] = "DBC"
            elif started := phones.phyphox_start(source):
                profile = replace(profile, time=replace(profile.time, started=profile.time.started or started))
                files[source.name] = "phyphox's times"
            else:
                wanted.append(source)
        except InputError as error:
            raise InputError(source.name, f"{error}, or {profile.advice('ignore', repr([source.name]))}") from None

    segments = [source for source in wanted if openpilot.recognises(source)]
    if segments:
        openpilot.read(segments, profile.for_file(segments[0].name), contents)
        files |= {source.name: "openpilot log" for source in segments}
    foreign = []
    for source in (source for source in wanted if source.name not in files):
        kind = next((kind for kind in FORMATS if kind.recognises(source)), None)
        if kind is None and re.search(r'"b2f-(log|drive)/', source.head_text):
            contents.left_out.append(f"{source.name}: it is ready for `b2fmap track` or `b2fmap upload` as it is")
        elif kind is None:
            foreign.append(source.name)
        else:
            before = len(contents.channels) + len(contents.tables)
            with naming(source.name):
                kind.read(source, profile.for_file(source.name), contents)
            if len(contents.channels) + len(contents.tables) > before:
                files[source.name] = kind.name
        source.advance(source.size)
    if foreign:
        contents.left_out.append(f"{listed(foreign)}: in no format that is read")
    contents.left_out += [f"{source.name}: its end, which is cut short" for source in wanted if source.cut_short]
    return files, contents
