"""On-vehicle mapping: place frames on finished poses, and run the line and sign filters on them."""

from array import array
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation, Slerp

from b2fmap.arrays import Floats, dot
from b2fmap.drive import Poses
from b2fmap.formats.log_frames import Frame
from b2fmap.geometry.geodesy import enu_axes, to_geodetic
from b2fmap.vehicle.ego import EgoPoses, Viewpoint, unbroken
from b2fmap.vehicle.mapping.pmb import LineFilter
from b2fmap.vehicle.mapping.signs import SignFilter
from b2fmap.vehicle.mapping.slabs import Slab, Slicer
from b2fmap.vehicle.settings import SLABS, STREAM


def _interpolate(track: EgoPoses, t: Floats) -> tuple[Floats, Floats, Floats]:
    """Positions, rotations and verticals. Positions are cubic, as chords between slow poses would cut bends."""
    origin = track.position_ecef[0]
    points = track.position_ecef - origin
    curve = CubicHermiteSpline(track.t, points, np.gradient(points, track.t, axis=0))
    positions = curve(t) + origin
    up = enu_axes(to_geodetic(positions))[:, :, 2]
    return positions, Slerp(track.t, Rotation.from_matrix(track.rotation))(t).as_matrix(), up


class Mapper:
    def __init__(self, lines: LineFilter) -> None:
        self.lines = lines
        self.signs = SignFilter()
        self.frames: deque[Frame] = deque()  # that wait for their poses
        self._held: EgoPoses | None = None  # the last few poses, as a cubic needs neighbours
        self._placed_until = -np.inf
        self._slicer: Slicer | None = None
        self._last_look: Floats | None = None
        self._furthest: Floats | None = None
        self._uploaded = array("d")  # rows of t, position (3), quaternion (4) and sigma (2)

    def add(self, track: EgoPoses) -> None:
        """Take the next poses, and map what was seen from them."""
        if self._held is not None:
            track = EgoPoses.concatenate([self._held, track])
        *ended, current = unbroken(track.t, track.position_ecef)
        for run in ended:
            self._held = track[run]
            self.interrupt()
        track = track[current]
        if len(track.t) > 2:
            self._advance(track, track.t[-2], last=False)
        self._held = track[-3:]

    def interrupt(self) -> None:
        """The poses stop here, or go on somewhere else."""
        if self._held is not None:
            self._advance(self._held, self._held.t[-1], last=True)
        self._held = self._last_look = self._furthest = None
        self._end_run()
        self.signs.end_all()

    def poses(self, with_attitude: bool) -> Poses:
        rows = np.array(self._uploaded).reshape(-1, 10)
        return Poses(rows[:, 0], rows[:, 1:4], rows[:, 4:8] if with_attitude else None, rows[:, 8:])

    def _advance(self, track: EgoPoses, until: float, last: bool) -> None:
        self._upload(track, until, last)
        if len(track.t) > 1:
            for place in self._places(track, until):
                self._visit(place)
        self._placed_until = until

    def _upload(self, track: EgoPoses, until: float, last: bool) -> None:
        """Keep a pose for the drive about twice a second, and at both ends of a run."""
        latest, rows = self._uploaded[-10] if self._uploaded else -np.inf, []
        for row, t in enumerate(track.t[track.t <= until]):
            if t >= latest + 0.95 * STREAM.upload_period_s or (last and latest < t == until):
                latest = t
                rows.append(row)
        if not rows:
            return
        positions = to_geodetic(track.position_ecef[rows])
        local = np.swapaxes(enu_axes(positions), 1, 2) @ track.rotation[rows]
        quaternions = Rotation.from_matrix(local).as_quat(canonical=True, scalar_first=True)
        self._uploaded.extend(np.column_stack([track.t[rows], positions, quaternions, track.sigma[rows]]).ravel())

    def _places(self, track: EgoPoses, until: float) -> Iterator[Viewpoint]:
        """The frames up to a time, and between them enough places to draw the path."""
        looks: list[tuple[float, Frame | None]] = []
        while self.frames and self.frames[0].t <= until:
            frame = self.frames.popleft()
            if frame.t >= track.t[0] and track.oriented[np.searchsorted(track.t, frame.t)]:
                looks.append((frame.t, frame))
        lengths = np.linalg.norm(np.diff(track.position_ecef, axis=0), axis=1)
        ends = np.concatenate([[0], np.cumsum(np.ceil(lengths / SLABS.step_m + 1e-9))])
        ticks = np.interp(np.arange(ends[-1] + 1), ends, track.t)
        looks += [(t, None) for t in ticks[(ticks > self._placed_until) & (ticks <= until)].tolist()]
        if looks:
            looks.sort(key=lambda look: look[0])
            for (t, seen), *pose in zip(looks, *_interpolate(track, np.array([t for t, _ in looks]))):
                yield Viewpoint(t, pose[0], pose[1], pose[2], seen)

    def _visit(self, place: Viewpoint) -> None:
        here = place.position_ecef
        if place.frame is not None:
            if self._last_look is not None and np.linalg.norm(here - self._last_look) < SLABS.frame_spacing_m:
                return
            self._last_look = here
            self.signs.step(place, place.frame)
        # Lines are tracked while driving forwards. Rolling back by less than a step is only waited out.
        gained_m = 0.0 if self._furthest is None else float(dot(here - self._furthest, place.rotation[:, 0]))
        if gained_m >= 0:
            self._furthest, self._slicer = here, self._slicer or Slicer(place)
            self._track(self._slicer.add(place))
        elif gained_m < -SLABS.step_m or self._slicer is None:
            self._furthest = here
            self._end_run()

    def _end_run(self) -> None:
        if self._slicer is not None:
            self._track(self._slicer.finish())
        self._slicer = None
        self.lines.end_all()

    def _track(self, slabs: Iterable[Slab]) -> None:
        for slab in slabs:
            self.lines.step(slab)
