"""Taking lane changes out of the trajectories, so that they never become successors.

A trajectory is cut at each lane change. The part before carries on along the line in the old lane, and the part
after starts early in the new one. Both lanes are then followed further, for as long as the lines show them.
"""

from dataclasses import replace
from statistics import median

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, norm, runs
from b2fmap.geometry.segments import IS_PAINT
from b2fmap.lanes.boundaries import LEFTWARD, MAY_CROSS_ONE_WAY, Boundaries
from b2fmap.lanes.lane_changes import LaneChange, find_lane_changes
from b2fmap.lanes.polylines import NONE, labels_of, leading, normals_of
from b2fmap.lanes.settings import EDGE, LANE_CHANGE, WIDTH
from b2fmap.lanes.trajectories import STEP_M, Trajectory

_SAME_PLACE_M = 0.7 * STEP_M  # half a step along the lane, and as much again across it


def _tentative(trajectory: Trajectory) -> Trajectory:
    return replace(trajectory, tentative=np.ones_like(trajectory.tentative))


class _Splitter:
    """Splits one trajectory into stays: the stretches from one lane change to the next."""

    def __init__(self, boundaries: Boundaries, trajectory: Trajectory) -> None:
        self.boundaries = boundaries
        self.trajectory = trajectory
        self.driven: list[Trajectory] = []
        self.undriven: list[Trajectory] = []  # lanes that only the lines show

    def add_stay(self, entry: LaneChange | None, exit: LaneChange | None) -> None:
        """Add the stay between two lane changes. None stands for the trajectory's start or end."""
        start = entry.last_row + 1 if entry else 0
        stop = exit.first_row if exit else len(self.trajectory)
        comes_back = bool(entry and exit and exit.undoes(entry))
        if entry and exit and comes_back:
            # The lane that it left went on meanwhile.
            segments = np.arange(entry.first_segment, exit.last_segment + entry.step, entry.step)
            self.undriven.append(self._middle(entry, entry.old_side, segments, entry.last_row))
        if entry and self._pulls_over(entry, comes_back):
            return

        lead_in = [self._middle(entry, entry.new_side, entry.segments, entry.last_row)] if entry else []
        lead_out = [self._middle(exit, exit.old_side, exit.segments, exit.first_row)] if exit else []
        if entry and exit and stop <= start:  # straight on over the next line, so that the two overlap
            stays = lead_in + lead_out
        else:
            stays = [Trajectory.concatenate([*lead_in, self.trajectory[start:stop], *lead_out])]
        self.driven += map(_tentative, stays) if comes_back else stays

        if comes_back and (stop - start) * STEP_M <= LANE_CHANGE.overtaking_m:
            return
        if entry:
            earlier = self._unchanged(entry, entry.new_side, entry.last_segment, -entry.step)[::-1]
            self.undriven.append(_tentative(self._middle(entry, entry.new_side, earlier, entry.last_row)))
        if exit:
            later = self._unchanged(exit, exit.old_side, exit.first_segment, exit.step)
            self.undriven.append(_tentative(self._middle(exit, exit.old_side, later, exit.first_row)))

    def _width_m(self, change: LaneChange, side: int) -> float:
        known_m = [room_m for room_m in self.boundaries.room_m[side, change.segments].tolist() if room_m < np.inf]
        return median(known_m or [WIDTH.usual_m])

    def _middle(self, change: LaneChange, side: int, segments: Ints, row: int) -> Trajectory:
        """The middle of the lane on one side of some segments. Its date and the like are those of a row."""
        lines = self.boundaries.segments
        points = lines.middle[segments]
        points[:, :2] += LEFTWARD[side] * self._width_m(change, side) / 2 * lines.normal[segments]
        like = self.trajectory[np.full(len(segments), row)]
        return replace(like, points=points, drive=np.full(len(segments), NONE))

    def _unchanged(self, change: LaneChange, side: int, first: int, step: int) -> Ints:
        """The line's segments from one on, for as long as the lane on one side stays as it is at the change."""
        lines = self.boundaries.segments
        segments = np.flatnonzero(lines.line == change.line)[::step]
        segments = segments[step * segments >= step * first]
        room_m = self.boundaries.room_m[side, segments]
        steady = np.abs(room_m - self._width_m(change, side)) < LANE_CHANGE.steady_m
        # Beside a solid line, what carries on from an acceleration lane is the hard shoulder.
        steady &= MAY_CROSS_ONE_WAY[lines.type[segments]]
        for start, stop in runs(~np.isfinite(room_m)):
            resumes = stop < len(segments) and steady[stop]
            steady[start:stop] = resumes and (stop - start) * STEP_M < EDGE.worn_m
        return segments[: leading(steady)]

    def _pulls_over(self, change: LaneChange, comes_back: bool) -> bool:
        """Whether it crosses a solid line on to a hard shoulder or a lay-by, and stops or comes back."""
        return not change.allowed and (comes_back or self._stops_beside(change)) and self._leaves_the_paint(change)

    def _stops_beside(self, change: LaneChange) -> bool:
        lines = self.boundaries.segments
        gaps = lines.middle[lines.line == change.line, :2] - self.trajectory.points[-1, :2]
        rest_m = (len(self.trajectory) - change.last_row) * STEP_M
        return bool(norm(gaps).min() < WIDTH.usual_m and rest_m < LANE_CHANGE.stopping_m)

    def _leaves_the_paint(self, change: LaneChange) -> bool:
        lines = self.boundaries.segments
        hits = self.boundaries.hits(lines.middle[change.segments], lines.normal[change.segments])
        beyond = LEFTWARD[change.new_side] * hits.offset_m > WIDTH.double_line_m
        return IS_PAINT[lines.type[hits.segment[beyond]]].sum() < len(change.segments) / 2


def _poses(trajectories: list[Trajectory]) -> Floats:
    """Points with their directions, (n, 5), so that those close together are in one lane."""
    points = np.concatenate([trajectory.points for trajectory in trajectories])
    return np.column_stack([points, STEP_M * normals_of(points, labels_of(trajectories))])


def _informative(undriven: list[Trajectory], driven: list[Trajectory]) -> list[Trajectory]:
    """Those that show more than the driven ones do. On a busy road that is few, and the others only cost time."""
    certain = [trajectory for trajectory in driven if not trajectory.tentative[0]] or driven
    tree = cKDTree(_poses(certain), balanced_tree=False, compact_nodes=False)
    distance_m, _ = tree.query(_poses(undriven), distance_upper_bound=_SAME_PLACE_M)
    return [undriven[index] for index in np.unique(labels_of(undriven)[np.isinf(distance_m)])]


def keeping_to_one_lane(boundaries: Boundaries, trajectories: list[Trajectory]) -> list[Trajectory]:
    """The trajectories cut at their lane changes, followed by the stretches of lane that only the lines show."""
    driven = []
    undriven = []
    for trajectory, changes in zip(trajectories, find_lane_changes(boundaries, trajectories)):
        splitter = _Splitter(boundaries, trajectory)
        for entry, exit in zip([None, *changes], [*changes, None]):
            splitter.add_stay(entry, exit)
        driven += [part for part in splitter.driven if len(part) > 1]
        undriven += [part for part in splitter.undriven if len(part) > 1]
    return driven + _informative(undriven, driven) if driven and undriven else driven
