"""Finding where vehicles change lanes.

A trajectory changes lanes where it crosses a line with a lane's room on both sides. Where one side has less room,
a lane opens or ends: that is a split or a merge, and no lane change.
"""

from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, Ints, dot
from b2fmap.geometry.rays import RayHits
from b2fmap.geometry.segments import IS_PAINT
from b2fmap.lanes.boundaries import LEFT, MAY_CROSS_ONE_WAY, RIGHT, Boundaries
from b2fmap.lanes.polylines import labels_of, normals_of, spans
from b2fmap.lanes.settings import EDGE, LANE_CHANGE, WIDTH
from b2fmap.lanes.trajectories import STEP_M, Trajectory

_SETTLED_STEPS = round(LANE_CHANGE.settled_m / STEP_M)
# Beyond either of these from one row to the next, a ray has met another part of the line, such as a ring's far end.
_SAME_PART_SIDEWAYS_M = 1.5
_SAME_PART_SEGMENTS = 20


@dataclass(frozen=True)
class LaneChange:
    """From where a trajectory leaves the middle of the old lane to where it reaches that of the new one."""

    first_row: int  # of the trajectory
    last_row: int
    first_segment: int  # of the line that it crosses, beside those rows
    last_segment: int
    old_side: int  # of the line, seen along the line
    new_side: int
    line: int
    allowed: bool  # by the line's type

    @property
    def step(self) -> int:
        """Along the line's segments, in driving direction."""
        return 1 if self.last_segment > self.first_segment else -1

    @property
    def segments(self) -> Ints:
        return np.arange(self.first_segment, self.last_segment + self.step, self.step)

    def undoes(self, earlier: "LaneChange") -> bool:
        return self.line == earlier.line and self.new_side == earlier.old_side


def _steps_to_middle(distance_m: Floats, room_m: float, trajectory_ends: bool) -> int | None:
    """After how many steps a vehicle that moves away from a line is in the middle of a lane, if it gets there."""
    bounded = np.isfinite(room_m)
    arrived = distance_m >= LANE_CHANGE.arrived_share * (room_m if bounded else WIDTH.usual_m)
    arrived[:-1] |= (np.diff(distance_m) <= 0) & (distance_m[:-1] > LANE_CHANGE.clear_m)
    steps = int(arrived.argmax()) if arrived.any() else len(distance_m) - 1
    if trajectory_ends and len(distance_m) <= steps + _SETTLED_STEPS:
        return steps
    after_m = distance_m[steps : steps + _SETTLED_STEPS + 1]
    settles = len(after_m) > _SETTLED_STEPS and after_m.min() > LANE_CHANGE.clear_m and after_m.max() < EDGE.furthest_m
    stays_over = distance_m[: steps + 1].min() >= 0 and distance_m[steps] > LANE_CHANGE.clear_m
    return steps if stays_over and (settles or bounded) else None


def _lasts(boundaries: Boundaries, crossed: Ints) -> bool:
    """Whether a line, with room on both sides, was there well before a crossing and is still there well after.

    Otherwise crossing it is likely the only way into or out of a lane, though it be solid.
    """
    around = np.arange(crossed.min() - _SETTLED_STEPS, crossed.max() + _SETTLED_STEPS + 1)
    if around[0] < 0 or around[-1] >= len(boundaries.segments) or np.ptp(boundaries.segments.line[around]):
        return False
    return bool((boundaries.room_m[:, around] > WIDTH.narrowest_m).all())


def _lane_change(boundaries: Boundaries, hits: RayHits, before: int, normal: Floats, rows: range) -> LaneChange | None:
    """The lane change, if it is one, of a trajectory that meets one line in these hits.

    It crosses the line after the hit `before`. `rows` are the trajectory's among the rays.
    """
    segments = boundaries.segments
    segment = hits.segment[before]
    if not IS_PAINT[segments.type[segment]]:
        return None
    leftward_m = hits.offset_m[before] - hits.offset_m[before + 1]
    runs_with_line = dot(normal, segments.normal[segment]) > 0
    new_side = LEFT if (leftward_m > 0) == runs_with_line else RIGHT
    old_side = RIGHT if new_side == LEFT else LEFT

    to_go_m = hits.offset_m * np.sign(leftward_m)
    room_m = boundaries.room_m[:, segment]
    steps_back = _steps_to_middle(to_go_m[before::-1], room_m[old_side], hits.ray[0] == rows[0])
    steps_on = _steps_to_middle(-to_go_m[before + 1 :], room_m[new_side], hits.ray[-1] == rows[-1])
    if steps_back is None or steps_on is None:
        return None
    during = hits[before - steps_back : before + steps_on + 2]
    crossed = during.segment
    narrow = (boundaries.room_m[:, crossed] < WIDTH.narrowest_m).any(axis=0)
    if crossed[0] == crossed[-1] or narrow.mean() > LANE_CHANGE.narrow_share:
        return None
    allowed = bool(MAY_CROSS_ONE_WAY[segments.type[crossed]].any())
    if not allowed and not _lasts(boundaries, crossed):
        return None
    return LaneChange(
        first_row=int(during.ray[0]) - rows.start,
        last_row=int(during.ray[-1]) - rows.start,
        first_segment=int(crossed[0]),
        last_segment=int(crossed[-1]),
        old_side=old_side,
        new_side=new_side,
        line=int(segments.line[segment]),
        allowed=allowed,
    )


def find_lane_changes(boundaries: Boundaries, trajectories: list[Trajectory]) -> list[list[LaneChange]]:
    """Those of each trajectory, in driving order."""
    label = labels_of(trajectories)
    points = np.concatenate([trajectory.points for trajectory in trajectories])
    normals = normals_of(points, label)
    hits = boundaries.hits(points, normals)
    hits = hits[np.argsort(boundaries.segments.line[hits.segment], kind="stable")]

    # A stretch of hits follows one line along one trajectory.
    follows = (np.diff(hits.ray) == 1) & (np.diff(label[hits.ray]) == 0)
    follows &= np.diff(boundaries.segments.line[hits.segment]) == 0
    follows &= np.abs(np.diff(hits.offset_m)) < _SAME_PART_SIDEWAYS_M
    follows &= np.abs(np.diff(hits.segment)) < _SAME_PART_SEGMENTS
    stretch_starts = np.concatenate([[0], np.flatnonzero(~follows) + 1, [len(hits)]])
    crossings = np.flatnonzero(follows & np.diff(hits.offset_m > 0))

    rows_of = [range(start, stop) for start, stop in spans(label)]
    found: list[list[LaneChange]] = [[] for _ in trajectories]
    for hit in crossings[np.argsort(hits.ray[crossings], kind="stable")]:
        ray = hits.ray[hit]
        rows = rows_of[label[ray]]
        earlier = found[label[ray]]
        if earlier and ray - rows.start < earlier[-1].last_row:
            continue  # the other half of a double line
        stretch = np.searchsorted(stretch_starts, hit, "right") - 1
        start, stop = stretch_starts[stretch : stretch + 2]
        if change := _lane_change(boundaries, hits[start:stop], int(hit - start), normals[ray], rows):
            earlier.append(change)
    return found
