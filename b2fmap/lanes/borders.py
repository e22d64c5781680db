"""Making the lanes of neighbouring tiles meet.

Their lanes overlap. As with lines, the tile with the lower key keeps the overlap. The other cuts its lanes where
those end, takes over their very corners, and drops what they cover.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from b2fmap.arrays import Floats, Mask, arc_length, dot, interpolate, unit
from b2fmap.features import Lane, position_keys
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.geometry.grid import WorkTile
from b2fmap.lanes.routable import routable
from b2fmap.lanes.settings import BORDER, NETWORK

_PARALLEL = np.cos(np.radians(NETWORK.abreast_deg))
_HEAD, _TAIL = 0, -1


def _project(line: Floats, points: Floats) -> tuple[Floats, Floats, Floats]:
    """For each point: how far along a polyline its foot is, the vector from there to it, and the line's direction."""
    steps = np.diff(line, axis=0)
    lengths = np.maximum(np.linalg.norm(steps, axis=1), 1e-9)
    arms = points[:, None] - line[:-1]
    fractions = np.clip(dot(arms, steps) / lengths**2, 0, 1)
    gaps = arms - fractions[..., None] * steps
    best, each = dot(gaps, gaps).argmin(axis=1), np.arange(len(points))
    along = np.cumsum(lengths)[best] - (1 - fractions[each, best]) * lengths[best]
    return along, gaps[each, best], unit(steps[best])


