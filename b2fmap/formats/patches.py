"""`b2f-patch/1`: a square of the map, about 170 m across, with only what a vehicle needs to localise itself.

docs/localisation.md describes the format. Patches lie like bricks, as work tiles do, so they are square everywhere.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np
import shapely

from b2fmap.arrays import Floats, Mask, arc_length, runs
from b2fmap.errors import InputError
from b2fmap.geometry.grid import METRES_PER_DEG

ROWS = 120_000
_ROW_DEG = 180 / ROWS
_STEPS = np.array([5e6, 5e6, 5.0])  # for each degree, and each metre of height
_VERTEX_BYTES = 12
_LINE_TOLERANCE_M = 0.02  # under a fused line's own error
_LANE_TOLERANCE_M = 0.06  # a centre line only gives the offset in the lane
_LONGEST_SEGMENT_M = 30.0  # keeps the heights, and bounds how far a segment leaves its patch


def _columns(row: int) -> int:
    return max(round(2 * ROWS * math.cos(math.radians((row + 0.5) * _ROW_DEG - 90))), 1)


def _row(latitude: float) -> int:
    return min(max(math.floor((latitude + 90) / _ROW_DEG), 0), ROWS - 1)


class PatchKey(NamedTuple):
    row: int
    column: int

    @property
    def exists(self) -> bool:
        return self.row < ROWS and self.column < _columns(self.row)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north, in degrees."""
        width = 360 / _columns(self.row)
        west = self.column * width - 180
        south = self.row * _ROW_DEG - 90
        return west, south, west + width, south + _ROW_DEG


def keys_near(lon: float, lat: float, reach_m: float) -> list[PatchKey]:
    """The patches that a square round a place touches."""
    reach_deg = reach_m / METRES_PER_DEG
    reach_turns = min(reach_deg / 360 / max(math.cos(math.radians(lat)), 1e-9), 0.5)
    turns = (lon + 180) / 360
    keys = []
    for row in range(_row(lat - reach_deg), _row(lat + reach_deg) + 1):
        columns = _columns(row)
        first = math.floor((turns - reach_turns) * columns)
        last = math.floor((turns + reach_turns) * columns)
        keys += [PatchKey(row, column % columns) for column in range(first, last + 1)]
    return sorted(set(keys))


_Count = Annotated[int, msgspec.Meta(ge=0, lt=2**53)]


class PatchLine(msgspec.Struct, array_like=True):
    type: str
    colour: str
    sigma_cm: _Count


class PatchLane(msgspec.Struct, array_like=True):
    id: _Count
    width_dm: _Count


class PatchLandmark(msgspec.Struct, array_like=True):
    kind: str  # sign, stop_line, crosswalk or traffic_light
    type: str  # of a sign, and otherwise empty
    sigma_cm: _Count


class _Document(msgspec.Struct, array_like=True):
    format: Literal["b2f-patch/1"]
    lines: list[PatchLine]
    lanes: list[PatchLane]
    landmarks: list[PatchLandmark]
    counts: list[Annotated[int, msgspec.Meta(ge=1, le=1_000_000)]]  # of the vertices of each of those
    vertices: bytes


@dataclass(frozen=True, eq=False)
class Patch:
    """Each feature with its `[lon, lat, height]` (n, 3). A landmark has only its centre."""

    lines: list[tuple[PatchLine, Floats]]
    lanes: list[tuple[PatchLane, Floats]]
    landmarks: list[tuple[PatchLandmark, Floats]]


def _pack(positions: Floats) -> bytes:
    """Differences of whole steps, with their signs in the lowest bit, and their bytes in planes that compress well."""
    steps = np.diff(np.rint(positions * _STEPS).astype(np.int64), axis=0, prepend=0).T.ravel()
    return ((steps << 1) ^ (steps >> 63)).astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes()


def _unpack(data: bytes) -> Floats:
    codes = np.frombuffer(data, np.uint8).reshape(4, -1).T.copy().view("<u4").astype(np.int64).reshape(3, -1)
    return np.cumsum((codes >> 1) ^ -(codes & 1), axis=1).T / _STEPS


def _chained(lanes: list[tuple[PatchLane, Floats]]) -> list[tuple[PatchLane, Floats]]:
    """Each lane followed by the one that starts nearest to its end, so that the difference between them is small."""
    starts = np.reshape([path[0, :2] for _, path in lanes], (-1, 2))
    end: Floats = np.zeros(2)
    chain = []
    for _ in lanes:
        nearest = int(np.abs(starts - end).sum(axis=1).argmin())
        starts[nearest] = np.inf
        lane, path = lanes[nearest]
        chain.append((lane, path))
        end = path[-1, :2]
    return chain


