"""Making the lines of neighbouring tiles meet.

Each tile cuts its lines a little beyond its border, so neighbours overlap. Cutting exactly on the border would
not do: two fits of a line that runs along it differ by millimetres, and so cross it tens of metres apart.
The tile with the lower key keeps the overlap, and the other's piece starts with that one's last two control points.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from b2fmap.arrays import Floats, dot, runs
from b2fmap.features import LaneLine, content_id
from b2fmap.fusion.overlap import lies_on
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.geometry.grid import WorkTile
from b2fmap.geometry.splice import branch
from b2fmap.geometry.spline import Spline
from b2fmap.pipeline.results import TileFusion

SAME_LINE_M = 0.14  # under half the gap of a double line
NEAR_M = 25.0  # more than any piece reaches beyond its tile
STEP_M = 0.5
MEET_M = 2.0


def _near(tile: WorkTile, pieces: list[LaneLine] | tuple[LaneLine, ...]) -> list[LaneLine]:
    return [piece for piece in pieces if tile.outside_m(piece.control_points).min() < NEAR_M]


def _start_from(line: Spline, u: float, others: list[Spline]) -> Spline | None:
    """The line from u on, beginning with the end of whichever other piece stops there."""
    point, tangent = line.at(np.array([u]))[0], line.tangent(np.array([u]))[0]
    arriving = [
        way for other in others for way in (other, other[::-1]) if dot(way.points[-1] - way.points[-2], tangent) > 0
    ]
    gaps = np.array([way.points[-2:].mean(axis=0) - point for way in arriving]).reshape(-1, 3)
    distance_m = np.linalg.norm(gaps, axis=1) + 4 * np.linalg.norm(np.cross(gaps, tangent), axis=1)
    if not arriving or distance_m.min() > MEET_M:
        return line[min(round(u), line.spans - 1) :]
    trunk = arriving[int(distance_m.argmin())]
    return branch(trunk, trunk.spans, line, u)


def _remainder(piece: LaneLine, frame: LocalFrame, kept: list[Spline], known: dict[bytes, Floats]) -> list[LaneLine]:
    """What the kept pieces of other tiles leave of a piece."""
    positions = piece.control_points
    line = Spline(frame.to_local(positions), frame.covariances_to_local(positions, piece.covariances))
    u = line.spaced(STEP_M)
    points, tangents, covered, others = line.at(u), line.tangent(u), np.zeros(len(u), bool), []
    for other in kept:
        boxed = ((points > other.points.min(axis=0) - 1) & (points < other.points.max(axis=0) + 1)).all(axis=1)
        on_it = lies_on(other, points[boxed], tangents[boxed], SAME_LINE_M)[0] if boxed.any() else boxed
        if on_it.any():
            covered[boxed] |= on_it
            others.append(other)
    if not others:
        return [piece]

    parts = []
    for start, stop in runs(~covered):
        part: Spline | None = line if (stop - start) * STEP_M > MEET_M / 2 else None
        if part and stop < len(u):
            part = _start_from(line[::-1], line.spans - u[stop - 1], others)
            part = part and part[::-1]
        if part and start > 0:
            part = _start_from(part, min(u[start], part.spans), others)
        if part:
            # Shared control points must be the very same numbers, not a round trip through this frame.
            exact = [known.get(p.tobytes(), g) for p, g in zip(part.points, frame.to_geodetic(part.points))]
            control_points = np.array(exact)
            covariances = frame.covariances_to_enu(control_points, part.covariances)
            parts.append(
                replace(
                    piece,
                    id=content_id(piece.type, control_points),
                    control_points=control_points,
                    covariances=covariances,
                )
            )
    return parts


def _finish(tile: WorkTile, pieces: list[LaneLine], finished: list[LaneLine]) -> list[LaneLine]:
    frame, rivals = tile.frame(), _near(tile, finished)
    known: dict[bytes, Floats] = {}
    kept: list[Spline] = []
    for piece in [*rivals, *pieces]:
        points = frame.to_local(piece.control_points)
        known.update((points[i].tobytes(), piece.control_points[i]) for i in (0, 1, -2, -1))
        if len(kept) < len(rivals):
            kept.append(Spline(points, frame.covariances_to_local(piece.control_points, piece.covariances)))
    reaches_border = [tile.outside_m(piece.control_points).max() > -NEAR_M for piece in pieces]
    return [
        part
        for piece, cut in zip(pieces, reaches_border)
        for part in (_remainder(piece, frame, kept, known) if cut else [piece])
    ]


def stitch_lines(tile: WorkTile, fusions: Mapping[WorkTile, TileFusion]) -> list[LaneLine]:
    """The tile's final pieces, given the fusions of its block."""
    if tile not in fusions or not fusions[tile].lines:
        return []
    finished: list[LaneLine] = []
    for lower in tile.block()[: tile.block().index(tile)]:
        if lower in fusions:
            finished += _finish(lower, _near(tile, fusions[lower].lines), finished)
    return list({piece.id: piece for piece in _finish(tile, list(fusions[tile].lines), finished)}.values())
