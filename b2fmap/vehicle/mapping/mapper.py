"""On-vehicle mapping: place frames on finished poses, and run the line and landmark filters on them."""

from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from datetime import datetime

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.spatial.transform import Rotation, Slerp

from b2fmap.arrays import Floats, dot, interpolate, norm
from b2fmap.drive import Crosswalk, Drive, Poses, Sign, StopLine, TrafficLight
from b2fmap.formats.log_frames import Frame
from b2fmap.geometry.geodesy import enu_axes, to_geodetic
from b2fmap.vehicle.ego import EgoPoses, Timing, Viewpoint, unbroken
from b2fmap.vehicle.mapping.landmarks import LandmarkFilter
from b2fmap.vehicle.mapping.pmb import LineFilter
from b2fmap.vehicle.mapping.slabs import Slab, Slicer
from b2fmap.vehicle.settings import SLABS, STREAM

# The columns of the poses that are kept for the drive.
_T, _DELAY, _ORIENTED = range(3)
_POSITION = slice(3, 6)
_QUATERNION = slice(6, 10)
_SIGMA = slice(10, 12)
_COLUMNS = 12
_ORIENTED_SHARE = 0.9  # of the poses must have a good heading, or the drive states none


def _viewpoints(poses: EgoPoses, looks: list[tuple[float, Frame | None]]) -> Iterator[Viewpoint]:
    """Positions are cubic between the poses, as chords between slow ones would cut bends."""
    t = np.array([when for when, _ in looks])
    origin = poses.position_ecef[0]
    points = poses.position_ecef - origin
    curve = CubicHermiteSpline(poses.t, points, np.gradient(points, poses.t, axis=0))
    positions = curve(t) + origin
    up = enu_axes(to_geodetic(positions))[:, :, 2]
    aim = Rotation.from_rotvec(interpolate(t, poses.t, poses.camera_aim))
    rotations = Slerp(poses.t, Rotation.from_matrix(poses.rotation))(t).as_matrix() @ aim.as_matrix()
    columns = zip(positions, rotations, up, curve(t, 1), np.interp(t, poses.t, poses.delay_s))
    for (when, frame), row in zip(looks, columns):
        yield Viewpoint(when, *row, frame)


