"""A simulated road: the true lines, signs and junctions, and the routes that vehicles take, in local metres."""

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
    colour: str = "unknown"


@dataclass(frozen=True, eq=False)
class RoadSign:
    type: str
    position: Floats  # (3,)


@dataclass(frozen=True, eq=False)
class RoadStopLine:
    ends: Floats  # (2, 3), left and then right for the traffic that stops there


@dataclass(frozen=True, eq=False)
class RoadCrosswalk:
    corners: Floats  # (4, 3), anticlockwise


@dataclass(frozen=True, eq=False)
class RoadLight:
    position: Floats  # (3,)
    facing: Floats  # (3,), a unit vector towards the traffic that it is for
    stop_line: RoadStopLine | None = None


@dataclass(frozen=True, eq=False)
class Road:
    """Coordinates are metres east, north and up of `origin`. Alter a road with `dataclasses.replace`."""

    lines: tuple[RoadLine, ...] = ()
    signs: tuple[RoadSign, ...] = ()
    routes: tuple[Floats, ...] = ()  # polylines (n, 3) on the road surface, in driving direction
    no_gnss: tuple[Floats, ...] = ()  # polygons (n, 2 or 3), seen from above
    speed_m_s: float = 14.0  # on the straight; vehicles slow down for bends
    origin: Origin = DEFAULT_ORIGIN
    stop_lines: tuple[RoadStopLine, ...] = ()
    crosswalks: tuple[RoadCrosswalk, ...] = ()
    traffic_lights: tuple[RoadLight, ...] = ()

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
            stop_lines=(*self.stop_lines, *other.stop_lines),
            crosswalks=(*self.crosswalks, *other.crosswalks),
            traffic_lights=(*self.traffic_lights, *other.traffic_lights),
        )

    def moved(self, offset_m: ArrayLike = (0, 0, 0), turn_deg: float = 0.0) -> "Road":
        """Turned anticlockwise about the origin, then shifted east, north and up."""
        cos = np.cos(np.radians(turn_deg))
        sin = np.sin(np.radians(turn_deg))
        rotation = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        shift = np.asarray(offset_m, dtype=float)

        def move(points: Floats) -> Floats:
            return points @ rotation + shift

        stop_lines = {old: RoadStopLine(move(old.ends)) for old in self.stop_lines}
        lights = tuple(
            RoadLight(
                move(light.position), light.facing @ rotation, light.stop_line and stop_lines.get(light.stop_line)
            )
            for light in self.traffic_lights
        )
        return replace(
            self,
            lines=tuple(replace(line, points=move(line.points)) for line in self.lines),
            signs=tuple(RoadSign(sign.type, move(sign.position)) for sign in self.signs),
            routes=tuple(map(move, self.routes)),
            no_gnss=tuple(zone[:, :2] @ rotation[:2, :2] + shift[:2] for zone in self.no_gnss),
            stop_lines=tuple(stop_lines.values()),
            crosswalks=tuple(RoadCrosswalk(move(crosswalk.corners)) for crosswalk in self.crosswalks),
            traffic_lights=lights,
        )
