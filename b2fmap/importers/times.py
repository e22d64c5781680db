"""Dates and clocks in their usual spellings, as Unix seconds in UTC."""

import re
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from b2fmap.arrays import Floats
from b2fmap.errors import InputError
from b2fmap.importers.channels import Assumption
from b2fmap.importers.profile import Profile

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
DAY_S = 86_400.0
WEEK_S = 7 * DAY_S
GPS_EPOCH_S = datetime(1980, 1, 6, tzinfo=UTC).timestamp()
UNIX_RANGE_S = (6e8, 7e9)  # 1989 to 2191: under a factor of 1000, so that a number's size tells its unit
WITHOUT_STRAYS = (0.02, 0.98)  # the quantiles of some times that leave out those of a clock not yet set
# The months at whose start UTC fell a further second behind GPS time (IERS Bulletin C).
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 "
    "1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS_GPS_S = np.array(_LEAP_MONTHS.split(), "datetime64[s]").astype(float) + np.arange(1, 19)
_CLOCK = re.compile(r"(?<![\d+-])(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?\s*([AP]M)?", re.ASCII)
_OFFSET = re.compile(r"(?:Z|UTC|GMT)?\s*(?:([+-])(\d{1,2}):?(\d\d)?)?", re.ASCII)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAY = re.compile(r"^(MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*")


class Undated(InputError):
    """The times are in order, but do not say when they were."""


def iso(unix_s: float) -> str:
    return f"{as_date(unix_s):%Y-%m-%dT%H:%M:%SZ}"


def as_date(unix_s: float) -> datetime:
    return EPOCH + timedelta(microseconds=round(unix_s * 1e6))


def midnight_s(day: date) -> float:
    return (day - EPOCH.date()).days * DAY_S


def gps_to_utc(gps_s: Floats) -> Floats:
    """Times as a GPS clock shows them, counted like Unix time, without the leap seconds that it runs ahead."""
    return gps_s - np.searchsorted(_LEAPS_GPS_S, gps_s, side="right")


def unix_scale(numbers: Floats) -> float | None:
    """The seconds in one unit, if these numbers are Unix times in s, ms, µs or ns."""
    stated = numbers[np.isfinite(numbers) & (numbers > 0)]
    typical = np.median(stated) if len(stated) else 0
    return next(
        (scale for scale in (1.0, 1e-3, 1e-6, 1e-9) if UNIX_RANGE_S[0] < typical * scale < UNIX_RANGE_S[1]), None
    )


def since_start(seconds: Floats, profile: Profile, field: str) -> Floats:
    """Seconds that count from the profile's `started`."""
    started = profile.time.started
    if started is None:
        advice = profile.advice("time.started", '"2027-03-09T14:05:00Z"')
        raise Undated(field, f"is neither an ISO 8601 date nor a Unix time; if it counts from a date, {advice}")
    if started.tzinfo is None:
        return seconds + from_local(np.array([started.replace(tzinfo=UTC).timestamp()]), profile)
    return seconds + started.timestamp()


def over_midnight(clock_s: Floats) -> Floats:
    """Times of day as seconds since the first midnight: a step back of over half a day is a new day."""
    known = np.isfinite(clock_s)
    result = clock_s.copy()
    result[known] = np.unwrap(clock_s[known], period=DAY_S)
    return result


