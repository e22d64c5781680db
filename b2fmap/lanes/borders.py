"""Making the lanes of neighbouring tiles meet.

Their lanes overlap. As with lines, the tile with the lower key keeps the overlap: its lanes are *fixed*. The other
cuts its lanes where those end, takes over their very corners, and drops what they cover.
"""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from b2fmap.arrays import Floats, Mask, arc_length, dot, interpolate, norm, unit
from b2fmap.features import Lane, position_keys
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.geometry.grid import WorkTile
from b2fmap.lanes.polylines import cosine, labels_of, split
from b2fmap.lanes.routable import routable
from b2fmap.lanes.settings import BORDER, GRAPH, WIDTH

_HEAD = 0
_TAIL = -1
_OTHER_END = {_HEAD: _TAIL, _TAIL: _HEAD}
_PARALLEL = cosine(GRAPH.abreast_deg)
_SAMPLE_SHARES = np.linspace(0.1, 0.9, 9)  # of a lane's length: where it is tested for being covered
_TANGENT_M = 0.1  # the step that gives a lane's direction at a sample
# For tying a loose end to a fixed lane:
_TIE_SLOPE = 0.1  # the lane may bend this much sideways for each metre of the gap
_TIE_SHARE = 0.7  # of the lane that may be cut off
_TIE_SIDEWAYS_COST = 5.0  # a metre sideways is as bad as this many along the lane


def _project(line: Floats, points: Floats) -> tuple[Floats, Floats, Floats]:
    """For each point: how far along a polyline its foot is, the vector from there to it, and the line's direction."""
    steps = np.diff(line, axis=0)
    lengths_m = np.maximum(norm(steps), 1e-9)
    arms = points[:, None] - line[:-1]
    fractions = np.clip(dot(arms, steps) / lengths_m**2, 0, 1)
    gaps = arms - fractions[..., None] * steps
    nearest = dot(gaps, gaps).argmin(axis=1)
    each = np.arange(len(points))
    along_m = np.cumsum(lengths_m)[nearest] - (1 - fractions[each, nearest]) * lengths_m[nearest]
    return along_m, gaps[each, nearest], unit(steps[nearest])


