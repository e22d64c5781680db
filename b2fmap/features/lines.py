"""Lane lines, signs, and the records of their changes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.features.positions import content_id, geojson_feature, iso_date, rounded, spline_coordinates, support


@dataclass(frozen=True, eq=False)
class LaneLine:
    """A fused line, or the piece of one that a work tile owns."""

    id: int
    type: str
    control_points: Floats  # (n, 3)
    covariances: Floats  # (n, 3, 3) east-north-up, positioning error included
    drives: int  # how many drives saw a typical point of it
    sigma_m: float  # one standard deviation of its sideways position on Earth
    last_seen: float
    colour: str = "unknown"  # one of LINE_COLOURS
    lane_uncertain: bool = False  # the evidence does not settle which lane its drives were in

    def coordinates(self) -> Floats:
        return spline_coordinates(self.control_points)

    def properties(self) -> dict[str, Any]:
        return {
            "kind": "lane_line",
            "type": self.type,
            **support(self.drives, self.sigma_m, self.last_seen),
            "colour": self.colour,
            "lane_uncertain": self.lane_uncertain,
        }

    def geojson(self) -> dict[str, Any]:
        return geojson_feature(self.id, self.coordinates(), self.properties())

    def joints(self) -> tuple[int, int]:
        """Keys of its two ends. Pieces that continue each other share two control points, and so a key.

        Those of another type, colour or certainty do not, so that a whole line is true to every part of it.
        """
        head, tail = (rounded(self.control_points[end]) for end in (slice(0, 2), slice(-2, None)))
        label = "_".join(sorted(self.type.split("_")))  # solid_dashed is dashed_solid, followed backwards
        if self.colour != "unknown":
            label += f" {self.colour}"
        if self.lane_uncertain:
            label += " uncertain"
        first, last = (content_id(label, pair[np.lexsort(pair.T)]) for pair in (head, tail))
        return first, last


@dataclass(frozen=True, eq=False)
class MapSign:
    id: int
    type: str
    position: Floats  # (3,)
    covariance: Floats  # (3, 3) east-north-up, positioning error included
    drives: int
    sigma_m: float
    last_seen: float

    def coordinates(self) -> Floats:
        return rounded(self.position)

    def properties(self) -> dict[str, Any]:
        return {"kind": "sign", "type": self.type, **support(self.drives, self.sigma_m, self.last_seen)}

    def geojson(self) -> dict[str, Any]:
        return geojson_feature(self.id, self.coordinates(), self.properties())


@dataclass(frozen=True, eq=False)
class RoadChange:
    """A line or landmark that came or went between two dates."""

    id: int
    change: str  # line, sign, stop_line, crosswalk or traffic_light, and then _removed or _added
    type: str  # of the line or sign, or else the landmark's kind
    positions: Floats  # a point (3,), a line (n, 3), or a crosswalk's ring (1, 5, 3)
    last_before: float  # the last pass that saw the old state
    date: float  # the first pass that saw the new state

    def coordinates(self) -> Floats:
        return rounded(self.positions)

    def properties(self) -> dict[str, Any]:
        dates = {"last_before": iso_date(self.last_before), "date": iso_date(self.date)}
        return {"kind": "road_change", "change": self.change, "type": self.type, **dates}

    def geojson(self) -> dict[str, Any]:
        return geojson_feature(self.id, self.coordinates(), self.properties())


@dataclass(frozen=True, eq=False)
class Trace:
    """A stretch of one drive's track or of a line it saw, for showing drives before fusion."""

    drive: str
    type: str  # "track", or a line type
    coordinates: Floats  # (n, 3)
