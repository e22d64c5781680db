"""Stop lines, crosswalks and traffic lights. A work tile fuses them without links, which may lead to other tiles."""

from dataclasses import dataclass
from typing import Any

from b2fmap.arrays import Floats
from b2fmap.features.positions import geojson_feature, rounded, support, whole_line


@dataclass(frozen=True, eq=False)
class MapStopLine:
    id: int
    ends: Floats  # (2, 3), left and then right for the traffic that stops there
    covariance: Floats  # (3, 3) east-north-up, positioning error included
    drives: int
    sigma_m: float
    last_seen: float
    lanes: tuple[int, ...] = ()  # ids of the lanes that stop there

    def coordinates(self) -> Floats:
        return whole_line(self.ends)

    def properties(self) -> dict[str, Any]:
        return {"kind": "stop_line", **support(self.drives, self.sigma_m, self.last_seen), "lanes": list(self.lanes)}

    def geojson(self) -> dict[str, Any]:
        return geojson_feature(self.id, self.coordinates(), self.properties())


@dataclass(frozen=True, eq=False)
class MapCrosswalk:
    id: int
    corners: Floats  # (4, 3), anticlockwise
    covariance: Floats
    drives: int
    sigma_m: float
    last_seen: float
    lanes: tuple[int, ...] = ()  # ids of the lanes that cross it

    def coordinates(self) -> Floats:
        """(1, 5, 3): a polygon's one ring."""
        return whole_line(self.corners[[0, 1, 2, 3, 0]])[None]

    def properties(self) -> dict[str, Any]:
        return {"kind": "crosswalk", **support(self.drives, self.sigma_m, self.last_seen), "lanes": list(self.lanes)}

    def geojson(self) -> dict[str, Any]:
        return geojson_feature(self.id, self.coordinates(), self.properties())


@dataclass(frozen=True, eq=False)
class MapTrafficLight:
    id: int
    position: Floats  # (3,)
    covariance: Floats
    heading_deg: float  # of the traffic that saw it, clockwise from north
    drives: int
    sigma_m: float
    last_seen: float
    stop_line: int | None = None

    def coordinates(self) -> Floats:
        return rounded(self.position)

    def properties(self) -> dict[str, Any]:
        known = support(self.drives, self.sigma_m, self.last_seen)
        return {"kind": "traffic_light", **known, "stop_line": self.stop_line}

    def geojson(self) -> dict[str, Any]:
        return geojson_feature(self.id, self.coordinates(), self.properties())
