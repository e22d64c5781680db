"""Which lanes stop at a stop line or cross a crosswalk, and which stop line a traffic light rules.

Each feature is judged in a frame of its own, against what lies within `LINK_REACH_M` of it. So its links are the
same whatever else is given, and in whatever order.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from b2fmap.arrays import Floats, dot, left_of, norm, unit
from b2fmap.features import Lane, MapCrosswalk, MapStopLine, MapTrafficLight
from b2fmap.geometry.geodesy import LocalFrame, to_ecef

LINK_REACH_M = 60.0  # a light on the far side of a wide junction stands this far from its stop line
_LEVEL_M = 2.5  # a lane this far above or below is on another deck
_CROSSING_DEG = 60.0  # a lane crosses its stop line at most this far from square, and a light faces it as nearly
_TOUCH_M = 0.5  # a lane's centre that clips a crosswalk by less only passes by it
_LIGHT_HEIGHT_M = (-1.0, 10.0)  # above its stop line, on a slope and on a gantry
_LIGHT_BEFORE_M = 3.0  # a light stands no further before its stop line
_LIGHT_ASIDE_M = 12.0  # nor further beyond its ends
_AHEAD_WEIGHT = 0.25  # lights stand beside or over their lanes, but at any distance beyond the stop line
_ASKEW_M_PER_DEG = 0.1  # a slip lane's stop line, turned by 30°, is as good as one a lane further off


def link_junctions(
    stop_lines: Sequence[MapStopLine],
    crosswalks: Sequence[MapCrosswalk],
    traffic_lights: Sequence[MapTrafficLight],
    lanes: Sequence[Lane],
) -> tuple[list[MapStopLine], list[MapCrosswalk], list[MapTrafficLight]]:
    """The same features in the same order, with `lanes` and `stop_line` set."""
    lane_boxes = _Boxes([lane.centre for lane in lanes] if stop_lines or crosswalks else [])
    stop_line_boxes = _Boxes([stop_line.ends for stop_line in stop_lines])
    return (
        [replace(one, lanes=_stopping(one, [lanes[i] for i in lane_boxes.near(one.ends)])) for one in stop_lines],
        [replace(one, lanes=_crossing(one, [lanes[i] for i in lane_boxes.near(one.corners)])) for one in crosswalks],
        [
            replace(
                one, stop_line=_ruled(one, [stop_lines[i] for i in stop_line_boxes.near(one.position, LINK_REACH_M)])
            )
            for one in traffic_lights
        ],
    )


class _Boxes:
    """An index of shapes by their boxes in Earth-centred metres, which know no antimeridian."""

    def __init__(self, shapes: list[Floats]) -> None:
        points = [to_ecef(shape) for shape in shapes]
        self._low = np.array([each.min(axis=0) for each in points]).reshape(-1, 3)
        self._high = np.array([each.max(axis=0) for each in points]).reshape(-1, 3)

    def near(self, positions: Floats, reach_m: float = 2 * _LEVEL_M) -> list[int]:
        points = to_ecef(positions).reshape(-1, 3)
        overlap = (self._low < points.max(axis=0) + reach_m) & (self._high > points.min(axis=0) - reach_m)
        return np.flatnonzero(overlap.all(axis=1)).tolist()


def _stopping(stop_line: MapStopLine, lanes: list[Lane]) -> tuple[int, ...]:
    """The lanes whose centres pass between its ends, in the direction of its traffic."""
    frame = LocalFrame(stop_line.ends[0])
    right_end = frame.to_local(stop_line.ends[1])
    forward = left_of(right_end)
    found = set()
    for lane in lanes:
        centre = frame.to_local(lane.centre)
        ahead_m = centre[:, :2] @ forward
        for before in np.flatnonzero((ahead_m[:-1] < 0) & (ahead_m[1:] >= 0)):
            step = centre[before + 1] - centre[before]
            point = centre[before] - step * ahead_m[before] / (step[:2] @ forward)
            share = point[:2] @ right_end[:2] / (right_end[:2] @ right_end[:2])
            square = unit(step[:2]) @ forward > np.cos(np.radians(_CROSSING_DEG))
            if square and 0 <= share <= 1 and abs(point[2] - share * right_end[2]) < _LEVEL_M:
                found.add(lane.id)
    return tuple(sorted(found))


def _crossing(crosswalk: MapCrosswalk, lanes: list[Lane]) -> tuple[int, ...]:
    """The lanes whose centres run over it."""
    frame = LocalFrame(crosswalk.corners[0])
    corners = frame.to_local(crosswalk.corners)
    outline = shapely.MultiPoint(corners[:, :2]).convex_hull
    found = set()
    for lane in lanes:
        centre = shapely.LineString(frame.to_local(lane.centre))
        over = centre.intersection(outline)
        if over.length > min(_TOUCH_M, centre.length / 2):
            height_m = centre.interpolate(centre.project(over.centroid)).z
            if abs(height_m - corners[:, 2].mean()) < _LEVEL_M:
                found.add(lane.id)
    return tuple(sorted(found))


def _ruled(light: MapTrafficLight, stop_lines: list[MapStopLine]) -> int | None:
    """The nearest stop line from which its traffic has the light ahead."""
    if not stop_lines:
        return None
    ends = LocalFrame(light.position).to_local([stop_line.ends for stop_line in stop_lines])
    across = (ends[:, 1] - ends[:, 0])[:, :2]
    forward = left_of(across)
    to_light = -ends.mean(axis=1)
    ahead_m = dot(to_light[:, :2], forward)
    aside_m = np.maximum(np.abs(dot(to_light[:, :2], unit(across))) - norm(across) / 2, 0)
    heading = np.radians(light.heading_deg)
    askew_deg = np.degrees(np.arccos(np.clip(forward @ [np.sin(heading), np.cos(heading)], -1, 1)))
    possible = askew_deg < _CROSSING_DEG
    possible &= (ahead_m > -_LIGHT_BEFORE_M) & (aside_m < _LIGHT_ASIDE_M) & (norm(to_light) < LINK_REACH_M)
    possible &= (to_light[:, 2] > _LIGHT_HEIGHT_M[0]) & (to_light[:, 2] < _LIGHT_HEIGHT_M[1])
    distance_m = np.hypot(aside_m, _AHEAD_WEIGHT * ahead_m) + _ASKEW_M_PER_DEG * askew_deg
    candidates = [(distance_m[i], stop_lines[i].id) for i in np.flatnonzero(possible)]
    return min(candidates)[1] if candidates else None
