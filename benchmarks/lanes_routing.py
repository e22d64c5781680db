"""Asking Lanelet2's own router about an exported map."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import lanelet2
import numpy as np
from lanelet2.core import BasicPoint2d, GPSPoint
from lanelet2.geometry import findWithin2d, to2D, toArcCoordinates
from lanelet2.traffic_rules import Locations, Participants

from b2fmap.arrays import Floats, arc_length, interpolate, unit
from b2fmap.drive import Drive

NEAR_M = 5.0  # the uploaded poses are a few metres off
INSET_M = 10.0  # from the drive's first and last pose
DETOUR = 1.3  # times the drive's length; a longer route goes round a gap in the map


def _is_for_vehicles(lanelet: lanelet2.core.Lanelet) -> bool:
    return lanelet.attributes["subtype"] != "crosswalk"


@dataclass(frozen=True)
class Router:
    map: lanelet2.core.LaneletMap
    graph: lanelet2.routing.RoutingGraph
    projector: lanelet2.projection.LocalCartesianProjector
    errors: list[str]  # of loading the file and of checking the graph

    @staticmethod
    def load(path: Path, origin: Floats) -> "Router":
        """`origin` is any `[lon, lat, height]` in the map."""
        lon, lat, height = origin
        projector = lanelet2.projection.LocalCartesianProjector(lanelet2.io.Origin(lat, lon, height))
        map, errors = lanelet2.io.loadRobust(str(path), projector)
        rules = lanelet2.traffic_rules.create(Locations.Germany, Participants.Vehicle)
        graph = lanelet2.routing.RoutingGraph(map, rules)
        return Router(map, graph, projector, [*errors, *graph.checkValidity(False)])

    @property
    def roads(self) -> list[lanelet2.core.Lanelet]:
        return list(filter(_is_for_vehicles, self.map.laneletLayer))

    def local(self, positions: Floats) -> Floats:
        points = (self.projector.forward(GPSPoint(lat, lon, height)) for lon, lat, height in positions.tolist())
        return np.array([(point.x, point.y) for point in points])

    def lanelets_at(self, point: Floats, ahead: Floats, near_m: float) -> list[lanelet2.core.Lanelet]:
        """Those near a point that run its way, the nearest first."""
        found = []
        for _, lanelet in findWithin2d(self.map.laneletLayer, BasicPoint2d(*point), near_m):
            if not _is_for_vehicles(lanelet):
                continue
            centre = to2D(lanelet.centerline)
            back, on = (toArcCoordinates(centre, BasicPoint2d(*(point + step * ahead))) for step in (-near_m, near_m))
            line = np.array([(vertex.x, vertex.y) for vertex in centre])
            along = arc_length(line)
            foot = np.clip((back.length + on.length) / 2, 0, along[-1]) + np.array([-1, 1])
            if unit(np.diff(interpolate(foot, along, line), axis=0))[0] @ ahead > 0.7:
                found.append(lanelet)
        return found

    def routes(self, drive: Drive, near_m: float = NEAR_M) -> bool:
        """Whether a route leads from near the drive's start to near its end, and is not much longer than the drive."""
        track = self.local(drive.poses.position)
        along = arc_length(track)
        inset_m = min(INSET_M, along[-1] / 4)
        ends = []
        for at_m in (inset_m, along[-1] - inset_m):
            back, point, on = interpolate(at_m + np.array([-3.0, 0, 3]), along, track)
            ends.append(self.lanelets_at(point, unit(on - back), near_m))
        paths = (self.graph.shortestPath(start, end) for start in ends[0] for end in ends[1])
        return any(path is not None and self._length_m(list(path)) < DETOUR * along[-1] for path in paths)

    def _length_m(self, path: list[lanelet2.core.Lanelet]) -> float:
        """Between the first and the last lanelet. Those side by side count once."""
        following = [b for a, b in itertools.pairwise(path) if lanelet2.geometry.follows(a, b)]
        return sum(lanelet2.geometry.length2d(lanelet) for lanelet in following[:-1])
