"""What can be seen from a path. Drives and the truth they are judged against both ask here."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, Mask, dot, left_of
from b2fmap.simulation.paths import resample, tangents
from b2fmap.simulation.road import Road
from b2fmap.simulation.settings import Sensing

LEVEL_M = 2.5  # what lies further above or below is on another deck
_SIGN_LEVEL_M = (0.0, 5.5)  # a sign's height over the road that it belongs to
_CROSSING_COSINE = 0.5  # a lane detector ignores paint at more than 60° to the heading
_SKIP_VERTICES = 6  # inside a bend, the nearest path vertex moves faster than the line's
SHORTEST_VERTICES = 6  # of a line that is reported
OWN_LANE_M = 4.5  # no line of the own lane is further to the side
_SAME_LINE_M = 0.5  # vertices whose offsets differ by less are on one line
_LIGHT_LEVEL_M = (0.0, 7.5)  # lights also hang over the road
_FACING_COSINE = 0.7  # a light, or a stop line, is seen by traffic within 45° of its own direction
_RING_GAP_M = 0.01


def is_ring(line: Floats) -> bool:
    return bool(np.linalg.norm(line[0] - line[-1]) < _RING_GAP_M)


@dataclass(frozen=True, eq=False)
class Sighting:
    """An unbroken stretch of one line, seen on one pass, in driving order."""

    line: int
    vertices: Ints  # of the line
    beside: Ints  # for each, the nearest vertex of the path


class Scenery:
    """A road's lines with a vertex every metre, ready to be looked at from many paths."""

    def __init__(self, road: Road) -> None:
        self.road = road
        self.frame = road.frame
        self.lines = [resample(line.points) for line in road.lines]
        self._points = np.vstack([np.empty((0, 3)), *self.lines])
        self._tangents = np.vstack([np.empty((0, 3)), *map(tangents, self.lines)])
        self._tree = cKDTree(self._points[:, :2])
        self._starts = np.cumsum([0, *map(len, self.lines)])
        # Each vertex's successor along its line, or −1. A ring's last vertex repeats its first and is passed over.
        self._next = np.arange(1, len(self._points) + 1)
        self._usable = np.ones(len(self._points), bool)
        for line, start, stop in zip(self.lines, self._starts, self._starts[1:]):
            self._next[stop - 1] = -1
            if is_ring(line):
                self._next[stop - 2] = start
                self._usable[stop - 1] = False

    def sightings(self, path: Floats, sensing: Sensing) -> list[Sighting]:
        vertex, beside = _passes(self._tree, self._points, path, sensing.range_m, (-LEVEL_M, LEVEL_M))
        ahead = tangents(path)[beside]
        abreast = np.abs(dot(self._points[vertex] - path[beside], ahead)) < 1  # not beyond the path's ends
        seen = abreast & self._usable[vertex] & (np.abs(dot(self._tangents[vertex], ahead)) > _CROSSING_COSINE)
        if sensing.own_lane:
            left_m = dot((self._points[vertex] - path[beside])[:, :2], left_of(ahead))
            seen[seen] = _nearest_on_each_side(left_m[seen], beside[seen], len(path))
        vertex = vertex[seen]
        beside = beside[seen]
        found = []
        for chain in _chains(vertex, beside, self._next[vertex]):
            chain = chain if beside[chain[-1]] >= beside[chain[0]] else chain[::-1]
            line = int(np.searchsorted(self._starts, vertex[chain[0]], side="right")) - 1
            found.append(Sighting(line, vertex[chain] - self._starts[line], beside[chain]))
        return found

    def sign_sightings(self, path: Floats, range_m: float) -> tuple[Ints, Ints]:
        """For every time a sign is passed: the sign, and the nearest vertex of the path."""
        return _point_passes([sign.position for sign in self.road.signs], path, range_m, _SIGN_LEVEL_M)

    def stop_line_sightings(self, path: Floats, range_m: float) -> tuple[Ints, Ints]:
        """Likewise for the stop lines of the path's direction."""
        ends = np.reshape([line.ends for line in self.road.stop_lines], (-1, 2, 3))
        line, vertex = _point_passes(list(ends.mean(axis=1)), path, range_m, (-LEVEL_M, LEVEL_M))
        left_to_right = ends[line, 1] - ends[line, 0]
        seen = dot(left_of(left_to_right), tangents(path)[vertex, :2]) > _FACING_COSINE
        return line[seen], vertex[seen]

    def crosswalk_sightings(self, path: Floats, range_m: float) -> tuple[Ints, Ints]:
        centres = [crosswalk.corners.mean(axis=0) for crosswalk in self.road.crosswalks]
        return _point_passes(centres, path, range_m, (-LEVEL_M, LEVEL_M))

    def light_sightings(self, path: Floats, range_m: float) -> tuple[Ints, Ints]:
        """Likewise for the lights that face the path."""
        lights = self.road.traffic_lights
        light, vertex = _point_passes([light.position for light in lights], path, range_m, _LIGHT_LEVEL_M)
        facing = np.reshape([light.facing for light in lights], (-1, 3))
        seen = dot(facing[light], tangents(path)[vertex]) < -_FACING_COSINE
        return light[seen], vertex[seen]