def _misfit_m(line: Floats, points: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """How far points are from a lane's centre, or infinity if on another level or heading; and how far along."""
    along_m, gaps, ahead = _project(line, points)
    alike = (dot(ahead, directions) > _PARALLEL) & (np.abs(gaps[:, 2]) < GRAPH.level_m)
    return np.where(alike, norm(gaps[:, :2]), np.inf), along_m


def _parted_at(frame: LocalFrame, positions: Floats, target: Floats) -> tuple[Floats, Floats]:
    """A polyline up to a position on or near it, and from there on. Beyond an end, one of the two is drawn out."""
    points = frame.to_local(np.vstack([positions, target]))
    (target_m,), _, _ = _project(points[:-1], points[-1:])
    beyond_m = arc_length(points[:-1]) - target_m
    before = beyond_m < -BORDER.shortest_m / 2
    after = beyond_m > BORDER.shortest_m / 2
    before[0] = after[-1] = True
    return np.vstack([positions[before], target]), np.vstack([target, positions[after]])


def _centres(frame: LocalFrame, lanes: Sequence[Lane]) -> list[Floats]:
    centres = [lane.centre for lane in lanes]
    return split(frame.to_local(np.concatenate(centres)), labels_of(centres))


def _boxes(lines: list[Floats]) -> Floats:
    """The south-west and north-east corner (n, 2, 2) of a box round each centre, with room for a lane's misfit."""
    corners = np.array([(line[:, :2].min(axis=0), line[:, :2].max(axis=0)) for line in lines])
    return corners + np.array([[-WIDTH.same_lane_m], [WIDTH.same_lane_m]])


def _inside(boxes: Floats, points: Floats) -> Mask:
    low, high = np.moveaxis(boxes, -2, 0)
    return ((points[..., :2] > low) & (points[..., :2] < high)).all(axis=-1)


def _end_points(lane: Lane, end: int) -> list[Floats]:
    return [polyline[end] for polyline in lane.polylines()]


class _YieldingLanes:
    """One tile's lanes at its border, as they give way to the fixed ones."""

    def __init__(self, frame: LocalFrame, lanes: Sequence[Lane], fixed: list[Lane]) -> None:
        self.frame = frame
        self.lanes = list(lanes)
        self.centres = _centres(frame, lanes)
        self.boxes = _boxes(self.centres)
        self.fixed = fixed
        self.fixed_centres = _centres(frame, fixed)
        self.moves: dict[bytes, Floats] = {}  # where corners and ends of centres go, by `position_keys`

    def _fixed_ends(self, end: int) -> tuple[Floats, Floats]:
        """Where the fixed lanes begin or end, and their directions there."""
        steps = [line[1] - line[0] if end == _HEAD else line[-1] - line[-2] for line in self.fixed_centres]
        return np.array([line[end] for line in self.fixed_centres]), unit(np.array(steps))

    def _move(self, lane: Lane, end: int, targets: list[Floats]) -> None:
        for point, target in zip(_end_points(lane, end), targets):
            self.moves.setdefault(position_keys(point).tobytes(), target)

    def cut_where_fixed_lanes_end(self) -> None:
        for end in (_TAIL, _HEAD):
            continued = {lane.joints[_OTHER_END[end]] for lane in self.fixed}
            for lane, point, direction in zip(self.fixed, *self._fixed_ends(end)):
                if lane.joints[end] not in continued:
                    self._cut(point, direction, _end_points(lane, end))

    def _cut(self, point: Floats, direction: Floats, targets: list[Floats]) -> None:
        near = np.flatnonzero(_inside(self.boxes, point)).tolist()
        fits = [(*np.ravel(_misfit_m(self.centres[index], point[None], direction[None])), index) for index in near]
        misfit_m, along_m, index = min(fits, default=(np.inf, 0, 0))
        if misfit_m > WIDTH.same_lane_m:
            return
        lane = self.lanes[index]
        rest_m = arc_length(self.centres[index])[-1] - along_m
        if min(along_m, rest_m) < BORDER.shortest_m:
            self._move(lane, _HEAD if along_m < rest_m else _TAIL, targets)
            return
        halves = [_parted_at(self.frame, line, target) for line, target in zip(lane.polylines(), targets)]
        parts = [lane.with_polylines(list(polylines)) for polylines in zip(*halves)]
        centres = _centres(self.frame, parts)
        self.lanes[index : index + 1] = parts
        self.centres[index : index + 1] = centres
        self.boxes = np.concatenate([self.boxes[:index], _boxes(centres), self.boxes[index + 1 :]])

    def _covered(self) -> Mask:
        """Which lanes the fixed ones show already."""
        fixed_boxes = _boxes(self.fixed_centres)
        low, high = np.moveaxis(self.boxes[:, None], -2, 0)
        fixed_low, fixed_high = np.moveaxis(fixed_boxes, -2, 0)
        near = np.flatnonzero(((low < fixed_high) & (fixed_low < high)).all(axis=2).any(axis=1))
        samples = np.zeros((len(near), 2 * len(_SAMPLE_SHARES), 3))
        for sample, index in zip(samples, near):
            along_m = arc_length(self.centres[index])
            at_m = _SAMPLE_SHARES * along_m[-1]
            sample[:] = interpolate(np.append(at_m, at_m + _TANGENT_M), along_m, self.centres[index])
        points, further = (half.reshape(-1, 3) for half in np.split(samples, 2, axis=1))
        directions = unit(further - points)

        on_fixed = np.zeros(len(points), bool)
        for line, inside in zip(self.fixed_centres, _inside(fixed_boxes[:, None], points)):
            if inside.any():
                misfit_m, along_m = _misfit_m(line, points[inside], directions[inside])
                alongside = (along_m > 0) & (along_m < arc_length(line)[-1] - 1e-6)
                on_fixed[inside] |= (misfit_m < WIDTH.same_lane_m) & alongside
        covered = np.zeros(len(self.lanes), bool)
        covered[near] = on_fixed.reshape(-1, len(_SAMPLE_SHARES)).mean(axis=1) > BORDER.covered_share
        return covered

    def _tie(self, lane: Lane, line: Floats, end: int) -> None:
        """Move an end of a lane to the nearest fixed lane that may come before or after it."""
        points, directions = self._fixed_ends(_OTHER_END[end])
        gaps = points - line[end]
        inward = unit(line[1] - line[0] if end == _HEAD else line[-2] - line[-1])
        along_m = dot(gaps, inward)
        aside_m = norm((gaps - along_m[:, None] * inward)[:, :2])
        fits = (np.abs(dot(directions, inward)) > _PARALLEL) & (dot(directions, line[-1] - line[0]) > 0)
        fits &= aside_m < WIDTH.same_lane_m + _TIE_SLOPE * np.abs(along_m)
        fits &= np.abs(gaps[:, 2]) < GRAPH.level_m
        fits &= (np.abs(along_m) < GRAPH.slack_m) & (along_m < _TIE_SHARE * arc_length(line)[-1])
        if fits.any():
            cost = np.where(fits, np.abs(along_m) + _TIE_SIDEWAYS_COST * aside_m, np.inf)
            self._move(lane, end, _end_points(self.fixed[int(cost.argmin())], _OTHER_END[end]))

    def drop_the_covered(self) -> None:
        """A lane that loses what came before or after it is tied to a fixed lane instead."""
        covered = self._covered()
        for end in (_HEAD, _TAIL):
            lost = {lane.joints[_OTHER_END[end]] for lane in compress(self.lanes, covered)}
            lost -= {lane.joints[_OTHER_END[end]] for lane in self.fixed}
            for lane, line in compress(zip(self.lanes, self.centres), ~covered):
                if lane.joints[end] in lost:
                    self._tie(lane, line, end)
        self.lanes = list(compress(self.lanes, ~covered))

    def moved(self, lanes: list[Lane]) -> list[Lane]:
        """Lanes of the tile, with every end that was to move at its new place."""
        if not self.moves or not lanes:
            return lanes
        keys = position_keys(np.array([[_end_points(lane, end) for end in (_HEAD, _TAIL)] for lane in lanes]))
        moved = []
        for lane, lane_keys in zip(lanes, keys):
            polylines = lane.polylines()
            for end, end_keys in zip((_HEAD, _TAIL), lane_keys):
                for index, key in enumerate(end_keys):
                    if (target := self.moves.get(key.tobytes())) is not None:
                        before, after = _parted_at(self.frame, polylines[index], target)
                        polylines[index] = after if end == _HEAD else before
            changed = any(new is not old for new, old in zip(polylines, lane.polylines()))
            moved.append(lane.with_polylines(polylines) if changed else lane)
        return moved


def _outside_m(tile: WorkTile, lanes: Sequence[Lane]) -> tuple[Floats, Floats]:
    """How far beyond a tile each lane lies, at the least and at the most."""
    if not lanes:
        return np.zeros(0), np.zeros(0)
    # A straight lane may pass a tile's corner without having a vertex near it.
    shares = np.linspace(0, 1, 5)[:, None, None]
    starts = np.concatenate([lane.centre[:-1] for lane in lanes])
    ends = np.concatenate([lane.centre[1:] for lane in lanes])
    outside_m = tile.outside_m((starts + shares * (ends - starts)).reshape(-1, 3)).reshape(len(shares), -1)
    firsts = np.cumsum([0, *(len(lane.centre) - 1 for lane in lanes[:-1])])
    return np.minimum.reduceat(outside_m.min(axis=0), firsts), np.maximum.reduceat(outside_m.max(axis=0), firsts)


def _reaching(tile: WorkTile, lanes: Sequence[Lane]) -> list[Lane]:
    """The lanes that come near a tile."""
    least_m, _ = _outside_m(tile, lanes)
    return list(compress(lanes, least_m < BORDER.near_m))


def _give_way(tile: WorkTile, lanes: Sequence[Lane], lower: list[Lane]) -> list[Lane]:
    """What the lanes of lower tiles leave of some of a tile's lanes."""
    if not lanes or not (fixed := _reaching(tile, lower)):
        return list(lanes)
    _, most_m = _outside_m(tile, lanes)
    at_border = most_m > -BORDER.near_m
    if not at_border.any():
        return list(lanes)
    yielding = _YieldingLanes(tile.frame(), list(compress(lanes, at_border)), fixed)
    yielding.cut_where_fixed_lanes_end()
    yielding.drop_the_covered()
    return yielding.moved([*yielding.lanes, *compress(lanes, ~at_border)])


def stitch_lanes(tile: WorkTile, lanes: Mapping[WorkTile, Sequence[Lane]]) -> list[Lane]:
    """The tile's final lanes in order of id, given the derived ones of its block."""
    if not lanes.get(tile):
        return []
    finished: list[Lane] = []
    for lower in tile.lower_neighbours():
        finished += _give_way(lower, _reaching(tile, lanes.get(lower, ())), finished)
    return routable(tile.frame(), _give_way(tile, lanes[tile], finished))
