"""The patches round the vehicle as tables in one plane, and the lanes at a place."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import Geod

from b2fmap.arrays import Floats, Ints, Table
from b2fmap.compiled import compiled
from b2fmap.drive import LINE_COLOURS, LINE_TYPES
from b2fmap.formats.patches import Patch
from b2fmap.vehicle.localiser.settings import CAMERA

_ELLIPSOID = Geod(ellps="WGS84")
_LANE_MARGIN_M = 0.3  # neighbouring lanes leave slivers between them, for a lane has one width
_JOINT_M = 0.5  # outside a bend, segments leave a wedge between them
_LANE_COSINE = 0.7  # a vehicle is in a lane only within 45° of its direction
_USUAL_OFFSET_M = 0.5  # of a driver from the centre of a lane
_USUAL_SLANT_RAD = 0.15  # and from its direction


class Plane:
    """Metres east and north of a place, by azimuth and distance. Heights play no part, so a wrong one moves nothing."""

    def __init__(self, lon: float, lat: float) -> None:
        self._lon = lon
        self._lat = lat

    def to_points(self, positions: Floats) -> Floats:
        """`[lon, lat, ...]` (n, 2 or 3) as (n, 2)."""
        lons, lats = positions[:, :2].T.tolist()
        azimuths, _, distances = _ELLIPSOID.inv([self._lon] * len(lons), [self._lat] * len(lats), lons, lats)
        angles = np.radians(azimuths)
        return np.column_stack([np.sin(angles) * distances, np.cos(angles) * distances])

    def to_point(self, lon: float, lat: float) -> Floats:
        return self.to_points(np.array([[lon, lat]]))[0]

    def to_lon_lat(self, point: Floats) -> tuple[float, float]:
        east, north = point.tolist()
        lon, lat, _ = _ELLIPSOID.fwd(
            self._lon, self._lat, math.degrees(math.atan2(east, north)), math.hypot(east, north)
        )
        return lon, lat

    def north_at(self, lon: float) -> float:
        """The angle from this plane's north to true north at a longitude nearby, anticlockwise."""
        return math.radians(math.remainder(lon - self._lon, 360)) * math.sin(math.radians(self._lat))


@dataclass(frozen=True, eq=False)
class LineSegments(Table):
    ends: Floats  # (n, 2, 2), start and end
    height_m: Floats
    type: Ints  # indices into LINE_TYPES
    colour: Ints  # into LINE_COLOURS
    sigma_m: Floats  # sideways, on Earth


@dataclass(frozen=True, eq=False)
class LaneSegments(Table):
    ends: Floats  # (n, 2, 2), in driving direction
    heights_m: Floats  # (n, 2)
    id: Ints
    width_m: Floats


@dataclass(frozen=True, eq=False)
class Landmarks(Table):
    point: Floats  # (n, 2)
    kind: NDArray[Any]
    type: NDArray[Any]
    sigma_m: Floats


class LaneMatch(NamedTuple):
    id: int
    offset_m: float  # to the left of its centre
    width_m: float
    height_m: float
    share: float  # its probability among the lanes that overlap there, as they do in a junction


def _index(names: tuple[str, ...], name: str) -> int:
    """A later release may know more names."""
    return names.index(name if name in names else "unknown")


def _segments(paths: list[Floats], plane: Plane) -> tuple[Floats, Floats, Ints]:
    """Their ends (n, 2, 2), the ends' heights (n, 2), and the path that each is in."""
    positions = np.vstack([np.empty((0, 3)), *paths])
    path = np.repeat(np.arange(len(paths)), [len(vertices) for vertices in paths])
    first = np.flatnonzero(np.diff(path) == 0)
    pairs = np.column_stack([first, first + 1])
    _, _, heights = positions.T
    return np.ascontiguousarray(plane.to_points(positions)[pairs]), heights[pairs], path[first]