def _nearest_on_each_side(left_m: Floats, beside: Ints, path_vertices: int) -> Mask:
    """Which line vertices have no other line between them and the path."""
    side = (left_m > 0).astype(int)
    nearest_m = np.full((2, path_vertices), np.inf)
    np.minimum.at(nearest_m, (side, beside), np.abs(left_m))
    nearest_m = minimum_filter1d(nearest_m, 3, axis=1)  # in a bend, not every path vertex has one beside it
    return np.abs(left_m) < np.minimum(nearest_m[side, beside] + _SAME_LINE_M, OWN_LANE_M)


def _point_passes(
    positions: list[Floats], path: Floats, range_m: float, heights_m: tuple[float, float]
) -> tuple[Ints, Ints]:
    points = np.reshape(positions, (-1, 3))
    return _passes(cKDTree(points[:, :2]), points, path, range_m, heights_m)


def _passes(
    tree: cKDTree, points: Floats, path: Floats, range_m: float, heights_m: tuple[float, float]
) -> tuple[Ints, Ints]:
    """Each time the path comes within range of a point: the point and the closest vertex, sorted in that order."""
    pairs = tree.sparse_distance_matrix(cKDTree(path[:, :2]), range_m, output_type="ndarray")
    height = points[pairs["i"], 2] - path[pairs["j"], 2]
    pairs = pairs[(height >= heights_m[0]) & (height <= heights_m[1])]
    pairs = pairs[np.argsort(pairs["i"] * len(path) + pairs["j"])]
    point = pairs["i"]
    vertex = pairs["j"]
    distance = pairs["v"]
    if not len(pairs):
        return point, vertex
    starts_pass = np.concatenate([[True], (np.diff(point) != 0) | (np.diff(vertex) > 1)])
    label = np.cumsum(starts_pass) - 1
    nearest = np.flatnonzero(distance == np.minimum.reduceat(distance, np.flatnonzero(starts_pass))[label])
    nearest = nearest[np.unique(label[nearest], return_index=True)[1]]
    return point[nearest], vertex[nearest]


def _chains(vertex: Ints, beside: Ints, next_vertex: Ints) -> list[Ints]:
    """Link the passes of neighbouring line vertices that happened at the same moment."""
    if not len(vertex):
        return []
    stride = beside.max() + 2 * _SKIP_VERTICES + 1
    keys = vertex * stride + beside
    wanted = next_vertex * stride + beside
    candidate = np.minimum(np.searchsorted(keys, wanted - _SKIP_VERTICES), len(keys) - 1)
    links = np.where(np.abs(keys[candidate] - wanted) <= _SKIP_VERTICES, candidate, -1)
    following = links.tolist()
    taken = set()
    chains = []
    for node in np.setdiff1d(np.arange(len(links)), links).tolist():
        chain = []
        while node >= 0 and node not in taken:
            taken.add(node)
            chain.append(node)
            node = following[node]
        if len(chain) >= SHORTEST_VERTICES:
            chains.append(np.array(chain))
    return chains
