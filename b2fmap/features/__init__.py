"""What the map consists of. Positions are `[lon, lat, height]`, and dates are seconds since 1970 in UTC.

An id is a hash of the feature's type and geometry, so it does not depend on the order of uploads.
"""

from b2fmap.features.junctions import MapCrosswalk, MapStopLine, MapTrafficLight
from b2fmap.features.lanes import LANE_CHANGES, TURNS, Lane, LaneEdge, LinkedLane
from b2fmap.features.lines import LaneLine, MapSign, RoadChange, Trace
from b2fmap.features.positions import (
    POLYLINE_TOLERANCE_M,
    content_id,
    iso_date,
    position_keys,
    rounded,
    spline_coordinates,
    whole_line,
)

__all__ = [
    "LANE_CHANGES",
    "POLYLINE_TOLERANCE_M",
    "TURNS",
    "Lane",
    "LaneEdge",
    "LaneLine",
    "LinkedLane",
    "MapCrosswalk",
    "MapSign",
    "MapStopLine",
    "MapTrafficLight",
    "RoadChange",
    "Trace",
    "content_id",
    "iso_date",
    "position_keys",
    "rounded",
    "spline_coordinates",
    "whole_line",
]
