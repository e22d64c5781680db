"""Making the lines of neighbouring tiles meet.

Each tile cuts its lines a little beyond its border, so neighbours overlap. Cutting exactly on the border would
not do: two fits of a line that runs along it differ by millimetres, and so cross it tens of metres apart.
The tile with the lower key keeps the overlap, and the other's piece starts with that one's last two control points.

Where a line clips a third tile's corner, that tile's piece would have to share both its ends and may be too short
for that. The later of the two outer pieces then reaches across to the earlier.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from b2fmap.arrays import Floats, Mask, dot, norm, runs, unit
from b2fmap.features import LaneLine, content_id
from b2fmap.fusion.overlap import lies_on
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.geometry.grid import WorkTile
from b2fmap.geometry.rays import PARALLEL_DEG
from b2fmap.geometry.splice import branch
from b2fmap.geometry.spline import Spline
from b2fmap.pipeline.results import TileFusion

SAME_LINE_M = 0.14  # under half the gap of a double line
NEAR_M = 25.0  # more than any piece reaches beyond its tile
STEP_M = 0.5  # between the points at which a piece is compared with the others
MEET_M = 4 * STEP_M  # a fixed piece that ends this near to where another is cut is the one that it continues
_SIDEWAYS_COST = 4.0  # so that of two ends in reach, the one in line wins
_JOIN_POINTS = 4  # of another piece, which a piece takes over so that it ends on that one
_MARGIN_M = 1.0  # round a spline's control points, within which its curve and all that lies on it stay


def _near(tile: WorkTile, pieces: Sequence[LaneLine]) -> list[LaneLine]:
    return [piece for piece in pieces if tile.outside_m(piece.control_points).min() < NEAR_M]


def _start_from(line: Spline, u: float, others: list[Spline]) -> Spline | None:
    """The line from u on, beginning with the end of whichever other piece stops there."""
    (point,) = line.at(np.array([u]))
    (tangent,) = line.tangent(np.array([u]))
    either_way = [way for other in others for way in (other, other[::-1])]
    arriving = [way for way in either_way if dot(way.points[-1] - way.points[-2], tangent) > 0]
    gaps = np.array([way.points[-2:].mean(axis=0) - point for way in arriving]).reshape(-1, 3)
    distance_m = norm(gaps) + _SIDEWAYS_COST * norm(np.cross(gaps, tangent))
    if not arriving or distance_m.min() > MEET_M:
        return line[min(round(u), line.spans - 1) :]
    trunk = arriving[int(distance_m.argmin())]
    return branch(trunk, trunk.spans, line, u)


def _uncovered(line: Spline, u: Floats, covered: Mask, others: list[Spline]) -> list[Spline]:
    """The parts of a line between its covered parameters, each tied to the other pieces at its cut ends."""
    parts = []
    for start, stop in runs(~covered):
        part: Spline | None = line if (stop - start) * STEP_M > MEET_M / 2 else None
        if part and stop < len(u):
            backwards = _start_from(line[::-1], line.spans - u[stop - 1], others)
            part = backwards and backwards[::-1]
        if part and start > 0:
            part = _start_from(part, min(u[start], part.spans), others)
        if part:
            parts.append(part)
    return parts


def _near_parts(tile: WorkTile, pieces: list[LaneLine]) -> list[LaneLine]:
    """Of each piece, the stretch from where it first comes near a tile to where it last is."""
    parts = []
    for piece in pieces:
        near = np.flatnonzero(tile.outside_m(piece.control_points) < NEAR_M)
        if len(near):
            rows = slice(max(near[0] - _JOIN_POINTS, 0), near[-1] + _JOIN_POINTS + 1)
            parts.append(replace(piece, control_points=piece.control_points[rows], covariances=piece.covariances[rows]))
    return parts


class _FixedPieces:
    """The finished pieces of lower tiles, in the frame of the tile that gives way to them."""

    def __init__(self, frame: LocalFrame, pieces: list[LaneLine]) -> None:
        self.frame = frame
        self.positions: dict[bytes, Floats] = {}  # of the control points that pieces may share, by their points
        self.splines = [self._spline(piece) for piece in pieces]
        self.low = np.array([spline.points.min(axis=0) for spline in self.splines]) - _MARGIN_M
        self.high = np.array([spline.points.max(axis=0) for spline in self.splines]) + _MARGIN_M
        self.either_way = [way for spline in self.splines for way in (spline, spline[::-1])]
        self.starts = np.array([way.points[:2].mean(axis=0) for way in self.either_way])
        self.first_steps = np.array([way.points[1] - way.points[0] for way in self.either_way])

    def _spline(self, piece: LaneLine) -> Spline:
        positions = piece.control_points
        points = self.frame.to_local(positions)
        self.positions.update((points[end].tobytes(), positions[end]) for end in (0, 1, -2, -1))
        return Spline(points, self.frame.covariances_to_local(positions, piece.covariances))

    def _as_piece(self, part: Spline, piece: LaneLine) -> LaneLine:
        # Shared control points must be the very same numbers, not a round trip through this frame.
        converted = self.frame.to_geodetic(part.points)
        positions = np.array([self.positions.get(point.tobytes(), own) for point, own in zip(part.points, converted)])
        covariances = self.frame.covariances_to_enu(positions, part.covariances)
        return replace(piece, id=content_id(piece.type, positions), control_points=positions, covariances=covariances)

    def _reaching_across(self, line: Spline) -> Spline:
        """The line, carried on to a fixed piece that starts in line with its end and at most two spans away."""
        step = line.points[-1] - line.points[-2]
        steps = self.first_steps
        gaps = self.starts - line.points[-2:].mean(axis=0)
        for index in np.flatnonzero(norm(gaps) < 2 * np.maximum(norm(step), norm(steps))):
            other = self.either_way[index]
            direction, other_direction = unit(np.array([step, steps[index]]))
            ahead = unit(direction + other_direction)
            parallel = direction @ other_direction > np.cos(np.radians(PARALLEL_DEG))
            in_line = gaps[index] @ ahead > -STEP_M and norm(np.cross(gaps[index], ahead)) < 2 * SAME_LINE_M
            beyond = np.flatnonzero((other.points[:_JOIN_POINTS] - line.points[-1]) @ ahead > norm(steps[index]) / 2)
            if parallel and in_line and len(beyond):
                points = np.vstack([line.points, other.points[beyond]])
                return Spline(points, np.concatenate([line.covariances, other.covariances[beyond]]))
        return line

    def remainder(self, piece: LaneLine, ends_outside: Mask) -> list[LaneLine]:
        """What they leave of another piece, given which of its two ends lie beyond its tile."""
        line = self._spline(piece)
        for outside in ends_outside:
            line = self._reaching_across(line[::-1]) if outside else line[::-1]
        first = line.points[:-1, None]
        second = line.points[1:, None]
        near = (
            ((np.maximum(first, second) > self.low) & (np.minimum(first, second) < self.high)).all(axis=2).any(axis=0)
        )
        if not near.any():
            return [piece]
        u = line.spaced(STEP_M)
        points = line.at(u)
        covered = np.zeros(len(u), bool)
        others = []
        for index in np.flatnonzero(near):
            rows = np.flatnonzero(((points > self.low[index]) & (points < self.high[index])).all(axis=1))
            if len(rows):
                on_it, _, _ = lies_on(self.splines[index], points[rows], line.tangent(u[rows]), SAME_LINE_M)
                covered[rows] |= on_it
                others += [self.splines[index]] if on_it.any() else []
        return [self._as_piece(part, piece) for part in _uncovered(line, u, covered, others)] if others else [piece]


def _give_way(tile: WorkTile, pieces: Sequence[LaneLine], lower: list[LaneLine]) -> list[LaneLine]:
    """What the pieces of lower tiles leave of some of a tile's pieces."""
    if not pieces or not (near := _near_parts(tile, lower)):
        return list(pieces)
    fixed = _FixedPieces(tile.frame(), near)
    parts = []
    for piece in pieces:
        outside_m = tile.outside_m(piece.control_points)
        parts += fixed.remainder(piece, outside_m[[0, -1]] > 0) if outside_m.max() > -NEAR_M else [piece]
    return parts


def stitch_lines(tile: WorkTile, fusions: Mapping[WorkTile, TileFusion]) -> list[LaneLine]:
    """The tile's final pieces, given the fusions of its block."""
    if tile not in fusions or not fusions[tile].lines:
        return []
    finished: list[LaneLine] = []
    for lower in tile.lower_neighbours():
        if lower in fusions:
            finished += _give_way(lower, _near(tile, fusions[lower].lines), finished)
    return list({piece.id: piece for piece in _give_way(tile, fusions[tile].lines, finished)}.values())
