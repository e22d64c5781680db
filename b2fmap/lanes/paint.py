"""The fused lines, as lanes ask about them: what lies to either side, and may it be crossed?"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.drive import LINE_TYPES
from b2fmap.geometry.rays import RayHits, cast_rays
from b2fmap.geometry.segments import Segments, segments_of
from b2fmap.lanes.evidence import Evidence
from b2fmap.lanes.settings import EDGE, TRACK, WIDTH

LEFT, RIGHT = 0, 1
SIGN = (1, -1)  # of offsets to each side
VIRTUAL = len(LINE_TYPES)
EDGE_TYPES = (*LINE_TYPES, "virtual")
# By side of the lane and type of the line, seen in driving direction. What is not known to forbid a change allows it.
MAY_CROSS = np.array(
    [
        [name in ("dashed", "unknown", "virtual", near_half_dashed) for name in EDGE_TYPES]
        for near_half_dashed in ("solid_dashed", "dashed_solid")
    ]
)


@dataclass(frozen=True, eq=False)
class Sides:
    """The nearest line to the left and to the right of some points, each (2, n)."""

    chord: Ints  # −1 if there is none
    distance_m: Floats  # infinite if there is none
    rise_m: Floats


def nearest_sides(hits: RayHits, count: int, beyond_m: float = 0.0) -> Sides:
    sides = Sides(np.full((2, count), -1), np.full((2, count), np.inf), np.zeros((2, count)))
    for side, sign in enumerate(SIGN):
        # Hits are in order from right to left, so the nearest is the first or the last of its ray.
        rows = np.flatnonzero(sign * hits.offset_m > beyond_m)[::sign]
        rows = rows[np.diff(hits.ray[rows], prepend=-1) != 0]
        rays = hits.ray[rows]
        sides.chord[side, rays] = hits.segment[rows]
        sides.distance_m[side, rays] = sign * hits.offset_m[rows]
        sides.rise_m[side, rays] = hits.rise_m[rows]
    return sides


@dataclass(frozen=True, eq=False)
class Paint:
    chords: Segments

    @staticmethod
    def of(evidence: Evidence) -> "Paint":
        count, points = len(evidence.line), evidence.control_points.astype(float)
        line, type = evidence.line.astype(np.intp), evidence.type.astype(np.intp)
        return Paint(
            segments_of(line, points, np.zeros((count, 3, 3)), type, np.zeros(count), np.array([0]), TRACK.step_m)
        )

    def hits(self, points: Floats, normals: Floats) -> RayHits:
        return cast_rays(points, normals, self.chords, WIDTH.widest_m, parallel_deg=EDGE.parallel_deg)

    @cached_property
    def room_m(self) -> Floats:
        """From each chord to the next line on its left and on its right, (2, n). Infinite if wider than a lane."""
        hits = self.hits(self.chords.middle, self.chords.normal)
        return nearest_sides(hits, len(self.chords), WIDTH.double_line_m).distance_m

    def types(self, chord: Ints) -> Ints:
        return np.append(self.chords.type, VIRTUAL)[chord]
