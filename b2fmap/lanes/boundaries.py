"""The fused lines, as lanes ask about them: what lies to either side, and may it be crossed?"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.drive import LINE_TYPES
from b2fmap.geometry.rays import RayHits, cast_rays
from b2fmap.geometry.segments import Segments, segments_of
from b2fmap.lanes.evidence import Evidence
from b2fmap.lanes.polylines import NONE
from b2fmap.lanes.settings import EDGE, GRAPH, WIDTH
from b2fmap.lanes.trajectories import STEP_M

LEFT = 0
RIGHT = 1
SIDES = (LEFT, RIGHT)
LEFTWARD = (1, -1)  # the sign of offsets to each side
VIRTUAL = len(LINE_TYPES)
EDGE_TYPES = (*LINE_TYPES, "virtual")
# By side of the lane and type of the line, seen in driving direction. What is not known to forbid a change allows it.
MAY_CROSS = np.array(
    [
        [name in ("dashed", "unknown", "virtual", near_half_dashed) for name in EDGE_TYPES]
        for near_half_dashed in ("solid_dashed", "dashed_solid")
    ]
)
MAY_CROSS_ONE_WAY = MAY_CROSS[LEFT] | MAY_CROSS[RIGHT]


@dataclass(frozen=True, eq=False)
class Sides:
    """The nearest line to the left and to the right of some points, each (2, n)."""

    segment: Ints  # NONE if there is none
    distance_m: Floats  # infinite if there is none
    rise_m: Floats


def side_of(offset_m: Floats) -> Ints:
    return np.where(offset_m < 0, RIGHT, LEFT)


def nearest_sides(hits: RayHits, count: int, beyond_m: float = 0.0) -> Sides:
    sides = Sides(np.full((2, count), NONE), np.full((2, count), np.inf), np.zeros((2, count)))
    for side, sign in zip(SIDES, LEFTWARD):
        # Hits are in order from right to left, so the nearest is the first or the last of its ray.
        rows = np.flatnonzero(sign * hits.offset_m > beyond_m)[::sign]
        rows = rows[np.diff(hits.ray[rows], prepend=NONE) != 0]
        rays = hits.ray[rows]
        sides.segment[side, rays] = hits.segment[rows]
        sides.distance_m[side, rays] = sign * hits.offset_m[rows]
        sides.rise_m[side, rays] = hits.rise_m[rows]
    return sides


@dataclass(frozen=True, eq=False)
class Boundaries:
    """Painted lines, kerbs and road borders."""

    segments: Segments

    @staticmethod
    def of(evidence: Evidence) -> "Boundaries":
        count = len(evidence.line)
        segments = segments_of(
            line=evidence.line.astype(np.intp),
            points=evidence.control_points.astype(float),
            covariances=np.zeros((count, 3, 3)),
            types=evidence.type.astype(np.intp),
            rows=np.zeros(count),
            group_of_row=np.array([0]),
            longest_m=STEP_M,
        )
        return Boundaries(segments)

    def hits(self, points: Floats, normals: Floats) -> RayHits:
        """The lines within a lane's width of some points."""
        return cast_rays(points, normals, self.segments, WIDTH.widest_m, GRAPH.level_m, EDGE.parallel_deg)

    def sides(self, points: Floats, normals: Floats, beyond_m: float = 0.0) -> Sides:
        return nearest_sides(self.hits(points, normals), len(points), beyond_m)

    @cached_property
    def room_m(self) -> Floats:
        """From each segment to the next line on its left and on its right, (2, n). Infinite if wider than a lane."""
        return self.sides(self.segments.middle, self.segments.normal, WIDTH.double_line_m).distance_m

    def types(self, segment: Ints) -> Ints:
        """Indices into EDGE_TYPES. Where there is no segment, the type is virtual."""
        return np.append(self.segments.type, VIRTUAL)[segment]

    def lines(self, segment: Ints) -> Ints:
        return np.append(self.segments.line, NONE)[segment]
