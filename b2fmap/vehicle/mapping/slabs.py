"""Cut the road into slabs across the vehicle's path, and gather in each what all frames saw there.

The filter steps from slab to slab, by distance and not by time. Each slab is one span of the lines' B-splines,
and their control points lie on the cross-sections of the path at its stations.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats, Ints, dot, unit
from b2fmap.formats.log_frames import Frame
from b2fmap.geometry.basis import basis
from b2fmap.vehicle.ego import Viewpoint
from b2fmap.vehicle.mapping.markings import usable_points
from b2fmap.vehicle.settings import SLABS

_AHEAD = int(np.ceil(SLABS.ahead_m / SLABS.step_m)) + 2  # in stations
_BEHIND = int(np.ceil(SLABS.longest_trace_m / SLABS.step_m))
_THINNEST_M = SLABS.step_m / 3  # of a slab at a point; near the centre of a bend it is less, and a line would fold
_OVERHANG = 0.2  # of a span: how far beyond a slab's faces a point may lie that is nearest to its station
# The columns of the points that wait for their slab.
_ECEF = slice(0, 3)
_VARIANCE, _SHARED_VARIANCE, _CONFIDENCE, _TYPE, _COLOUR, _FRAME_T, _INDEX, _MARKING = range(3, 11)
_COLUMNS = 11


class _PathPoint(NamedTuple):
    t: float
    centre: Floats
    up: Floats


class _Look(NamedTuple):
    station: int  # the last before it
    place: Viewpoint
    frame: Frame


@dataclass(frozen=True, eq=False)
class Station:
    """A cross-section of the path, in Earth-centred axes."""

    t: float
    centre: Floats  # (3,)
    left: Floats  # (3,), level
    up: Floats  # (3,)


@dataclass(frozen=True, eq=False)
class Slab:
    stations: tuple[Station, ...]  # of the span's three control points; the slab lies about the middle one
    exposure: int  # frames that looked at it
    basis: Floats  # (n, 3), B-spline weights at each point, equation (2)
    offset_m: Floats  # (n,), to the left of the path
    height_m: Floats  # (n,), above the path
    variance: Floats  # (n,), in m², up to a scale that the filter learns
    shared_variance: Floats  # (n,), in m², of an error that its neighbours have too, so that no filter averages it out
    confidence: Floats  # (n,)
    types: Ints  # (n,), indices into LINE_TYPES
    colours: Ints  # (n,), indices into LINE_COLOURS
    frame_t: Floats  # (n,), which frame the point is from,
    index: Ints  # (n,), its place in that frame,
    marking: Ints  # (n,), and its marking, numbered through all frames


class Slicer:
    """Turns one unbroken forward run of places into slabs. It holds some 80 m of road at a time."""

    def __init__(self, start: Viewpoint) -> None:
        self._last = start
        self._last_look = start
        self._first = 0  # number of the oldest station still held
        self._path = [_PathPoint(start.t, start.position_ecef, start.up)]
        self._waiting: deque[_Look] = deque()  # for the path ahead of them
        self._looks: deque[int] = deque()  # stations of recent frames
        self._points: defaultdict[int, list[Floats]] = defaultdict(list)
        self._next_slab = 1
        self._span: tuple[Station, ...] = ()  # of the last slab

    @property
    def _newest(self) -> int:
        return self._first + len(self._path) - 1

    def add(self, place: Viewpoint) -> Iterator[Slab]:
        """Move on to a place, and yield the slabs that no later frame can see."""
        self._extend(place.t, place.position_ecef, place.up)
        self._last = place
        if place.frame is not None:
            self._waiting.append(_Look(self._newest, place, place.frame))
        while self._waiting and self._waiting[0].station + _AHEAD <= self._newest:
            self._scatter(*self._waiting.popleft())
        yield from self._cut(self._newest - _AHEAD - _BEHIND)

    def finish(self) -> Iterator[Slab]:
        """Yield the rest. The path is carried straight on through what the last frames saw ahead."""
        last = self._last
        end = self._path[-1].centre
        forward = unit(end - self._path[-2].centre) if len(self._path) > 1 else last.forward
        self._extend(last.t, end + forward * SLABS.step_m * (_AHEAD + 0.5), last.up)
        while self._waiting:
            self._scatter(*self._waiting.popleft())
        yield from self._cut(self._newest - 1)

    def _extend(self, t: float, position: Floats, up: Floats) -> None:
        while (distance := float(np.linalg.norm(position - self._path[-1].centre))) >= SLABS.step_m:
            before, centre, _ = self._path[-1]
            share = SLABS.step_m / distance
            passed_t = max(before, t - (1 - share) * (t - before))
            self._path.append(_PathPoint(passed_t, centre + share * (position - centre), up))

    def _scatter(self, station: int, place: Viewpoint, frame: Frame) -> None:
        """Hand each point of a frame to the nearest station."""
        self._looks.append(station)
        seen, index, traced = usable_points(self._last_look, place, frame)
        self._last_look = place
        low = max(station - _BEHIND, self._first)
        centres = np.array([row.centre for row in self._path[low - self._first : station + _AHEAD - self._first]])
        centres = (centres - place.position_ecef) @ place.rotation
        nearest = low + (dot(centres, centres) - 2 * seen @ centres.T).argmin(axis=1)
        ahead_m, side_m, _ = np.abs(seen).T
        rows = np.empty((len(seen), _COLUMNS))
        rows[:, _ECEF] = seen @ place.rotation.T + place.position_ecef
        confidence = frame.confidence[index]
        sigma_m = SLABS.sigma_m + SLABS.sigma_per_range * ahead_m + SLABS.sigma_per_side * side_m
        rows[:, _VARIANCE] = sigma_m**2 / confidence
        rows[:, _SHARED_VARIANCE] = traced * (sigma_m / confidence) ** 2
        rows[:, _CONFIDENCE] = confidence
        rows[:, _COLOUR] = frame.colours[index]
        rows[:, _TYPE] = frame.types[index]
        rows[:, _FRAME_T] = frame.t
        rows[:, _INDEX] = index
        rows[:, _MARKING] = frame.marking[index]
        for number in set(nearest.tolist()):
            if number >= self._next_slab:
                self._points[number].append(rows[nearest == number])

    def _station(self, number: int) -> Station:
        at = number - self._first
        t, centre, up = self._path[at]
        x, y, z = self._path[at + 1].centre - self._path[max(at - 1, 0)].centre
        left = np.array([up[1] * z - up[2] * y, up[2] * x - up[0] * z, up[0] * y - up[1] * x])  # np.cross is slow
        return Station(t, centre, unit(left), up)

    def _cut(self, stop: int) -> Iterator[Slab]:
        while self._next_slab < stop:
            number = self._next_slab
            while self._looks and (number - self._looks[0]) * SLABS.step_m > SLABS.exposure_m:
                self._looks.popleft()
            exposure = max(sum(station <= number for station in self._looks), 1)
            rows = np.vstack([np.empty((0, _COLUMNS)), *self._points.pop(number, [])])
            self._span = (*(self._span[1:] or map(self._station, (number - 1, number))), self._station(number + 1))
            yield _measure(self._span, rows, exposure)
            self._next_slab += 1
            if number - 1 > self._first:
                del self._path[0]
                self._first += 1


def _measure(stations: tuple[Station, ...], rows: Floats, exposure: int) -> Slab:
    """Express points in the coordinates of a span: how far along it, to the left of it and above it."""
    middle = stations[1]
    centres = np.array([station.centre for station in stations]) - middle.centre
    lefts = np.array([station.left for station in stations])
    points = rows[:, _ECEF] - middle.centre
    # In a bend the slab is a wedge, so measure from both of its faces.
    past_start = (points - centres[0] / 2) @ unit(-centres[0])
    before_end = (centres[2] / 2 - points) @ unit(centres[2])
    depth = past_start + before_end
    along = past_start / np.maximum(depth, 1e-9)
    weights = basis(np.clip(along, 0, 1), 3)[1]
    left = weights @ lefts
    arm = points - weights @ centres
    offset = dot(arm, left) / np.maximum(dot(left, left), 1e-9)
    inside = (depth > _THINNEST_M) & (np.abs(along - 0.5) < 0.5 + _OVERHANG) & (np.abs(offset) < SLABS.side_m)
    keep = np.flatnonzero(inside)
    sharpest = np.argsort(rows[keep, _VARIANCE], kind="stable")[: SLABS.most_points]
    keep = keep[sharpest][::-1]  # the last point of a new line gives it its name, and should be its best
    rows = rows[keep]
    return Slab(
        stations=stations,
        exposure=exposure,
        basis=weights[keep],
        offset_m=offset[keep],
        height_m=arm[keep] @ middle.up,
        variance=rows[:, _VARIANCE].copy(),
        shared_variance=rows[:, _SHARED_VARIANCE],
        confidence=rows[:, _CONFIDENCE],
        colours=rows[:, _COLOUR].astype(np.int64),
        types=rows[:, _TYPE].astype(np.int64),
        frame_t=rows[:, _FRAME_T],
        index=rows[:, _INDEX].astype(np.int64),
        marking=np.unique(rows[:, _FRAME_T] + 1j * rows[:, _MARKING], return_inverse=True)[1],
    )
