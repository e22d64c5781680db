"""A drive: what one vehicle saw on one trip.

Positions are `[lon, lat, height]` on WGS 84. Orientations and covariances are east-north-up at
their own position. Times are seconds since `Drive.started`.
"""

from dataclasses import dataclass
from datetime import datetime

from b2fmap.arrays import Floats

LINE_TYPES = ("solid", "dashed", "solid_solid", "solid_dashed", "dashed_solid", "curbstone", "road_border", "unknown")
LINE_COLOURS = ("white", "yellow", "blue", "red", "unknown")


@dataclass(frozen=True, eq=False)
class Poses:
    """The vehicle's own estimate of where it was."""

    t: Floats  # (n,), increasing
    position: Floats  # (n, 3)
    quaternion_wxyz: Floats | None  # (n, 4), vehicle axes into east-north-up; None if not known
    sigma: Floats  # (n, 2), horizontal and vertical metres; NaN where there was no GNSS


@dataclass(frozen=True, eq=False)
class Line:
    """A lane line as a uniform quadratic B-spline."""

    type: str  # one of LINE_TYPES
    t: tuple[float, float] | None  # when the vehicle was beside its two ends
    control_points: Floats  # (n, 3), n ≥ 3
    covariances: Floats  # (n, 3, 3), sensing error in m², without the pose's error
    colour: str = "unknown"  # one of LINE_COLOURS


@dataclass(frozen=True, eq=False)
class Sign:
    type: str
    t: float | None
    position: Floats  # (3,)
    covariance: Floats  # (3, 3)


@dataclass(frozen=True, eq=False)
class StopLine:
    t: float | None
    ends: Floats  # (2, 3), in either order
    covariance: Floats  # (3, 3) of each end


@dataclass(frozen=True, eq=False)
class Crosswalk:
    t: float | None
    corners: Floats  # (4, 3) round it, from any corner and either way
    covariance: Floats  # (3, 3) of each corner


@dataclass(frozen=True, eq=False)
class TrafficLight:
    t: float | None
    position: Floats  # (3,)
    covariance: Floats  # (3, 3)


@dataclass(frozen=True, eq=False)
class Drive:
    id: str
    started: datetime  # in UTC
    poses: Poses
    lines: tuple[Line, ...]
    signs: tuple[Sign, ...] = ()
    vehicle: str | None = None
    detects_signs: bool = True  # False if it has no sign detector, so that passing a sign says nothing against it
    # Each of these is None if the vehicle has no such detector.
    stop_lines: tuple[StopLine, ...] | None = None
    crosswalks: tuple[Crosswalk, ...] | None = None
    traffic_lights: tuple[TrafficLight, ...] | None = None
