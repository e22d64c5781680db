"""What the readers find in a trip's files. Times are Unix seconds in UTC, and units are SI."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask
from b2fmap.errors import B2FMapError

MOST_SAMPLES = 5_000_000  # of one channel; ten hours at 100 Hz are 3.6 million


class Assumption(str):
    """A note on something that the trip does not show. `import` prints these, and `inspect` all notes."""


@dataclass(eq=False, kw_only=True)
class Channel:
    """Every array has a row for each time."""

    kind: str  # gnss, speed, yaw_rate, imu or lanes; before joining also gyro, accel, and a phone's motion and gravity
    origin: str  # the file
    part: str = ""  # the topic, message or column within it
    t: Floats
    notes: list[str] = field(default_factory=list)  # how it was read
    skipped: Counter[str] = field(default_factory=Counter)  # entries, by the reason

    @property
    def name(self) -> str:
        return f"{self.origin} {self.part}".strip()

    def arrays(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def rows(self, index: Ints | Mask) -> Self:
        return replace(self, **{name: array[index] for name, array in self.arrays().items()})

    def without(self, bad: Mask, reason: str) -> Self:
        """Skip and count some rows."""
        return replace(self.rows(~bad), skipped=self.skipped + Counter({reason: int(bad.sum())}))

    def in_order(self) -> Self:
        """Sorted by time, with the first row of each microsecond."""
        timed = self.without(~np.isfinite(self.t), "no time")
        ordered = timed.rows(np.argsort(timed.t, kind="stable"))
        return ordered.without(np.diff(np.rint(ordered.t * 1e6), prepend=-np.inf) == 0, "a repeated time")


@dataclass(eq=False, kw_only=True)
class Fixes(Channel):
    kind: str = "gnss"
    position: Floats  # (n, 3), [lon, lat, height]; NaN for what is missing
    sigma: Floats  # (n, 2), horizontal and vertical metres; NaN for a position found without GNSS
    sea_level_m: Floats  # (n,), to add to the height: 0 if it is ellipsoidal, NaN for the built-in geoid
    quaternion_wxyz: Floats | None = None  # (n, 4)


@dataclass(eq=False, kw_only=True)
class Series(Channel):
    values: Floats  # (n,) or (n, 3); an `imu` has (n, 6), the gyro and then the accelerometer

    def finite(self) -> Self:
        missing = ~np.isfinite(self.values)
        return self.without(missing if missing.ndim == 1 else np.asarray(missing.any(axis=1)), "no value")


@dataclass(eq=False, kw_only=True)
class Markings(Channel):
    """A row for each line in each frame. A row without points stands for a frame in which nothing was seen."""

    kind: str = "lanes"
    points: np.ndarray  # (n,) of arrays (k, 3): x forward, y left, z up
    types: np.ndarray  # (n,) of LINE_TYPES
    colours: np.ndarray  # (n,) of LINE_COLOURS
    confidence: Floats  # (n,) from 0 to 1; NaN if not stated

    def in_order(self) -> Self:
        timed = self.without(~np.isfinite(self.t), "no time")
        return timed.rows(np.argsort(timed.t, kind="stable"))


NO_POINTS: Floats = np.empty((0, 3))


def ragged(arrays: Sequence[Floats]) -> np.ndarray:
    """Arrays of any lengths as one array (n,) of objects."""
    return np.fromiter(arrays, object, len(arrays))


def untyped_markings(origin: str, part: str, t: Any, points: Sequence[Floats], confidence: Any = np.nan) -> Markings:
    unknown = np.full(len(points), "unknown", object)
    return Markings(
        origin=origin,
        part=part,
        t=np.asarray(t, float),
        points=ragged(points),
        types=unknown,
        colours=unknown,
        confidence=np.zeros(len(points)) + confidence,
    )


@contextmanager
def needs_extra(what: str, extra: str = "recordings") -> Iterator[None]:
    """Around the import of a library that the base installation lacks."""
    try:
        yield
    except ImportError as error:
        problem = f"{what} needs the package {(error.name or '').partition('.')[0]}"
        raise B2FMapError(f"{problem}; install it with pip install 'b2fmap[{extra}]'") from None
