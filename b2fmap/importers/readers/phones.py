"""What is special in the files of three phone apps: Google's GnssLogger, Sensor Logger and phyphox."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from pathlib import PurePosixPath

import numpy as np

from b2fmap.errors import InputError
from b2fmap.importers.channels import Series
from b2fmap.importers.contents import Contents
from b2fmap.importers.profile import Profile
from b2fmap.importers.readers import delimited
from b2fmap.importers.sources import Source
from b2fmap.importers.tables.times import date_rows
from b2fmap.importers.times import UNIX_RANGE_S, as_date

_RECORD = re.compile(r"^#\s*(\w+),(.+)$", re.MULTILINE)
_PROVIDERS = ("gps", "gnss", "flp", "fused")  # the receiver's own first; network positions are never used
# GnssLogger's names, in its versions, for what a table usually calls otherwise.
_HEADINGS = {
    "(UTC)TimeInMs": "UnixTimeMillis",
    "utcTimeMillis": "UnixTimeMillis",
    **{f"UncalAccel{axis}Mps2": f"Accel{axis}Mps2" for axis in "XYZ"},
    **{f"UncalGyro{axis}RadPerSec": f"Gyro{axis}RadPerSec" for axis in "XYZ"},
}
_MOTION_RECORDS = (("UncalGyro", "Gyro"), ("UncalAccel", "Accel"))
# Sensor Logger's files have the same headings, so only their names tell the sensor.
_SENSOR_FILES = {"gyroscope": "gyro", "totalacceleration": "accel", "accelerometer": "motion", "gravity": "gravity"}


def is_gnsslogger(source: Source) -> bool:
    return re.search(r"^#\s*Fix,\s*Provider,", source.head_text, re.MULTILINE) is not None


def read_gnsslogger(source: Source, profile: Profile, contents: Contents) -> None:
    """The file mixes several tables, each row headed by the name of its own."""
    headers = {
        name: [heading.strip() for heading in rest.split(",")] for name, rest in _RECORD.findall(source.head_text)
    }
    mock = headers["Fix"].index("MockLocation") if "MockLocation" in headers["Fix"] else None
    counts = Counter(row[0].lower() if name == "Fix" else name for name, _, row in _records(source))
    provider = next((name for name in _PROVIDERS if counts[name]), None)
    if provider is None:
        raise InputError("", "has no Fix rows from GPS; switch Location on in GnssLogger")

    def add(record: str, rows: Iterator[tuple[int, list[str]]]) -> None:
        headings = [_HEADINGS.get(heading, heading) for heading in headers[record]]
        contents.tables.append(delimited.table_from_rows(source.name, profile, headings, rows))

    fixes = ((number, row) for name, number, row in _records(source) if name == "Fix" and row[0].lower() == provider)
    add("Fix", ((number, row) for number, row in fixes if mock is None or row[mock:][:1] not in (["1"], ["true"])))
    contents.tables[-1].notes.append(f"the fixes of the provider {provider.upper()} are used, but no mock locations")
    for names in _MOTION_RECORDS:
        if record := next((name for name in names if counts[name] and name in headers), None):
            add(record, ((number, row) for name, number, row in _records(source) if name == record))


def _records(source: Source) -> Iterator[tuple[str, int, list[str]]]:
    for number, line in enumerate(source.lines(), 1):
        if line.startswith(("Fix,", "Uncal", "Gyro,", "Accel,")) and "," in line:
            name, *row = line.strip().split(",")
            yield name, number, row


def is_sensor_logger(source: Source) -> bool:
    headings = set(re.findall(r"\w+", source.head_text.partition("\n")[0]))
    is_network = "seconds_elapsed" in headings and _sensor(source) == "locationnetwork"
    return is_network or headings == {"time", "seconds_elapsed", "x", "y", "z"}


def _sensor(source: Source) -> str:
    return PurePosixPath(source.name).name.partition(".")[0].lower()


def read_sensor_logger(source: Source, profile: Profile, contents: Contents) -> None:
    kind = _SENSOR_FILES.get(_sensor(source))
    if kind is None:
        contents.left_out.append(f"{source.name}: a sensor of Sensor Logger that is not needed")
        return
    own = Contents()
    delimited.read(source, profile, own)
    for table in own.tables:
        date_rows(table)
        axes = sorted((c for c in table.columns if c.name in "xyz"), key=lambda column: column.name)
        values = np.column_stack([table.numbers(axis) for axis in axes])
        assert axes[0].t is not None
        channel = Series(kind=kind, origin=source.name, t=axes[0].t, values=values, skipped=table.skipped)
        contents.channels.append(channel.finite())


def phyphox_start(source: Source) -> datetime | None:
    """The date that a phyphox export's times count from, if this is its meta/time.csv and it was never resumed."""
    if not re.match(r'"?event"?.{1,3}experiment time"?.{1,3}system time', source.head_text):
        return None
    starts = re.findall(
        r'^"?START"?[,;\t]0(?:[.,]0+)?(?:E0)?[,;\t](\d+(?:[.,]\d+)?(?:E9)?)', source.head_text, re.MULTILINE
    )
    if len(starts) != 1 or source.head_text.count("START") != 1:
        return None
    unix_s = float(starts[0].replace(",", "."))
    return as_date(unix_s) if unix_s < UNIX_RANGE_S[1] else None
