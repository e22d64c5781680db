"""The profile: what a recording does not tell about itself. docs/recordings.md describes each line."""

import tomllib
from collections.abc import Mapping
from datetime import date, datetime
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from b2fmap.errors import InputError
from b2fmap.formats.document import to_utf8
from b2fmap.formats.files import PathLike, in_file, read_file
from b2fmap.formats.limits import Limits

_LIMITS = Limits(bytes=1_000_000)
_Positive = Annotated[float, Meta(gt=0, le=10_000)]
_Finite = Annotated[float, Meta(ge=-1e10, le=1e10)]
_Vector = tuple[_Finite, _Finite, _Finite]
# The keyword of `read_csv`, `read_gpx` and `read_nmea` that stands for a line.
_KEYWORDS = {
    "time.started": "started",
    "time.day": "day",
    "time.format": "time_format",
    "time.trip": "trip",
    "gnss.crs": "crs",
    "gnss.geoid_m": "geoid_m",
}


class _Section(Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Time(_Section, frozen=True):
    started: datetime | None = None
    day: date | None = None
    format: str | None = None
    zone: str | None = None
    scale: Literal["utc", "gps"] | None = None
    offset_s: _Finite = 0.0
    trip: Annotated[int, Meta(ge=1)] | None = None


class Gnss(_Section, frozen=True):
    crs: str | None = None
    origin: _Vector | None = None
    heights: Literal["ellipsoid", "sea"] | None = None
    geoid_m: float | None = None
    height_m: _Finite | None = None
    sigma_m: tuple[_Positive, _Positive] | None = None


class Lanes(_Section, frozen=True):
    y: Literal["left", "right"] | None = None
    polynomial: Literal["coefficients", "curvature"] | None = None
    range_m: _Positive | None = None
    best_quality: _Positive | None = None
    types: dict[str, str] = field(default_factory=dict)
    colours: dict[str, str] = field(default_factory=dict)


class Mounting(_Section, frozen=True):
    camera_m: _Vector = (0.0, 0.0, 0.0)
    camera_yaw_deg: _Finite = 0.0
    pose_axes: Literal["forward-left-up", "forward-right-down", "right-down-forward"] = "forward-left-up"


class Use(_Section, frozen=True):
    """The file or topic of each channel, where several offer it. An empty name leaves the channel out."""

    gnss: str | None = None
    speed: str | None = None
    yaw_rate: str | None = None
    imu: str | None = None
    lanes: str | None = None


class Profile(_Section, frozen=True):
    vehicle: str | None = None
    ignore: tuple[str, ...] = ()
    dbc: tuple[str, ...] = ()
    decimal: Literal[".", ","] | None = None
    header: tuple[str, ...] = ()
    use: Use = Use()
    columns: dict[str, str] = field(default_factory=dict)
    units: dict[str, str | float] = field(default_factory=dict)
    time: Time = Time()
    gnss: Gnss = Gnss()
    lanes: Lanes = field(default_factory=Lanes)
    mounting: Mounting = Mounting()
    files: dict[str, dict[str, Any]] = field(default_factory=dict)

    def for_file(self, name: str) -> "Profile":
        """With the lines of each `[files."pattern"]` that matches in place of the general ones."""
        lines = {**msgspec.to_builtins(self), "files": {}}
        for pattern, own_lines in self.files.items():
            if matches(name, pattern):
                lines = _merged(lines, own_lines)
        return profile_from_dict(lines)

    def advice(self, key: str, example: str) -> str:
        """How the user states something, for a message."""
        section, _, name = key.rpartition(".")
        return f"put `{name} = {example}` " + (f"under [{section}] in the profile" if section else "in the profile")


class Keywords(Profile, frozen=True):
    """A profile made of the keyword arguments of a Python reader, whose advice names those."""

    def advice(self, key: str, example: str) -> str:
        if key in _KEYWORDS:
            return f"pass {_KEYWORDS[key]}={example}"
        if key.startswith("columns."):
            return f"pass columns={{{key.removeprefix('columns.')!r}: {example}}}"
        return f"{super().advice(key, example)} of `b2fmap import`"


def matches(name: str, pattern: str) -> bool:
    """Whether a pattern with * and ? fits a file's path within its trip, or its last part."""
    return any(fnmatchcase(text.lower(), pattern.lower()) for text in (name, PurePosixPath(name).name))


def read_profile(path: PathLike) -> Profile:
    """A TOML file. The DBC files that it names are relative to it."""
    try:
        try:
            profile = profile_from_dict(tomllib.loads(to_utf8(read_file(path, _LIMITS)).decode()))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError("", f"is not valid TOML: {error}") from None
        for own_lines in profile.files.values():
            profile_from_dict(own_lines)
    except InputError as error:
        raise in_file(path, error) from None
    return msgspec.structs.replace(profile, dbc=tuple(str(Path(path).parent / name) for name in profile.dbc))


def profile_from_dict(lines: Mapping[str, Any]) -> Profile:
    try:
        return msgspec.convert(lines, Profile)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at ")
        problem = problem.replace("Object contains unknown field", "a profile has no line")
        raise InputError(place.strip("`$."), f"{problem}; docs/recordings.md lists the lines") from None


def _merged(general: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(general)
    for key, value in own.items():
        is_section = isinstance(value, dict) and isinstance(general.get(key), dict)
        merged[key] = _merged(general[key], value) if is_section else value
    return merged