class Surroundings:
    def __init__(self, patches: Sequence[Patch], plane: Plane) -> None:
        self.plane = plane
        lines = [line for patch in patches for line, _ in patch.lines]
        ends, heights, line = _segments([path for patch in patches for _, path in patch.lines], plane)
        self.lines = LineSegments(
            ends,
            heights.mean(axis=1),
            np.array([_index(LINE_TYPES, each.type) for each in lines], int)[line],
            np.array([_index(LINE_COLOURS, each.colour) for each in lines], int)[line],
            np.array([each.sigma_cm / 100 for each in lines])[line],
        )
        lanes = [lane for patch in patches for lane, _ in patch.lanes]
        ends, heights, lane = _segments([path for patch in patches for _, path in patch.lanes], plane)
        ids = np.array([each.id for each in lanes], np.int64)
        self.lanes = LaneSegments(ends, heights, ids[lane], np.array([each.width_dm / 10 for each in lanes])[lane])
        landmarks = [landmark for patch in patches for landmark, _ in patch.landmarks]
        self.landmarks = Landmarks(
            plane.to_points(np.reshape([path[0] for patch in patches for _, path in patch.landmarks], (-1, 3))),
            np.array([each.kind for each in landmarks], object),
            np.array([each.type for each in landmarks], object),
            np.array([each.sigma_cm / 100 for each in landmarks]),
        )

    def lane_at(self, point: Floats, heading: float, height_m: float, on_deck: bool) -> LaneMatch | None:
        """The likeliest lane. `on_deck` says that the height is the map's own; otherwise it only chooses a deck."""
        lanes = self.lanes
        east, north = point.tolist()
        columns = _lanes_at(lanes.ends, lanes.heights_m, lanes.width_m, east, north, heading)
        found = [_Candidate(*row) for row in zip(*(column.tolist() for column in columns))]
        if found and not on_deck:
            height_m = min((each.height_m for each in found), key=lambda deck_m: abs(deck_m - height_m))
        found = [each for each in found if abs(each.height_m - height_m) <= CAMERA.level_m]
        found = sorted([each for each in found if not each.beyond] or found, key=lambda each: each.likelihood)
        if not found:
            return None
        by_lane = {lanes.id[each.row]: each.likelihood for each in found}  # each lane keeps its largest
        best = found[-1]
        share = best.likelihood / sum(by_lane.values())
        return LaneMatch(int(lanes.id[best.row]), best.offset_m, float(lanes.width_m[best.row]), best.height_m, share)


class _Candidate(NamedTuple):
    row: int
    offset_m: float
    likelihood: float
    height_m: float
    beyond: bool  # an end of its segment


@compiled
def _lanes_at(
    ends: Floats, heights_m: Floats, widths_m: Floats, east: float, north: float, heading: float
) -> tuple[Ints, Floats, Floats, Floats, NDArray[np.bool_]]:
    """The segments whose lanes hold a point, as the columns of `_Candidate`."""
    rows = np.empty(len(ends), np.int64)
    offsets = np.empty(len(ends))
    likelihoods = np.empty(len(ends))
    heights = np.empty(len(ends))
    beyond = np.empty(len(ends), np.bool_)
    cos = math.cos(heading)
    sin = math.sin(heading)
    count = 0
    for row in range(len(ends)):
        dx = ends[row, 1, 0] - ends[row, 0, 0]
        dy = ends[row, 1, 1] - ends[row, 0, 1]
        length = math.sqrt(dx * dx + dy * dy)
        x = east - ends[row, 0, 0]
        y = north - ends[row, 0, 1]
        along = (x * dx + y * dy) / length
        offset = (y * dx - x * dy) / length
        inside = -_JOINT_M < along < length + _JOINT_M and abs(offset) < widths_m[row] / 2 + _LANE_MARGIN_M
        if inside and dx * cos + dy * sin > _LANE_COSINE * length:
            rows[count] = row
            offsets[count] = offset
            slant = (dx * sin - dy * cos) / length
            likelihoods[count] = math.exp(-((offset / _USUAL_OFFSET_M) ** 2 + (slant / _USUAL_SLANT_RAD) ** 2) / 2)
            heights[count] = heights_m[row, 0] + along / length * (heights_m[row, 1] - heights_m[row, 0])
            beyond[count] = not 0 <= along < length
            count += 1
    return rows[:count], offsets[:count], likelihoods[:count], heights[:count], beyond[:count]
