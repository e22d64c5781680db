"""`b2f-patch/1`: a square of the map, about 220 m across, with only what a vehicle needs to localise itself.

docs/localisation.md describes the format. Patches lie like bricks, as work tiles do, so they are square everywhere.
"""

import hashlib
import math
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np
import shapely

from b2fmap.arrays import Floats, Mask, arc_length, runs
from b2fmap.errors import InputError
from b2fmap.geometry.grid import METRES_PER_DEG

ROWS = 90_000
_ROW_DEG = 180 / ROWS
_STEPS = np.array([1e7, 1e7, 10.0])  # for each degree, and each metre of height
_LINE_TOLERANCE_M = 0.015  # well under a fused line's own error
_LANE_TOLERANCE_M = 0.03  # a centre line only gives the offset in the lane
_LONGEST_SEGMENT_M = 30.0  # keeps the heights, and bounds how far a segment leaves its patch
OVERHANG_M = _LONGEST_SEGMENT_M / 2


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
_Code = Annotated[int, msgspec.Meta(gt=-(2**33), lt=2**33)]


class Path(msgspec.Struct, array_like=True):
    """Longitudes, latitudes and heights in whole steps, each as the difference from the one before."""

    lon: Annotated[list[_Code], msgspec.Meta(min_length=1)]
    lat: list[_Code]
    height: list[_Code]

    def __post_init__(self) -> None:
        if not len(self.lon) == len(self.lat) == len(self.height):
            raise ValueError("a path's three lists differ in length")


class PatchLine(msgspec.Struct, array_like=True):
    type: str
    colour: str
    sigma_cm: _Count
    path: Path


class PatchLane(msgspec.Struct, array_like=True):
    id: _Count
    width_cm: _Count
    path: Path


class PatchLandmark(msgspec.Struct, array_like=True):
    kind: str  # sign, stop_line, crosswalk or traffic_light
    type: str  # of a sign, and otherwise empty
    sigma_cm: _Count
    path: Path  # its centre


class Patch(msgspec.Struct):
    format: Literal["b2f-patch/1"]
    origin: tuple[_Code, _Code]  # the longitude and latitude that every path starts from, in steps
    lines: list[PatchLine]
    lanes: list[PatchLane]
    landmarks: list[PatchLandmark]

    def positions(self, path: Path) -> Floats:
        """`[lon, lat, height]` (n, 3)."""
        return (np.cumsum([path.lon, path.lat, path.height], axis=1).T + np.array([*self.origin, 0])) / _STEPS


def parse_patch(data: bytes) -> Patch:
    try:
        return msgspec.json.decode(data, type=Patch)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError("", f"is no patch of a map: {error}") from None


def patch_etag(data: bytes) -> str:
    """It follows from the content, so a client needs to keep nothing else."""
    return hashlib.sha256(data).hexdigest()[:16]


@dataclass(frozen=True)
class _Cut:
    vertices: Floats  # (n, 3)
    shares: Floats  # (n,), how far along the whole polyline each is, from 0 to 1


class PatchWriter:
    """Takes whole features, and keeps their parts in one patch."""

    def __init__(self, key: PatchKey) -> None:
        west, south, east, north = key.bounds
        self._origin = np.rint(np.array([west, south, 0]) * _STEPS)
        self._corner = np.array([west, south, 0])
        self._size = np.array([east - west, north - south])
        self._metres = np.array([METRES_PER_DEG * math.cos(math.radians((south + north) / 2)), METRES_PER_DEG, 1])
        lon, lat, _ = map(int, self._origin)
        self._patch = Patch("b2f-patch/1", (lon, lat), [], [], [])

    def add_line(self, type: str, colour: str, positions: Floats, sigmas_m: Floats) -> None:
        """`sigmas_m` are spread evenly along it, as its control points are."""
        for cut in self._cut(positions, _LINE_TOLERANCE_M):
            sigma_m = np.median(np.interp(cut.shares, np.linspace(0, 1, len(sigmas_m)), sigmas_m))
            self._patch.lines.append(PatchLine(type, colour, round(100 * sigma_m), self._path(cut.vertices)))

    def add_lane(self, id: int, width_m: float, centre: Floats) -> None:
        for cut in self._cut(centre, _LANE_TOLERANCE_M):
            self._patch.lanes.append(PatchLane(id, round(100 * width_m), self._path(cut.vertices)))

    def add_landmark(self, kind: str, type: str, sigma_m: float, corners: Floats) -> None:
        centre = self._from_corner(corners).mean(axis=0, keepdims=True)
        if self._inside(centre).all():
            self._patch.landmarks.append(PatchLandmark(kind, type, round(100 * sigma_m), self._path(centre)))

    def encode(self) -> bytes:
        return msgspec.json.encode(self._patch)

    def _from_corner(self, positions: Floats) -> Floats:
        offsets = positions - self._corner
        offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
        return offsets

    def _inside(self, offsets: Floats) -> Mask:
        return ((offsets[:, :2] >= 0) & (offsets[:, :2] < self._size)).all(axis=1)

    def _cut(self, positions: Floats, tolerance_m: float) -> list[_Cut]:
        """The runs of simplified segments whose middles lie in the patch."""
        points = self._from_corner(positions) * self._metres
        # Simplifying ignores heights, so the vertices that split long segments take theirs from the whole line.
        whole = shapely.LineString(points)
        simple = shapely.segmentize(shapely.simplify(whole, tolerance_m, preserve_topology=False), _LONGEST_SEGMENT_M)
        kept = shapely.get_coordinates(simple, include_z=True)
        shares = arc_length(kept[:, :2]) / max(simple.length, 1e-9)
        kept[:, 2] = np.interp(shares * whole.length, arc_length(points[:, :2]), points[:, 2])
        kept = kept / self._metres
        inside = self._inside((kept[1:] + kept[:-1]) / 2)
        return [_Cut(kept[start : stop + 1], shares[start : stop + 1]) for start, stop in runs(inside)]

    def _path(self, offsets: Floats) -> Path:
        steps = np.rint((offsets + self._corner) * _STEPS) - self._origin
        return Path(*np.diff(steps, axis=0, prepend=0).astype(np.int64).T.tolist())
