"""Several drives in one local frame, as tables: the input of alignment and of fusion."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from b2fmap.arrays import Floats, Ints, Mask, Table, dot, groups, interpolate, left_of
from b2fmap.geometry.geodesy import rotate_covariances
from b2fmap.geometry.segments import Segments, segments_of
from b2fmap.scene.stations import STATION_STEP_M

REVISIT_M = 14.0  # a track that comes back this close sees the same lines again
JUNCTION_KINDS = ("stop_line", "crosswalk", "traffic_light")


@dataclass(frozen=True, eq=False)
class Tracks(Table):
    """A row for each station, in order of drive and number."""

    drive: Ints
    vehicle: Ints  # into Scene.vehicles
    number: Ints
    t: Floats  # seconds since the drive started
    date: Floats  # seconds since 1970
    dated: Mask  # False for a wrong clock, whose date is only a stand-in
    points: Floats  # (n, 3)
    forward: Floats  # (n, 3)
    sigma_m: Floats  # (n, 2) horizontal and vertical
    has_gnss: Mask
    reach_m: Floats  # how far to either side it sees lines
    detects_signs: Mask
    detects: Mask  # (n, 3) whether it has a detector for each of JUNCTION_KINDS
    lane_uncertain: Mask  # alignment could not tell which lane it was in

    @cached_property
    def run(self) -> Ints:
        """Labels of the stretches of consecutive stations."""
        return label_runs(self.drive, self.number)

    @cached_property
    def left(self) -> Floats:
        """Horizontal unit normals, (n, 2)."""
        return left_of(self.forward)


@dataclass(frozen=True, eq=False)
class Controls(Table):
    """A row for each control point, line after line."""

    line: Ints
    type: Ints  # into LINE_TYPES
    colour: Ints  # into LINE_COLOURS
    row: Floats  # the fractional row of Tracks that saw it
    points: Floats  # (n, 3)
    covariances: Floats  # (n, 3, 3)


@dataclass(frozen=True, eq=False)
class Signs(Table):
    type: Ints  # into Scene.sign_types
    row: Floats
    points: Floats
    covariances: Floats


@dataclass(frozen=True, eq=False)
class JunctionSightings(Table):
    """A row for each stop line, crosswalk and traffic light that a drive saw."""

    kind: Ints  # into JUNCTION_KINDS
    row: Floats
    corners: Floats  # (n, 4, 3); a stop line's ends a and b are a, b, b, a, and a light's position is all four
    covariances: Floats  # (n, 3, 3) of each corner

    @property
    def points(self) -> Floats:
        return self.corners.mean(axis=1)


Seen = TypeVar("Seen", Controls, Signs)


@dataclass(frozen=True, eq=False)
class PoseCorrections(Table):
    """A correction at each station: its view is widened and turned about it, then shifted."""

    shift: Floats  # (n, 3)
    rotation: Floats  # (n, 3) rotation vectors
    lateral_scale: Floats  # (n,) share by which sideways distances grow

    @staticmethod
    def none(count: int) -> "PoseCorrections":
        return PoseCorrections(np.zeros((count, 3)), np.zeros((count, 3)), np.zeros(count))


def station_keys(drive: Ints | int, number: Floats | Ints | int) -> Ints:
    """One number for each drive and station, which rises as the rows of `Tracks` do."""
    return (np.asarray(drive, np.int64) << 32) + np.asarray(number).astype(np.int64)


def label_runs(owner: Ints, index: Ints) -> Ints:
    """Number the stretches in which the owner stays and the index counts up by one."""
    starts = (np.diff(owner, prepend=-1) != 0) | (np.diff(index, prepend=-2) != 1)
    return np.cumsum(starts) - 1


def _first_return(xy: Floats) -> int:
    """How many stations pass before the track comes back over its own ground."""
    count = 64  # doubled as needed, so that a thousand laps are not all compared with each other
    while True:
        early, late = cKDTree(xy[:count]).query_pairs(REVISIT_M, output_type="ndarray").T
        back = (late - early) * STATION_STEP_M > 2 * np.linalg.norm(xy[late] - xy[early], axis=1) + 8
        if back.any() or count >= len(xy):
            return int(late[back].min(initial=len(xy)))
        count *= 4


def label_visits(tracks: Tracks) -> Ints:
    """Cut runs wherever they come back over their own ground: U-turns, laps and reversing."""
    starts = np.zeros(len(tracks), bool)
    for rows in groups(tracks.run):
        start, stop = rows[0], rows[-1] + 1
        while start < stop:
            starts[start] = True
            start += _first_return(tracks.points[start:stop, :2])
    return np.cumsum(starts) - 1


@dataclass(frozen=True, eq=False)
class Scene:
    drives: tuple[str, ...]
    vehicles: tuple[str | None, ...]  # each drive that names no vehicle counts as one of its own, called None
    sign_types: tuple[str, ...]
    tracks: Tracks
    controls: Controls
    signs: Signs
    junctions: JunctionSightings
    visit: Ints  # of each station. A visit passes each place once, so it is one witness of each line.

    @property
    def visits(self) -> int:
        return int(self.visit[-1]) + 1

    @cached_property
    def segments(self) -> Segments:
        """The lines as short chords, grouped by visit."""
        c = self.controls
        return segments_of(c.line, c.points, c.covariances, c.type, c.row, self.visit)

    @cached_property
    def paths(self) -> Segments:
        """The tracks as chords, grouped by visit."""
        tracks = self.tracks
        rows = np.flatnonzero(np.diff(tracks.run) == 0)
        zeros = np.zeros(len(rows))
        return Segments(
            start=tracks.points[rows],
            end=tracks.points[rows + 1],
            middle=(tracks.points[rows] + tracks.points[rows + 1]) / 2,
            line=tracks.run[rows],
            u=zeros,
            type=np.zeros_like(rows),
            row=rows + 0.5,
            group=self.visit[rows],
            covariances=np.zeros((len(rows), 3, 3)),
        )

    def aside_m(self, rows: Ints, points: Floats) -> Floats:
        """How far points lie to the left of the stations in rows."""
        return dot(points[:, :2] - self.tracks.points[rows, :2], self.tracks.left[rows])

    def _carried(self, corrections: PoseCorrections, row: Floats, points: Floats) -> tuple[Floats, Floats]:
        """Where points (n, 3) go with the stations that saw them, and the rotations (n, 3, 3) that they undergo."""
        known = np.arange(len(self.tracks), dtype=float)
        pivot = interpolate(row, known, self.tracks.points)
        rotations = rotation_matrices(interpolate(row, known, corrections.rotation))
        station = nearest_row(row)
        widened_m = corrections.lateral_scale[station] * self.aside_m(station, points)
        arm = points - pivot
        arm[:, :2] += widened_m[:, None] * self.tracks.left[station]
        shift = interpolate(row, known, corrections.shift)
        return pivot + shift + np.einsum("nij,nj->ni", rotations, arm), rotations

    def moved(self, corrections: PoseCorrections) -> "Scene":
        """The scene with all that was seen carried along by the station that saw it."""

        def carried(seen: Seen) -> Seen:
            points, rotations = self._carried(corrections, seen.row, seen.points)
            return replace(seen, points=points, covariances=rotate_covariances(rotations, seen.covariances))

        junctions = self.junctions
        corners, rotations = self._carried(corrections, junctions.row.repeat(4), junctions.corners.reshape(-1, 3))
        covariances = rotate_covariances(rotations[::4], junctions.covariances)
        forward = np.einsum("nij,nj->ni", rotation_matrices(corrections.rotation), self.tracks.forward)
        return replace(
            self,
            tracks=replace(self.tracks, points=self.tracks.points + corrections.shift, forward=forward),
            controls=carried(self.controls),
            signs=carried(self.signs),
            junctions=replace(junctions, corners=corners.reshape(-1, 4, 3), covariances=covariances),
        )

    def only(self, stations: Mask) -> "Scene":
        """The scene of some stations, and of what they saw."""
        tracks = self.tracks[stations]
        new_row = np.cumsum(stations) - 1

        def renumbered(row: Floats) -> Floats:
            nearest = nearest_row(row)
            # A row between a kept station and a dropped one must not lean on the next station that is kept.
            between = stations[np.floor(row).astype(np.intp)] & stations[np.ceil(row).astype(np.intp)]
            return new_row[nearest] + np.where(between, row - nearest, 0)

        signs = self.signs[stations[nearest_row(self.signs.row)]]
        junctions = self.junctions[stations[nearest_row(self.junctions.row)]]
        controls = keep_controls(self.controls, stations[nearest_row(self.controls.row)])
        return replace(
            self,
            tracks=tracks,
            controls=replace(controls, row=renumbered(controls.row)),
            signs=replace(signs, row=renumbered(signs.row)),
            junctions=replace(junctions, row=renumbered(junctions.row)),
            visit=label_visits(tracks),
        )


def keep_controls(controls: Controls, keep: Mask) -> Controls:
    """Some control points, as lines of their own wherever three or more are left in a row."""
    line = label_runs(controls.line[keep], np.flatnonzero(keep))
    enough = np.bincount(line)[line] >= 3
    return replace(controls[keep][enough], line=np.unique(line[enough], return_inverse=True)[1])


def nearest_row(row: Floats) -> Ints:
    return np.round(row).astype(np.intp)


def rotation_matrices(turns: Floats) -> Floats:
    return Rotation.from_rotvec(np.array(turns)).as_matrix() if len(turns) else np.zeros((0, 3, 3))
