"""The drives' evidence on each fused line: who saw which metre of it, as what, and who did not."""

from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, dot, groups
from b2fmap.fusion.consensus import gates_m
from b2fmap.fusion.sight import plain_sight
from b2fmap.geometry.rays import correspond
from b2fmap.geometry.segments import MIRRORED, Segments, segments_of_splines
from b2fmap.geometry.spline import Spline
from b2fmap.scene.tables import Scene, nearest_row

CELL_M = 2.0
_STEPS = (-2, 2, -1, 1, 0)  # the cells round its middle that a chord can cover; the nearest chord has the last word


@dataclass(frozen=True, eq=False)
class Sightings:
    """One line's evidence. The tables have a row for each cell along the line and a column for each visit."""

    line: Spline
    samples: Segments  # the drives' chords that lie on it
    sample_m: Floats  # how far along
    with_it: Mask  # which of them run its way
    source: Ints  # (cells, visits) which of the drives' lines was seen there
    type: Ints  # (cells, visits); −1 where not seen
    missed: Floats  # (cells, visits) in plain sight and not seen

    @property
    def cell_m(self) -> float:
        return self.line.length_m / len(self.type)

    @property
    def seen(self) -> Mask:
        return self.type >= 0


def gather(scene: Scene, lines: list[Spline]) -> list[Sightings]:
    """Give each of the drives' chords to at most one line, and each line at most one chord of a visit at a place."""
    if not lines:
        return []
    samples, pieces = scene.segments, segments_of_splines(lines)
    matches = correspond(samples, pieces, gates_m(samples))
    members = {int(pieces.line[matches.segment[rows[0]]]): rows for rows in groups(pieces.line[matches.segment])}
    visits, tables, points, forward = scene.visits, [], [], []
    for index, line in enumerate(lines):
        own = matches[members.get(index, np.zeros(0, np.intp))]
        on_it = samples[own.ray]
        along_m = line.distance_at(line.refine_projection(on_it.middle, pieces.u[own.segment]))
        with_it = dot(on_it.normal, pieces.normal[own.segment]) > 0
        cells = max(round(line.length_m / CELL_M), 1)
        centres_m = (np.arange(cells) + 0.5) * line.length_m / cells
        source, type = np.full((2, cells, visits), -1)
        nearest = np.floor(along_m * cells / line.length_m).astype(np.intp)
        for step in _STEPS:
            cell = np.clip(nearest + step, 0, cells - 1)
            covers = np.abs(centres_m[cell] - along_m) < on_it.length_m / 2 + 0.1
            type[cell[covers], on_it.group[covers]] = np.where(with_it, on_it.type, MIRRORED[on_it.type])[covers]
            source[cell[covers], on_it.group[covers]] = on_it.line[covers]
        tables.append((line, on_it, along_m, with_it, source, type))

        # A line is looked for from the direction that its witnesses drove in, which need not be its own.
        u, order = line.parameter_at(centres_m), np.argsort(along_m, kind="stable")
        points.append(line.at(u))
        if len(order):
            witness = order[np.minimum(np.searchsorted(along_m[order], centres_m), len(order) - 1)]
            forward.append(scene.tracks.forward[nearest_row(on_it.row[witness])])
        else:
            forward.append(line.tangent(u))
    sight = np.split(
        plain_sight(scene, np.vstack(points), np.vstack(forward)), np.cumsum([len(p) for p in points])[:-1]
    )
    return [Sightings(*table, missed=in_sight * (table[-1] < 0)) for table, in_sight in zip(tables, sight)]
