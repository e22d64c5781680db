"""When each row of a table was recorded."""

import re
import time

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.errors import InputError
from b2fmap.formats.fields import shown
from b2fmap.importers import times
from b2fmap.importers.tables.headings import SECONDS, words_of
from b2fmap.importers.tables.table import Column, Table

_SAME_CLOCK_S = 1.0  # two time columns that agree within this are two spellings of one
_SPELLED = re.compile(r"\d[:/T]\d|\d-\d|\d\.\d+\.\d")
_SAMPLE = 100


def date_rows(table: Table, near_s: float | None = None) -> None:
    """Give the columns their Unix times. `near_s` is about when the trip began, if another file has told."""
    undated = [column for column in table.columns if column.t is None]
    if undated:
        t = _row_times(table, near_s) + table.profile.time.offset_s
        t[~((t >= 0) & (t < times.UNIX_RANGE_S[1]))] = np.nan
        for column in undated:
            column.t = t


def has_times(table: Table) -> bool:
    return any(column.t is not None or column.heading.meaning in ("time", "date", "week") for column in table.columns)


def missing_times(table: Table) -> InputError:
    advice = table.profile.advice("columns.time", '"its heading"')
    return InputError("", f"has no column for time; head it time or timestamp, or {advice}")


def _row_times(table: Table, near_s: float | None) -> Floats:
    candidates = table.candidates("time")
    week = table.find("week")
    of_week = table.find("time_of_week") or (candidates[0] if candidates else None)
    if week and of_week and not any(column.stated for column in candidates):
        seconds = table.measures(of_week, SECONDS)
        if (seconds <= times.WEEK_S).any():
            table.notes.append(f"times are the GPS week {week.name!r} and its seconds {of_week.name!r}")
            return times.gps_to_utc(times.GPS_EPOCH_S + table.numbers(week) * times.WEEK_S + seconds)
    candidates = candidates or table.candidates("date")
    if not candidates:
        raise missing_times(table)

    readings, undated = [], []
    for column in candidates:
        notes: list[str] = []
        try:
            readings.append((column, _read(table, column, notes, near_s), notes))
        except times.Undated as error:  # such as the seconds since the start, beside a date
            undated.append(error)
    if not readings:
        raise undated[0]
    chosen, t, notes = readings[0]
    for other, other_t, _ in readings[1:]:
        if not (np.abs(other_t - t) <= _SAME_CLOCK_S).sum() > np.isfinite(t).sum() / 2:
            raise table.ambiguity(chosen, other)
    if np.isnan(t).all() and len(t):
        advice = table.profile.advice("time.format", '"%d/%m/%Y %H:%M:%S"')
        problem = f"{shown(_with_dates(table, chosen)[0])} is no ISO 8601 date or other usual spelling of a time"
        raise InputError(f"column {chosen.name!r}", f"{problem}; {advice}")
    table.notes += notes
    return t


def _read(table: Table, column: Column, notes: list[str], near_s: float | None) -> Floats:
    profile = table.profile
    field = f"column {column.name!r}"
    words = words_of(column.name)
    counts_from_gps_epoch = "gps" in words and "epoch" in words
    in_gps_time = profile.time.scale == "gps" or (profile.time.scale is None and "gpst" in words)
    sample = column.cells[:: len(column.cells) // _SAMPLE + 1].tolist()
    spelled = sum(bool(_SPELLED.search(str(cell))) for cell in sample) > sum(map(bool, sample)) / 2
    if spelled or profile.time.format is not None:
        t = times.read_dates(_with_dates(table, column), profile, field, notes, near_s)
        notes.append(f"times are the dates in {column.name!r}")
    else:
        numbers = table.numbers(column)
        if np.isnan(numbers).all():
            return numbers
        unit_s = table.scale(column, SECONDS) or next((SECONDS[word] for word in words if word in SECONDS), None)
        by_size = times.unix_scale(numbers * (unit_s or 1.0))
        seconds = numbers * (unit_s or 1.0) * (by_size or 1.0)
        if by_size is None or (counts_from_gps_epoch and profile.time.started is not None):
            notes.append(f"times in {column.name!r} count from the given start")
            return times.since_start(seconds, profile, field)
        t = np.where(seconds > 0, seconds, np.nan)
        if counts_from_gps_epoch or in_gps_time:
            t += times.GPS_EPOCH_S
            in_gps_time = True
        elif "gps" in words and not {"utc", "unix"} & set(words) and profile.time.scale is None and _may_be_gps_time(t):
            advice = profile.advice("time.scale", '"gps"')
            raise InputError(field, f'may count GPS time from 1980 or Unix time from 1970; {advice}, or "utc"')
        notes.append(f"times in {column.name!r} count from {1980 if in_gps_time else 1970}")
    if in_gps_time:
        notes.append("GPS time is turned into UTC")
    return times.gps_to_utc(t) if in_gps_time else t


def _may_be_gps_time(seconds: Floats) -> bool:
    """Recent Unix times, counted from 1980, would lie in the future."""
    return bool(np.nanmin(seconds) + times.GPS_EPOCH_S < time.time())


def _with_dates(table: Table, clock: Column) -> list[str]:
    """The time's cells, after those of a date column unless they have a date themselves."""
    cells = table.texts(clock).tolist()
    day = table.find("date")
    if day is None or day is clock or any(re.search(r"\d[-/.]\w+[-/.]\d|\d{8}T", cell) for cell in cells[:_SAMPLE]):
        return cells
    return [f"{date} {cell}" for date, cell in zip(table.texts(day), cells)]
