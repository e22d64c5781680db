"""The track of one text file, for programs that add their own detections."""

from collections.abc import Callable, Mapping
from datetime import date, datetime
from pathlib import Path

import numpy as np

from b2fmap.errors import InputError
from b2fmap.formats.fields import read_date
from b2fmap.formats.files import PathLike
from b2fmap.formats.limits import DEFAULT_LIMITS
from b2fmap.formats.poses import read_poses
from b2fmap.importers.channels import Fixes
from b2fmap.importers.contents import Contents, naming
from b2fmap.importers.fixes import check_geoid, usable_fixes
from b2fmap.importers.profile import Gnss, Keywords, Profile, Time
from b2fmap.importers.readers import delimited, gpx, nmea, phones, rtklib
from b2fmap.importers.recording import Recording
from b2fmap.importers.sources import Source, file_source
from b2fmap.importers.tables.fixes import missing_place, place_columns, table_fixes
from b2fmap.importers.tables.table import meaning_of_key
from b2fmap.importers.times import as_date


def read_csv(
    path: PathLike,
    *,
    columns: Mapping[str, str] | None = None,
    crs: str | None = None,
    geoid_m: float | None = None,
    started: datetime | str | None = None,
    day: date | str | None = None,
    time_format: str | None = None,
    trip: int | None = None,
) -> Recording:
    """A table with a row for each fix or pose. RTKLIB's, TUM's and GnssLogger's files count as tables.

    `columns` gives the heading for a meaning, like `{"time": "stamp"}`, and an empty one switches it off. With `crs`,
    lon and lat are that system's easting and northing. `geoid_m`, sea level's height above the ellipsoid, replaces
    the built-in geoid. Times are dates, Unix times, seconds since `started`, or times of day from `day` on;
    `time_format` is a pattern of `strptime` for any other spelling. `trip` picks one of several, from 1.
    """
    for key in columns or {}:
        meaning_of_key(key)
    start = None if started is None else read_date(started, "started")
    time = Time(started=start, day=_day(day), format=time_format, trip=trip)
    return _read(path, _read_table, Keywords(columns=dict(columns or {}), time=time, gnss=Gnss(crs, geoid_m=geoid_m)))


def read_gpx(path: PathLike, *, geoid_m: float | None = None, trip: int | None = None) -> Recording:
    """The track points of a GPX file.

    `<ele>` is taken as above sea level. `geoid_m` is sea level's height above the ellipsoid, in place of the
    built-in geoid, for points without `<geoidheight>`; 0 keeps all heights as they are. `trip` picks one of several.
    """
    return _read(path, gpx.read, Keywords(time=Time(trip=trip), gnss=Gnss(geoid_m=geoid_m)))


def read_nmea(
    path: PathLike, *, day: date | str | None = None, geoid_m: float | None = None, trip: int | None = None
) -> Recording:
    """The fixes of a log, dated by its RMC or ZDA sentences, with the accuracy from GST if it has any.

    `day` is the UTC date of the first fix, for a log without dates or one that is 1024 weeks behind. `geoid_m` is sea
    level's height above the ellipsoid, for a receiver that does not state it. `trip` picks one of several.
    """
    return _read(path, nmea.read, Keywords(time=Time(day=_day(day), trip=trip), gnss=Gnss(geoid_m=geoid_m)))


def _day(value: date | str | None) -> date | None:
    return None if value is None else read_date(value if isinstance(value, datetime) else str(value), "day").date()


def _read_table(source: Source, profile: Profile, contents: Contents) -> None:
    if rtklib.recognises(source):
        rtklib.read(source, profile, contents)
        return
    reader = phones.read_gnsslogger if phones.is_gnsslogger(source) else delimited.read
    reader(source, profile, contents)
    if not contents.tables:
        cure = profile.advice("columns.time", '"its heading"')
        raise InputError("", f"has no column for time, lat or lon; head them so, or {cure} and likewise for the others")
    table = contents.tables[0]
    found = {column.heading.meaning for column in table.columns if column.stated}
    if absent := [name for key, name in profile.columns.items() if name and meaning_of_key(key).meaning not in found]:
        raise InputError("", f"has no column headed {absent[0]!r}; check `columns`")
    if (place := place_columns(table)) is None:
        raise missing_place(table)
    contents.channels.append(table_fixes(table, *place))


def _read(path: PathLike, reader: Callable[[Source, Profile, Contents], None], profile: Keywords) -> Recording:
    check_geoid(profile.gnss.geoid_m)
    with naming(str(path)):
        source = file_source(Path(path))
        if not source.head_text.strip():
            raise InputError("", "is empty")
        contents = Contents()
        reader(source, profile, contents)
        if source.cut_short:
            raise InputError("", "the compressed data is cut short; `b2fmap import` reads it as far as it goes")
        if not contents.channels:
            raise InputError("", contents.left_out[0].removeprefix(f"{source.name}: "))
        assert isinstance(contents.channels[0], Fixes)
        fixes = usable_fixes(contents.channels[0], profile)

        started = profile.time.started
        if started is None or np.abs(fixes.t - started.timestamp()).max() > DEFAULT_LIMITS.time_s:
            started = read_date(as_date(fixes.t[0]), "date")
        t = (np.rint(fixes.t * 1e6) - round(started.timestamp() * 1e6)) / 1e6
        poses = {"t": t, "position": fixes.position, "sigma": fixes.sigma, "quaternion_wxyz": fixes.quaternion_wxyz}
        return Recording(started, read_poses(poses), fixes.skipped.total(), tuple(fixes.notes))
