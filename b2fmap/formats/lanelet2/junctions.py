"""What Autoware asks of a junction beyond its lanes: its outline, and who waits for whom."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import shapely
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, left_of
from b2fmap.features import Lane, MapStopLine
from b2fmap.formats.road_map import LEVEL_M, RoadMap
from b2fmap.geometry.components import components
from b2fmap.geometry.geodesy import LocalFrame

_METRES_PER_DEGREE = 111_000.0
_SLIT_M = 1.0  # lanes this near each other have nothing but road between them
_ISLAND_M2 = 10.0  # a larger hole between a junction's lanes may be an island, which its outline must not cover
_OVERLAP_M2 = 0.5  # less is only the rounding along a shared edge
_SIGNAL_REACH_M = 40.0  # after its stop line, how far a light is taken to hold back crossing traffic
_CROSSWISE_COSINE = 0.5  # approaches at 60° to 120° never have green together


def traffic_direction(line: MapStopLine) -> Floats:
    """(2,), east and north."""
    left, right = line.ends
    return left_of(LocalFrame(left).to_local(right))


class Junctions:
    """The lanes that have a turn, as polygons in a plane of about true scale."""

    def __init__(self, map: RoadMap) -> None:
        self._map = map
        self._lanes = [lane for lane in map.lanes if lane.turn]
        self._origin = np.array(map.origin)
        self._scale = _METRES_PER_DEGREE * np.array([np.cos(np.radians(self._origin[1])), 1.0])
        self._rings = [np.vstack([lane.left.positions, lane.right.positions[::-1]]) for lane in self._lanes]
        self._polygons = np.array([shapely.Polygon(self._flat(ring)).buffer(0) for ring in self._rings], object)

        heights_m = np.array([ring[:, 2].mean() for ring in self._rings])
        one, other = shapely.STRtree(self._polygons).query(self._polygons, "dwithin", _SLIT_M)
        level = np.abs(heights_m[one] - heights_m[other]) < LEVEL_M
        self._near = one[level], other[level]

    def _flat(self, positions: Floats) -> Floats:
        return ((positions[:, :2] - self._origin + 180) % 360 - 180) * self._scale

    def areas(self) -> Iterator[tuple[Floats, list[Lane]]]:
        """The outline and the lanes of each junction that has no island."""
        if not self._lanes:
            return
        for members in components(len(self._lanes), *self._near):
            widened = shapely.union_all(shapely.buffer(self._polygons[members], _SLIT_M, join_style="mitre"))
            area = widened.buffer(-_SLIT_M, join_style="mitre").simplify(0.02)
            if not isinstance(area, shapely.Polygon) or area.is_empty:
                continue
            if all(shapely.Polygon(hole).area < _ISLAND_M2 for hole in area.interiors):
                outline = shapely.get_coordinates(area.exterior)[:-1]
                vertices = np.vstack([self._rings[index] for index in members])
                heights_m = vertices[cKDTree(self._flat(vertices)).query(outline)[1], 2]
                positions = np.column_stack([outline / self._scale + self._origin, heights_m])
                yield positions, [self._lanes[index] for index in members]

    def rights_of_way(self) -> Iterator[tuple[Lane, list[Lane]]]:
        """Lanes behind a light, each with the lanes across it that have red while it has green.

        Nothing else is claimed. Autoware then gives way, which is safe.
        """
        approaches = _SignalledApproaches(self._map)
        directions = [approaches.directions(lane) for lane in self._lanes]
        one, other = self._near
        overlap = shapely.area(shapely.intersection(self._polygons[one], self._polygons[other])) > _OVERLAP_M2
        yielding = defaultdict(list)
        for own, crossing in sorted(zip(one[overlap], other[overlap])):
            cosines = [abs(a @ b) for a in directions[own] for b in directions[crossing]]
            if cosines and max(cosines) < _CROSSWISE_COSINE:
                yielding[self._lanes[own]].append(self._lanes[crossing])
        yield from yielding.items()


class _SignalledApproaches:
    def __init__(self, map: RoadMap) -> None:
        self._map = map
        self._stop_lines = {lane: line for line in map.stop_lines for lane in map.lanes_of(line)}
        self._predecessors = defaultdict(list)
        for lane, successors in map.successors.items():
            for successor in successors:
                self._predecessors[successor].append(lane)

    def directions(self, lane: Lane, reach_m: float = _SIGNAL_REACH_M) -> list[Floats]:
        """In which traffic passed a light on its way into a lane. None at all if any traffic gets there without."""
        if line := self._stop_lines.get(lane):
            return [traffic_direction(line)] if self._map.lights_by_stop_line[line.id] else []
        if reach_m < 0:
            return []
        found = [self.directions(before, reach_m - self._map.lengths_m[before]) for before in self._predecessors[lane]]
        return [direction for directions in found for direction in directions] if all(found) else []
