"""RTKLIB's `.pos` solutions, in degrees, in degrees with minutes and seconds, or Earth-centred."""

import re
from array import array
from collections import Counter
from datetime import UTC, datetime

import numpy as np

from b2fmap.errors import InputError
from b2fmap.formats.limits import DEFAULT_LIMITS, check_limit
from b2fmap.geometry.geodesy import to_geodetic
from b2fmap.importers.channels import Fixes
from b2fmap.importers.contents import Contents
from b2fmap.importers.fixes import stated_sigmas
from b2fmap.importers.profile import Profile
from b2fmap.importers.sources import Source
from b2fmap.importers.times import GPS_EPOCH_S, UNIX_RANGE_S, WEEK_S, gps_to_utc

_HEADER = re.compile(r"^%\s*(GPST|UTC|JST)[\s,;]+(latitude\(d[^)]*\)|x-ecef|e-baseline)", re.MULTILINE)
_WIDTH = 8  # numbers kept of a solution
_JST_S = 9 * 3_600.0
_SINGLE = 5  # the quality Q of a solution without corrections


def recognises(source: Source) -> bool:
    return _HEADER.search(source.head_text) is not None


def read(source: Source, profile: Profile, contents: Contents) -> None:
    header = _HEADER.search(source.head_text)
    assert header is not None
    clock, first_heading = header.groups()
    if first_heading == "e-baseline":
        raise InputError("", "holds baselines from the base station; have RTKLIB write latitude, longitude and height")
    sexagesimal = "'" in first_heading
    numbers = array("d")
    skipped: Counter[str] = Counter()
    for line in source.lines():
        if line.strip() and not line.lstrip().startswith("%"):
            try:
                numbers.extend(_solution(re.split(r"[\s,;]+", line.strip()), sexagesimal))
            except (ValueError, IndexError, OverflowError):
                skipped["damage"] += 1
            check_limit("", len(numbers) // _WIDTH, DEFAULT_LIMITS.poses, "fixes", "split the file")
    t, *place, quality, first_sigma, second_sigma, third_sigma = np.reshape(numbers, (-1, _WIDTH)).T

    horizontal = np.hypot(first_sigma, second_sigma) / np.sqrt(2)
    if first_heading == "x-ecef":
        position = to_geodetic(np.column_stack(place))
        horizontal = third_sigma = np.maximum(horizontal, third_sigma)
    else:
        lat, lon, height = place
        position = np.column_stack([lon, lat, height])
    position[(quality == 0) | ~np.isfinite(position).all(axis=1)] = np.nan
    above_sea = re.search(r"^%.*height=[^/\n]*/geodetic", source.head_text, re.MULTILINE) is not None
    contents.channels.append(
        Fixes(
            origin=source.name,
            t={"GPST": gps_to_utc(t), "UTC": t, "JST": t - _JST_S}[clock] + profile.time.offset_s,
            position=position,
            sigma=stated_sigmas(horizontal, third_sigma),
            sea_level_m=np.full(len(t), np.nan if above_sea else 0.0),
            notes=[
                f"times are {clock}",
                f"the accuracy is the file's own; {(quality == _SINGLE).sum()} fixes are single",
            ],
            skipped=skipped,
        )
    )


def _solution(cells: list[str], sexagesimal: bool) -> list[float]:
    """The time, three coordinates, the quality and three sigmas."""
    day, clock, *rest = cells
    if ":" in clock:
        t = datetime.fromisoformat(f"{day.replace('/', '-')}T{clock}").replace(tzinfo=UTC).timestamp()
    else:
        t = GPS_EPOCH_S + int(day) * WEEK_S + float(clock)
    if sexagesimal:
        rest = [_degrees(*rest[:3]), _degrees(*rest[3:6]), *rest[6:]] if len(rest) > 6 else []
    first, second, third, quality, _satellites, *sigmas = map(float, rest[:8])
    if len(sigmas) < 3 or not 0 < t < UNIX_RANGE_S[1]:
        raise ValueError("the line is damaged")
    return [t, first, second, third, quality, *sigmas]


def _degrees(degrees: str, minutes: str, seconds: str) -> str:
    sign = "-" if degrees.startswith("-") else ""
    return f"{sign}{abs(float(degrees)) + float(minutes) / 60 + float(seconds) / 3_600}"
