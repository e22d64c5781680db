"""A simulated road: the true lines and signs, and the routes that vehicles take, in local metres."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from b2fmap.arrays import Floats
from b2fmap.geometry.geodesy import LocalFrame

Origin = tuple[float, float, float]
DEFAULT_ORIGIN: Origin = (5.46, 52.47, 40.0)  # open fields in a polder


@dataclass(frozen=True, eq=False)
class RoadLine:
    type: str
    points: Floats  # (n, 3), a polyline; a ring ends on its first point


@dataclass(frozen=True, eq=False)
class RoadSign:
    type: str
    position: Floats  # (3,)


@dataclass(frozen=True, eq=False)
class Road:
    """Coordinates are metres east, north and up of `origin`. Alter a road with `dataclasses.replace`."""

    lines: tuple[RoadLine, ...] = ()
    signs: tuple[RoadSign, ...] = ()
    routes: tuple[Floats, ...] = ()  # polylines (n, 3) on the road surface, in driving direction
    no_gnss: tuple[Floats, ...] = ()  # polygons (n, 2 or 3), seen from above
    speed_m_s: float = 14.0  # on the straight; vehicles slow down for bends
    origin: Origin = DEFAULT_ORIGIN

    @property
    def frame(self) -> LocalFrame:
        return LocalFrame(self.origin)

    def __add__(self, other: "Road") -> "Road":
        """Both roads, at the origin and speed of the first."""
        return replace(
            self,
            lines=(*self.lines, *other.lines),
            signs=(*self.signs, *other.signs),
            routes=(*self.routes, *other.routes),
            no_gnss=(*self.no_gnss, *other.no_gnss),
        )

    def moved(self, offset_m: ArrayLike = (0, 0, 0), turn_deg: float = 0.0) -> "Road":
        """Turned anticlockwise about the origin, then shifted east, north and up."""
        cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
        rotation, shift = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]), np.asarray(offset_m, dtype=float)
        return replace(
            self,
            lines=tuple(RoadLine(line.type, line.points @ rotation + shift) for line in self.lines),
            signs=tuple(RoadSign(sign.type, sign.position @ rotation + shift) for sign in self.signs),
            routes=tuple(route @ rotation + shift for route in self.routes),
            no_gnss=tuple(zone[:, :2] @ rotation[:2, :2] + shift[:2] for zone in self.no_gnss),
        )
