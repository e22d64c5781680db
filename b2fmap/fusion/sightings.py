"""The drives' evidence on each fused line: who saw which metre of it, as what, and who did not."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, dot
from b2fmap.compiled import compiled
from b2fmap.fusion.consensus import SECTION_REACH_M, Consensus, gates_m
from b2fmap.fusion.sight import Sight, plain_sight
from b2fmap.fusion.witnesses import Passes
from b2fmap.geometry.rays import cast_rays, pair_in_order
from b2fmap.geometry.segments import MIRRORED, Segments, segments_of_splines
from b2fmap.geometry.spline import Spline
from b2fmap.scene.tables import Scene, nearest_row

CELL_M = 2.0  # evidence is kept for cells this long, under the length of a dash
NOT_SEEN = -1
_SEAM_M = 0.1  # segments cover this much more, so that no cell falls between two of them


@dataclass(frozen=True, eq=False)
class Sightings:
    """One line's evidence. The tables have a row for each cell along the line and a column for each pass."""

    line: Spline
    passes: Passes  # those that saw a part of it, or had one in sight
    segments: Segments  # those of the drives that lie on it
    along_m: Floats  # of each segment
    column: Ints  # of each segment's pass
    with_it: Mask  # which segments run its way
    seen_as: Ints  # (cells, passes) the segment that was seen there, or NOT_SEEN
    missed: Floats  # (cells, passes) in plain sight and not seen

    @property
    def cell_m(self) -> float:
        return self.line.length_m / len(self.seen_as)

    @cached_property
    def seen(self) -> Mask:
        return self.seen_as != NOT_SEEN

    @cached_property
    def weights(self) -> Floats:
        """(cells, passes) what each sighting or miss counts."""
        return self.passes.weights(self.seen + self.missed)

    @cached_property
    def type(self) -> Ints:
        """(cells, passes) as seen along the line, or NOT_SEEN."""
        return self.by_cell(np.where(self.with_it, self.segments.type, MIRRORED[self.segments.type]))

    def by_cell(self, values: Ints) -> Ints:
        """A value of each segment as a table (cells, passes), with NOT_SEEN where there is none."""
        return np.append(values, NOT_SEEN)[self.seen_as]

    def cell_at(self, along_m: Floats) -> Ints:
        return np.minimum((along_m / self.cell_m).astype(np.intp), len(self.seen_as) - 1)


@compiled
def _fill_cells(seen_as: Ints, cell_m: float, along_m: Floats, length_m: Floats, column: Ints) -> None:
    """Enter each segment in the cells whose centres it covers. Of two of one pass, the nearer has the cell."""
    for segment in range(len(along_m)):
        reach_m = length_m[segment] / 2 + _SEAM_M
        first = max(int(np.ceil((along_m[segment] - reach_m) / cell_m - 0.5)), 0)
        last = min(int(np.floor((along_m[segment] + reach_m) / cell_m - 0.5)), len(seen_as) - 1)
        for cell in range(first, last + 1):
            centre_m = (cell + 0.5) * cell_m
            rival = seen_as[cell, column[segment]]
            if rival == NOT_SEEN or abs(along_m[segment] - centre_m) < abs(along_m[rival] - centre_m):
                seen_as[cell, column[segment]] = segment


def _cell_count(line: Spline) -> int:
    return max(round(line.length_m / CELL_M), 1)


def _viewpoints(line: Spline, along_m: Floats, forward: Floats) -> tuple[Floats, Floats]:
    """The cells' centres, and the direction that their witnesses drove in, which need not be the line's own."""
    cells = _cell_count(line)
    centres_m = (np.arange(cells) + 0.5) * line.length_m / cells
    u = line.parameter_at(centres_m)
    if not len(along_m):
        return line.at(u), line.tangent(u)
    order = np.argsort(along_m, kind="stable")
    witness = order[np.minimum(np.searchsorted(along_m[order], centres_m), len(order) - 1)]
    return line.at(u), forward[witness]


def _tabulated(
    line: Spline, passes: Passes, segments: Segments, along_m: Floats, with_it: Mask, sight: Sight
) -> Sightings:
    """`passes` are all of the scene's, and `sight` is of the line's cells."""
    involved = np.zeros(len(passes), bool)
    involved[segments.group] = True
    involved[sight.visit] = True
    passes = passes[involved[passes.visit]]
    column_of = np.zeros(len(involved), np.intp)
    column_of[passes.visit] = np.arange(len(passes))
    column = column_of[segments.group]

    seen_as = np.full((_cell_count(line), len(passes)), NOT_SEEN)
    _fill_cells(seen_as, line.length_m / len(seen_as), along_m, segments.length_m, column)
    missed = np.zeros(seen_as.shape)
    missed[sight.point, column_of[sight.visit]] = sight.certainty
    missed[seen_as != NOT_SEEN] = 0
    return Sightings(line, passes, segments, along_m, column, with_it, seen_as, missed)


def _slices(labels: Ints, firsts: Ints) -> list[slice]:
    """Of sorted labels, the stretch from each of `firsts` up to the next."""
    return list(starmap(slice, pairwise(np.searchsorted(labels, firsts).tolist())))


def gather(scene: Scene, consensus: Consensus, lines: list[Spline]) -> list[Sightings]:
    """Give each of the drives' segments to at most one line, and each line at most one of a visit at a place."""
    if not lines:
        return []
    fused = segments_of_splines(lines)
    met = cast_rays(scene.segments.middle, scene.segments.normal, fused, SECTION_REACH_M)
    matches = pair_in_order(scene.segments, consensus.section, fused, met, gates_m(scene.segments))
    matches = matches[np.argsort(fused.line[matches.segment], kind="stable")]
    members = _slices(fused.line[matches.segment], np.arange(len(lines) + 1))
    segments = scene.segments[matches.ray]
    with_it = dot(scene.segments.normal[matches.ray], fused.normal[matches.segment]) > 0
    forward = scene.tracks.forward[nearest_row(segments.row)]
    rough_u = fused.u[matches.segment]
    along_m = [
        line.distance_at(line.refine_projection(segments.middle[own], rough_u[own]))
        for line, own in zip(lines, members)
    ]

    centres, directions = zip(*map(_viewpoints, lines, along_m, (forward[own] for own in members)))
    sight = plain_sight(scene, np.vstack(centres), np.vstack(directions))
    first_cells = np.cumsum([0, *map(len, centres)])
    sights = [
        Sight(sight.point[own] - first, sight.visit[own], sight.certainty[own])
        for own, first in zip(_slices(sight.point, first_cells), first_cells)
    ]
    passes = Passes.of(scene)
    return [
        _tabulated(line, passes, segments[own], own_m, with_it[own], in_sight)
        for line, own, own_m, in_sight in zip(lines, members, along_m, sights)
    ]