def from_local(wall_s: Floats, profile: Profile) -> Floats:
    """What a wall clock in the profile's zone showed, counted like Unix time, as UTC."""
    if profile.time.zone is None:
        return wall_s
    if (offset_s := _offset_s(profile.time.zone.upper())) is not None:
        return wall_s - offset_s
    try:
        zone = ZoneInfo(profile.time.zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError("time.zone", 'is not known; write it like "Europe/Berlin" or "+01:00"') from None
    wall = pd.to_datetime(np.floor(wall_s), unit="s", errors="coerce")
    try:
        local = wall.tz_localize(zone, ambiguous="infer", nonexistent="NaT")
    except ValueError:
        advice = profile.advice("time.zone", '"+01:00"')
        raise InputError("", f"its times lie in the hour that {zone} has twice in autumn; {advice}") from None
    return wall_s - (wall - local.tz_convert(None)).total_seconds().to_numpy()


def read_dates(cells: list[str], profile: Profile, field: str, notes: list[str], near_s: float | None = None) -> Floats:
    """Texts as Unix times, and NaN for those that are none. Times of day alone are put on the day of `near_s`."""
    if profile.time.format is not None:
        wall_s, offset_s = np.array([_by_format(cell, profile.time.format) for cell in cells]).reshape(-1, 2).T
    else:
        parts = [_split(cell.upper()) for cell in cells]
        clock_s, offset_s = np.array([(clock, offset) for _, clock, offset in parts]).reshape(-1, 2).T
        days = [day for day, _, _ in parts]
        if any(days):
            midnights = _midnights({day for day in days if day}, profile, field)
            wall_s = np.array([midnights.get(day, np.nan) for day in days]) + clock_s
        else:
            wall_s = clock_s
    if np.isfinite(wall_s).any() and np.nanmax(wall_s) < 2 * DAY_S:
        wall_s = on_day(wall_s, profile, field, near_s)
    local = np.isnan(offset_s)
    if (local & np.isfinite(wall_s)).any():
        notes.append(Assumption(f"times without an offset are taken as {profile.time.zone or 'UTC'}"))
    return np.where(local, from_local(wall_s, profile), wall_s - offset_s)


def on_day(clock_s: Floats, profile: Profile, field: str, near_s: float | None) -> Floats:
    """Times of day, with the first on the profile's day or else nearest to a known time."""
    seconds = over_midnight(clock_s)
    if profile.time.day is not None:
        return seconds + midnight_s(profile.time.day)
    if near_s is None:
        advice = profile.advice("time.day", '"2027-03-09"')
        raise Undated(field, f"has times of day but no date; for the date of the first, {advice}")
    return seconds + DAY_S * np.round((near_s - np.nanmin(seconds)) / DAY_S)


def _by_format(cell: str, pattern: str) -> tuple[float, float]:
    """The wall clock's reading and its offset."""
    try:
        when = datetime.strptime(cell, pattern)
    except (ValueError, re.error):
        return np.nan, np.nan
    if when.year == 1900:  # the pattern has no date
        when = when.replace(year=EPOCH.year)
    offset = when.utcoffset()
    return when.replace(tzinfo=UTC).timestamp(), np.nan if offset is None else offset.total_seconds()


def _split(cell: str) -> tuple[str, float, float]:
    """The date's text, the seconds since midnight, and the offset from UTC in seconds or NaN."""
    clock = _CLOCK.search(cell)
    if clock is None:
        try:
            return _split(datetime.fromisoformat(cell).isoformat()) if "T" in cell else ("", np.nan, np.nan)
        except ValueError:
            return "", np.nan, np.nan
    hour, minute, second, fraction, half = clock.groups()
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half == "PM")
    zone = cell[clock.end() :].strip()
    offset_s = _offset_s(zone) if zone else np.nan
    if offset_s is None or hours > 24 or int(minute) > 59 or int(second or 0) > 60:
        return "", np.nan, np.nan
    seconds = 3_600 * hours + 60 * int(minute) + float(f"{second or 0}.{fraction or 0}")
    return cell[: clock.start()].strip(" ,_").removesuffix("T"), seconds, offset_s


def _offset_s(zone: str) -> float | None:
    if (found := _OFFSET.fullmatch(zone)) is None:
        return None
    sign, hours, minutes = found.groups()
    return (-1 if sign == "-" else 1) * (3_600.0 * int(hours or 0) + 60 * int(minutes or 0))


def _midnights(texts: set[str], profile: Profile, field: str) -> dict[str, float]:
    """The start of each date. Of the orders that the spelling allows, the one that fits most dates is right."""
    readings = [
        {text: start for text in texts if (start := _midnight(text, order)) is not None}
        for order in ("dmy", "mdy", "ymd")
    ]
    best = [reading for reading in readings if len(reading) == max(map(len, readings))]
    if len(best[0]) > 1:  # a trip over midnight shows which number is the day
        shortest = min(np.ptp(list(reading.values())) for reading in best)
        best = [reading for reading in best if np.ptp(list(reading.values())) == shortest]
    if any(reading != best[0] for reading in best):
        advice = profile.advice("time.format", '"%d/%m/%Y %H:%M:%S"')
        problem = f"{min(best[0])!r} is no ISO 8601 date, and the order of day and month is not clear"
        raise InputError(field, f"{problem}; {advice}")
    return best[0]


def _midnight(text: str, order: str) -> float | None:
    words = re.findall(r"\d{1,8}|[A-Z]+", _WEEKDAY.sub("", text), re.ASCII)
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3:
        return None
    if words[0].isalpha() or words[1].isalpha():  # a month's name shows the order
        order = "mdy" if words[0].isalpha() else "ymd" if len(words[0]) == 4 else "dmy"
    stated = dict(zip(order, words))
    named_month = stated["m"][:3] in _MONTHS
    year_is_clear = len(words[0]) == 4 or len(words[2]) == 4
    if year_is_clear and len(stated["y"]) != 4:
        return None
    if order == "ymd" and not year_is_clear and "." in text:
        return None
    if order == "mdy" and "." in text and not named_month:  # nobody who writes dots puts the month first
        return None
    try:
        month = _MONTHS.index(stated["m"][:3]) + 1 if named_month else int(stated["m"])
        year = int(stated["y"]) + (0 if year_is_clear else 2000)
        return midnight_s(date(year, month, int(stated["d"])))
    except ValueError:
        return None
