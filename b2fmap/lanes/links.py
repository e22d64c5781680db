"""What a finished lane refers to: its neighbours, and the published lines that bound it."""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely

from b2fmap.arrays import Floats, arc_length, interpolate, unit
from b2fmap.features import Lane, position_keys
from b2fmap.geometry.grid import METRES_PER_DEG, WorkTile
from b2fmap.lanes.settings import BORDER, NETWORK, WIDTH

Pair = tuple[int | None, int | None]  # ids, to the left and to the right


def neighbours(lanes: Sequence[Lane]) -> list[Pair]:
    """Of each lane, among these. Neighbours share an edge."""
    lefts = [position_keys(lane.left.positions).tobytes() for lane in lanes]
    rights = [position_keys(lane.right.positions).tobytes() for lane in lanes]
    by_left, by_right = ({edge: lane.id for edge, lane in zip(edges, lanes)} for edges in (lefts, rights))
    return [(by_right.get(left), by_left.get(right)) for left, right in zip(lefts, rights)]


def _scale(tile: WorkTile) -> tuple[Floats, Floats]:
    """The tile's middle, and the metres in a unit of each coordinate there."""
    west, south, east, north = tile.bounds
    middle = np.array([(west + east) / 2, (south + north) / 2, 0])
    return middle, np.array([METRES_PER_DEG * np.cos(np.radians(middle[1])), METRES_PER_DEG, 1])


def _flat(tile: WorkTile, positions: Floats) -> Floats:
    middle, metres = _scale(tile)
    offsets = positions - middle
    offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
    return offsets * metres


def probes(tile: WorkTile, lane: Lane) -> Floats:
    """Where to look for the lane's left and right line, (2, 3) in metres of its tile. NaN at a virtual edge."""
    middles = []
    for edge in (lane.left, lane.right):
        points = _flat(tile, edge.positions)
        along = arc_length(points)
        middles.append(interpolate(along[-1:] / 2, along, points)[0])
    # An edge between the halves of a double line belongs to the nearer half.
    inward = unit(middles[1] - middles[0]) * WIDTH.double_line_m / 6
    painted = np.array([[lane.left.type != "virtual"], [lane.right.type != "virtual"]])
    return np.where(painted, [middles[0] + inward, middles[1] - inward], np.nan)


def bounding_pieces(tile: WorkTile, places: Floats, pieces: Mapping[int, Floats]) -> list[Pair]:
    """The pieces of line at the `probes` (n, 2, 3) of a tile's lanes. `pieces` are polylines by id."""
    places, ids = places.reshape(-1, 3), sorted(pieces)
    found: list[int | None] = [None] * len(places)
    painted = np.flatnonzero(np.isfinite(places[:, 0]))
    if ids and len(painted):
        label = np.repeat(np.arange(len(ids)), [len(pieces[id]) for id in ids])
        lines = shapely.linestrings(_flat(tile, np.concatenate([pieces[id] for id in ids])), indices=label)
        points = shapely.points(places[painted, :2])
        point, line = shapely.STRtree(lines).query(points, "dwithin", BORDER.line_m)
        feet = shapely.line_interpolate_point(lines[line], shapely.line_locate_point(lines[line], points[point]))
        gaps = shapely.get_coordinates(feet, include_z=True) - places[painted[point]]
        for index in np.lexsort([line, np.linalg.norm(gaps[:, :2], axis=1)])[::-1]:
            if abs(gaps[index, 2]) < NETWORK.level_m:
                found[painted[point[index]]] = ids[line[index]]
    return list(zip(found[::2], found[1::2]))
