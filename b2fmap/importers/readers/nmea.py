"""NMEA 0183 logs, as GNSS receivers write them."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pynmea2

from b2fmap.arrays import Floats
from b2fmap.errors import InputError
from b2fmap.formats.limits import DEFAULT_LIMITS, check_limit
from b2fmap.importers.channels import Assumption, Fixes
from b2fmap.importers.contents import Contents
from b2fmap.importers.fixes import sigmas_from_dilution
from b2fmap.importers.profile import Keywords, Profile
from b2fmap.importers.sources import Source
from b2fmap.importers.times import DAY_S, WEEK_S, as_date, midnight_s

# Loggers put their own stamps, or binary messages, around the sentences.
_SENTENCE = re.compile(r"\$[A-OQ-Z][A-Z](GGA|GNS|RMC|GLL|ZDA|GST),[^*$\n]*(\*[0-9A-Fa-f]{2})?")
_SIGMA_BY_QUALITY = {4: (0.05, 0.1), 5: (0.5, 1.0), 6: (math.nan, math.nan)}  # RTK fixed, RTK float, dead reckoning
_QUALITY_BY_MODE = {"A": 1, "D": 2, "P": 3, "R": 4, "F": 5, "E": 6, "M": 7, "S": 8}
_NOT_MEASURED = (7, 8)  # typed in, and simulated
_MODE_FIELD = {"RMC": 11, "GLL": 6, "GNS": 5}
_DISORDER_S = 60.0  # a sentence may be this much older than the one before it
_ROLLOVER_S = 1_024 * WEEK_S
_SUSPECT_BEFORE = date(2010, 1, 1)  # a receiver that missed a rollover of the GPS week reports such dates


@dataclass
class _Epoch:
    """What the sentences of one instant say."""

    clock_s: float
    rmc_midnight_s: float = math.nan
    zda_midnight_s: float = math.nan
    has_fix_sentence: bool = False
    refused: bool = False
    lon: float = math.nan
    lat: float = math.nan
    altitude_m: float = math.nan
    separation_m: float = math.nan
    hdop: float = math.nan
    quality: int = 0
    gst: tuple[float, float] | None = None


def recognises(source: Source) -> bool:
    return re.search(r"\$[A-OQ-Z][A-Z](GGA|GNS|RMC|GLL|ZDA|GS[AVT]|VTG),", source.head_text) is not None


def read(source: Source, profile: Profile, contents: Contents) -> None:
    damaged: Counter[str] = Counter()
    epochs: list[_Epoch] = []
    untimed = 0
    for sentence in _sentences(source, damaged):
        try:
            clock_s = _clock_s(sentence)
        except (AttributeError, ValueError):
            untimed += sentence.sentence_type == "GGA"
            continue
        if not epochs or epochs[-1].clock_s != clock_s:
            epochs.append(_Epoch(clock_s))
            check_limit("", len(epochs), DEFAULT_LIMITS.poses, "fixes", "split the file")
        try:
            _add(epochs[-1], sentence)
        except (TypeError, ValueError, OverflowError):
            damaged[sentence.sentence_type] += 1
    if not any(epoch.has_fix_sentence for epoch in epochs):
        problem = f"has no valid GGA, GNS, RMC or GLL sentence{_damage(damaged)}; switch GGA and RMC on in the receiver"
        contents.left_out.append(f"{source.name}: {problem}")
        return

    notes = ["the accuracy comes from GST, else from the kind of fix, else from HDOP"]
    t = _times(epochs, profile, damaged, notes) + profile.time.offset_s
    t = t[[epoch.has_fix_sentence for epoch in epochs]]
    epochs = [epoch for epoch in epochs if epoch.has_fix_sentence]
    sigma = sigmas_from_dilution(np.array([epoch.hdop for epoch in epochs]))
    for row, epoch in enumerate(epochs):
        sigma[row] = _SIGMA_BY_QUALITY.get(epoch.quality, sigma[row])
        if epoch.gst is not None and not np.isnan(sigma[row, 0]):
            sigma[row] = epoch.gst
    sea_level_m = np.array([epoch.separation_m for epoch in epochs])
    if profile.gnss.geoid_m is not None:  # a receiver with no geoid writes 0
        sea_level_m[sea_level_m == 0] = np.nan
    fixes = Fixes(
        origin=source.name,
        t=t,
        position=np.array([(epoch.lon, epoch.lat, epoch.altitude_m) for epoch in epochs]),
        sigma=sigma,
        sea_level_m=sea_level_m,
        notes=notes,
        skipped=Counter({"damage": damaged.total(), "no time": untimed}),
    )
    fixes = fixes.without(np.array([epoch.refused for epoch in epochs]), "a simulated or typed-in position")
    contents.channels.append(fixes)


def _sentences(source: Source, damaged: Counter[str]) -> Iterator[Any]:
    # Where sentences have checksums, one without was cut short.
    checked = {found[1] for found in _SENTENCE.finditer(source.head_text) if found[2]}
    for line in source.lines(whole=False):
        for found in _SENTENCE.finditer(line):
            try:
                yield pynmea2.parse(found[0].strip(), check=bool(checked))
            except pynmea2.ParseError:
                damaged[found[1]] += 1


def _damage(damaged: Counter[str]) -> str:
    counts = " and ".join(f"{count} {kind}" for kind, count in damaged.items())
    return f" ({counts} sentences have a wrong checksum or are damaged)" if damaged else ""


def _clock_s(sentence: Any) -> float:
    text = sentence.data[sentence.name_to_idx["timestamp"]] if len(sentence.data) > 4 else ""
    if not re.fullmatch(r"([01]\d|2[0-3])[0-5]\d([0-5]\d|60)(\.\d*)?", text):
        raise ValueError("no time")
    return 3_600 * int(text[:2]) + 60 * int(text[2:4]) + float(text[4:])


def _add(epoch: _Epoch, sentence: Any) -> None:
    kind = sentence.sentence_type
    if kind == "ZDA":
        if sentence.day and sentence.month and sentence.year:
            year = sentence.year + (2000 if sentence.year < 100 else 0)
            epoch.zda_midnight_s = midnight_s(date(year, sentence.month, sentence.day))
    elif kind == "GST":
        stated = (sentence.std_dev_latitude, sentence.std_dev_longitude, sentence.std_dev_altitude)
        if all(isinstance(sigma, float) and 0 < sigma < math.inf for sigma in stated):
            epoch.gst = math.hypot(*stated[:2]) / math.sqrt(2), stated[2]
    else:
        quality = _quality(sentence)
        epoch.has_fix_sentence = True
        epoch.refused |= quality in _NOT_MEASURED
        if kind == "RMC" and quality and isinstance(sentence.datestamp, date):
            epoch.rmc_midnight_s = midnight_s(sentence.datestamp)
        if quality and math.isnan(epoch.altitude_m):  # talkers repeat each other, and the first with a height counts
            _add_fix(epoch, sentence, quality)


def _quality(sentence: Any) -> int:
    """As GGA counts it."""
    kind = sentence.sentence_type
    if kind == "GGA":
        return int(sentence.gps_qual or 0)
    modes = "".join(sentence.data[_MODE_FIELD[kind] :][:1]) or "A"
    quality = next((_QUALITY_BY_MODE[mode] for mode in modes if mode in _QUALITY_BY_MODE), 0)
    return quality if kind == "GNS" or sentence.status == "A" or quality in _NOT_MEASURED else 0


def _add_fix(epoch: _Epoch, sentence: Any, quality: int) -> None:
    if not (sentence.lat and sentence.lon and sentence.lat_dir in ("N", "S") and sentence.lon_dir in ("E", "W")):
        return
    epoch.lon, epoch.lat = sentence.longitude, sentence.latitude
    epoch.quality = quality
    if sentence.sentence_type in ("GGA", "GNS"):
        epoch.altitude_m = _number(sentence.altitude)
        epoch.separation_m = _number(sentence.geo_sep)
        epoch.hdop = _number(sentence.horizontal_dil if sentence.sentence_type == "GGA" else sentence.hdop)


def _number(value: Any) -> float:
    number = math.nan if value in (None, "") else float(value)
    return number if math.isfinite(number) else math.nan


def _times(epochs: list[_Epoch], profile: Profile, damaged: Counter[str], notes: list[str]) -> Floats:
    """An epoch without a date is as far from the nearest dated one as the clock has run."""
    clock_s = np.array([epoch.clock_s for epoch in epochs])
    run_s = np.cumsum((np.diff(clock_s, prepend=clock_s[0]) + _DISORDER_S) % DAY_S - _DISORDER_S)
    midnights = np.array([epoch.rmc_midnight_s for epoch in epochs])
    if np.isnan(midnights).all():  # ZDA comes second: it does not tell whether the receiver knows the date yet
        midnights = np.array(
            [epoch.zda_midnight_s if epoch.quality or not epoch.has_fix_sentence else np.nan for epoch in epochs]
        )
    dated = np.flatnonzero(np.isfinite(midnights))
    day = profile.time.day
    if len(dated) == 0:
        if day is None:
            advice = profile.advice("time.day", '"2027-03-09"')
            problem = f"has no date, as it has no valid RMC or ZDA sentence{_damage(damaged)}"
            raise InputError("", f"{problem}; for the UTC date of the first fix, {advice}")
        first = next((row for row, epoch in enumerate(epochs) if epoch.quality), 0)
        midnight = midnight_s(day) - DAY_S * np.round((clock_s[0] + run_s[first] - clock_s[first]) / DAY_S)
        return clock_s + DAY_S * np.round((midnight + clock_s[0] + run_s - clock_s) / DAY_S)

    stated = _without_glitches(midnights[dated] + clock_s[dated])
    after = np.minimum(np.searchsorted(dated, np.arange(len(epochs))), len(dated) - 1)
    before = np.maximum(after - 1, 0)
    nearest = np.where(np.abs(run_s[dated[before]] - run_s) < np.abs(run_s[dated[after]] - run_s), before, after)
    about = stated[nearest] + run_s - run_s[dated[nearest]]
    t = clock_s + DAY_S * np.round((about - clock_s) / DAY_S)
    return t + _rollover_s(float(np.median(stated)), profile, notes)


def _without_glitches(stated: Floats) -> Floats:
    """At midnight, some receivers change the date one sentence early or late."""
    days = np.round(np.diff(stated) / DAY_S)
    glitch = (np.abs(days[:-1]) == 1) & (days[:-1] == -days[1:])
    stated[1:-1] -= np.where(glitch, days[:-1] * DAY_S, 0)
    return stated


def _rollover_s(stated_s: float, profile: Profile, notes: list[str]) -> float:
    stated = as_date(stated_s).date()
    day = profile.time.day
    if day is None:
        if stated < _SUSPECT_BEFORE:
            advice = profile.advice("time.day", f'"{as_date(stated_s + _ROLLOVER_S).date()}"')
            problem = f"is dated {stated}, as by a receiver that is 1024 weeks behind; {advice}, or the same date"
            if not isinstance(profile, Keywords):
                raise InputError("", problem)
            notes.append(Assumption(f"it {problem}"))
        return 0.0
    rollovers = round((midnight_s(day) - stated_s) / _ROLLOVER_S)
    if abs(midnight_s(day) - stated_s - rollovers * _ROLLOVER_S) > DEFAULT_LIMITS.time_s:
        notes.append(Assumption(f"the file's own date, {stated}, is used and not the given day"))
        return 0.0
    if rollovers:
        notes.append(f"its dates are moved by {1_024 * rollovers} weeks to the given day")
    return rollovers * _ROLLOVER_S
