"""What the writers of Lanelet2 and OpenDRIVE are given, and what both need to know of it."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, arc_length, interpolate
from b2fmap.features import Lane, LaneEdge, MapCrosswalk, MapStopLine, MapTrafficLight, position_keys
from b2fmap.geometry.geodesy import LocalFrame, to_ecef, to_geodetic

SIGN_REACH_M = 12.0  # a sign further from every lane applies to none
LEVEL_M = 2.5  # lanes with more height between them pass over each other
SIGN_WIDTH_M = 0.6  # a usual size, for no vehicle reports one
LIGHT_WIDTH_M = 0.35  # likewise: three lamps, one above the other
LIGHT_HEIGHT_M = 1.0
_MOUNTING_HEIGHT_M = 2.5  # of most signs and lights; it tells one under a bridge from one on it
_SEARCH_STEP_M = 2.0  # between the points of a lane among which the nearest is sought
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_DOUBLE_LINES = ("solid_dashed", "dashed_solid")


class Sign(NamedTuple):
    id: int
    type: str
    position: Floats


class Beside(NamedTuple):
    """The lane that something stands by."""

    lane: Lane
    ahead: Floats  # the lane's direction there, east and north


@dataclass(frozen=True, eq=False)
class RoadMap:
    """A map or a part of one. Ids that lead out of it are passed over."""

    lanes: Sequence[Lane]
    signs: Sequence[Sign] = ()
    stop_lines: Sequence[MapStopLine] = ()
    crosswalks: Sequence[MapCrosswalk] = ()
    traffic_lights: Sequence[MapTrafficLight] = ()
    colours: Mapping[LaneEdge, str] = field(default_factory=dict)  # of the edges whose line has a known one

    @cached_property
    def _by_id(self) -> dict[int, Lane]:
        return {lane.id: lane for lane in self.lanes}

    def lanes_of(self, feature: MapStopLine | MapCrosswalk) -> list[Lane]:
        return [self._by_id[id] for id in feature.lanes if id in self._by_id]

    @cached_property
    def successors(self) -> dict[Lane, list[Lane]]:
        starting = defaultdict(list)
        for lane in self.lanes:
            head, _ = lane.joints
            starting[head].append(lane)
        return {lane: starting[tail] for lane in self.lanes for _, tail in [lane.joints]}

    def lanes_ahead(self, lanes: Sequence[Lane], reach_m: float) -> set[Lane]:
        """The lanes, and those that start within a distance after them."""
        found = set(lanes)
        for lane in lanes if reach_m >= 0 else ():
            for successor in self.successors[lane]:
                found |= self.lanes_ahead([successor], reach_m - self.lengths_m[successor])
        return found

    @cached_property
    def right_neighbours(self) -> dict[Lane, Lane]:
        """Neighbours share an edge to the last digit. Should several lanes claim one side of it, the first counts."""
        right_of: dict[bytes, Lane] = {}
        for lane in self.lanes:
            right_of.setdefault(position_keys(lane.left.positions).tobytes(), lane)
        found = {lane: right_of.pop(position_keys(lane.right.positions).tobytes(), None) for lane in self.lanes}
        return {lane: neighbour for lane, neighbour in found.items() if neighbour}

    @cached_property
    def lengths_m(self) -> dict[Lane, float]:
        return {lane: float(arc_length(to_ecef(lane.centre))[-1]) for lane in self.lanes}

    @cached_property
    def lights_by_stop_line(self) -> dict[int, list[MapTrafficLight]]:
        lights: dict[int, list[MapTrafficLight]] = {line.id: [] for line in self.stop_lines}
        for light in self.traffic_lights:
            if light.stop_line in lights:
                lights[light.stop_line].append(light)
        return lights

    @cached_property
    def origin(self) -> tuple[float, float]:
        """Longitude and latitude of the middle, to 0.01° so that a small change of the map seldom moves it."""
        positions = [lane.centre[0] for lane in self.lanes] or [sign.position for sign in self.signs]
        if not positions:
            return 0.0, 0.0
        points = to_ecef(positions)
        lon, lat, _ = to_geodetic((points.min(axis=0) + points.max(axis=0)) / 2).tolist()
        return round(lon, 2), round(lat, 2)

    @cached_property
    def _segments(self) -> tuple[list[Lane], Floats, Floats, cKDTree]:
        """Short segments of the lanes' centres: the lane, start and end of each, and a tree of their middles."""
        owners = []
        starts = []
        ends = []
        for lane in self.lanes:
            centre = to_ecef(lane.centre)
            along = arc_length(centre)
            points = interpolate(np.linspace(0, along[-1], int(along[-1] / _SEARCH_STEP_M) + 3), along, centre)
            owners += [lane] * (len(points) - 1)
            starts.append(points[:-1])
            ends.append(points[1:])
        start = np.concatenate(starts)
        end = np.concatenate(ends)
        return owners, start, end, cKDTree((start + end) / 2)

    def lane_beside(self, position: Floats) -> Beside | None:
        """For a sign or light: the nearest lane on its level, if one is within reach."""
        if not self.lanes:
            return None
        owners, starts, ends, tree = self._segments
        distance_m, row = tree.query(to_ecef(position - [0, 0, _MOUNTING_HEIGHT_M]))
        if distance_m >= SIGN_REACH_M:
            return None
        return Beside(owners[row], LocalFrame(to_geodetic(starts[row])).to_local(to_geodetic(ends[row]))[:2])

    def paint(self, edges: Sequence[LaneEdge]) -> tuple[str, str | None]:
        """The type and colour of one edge, or of the two that neighbours share, given from left to right.

        A solid and a dashed line between neighbours become one double line.
        """
        types = [edge.type for edge in edges if edge.type != "virtual"]
        double = "_".join(types)
        type = double if double in _DOUBLE_LINES else next(iter(types), "virtual")
        return type, next((self.colours[edge] for edge in edges if edge in self.colours), None)


def xml_text(text: str) -> str:
    """With a replacement for each character that XML cannot hold."""
    return _NOT_XML.sub("\ufffd", text)