class Mapper:
    def __init__(self, lines: LineFilter) -> None:
        self.frames: deque[Frame] = deque()  # that wait for their poses
        self._lines = lines
        self._signs = LandmarkFilter()
        self._stop_lines = LandmarkFilter()
        self._crosswalks = LandmarkFilter()
        self._lights = LandmarkFilter()
        self._held: EgoPoses | None = None  # the last few poses, as a cubic needs neighbours
        self._placed_until = -np.inf
        self._slicer: Slicer | None = None
        self._last_look: Floats | None = None
        self._furthest: Floats | None = None
        self._kept = array("d")
        self._kept_t = -np.inf

    @property
    def pose_count(self) -> int:
        return len(self._kept) // _COLUMNS

    def add_frame(self, frame: Frame) -> None:
        self.frames.append(frame)
        self._signs.has_detector |= frame.detects_signs
        self._stop_lines.has_detector |= frame.stop_lines is not None
        self._crosswalks.has_detector |= frame.crosswalks is not None
        self._lights.has_detector |= frame.traffic_lights is not None

    def add(self, poses: EgoPoses) -> None:
        """Take the next poses, and map what was seen from them."""
        if self._held is not None:
            poses = EgoPoses.concatenate([self._held, poses])
        *ended, current = unbroken(poses.t, poses.position_ecef)
        for run in ended:
            self._held = poses[run]
            self.interrupt()
        poses = poses[current]
        if len(poses.t) > 2:
            self._advance(poses, poses.t[-2], last=False)
        self._held = poses[-3:]

    def interrupt(self) -> None:
        """The poses stop here, or go on somewhere else."""
        if self._held is not None:
            self._advance(self._held, self._held.t[-1], last=True)
        self._held = self._last_look = self._furthest = None
        self._end_run()
        for landmarks in (self._signs, self._stop_lines, self._crosswalks, self._lights):
            landmarks.end_all()

    def drive(self, id: str, started: datetime, vehicle: str | None, timing: Timing, with_attitude: bool) -> Drive:
        rows = np.array(self._kept).reshape(-1, _COLUMNS)
        # A pose from before the delay was known is on the right path, but the vehicle was there earlier.
        t = rows[:, _T] - (timing.delay_s - rows[:, _DELAY])
        with_attitude &= bool(rows[:, _ORIENTED].mean() >= _ORIENTED_SHARE)
        stop_lines = tuple(StopLine(x.t, x.positions, x.covariance) for x in self._stop_lines.placed(timing))
        crosswalks = tuple(Crosswalk(x.t, x.positions, x.covariance) for x in self._crosswalks.placed(timing))
        lights = tuple(TrafficLight(x.t, x.positions[0], x.covariance) for x in self._lights.placed(timing))
        return Drive(
            id=id,
            started=started,
            poses=Poses(t, rows[:, _POSITION], rows[:, _QUATERNION] if with_attitude else None, rows[:, _SIGMA]),
            lines=tuple(self._lines.lines),
            signs=tuple(Sign(x.type, x.t, x.positions[0], x.covariance) for x in self._signs.placed(timing)),
            vehicle=vehicle,
            detects_signs=self._signs.has_detector,
            stop_lines=stop_lines if self._stop_lines.has_detector else None,
            crosswalks=crosswalks if self._crosswalks.has_detector else None,
            traffic_lights=lights if self._lights.has_detector else None,
        )

    def _advance(self, poses: EgoPoses, until: float, last: bool) -> None:
        self._keep(poses, until, last)
        if len(poses.t) > 1 and (looks := self._looks(poses, until)):
            for place in _viewpoints(poses, looks):
                self._visit(place)
        self._placed_until = until

    def _keep(self, poses: EgoPoses, until: float, last: bool) -> None:
        """Keep a pose for the drive about twice a second, and at both ends of a run."""
        chosen = []
        for row, t in enumerate(poses.t[poses.t <= until].tolist()):
            if t >= self._kept_t + 0.95 * STREAM.upload_period_s or (last and self._kept_t < t == until):
                self._kept_t = t
                chosen.append(row)
        if not chosen:
            return
        kept = poses[np.array(chosen)]
        rows = np.empty((len(kept), _COLUMNS))
        rows[:, _T] = kept.t
        rows[:, _DELAY] = kept.delay_s
        rows[:, _ORIENTED] = kept.oriented
        rows[:, _POSITION] = to_geodetic(kept.position_ecef)
        local = np.swapaxes(enu_axes(rows[:, _POSITION]), 1, 2) @ kept.rotation
        rows[:, _QUATERNION] = Rotation.from_matrix(local).as_quat(canonical=True, scalar_first=True)
        rows[:, _SIGMA] = kept.sigma
        self._kept.extend(rows.ravel())

    def _looks(self, poses: EgoPoses, until: float) -> list[tuple[float, Frame | None]]:
        """The frames up to a time, and between them enough times to draw the path."""
        looks: list[tuple[float, Frame | None]] = []
        while self.frames and self.frames[0].t <= until:
            frame = self.frames.popleft()
            if frame.t >= poses.t[0] and poses.oriented[np.searchsorted(poses.t, frame.t)]:
                looks.append((frame.t, frame))
        lengths = norm(np.diff(poses.position_ecef, axis=0))
        ends = np.concatenate([[0], np.cumsum(np.ceil(lengths / SLABS.step_m + 1e-9))])
        ticks = np.interp(np.arange(ends[-1] + 1), ends, poses.t)
        looks += [(t, None) for t in ticks[(ticks > self._placed_until) & (ticks <= until)].tolist()]
        return sorted(looks, key=lambda look: look[0])

    def _visit(self, place: Viewpoint) -> None:
        here = place.position_ecef
        if place.frame is not None:
            if self._last_look is not None and norm(here - self._last_look) < SLABS.frame_spacing_m:
                return
            self._last_look = here
            self._sight(place, place.frame)
        # Lines are tracked while driving forwards. Rolling back by less than a step is only waited out.
        gained_m = 0.0 if self._furthest is None else float(dot(here - self._furthest, place.forward))
        if gained_m >= 0:
            self._furthest = here
            self._slicer = self._slicer or Slicer(place)
            self._track(self._slicer.add(place))
        elif gained_m < -SLABS.step_m or self._slicer is None:
            self._furthest = here
            self._end_run()

    def _sight(self, place: Viewpoint, frame: Frame) -> None:
        self._signs.step(place, frame.sign_positions[:, None], frame.sign_types)
        if frame.stop_lines is not None:
            self._stop_lines.step(place, frame.stop_lines)
        if frame.crosswalks is not None:
            self._crosswalks.step(place, frame.crosswalks)
        if frame.traffic_lights is not None:
            self._lights.step(place, frame.traffic_lights[:, None])

    def _end_run(self) -> None:
        if self._slicer is not None:
            self._track(self._slicer.finish())
        self._slicer = None
        self._lines.end_all()

    def _track(self, slabs: Iterable[Slab]) -> None:
        for slab in slabs:
            self._lines.step(slab)