def _misfit_m(line: Floats, points: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """How far points are from a lane's centre, or infinity if on another level or heading; and how far along."""
    along, gaps, ahead = _project(line, points)
    alike = (dot(ahead, directions) > _PARALLEL) & (np.abs(gaps[:, 2]) < NETWORK.level_m)
    return np.where(alike, np.linalg.norm(gaps[:, :2], axis=1), np.inf), along


def _ending_at(frame: LocalFrame, rail: Floats, end: int, target: Floats) -> Floats:
    """A polyline cut back or drawn out, so that one of its ends is the target."""
    rail = rail[::-1] if end == _TAIL else rail
    points = frame.to_local(np.vstack([rail, target]))
    beyond = arc_length(points[:-1]) > _project(points[:-1], points[-1:])[0][0] + BORDER.shortest_m / 2
    beyond[-1] = True
    rail = np.vstack([target, rail[beyond]])
    return rail[::-1] if end == _TAIL else rail


class _Seam:
    """One tile's lanes, as they give way to those of lower tiles."""

    def __init__(self, frame: LocalFrame, lanes: Sequence[Lane], kept: list[Lane]) -> None:
        self.frame, self.lanes, self.kept = frame, list(lanes), kept
        self.centres = [frame.to_local(lane.centre) for lane in lanes]
        self.rivals = [frame.to_local(lane.centre) for lane in kept]
        self.moves: dict[bytes, Floats] = {}  # corners, and ends of centre lines, by `position_keys`

    def _ends(self, end: int) -> tuple[Floats, Floats]:
        """Where the rivals begin or end, and their directions there."""
        steps = [line[1] - line[0] if end == _HEAD else line[-1] - line[-2] for line in self.rivals]
        return np.array([line[end] for line in self.rivals]), unit(np.array(steps))

    def _move(self, lane: Lane, end: int, targets: list[Floats]) -> None:
        for rail, target in zip(lane.rails(), targets):
            self.moves.setdefault(position_keys(rail[end]).tobytes(), target)

    def _boxed(self, line: Floats, points: Floats) -> Mask:
        low, high = line[:, :2].min(axis=0) - BORDER.same_lane_m, line[:, :2].max(axis=0) + BORDER.same_lane_m
        return ((points[:, :2] > low) & (points[:, :2] < high)).all(axis=1)

    def cut_at_dead_ends(self) -> None:
        for end, other_end in ((_TAIL, _HEAD), (_HEAD, _TAIL)):
            continued = {rival.joints[other_end] for rival in self.kept}
            for rival, point, direction in zip(self.kept, *self._ends(end)):
                if rival.joints[end] not in continued:
                    self._cut(point[None], direction[None], [rail[end] for rail in rival.rails()])

    def _cut(self, point: Floats, direction: Floats, targets: list[Floats]) -> None:
        near = [index for index, line in enumerate(self.centres) if self._boxed(line, point)[0]]
        fits = [(*np.ravel(_misfit_m(self.centres[index], point, direction)), index) for index in near]
        misfit_m, along_m, index = min(fits, default=(np.inf, 0, 0))
        if misfit_m > BORDER.same_lane_m:
            return
        lane, rest_m = self.lanes[index], arc_length(self.centres[index])[-1] - along_m
        if min(along_m, rest_m) < BORDER.shortest_m:
            self._move(lane, _HEAD if along_m < rest_m else _TAIL, targets)
            return
        parts = [
            lane.with_rails([_ending_at(self.frame, rail, end, to) for rail, to in zip(lane.rails(), targets)])
            for end in (_TAIL, _HEAD)
        ]
        self.lanes[index : index + 1] = parts
        self.centres[index : index + 1] = [self.frame.to_local(part.centre) for part in parts]

    def _covered(self) -> Mask:
        shares = np.linspace(0.1, 0.9, 9)
        alongs = [arc_length(line) for line in self.centres]
        points, ahead = (
            np.concatenate([interpolate(shares * s[-1] + on_m, s, line) for s, line in zip(alongs, self.centres)])
            for on_m in (0, 0.1)
        )
        covered = np.zeros(len(points), bool)
        for line in self.rivals:
            rows = np.flatnonzero(self._boxed(line, points))
            misfit_m, along_m = _misfit_m(line, points[rows], unit(ahead[rows] - points[rows]))
            covered[rows] |= (misfit_m < BORDER.same_lane_m) & (along_m > 0) & (along_m < arc_length(line)[-1] - 1e-6)
        return covered.reshape(-1, len(shares)).mean(axis=1) > 0.6

    def drop_the_covered(self) -> None:
        """A lane that loses what came before or after it is tied to the nearest end of a rival instead."""
        covered = self._covered()
        for end, other_end in ((_HEAD, _TAIL), (_TAIL, _HEAD)):
            lost = {lane.joints[other_end] for lane, gone in zip(self.lanes, covered) if gone}
            lost -= {rival.joints[other_end] for rival in self.kept}
            points, directions = self._ends(other_end)
            for lane, line, gone in zip(self.lanes, self.centres, covered):
                if gone or lane.joints[end] not in lost:
                    continue
                gaps, inward = points - line[end], unit(line[1] - line[0] if end == _HEAD else line[-2] - line[-1])
                along_m = dot(gaps, inward)
                aside_m = np.linalg.norm((gaps - along_m[:, None] * inward)[:, :2], axis=1)
                fits = (np.abs(dot(directions, inward)) > _PARALLEL) & (dot(directions, line[-1] - line[0]) > 0)
                fits &= (aside_m < BORDER.same_lane_m + 0.1 * np.abs(along_m)) & (np.abs(gaps[:, 2]) < NETWORK.level_m)
                fits &= (along_m > -BORDER.reach_m) & (along_m < min(BORDER.reach_m, 0.7 * arc_length(line)[-1]))
                if fits.any():
                    rival = self.kept[int(np.where(fits, np.abs(along_m) + 5 * aside_m, np.inf).argmin())]
                    self._move(lane, end, [rail[other_end] for rail in rival.rails()])
        self.lanes = [lane for lane, gone in zip(self.lanes, covered) if not gone]

    def moved(self, lane: Lane) -> Lane:
        rails, changed = lane.rails(), False
        for index, rail in enumerate(rails):
            for end, key in zip((_HEAD, _TAIL), position_keys(rail[[0, -1]])):
                if (target := self.moves.get(key.tobytes())) is not None:
                    rails[index], changed = _ending_at(self.frame, rails[index], end, target), True
        return lane.with_rails(rails) if changed else lane


def _reaching(tile: WorkTile, lanes: Sequence[Lane]) -> list[Lane]:
    """The lanes that come near a tile. A straight one may pass its corner without having a vertex near it."""
    return [lane for lane in lanes if tile.outside_m(lane.waypoints).min() < BORDER.near_m]


def _give_way(tile: WorkTile, lanes: Sequence[Lane], lower: list[Lane]) -> list[Lane]:
    kept = _reaching(tile, lower)
    if not kept or not lanes:
        return list(lanes)
    at_border = [tile.outside_m(lane.waypoints).max() > -BORDER.near_m for lane in lanes]
    if not any(at_border):
        return list(lanes)
    seam = _Seam(tile.frame(), [lane for lane, near in zip(lanes, at_border) if near], kept)
    seam.cut_at_dead_ends()
    seam.drop_the_covered()
    remaining = [*seam.lanes, *(lane for lane, near in zip(lanes, at_border) if not near)]
    return [seam.moved(lane) for lane in remaining] if seam.moves else remaining


def stitch_lanes(tile: WorkTile, lanes: Mapping[WorkTile, Sequence[Lane]]) -> list[Lane]:
    """The tile's final lanes in order of id, given the derived ones of its block."""
    if not lanes.get(tile):
        return []
    finished: list[Lane] = []
    for lower in tile.block()[: tile.block().index(tile)]:
        finished += _give_way(lower, _reaching(tile, lanes.get(lower, ())), finished)
    return routable(tile.frame(), _give_way(tile, lanes[tile], finished))
