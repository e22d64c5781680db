"""All trajectories in one table, and where they run in the same lane as each other."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from b2fmap.arrays import Floats, Ints, Mask, Table, dot
from b2fmap.geometry.rays import cast_rays
from b2fmap.geometry.segments import IS_PAINT, Segments
from b2fmap.lanes.boundaries import Boundaries, Sides, side_of
from b2fmap.lanes.polylines import labels_of, normals_of, segments_between
from b2fmap.lanes.settings import GRAPH, LANE_CHANGE, TRAJECTORY, WIDTH
from b2fmap.lanes.trajectories import STEP_M, Trajectory, single_passes

_WITHIN_SEGMENT = 0.999  # a fraction of one would name the next segment


@dataclass(frozen=True, eq=False)
class Matches(Table):
    """A row for each point of a trajectory that has an earlier trajectory beside it in its lane, in order of point."""

    row: Ints
    place: Floats  # the fractional row of the earlier trajectory
    offset_m: Floats  # of the earlier trajectory, to the left
    rise_m: Floats

    def between(self, first: int, last: int) -> "Matches":
        """Those of the rows from first to last."""
        return self[slice(*np.searchsorted(self.row, [first, last + 1]))]


@dataclass(frozen=True, eq=False)
class Traffic:
    rows: Trajectory  # all of them end to end, the most trusted first
    trajectory: Ints  # of each row
    normals: Floats  # (n, 2)
    matches: Matches
    wrong_way: Mask  # by trajectory
    misplaced: Mask  # by row: doubtful, beside trusted traffic, and in no painted lane


def _gates_m(rows: Trajectory, sides: Sides) -> Floats:
    """How far apart the vehicles of one lane may be. Far from all lines nothing has aligned them."""
    beside_a_line = np.isfinite(sides.distance_m).any(axis=0)
    aligned = maximum_filter1d(beside_a_line, round(2 * GRAPH.taper_m / STEP_M))
    unaligned_m = np.clip(GRAPH.unaligned_sigmas * rows.sigma_m, WIDTH.narrowest_m, TRAJECTORY.misplaced_m)
    return np.where(aligned, WIDTH.narrowest_m, unaligned_m)


def _beside_trusted(rows: Trajectory, normals: Floats, segments: Segments) -> Mask:
    """Which doubtful rows have trusted traffic near them that runs their way."""
    beside = np.zeros(len(rows), bool)
    doubtful = np.flatnonzero(rows.doubtful)
    if len(doubtful):
        trusted = segments[~rows.doubtful[segments.line]]
        hits = cast_rays(rows.points[doubtful], normals[doubtful], trusted, TRAJECTORY.misplaced_m, GRAPH.level_m)
        row = doubtful[hits.ray]
        beside[row[dot(normals[row], trusted.normal[hits.segment]) > 0]] = True
    return beside


def _in_painted_lane(boundaries: Boundaries, sides: Sides) -> Mask:
    width_m = sides.distance_m.sum(axis=0)
    painted = np.append(IS_PAINT, False)[boundaries.types(sides.segment)].all(axis=0)
    return painted & (width_m > WIDTH.narrowest_m) & (width_m < WIDTH.widest_m)


def traffic_of(boundaries: Boundaries, trajectories: list[Trajectory]) -> Traffic:
    passes = [part for trajectory in trajectories for part in single_passes(trajectory)]
    passes.sort(key=lambda part: part.doubtful.any())
    rows = Trajectory.concatenate(passes)
    label = labels_of(passes)
    normals = normals_of(rows.points, label)
    segments = segments_between(rows.points, label)
    sides = boundaries.sides(rows.points, normals)
    gates_m = _gates_m(rows, sides)

    hits = cast_rays(rows.points, normals, segments, gates_m.max(), GRAPH.level_m, GRAPH.parallel_deg)
    row = hits.ray
    other = segments.line[hits.segment]
    distance_m = np.abs(hits.offset_m)
    line_m = sides.distance_m[side_of(hits.offset_m), row]
    together = (distance_m < np.maximum(line_m, WIDTH.same_lane_m)) & (distance_m < gates_m[row])
    same_way = dot(normals[row], normals[other]) > 0

    opposed = np.unique(row[together & ~same_way & ~rows.tentative[other]])
    opposed = opposed[rows.tentative[opposed]]
    matches = Matches(row, np.minimum(hits.fraction, _WITHIN_SEGMENT) + other, hits.offset_m, hits.rise_m)
    return Traffic(
        rows=rows,
        trajectory=label,
        normals=normals,
        matches=matches[together & same_way & (label[other] < label[row])],
        wrong_way=np.bincount(label[opposed], minlength=len(passes)) > LANE_CHANGE.opposed_share * np.bincount(label),
        misplaced=_beside_trusted(rows, normals, segments) & ~_in_painted_lane(boundaries, sides),
    )