def parse_patch(data: bytes) -> Patch:
    try:
        document = msgspec.msgpack.decode(data, type=_Document)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError("", f"is no patch of a map: {error}") from None
    features = len(document.lines) + len(document.lanes) + len(document.landmarks)
    if len(document.counts) != features or len(document.vertices) != _VERTEX_BYTES * sum(document.counts):
        raise InputError("", "is no patch of a map: its vertices do not match its features")
    paths = iter(np.split(_unpack(document.vertices), np.cumsum(document.counts, dtype=int)))
    return Patch(
        list(zip(document.lines, paths)), list(zip(document.lanes, paths)), list(zip(document.landmarks, paths))
    )


def patch_etag(data: bytes) -> str:
    """It follows from the content, so a client needs to keep nothing else."""
    return hashlib.sha256(data).hexdigest()[:16]


class PatchWriter:
    """Takes whole features, and keeps their parts in one patch."""

    def __init__(self, key: PatchKey) -> None:
        west, south, east, north = key.bounds
        self._corner = np.array([west, south, 0])
        self._metres = np.array([METRES_PER_DEG * math.cos(math.radians((south + north) / 2)), METRES_PER_DEG, 1])
        self._size_m = np.array([east - west, north - south]) * self._metres[:2]
        self._patch = Patch([], [], [])

    def add_line(self, type: str, colour: str, positions: Floats, sigmas_m: Floats) -> None:
        """`sigmas_m` are spread evenly along it, as its control points are."""
        for vertices, shares in self._cut(positions, _LINE_TOLERANCE_M):
            sigma_m = np.median(np.interp(shares, np.linspace(0, 1, len(sigmas_m)), sigmas_m))
            self._patch.lines.append((PatchLine(type, colour, round(100 * sigma_m)), vertices))

    def add_lane(self, id: int, width_m: float, centre: Floats) -> None:
        for vertices, _ in self._cut(centre, _LANE_TOLERANCE_M):
            self._patch.lanes.append((PatchLane(id, round(10 * width_m)), vertices))

    def add_landmark(self, kind: str, type: str, sigma_m: float, corners: Floats) -> None:
        centre = self._to_metres(corners).mean(axis=0, keepdims=True)
        if self._inside(centre).all():
            self._patch.landmarks.append((PatchLandmark(kind, type, round(100 * sigma_m)), self._to_degrees(centre)))

    def encode(self) -> bytes:
        patch = replace(self._patch, lanes=_chained(self._patch.lanes))
        paths = [path for _, path in (*patch.lines, *patch.lanes, *patch.landmarks)]
        document = _Document(
            "b2f-patch/1",
            [line for line, _ in patch.lines],
            [lane for lane, _ in patch.lanes],
            [landmark for landmark, _ in patch.landmarks],
            [len(path) for path in paths],
            _pack(np.vstack([np.empty((0, 3)), *paths])),
        )
        return msgspec.msgpack.encode(document)

    def _to_metres(self, positions: Floats) -> Floats:
        offsets = positions - self._corner
        offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
        return offsets * self._metres

    def _to_degrees(self, points: Floats) -> Floats:
        return points / self._metres + self._corner

    def _inside(self, points: Floats) -> Mask:
        return ((points[:, :2] >= 0) & (points[:, :2] < self._size_m)).all(axis=1)

    def _cut(self, positions: Floats, tolerance_m: float) -> list[tuple[Floats, Floats]]:
        """Runs of simplified segments whose middles lie in the patch, with each vertex's share of the length."""
        points = self._to_metres(positions)
        whole = shapely.LineString(points)
        simple = shapely.segmentize(shapely.simplify(whole, tolerance_m, preserve_topology=False), _LONGEST_SEGMENT_M)
        kept = shapely.get_coordinates(simple, include_z=True)
        shares = arc_length(kept[:, :2]) / max(simple.length, 1e-9)
        # Simplifying ignores heights, so the vertices take theirs from the whole line.
        kept[:, 2] = np.interp(shares * whole.length, arc_length(points[:, :2]), points[:, 2])
        inside = self._inside((kept[1:] + kept[:-1]) / 2)
        return [(self._to_degrees(kept[start : stop + 1]), shares[start : stop + 1]) for start, stop in runs(inside)]
