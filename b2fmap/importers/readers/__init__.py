"""A reader for each format, and how a file's first bytes tell which it is."""

from collections.abc import Callable
from dataclasses import dataclass

from b2fmap.importers.contents import Contents
from b2fmap.importers.profile import Profile
from b2fmap.importers.readers import can_bus, delimited, gpx, mdf, nmea, phones, ros, rtklib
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
