"""What a finished lane refers to: its neighbours, and the published lines that bound it."""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely

from b2fmap.arrays import Floats, arc_length, interpolate, norm, unit
from b2fmap.features import Lane, position_keys
from b2fmap.geometry.grid import METRES_PER_DEG, WorkTile
from b2fmap.lanes.polylines import labels_of
from b2fmap.lanes.settings import BORDER, GRAPH, WIDTH

Pair = tuple[int | None, int | None]  # ids, to the left and to the right
_INWARD_M = WIDTH.double_line_m / 6  # so that an edge between the halves of a double line finds the nearer half


def neighbours(lanes: Sequence[Lane]) -> list[Pair]:
    """Of each lane, among these. Neighbours share an edge."""
    lefts = [position_keys(lane.left.positions).tobytes() for lane in lanes]
    rights = [position_keys(lane.right.positions).tobytes() for lane in lanes]
    by_left = {edge: lane.id for edge, lane in zip(lefts, lanes)}
    by_right = {edge: lane.id for edge, lane in zip(rights, lanes)}
    return [(by_right.get(left), by_left.get(right)) for left, right in zip(lefts, rights)]


def _flat(tile: WorkTile, positions: Floats) -> Floats:
    """Positions in rough metres from the tile's middle, which is quicker than its frame."""
    lon, lat = tile.middle
    offsets = positions - [lon, lat, 0]
    offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
    return offsets * [METRES_PER_DEG * np.cos(np.radians(lat)), METRES_PER_DEG, 1]


def _middles(tile: WorkTile, polylines: list[Floats]) -> Floats:
    points = _flat(tile, np.concatenate(polylines))
    along_m = arc_length(points)
    counts = np.array([len(polyline) for polyline in polylines])
    stops = np.cumsum(counts)
    return interpolate((along_m[stops - counts] + along_m[stops - 1]) / 2, along_m, points)


def probes_of(tile: WorkTile, lanes: Sequence[Lane]) -> Floats:
    """Where to look for each lane's left and right line, (n, 2, 3) in metres of its tile. NaN at a virtual edge."""
    if not lanes:
        return np.zeros((0, 2, 3))
    left = _middles(tile, [lane.left.positions for lane in lanes])
    right = _middles(tile, [lane.right.positions for lane in lanes])
    inward = unit(right - left) * _INWARD_M
    # Rounded, so that a lane's probes do not depend on the lanes before it in the list.
    places = np.stack([left + inward, right - inward], axis=1).round(3)
    places[np.array([(lane.left.type, lane.right.type) for lane in lanes]) == "virtual"] = np.nan
    return places


def bounding_pieces(tile: WorkTile, places: Floats, pieces: Mapping[int, Floats]) -> list[Pair]:
    """The pieces of line at the probes (n, 2, 3) of a tile's lanes. `pieces` are polylines by id."""
    places = places.reshape(-1, 3)
    ids = sorted(pieces)
    found: list[int | None] = [None] * len(places)
    asked = np.flatnonzero(np.isfinite(places).all(axis=1))
    if ids and len(asked):
        polylines = [pieces[id] for id in ids]
        lines = shapely.linestrings(_flat(tile, np.concatenate(polylines)), indices=labels_of(polylines))
        points = shapely.points(places[asked, :2])
        point, line = shapely.STRtree(lines).query(points, "dwithin", BORDER.line_m)
        feet = shapely.line_interpolate_point(lines[line], shapely.line_locate_point(lines[line], points[point]))
        gaps = shapely.get_coordinates(feet, include_z=True) - places[asked[point]]
        for index in np.lexsort([line, norm(gaps[:, :2])])[::-1]:  # the nearest is written last
            if abs(gaps[index, 2]) < GRAPH.level_m:
                found[asked[point[index]]] = ids[line[index]]
    return list(zip(found[::2], found[1::2]))
