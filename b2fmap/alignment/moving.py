"""A scene where the estimate puts it, made quickly enough for every round of the alignment."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.compiled import vectorised
from b2fmap.geometry.segments import Segments
from b2fmap.scene.tables import PoseCorrections, Scene


@vectorised
def _carried(
    points: Floats, row: Floats, stations: Floats, left: Floats, shift: Floats, rotation: Floats, scale: Floats
) -> Floats:
    """Points (n, 3) moved with the fractional stations that saw them. The rotations are small, and taken as linear."""
    moved = np.empty_like(points)
    arm = np.empty(3)
    turn = np.empty(3)
    for i in range(len(points)):
        before = int(row[i])
        after = min(before + 1, len(stations) - 1)
        share = row[i] - before
        nearest = after if share > 0.5 else before
        for axis in range(3):
            pivot = (1 - share) * stations[before, axis] + share * stations[after, axis]
            arm[axis] = points[i, axis] - pivot
            turn[axis] = (1 - share) * rotation[before, axis] + share * rotation[after, axis]
            moved[i, axis] = pivot + (1 - share) * shift[before, axis] + share * shift[after, axis]
        widened_m = scale[nearest] * (arm[0] * left[nearest, 0] + arm[1] * left[nearest, 1])
        arm[0] += widened_m * left[nearest, 0]
        arm[1] += widened_m * left[nearest, 1]
        for axis in range(3):
            second, third = (axis + 1) % 3, (axis + 2) % 3
            moved[i, axis] += arm[axis] + turn[second] * arm[third] - turn[third] * arm[second]
    return moved


@dataclass(frozen=True, eq=False)
class _MovedScene(Scene):
    """Its tracks, signs and segments have moved. Its control points and junction sightings have not."""

    uploaded: Scene
    corrections: PoseCorrections

    @cached_property
    def segments(self) -> Segments:
        segments = self.uploaded.segments
        start, end, middle = (
            _moved(self.uploaded, self.corrections, points, segments.row)
            for points in (segments.start, segments.end, segments.middle)
        )
        return replace(segments, start=start, end=end, middle=middle)


def _moved(scene: Scene, corrections: PoseCorrections, points: Floats, row: Floats) -> Floats:
    arrays = (points, row, scene.tracks.points, scene.tracks.left, corrections.shift, corrections.rotation)
    return _carried(*map(np.ascontiguousarray, (*arrays, corrections.lateral_scale)))


def estimated(uploaded: Scene, corrections: PoseCorrections) -> Scene:
    """As `Scene.moved`, for all that alignment looks at. It moves the lines' segments, and does not cut them anew."""
    tracks, signs = uploaded.tracks, uploaded.signs
    forward = tracks.forward + np.cross(corrections.rotation, tracks.forward)
    columns = {name: getattr(uploaded, name) for name in Scene.__dataclass_fields__}
    columns["tracks"] = replace(tracks, points=tracks.points + corrections.shift, forward=forward)
    columns["signs"] = replace(signs, points=_moved(uploaded, corrections, signs.points, signs.row))
    return _MovedScene(**columns, uploaded=uploaded, corrections=corrections)
