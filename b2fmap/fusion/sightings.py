"""The drives' evidence on each fused line: who saw which metre of it, as what, and who did not."""

from dataclasses import dataclass, replace
from itertools import pairwise, starmap

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, dot
from b2fmap.fusion.consensus import gates_m
from b2fmap.fusion.sight import plain_sight
from b2fmap.geometry.rays import correspond
from b2fmap.geometry.segments import MIRRORED, Segments, segments_of_splines
from b2fmap.geometry.spline import Spline
from b2fmap.scene.tables import Scene, nearest_row

CELL_M = 2.0  # evidence is kept for cells this long, under the length of a dash
NOT_SEEN = -1
_CELL_STEPS = (-2, 2, -1, 1, 0)  # the cells round its middle that a segment can cover; the nearest has the last word
_SEAM_M = 0.1  # segments cover this much more, so that no cell falls between two of them


@dataclass(frozen=True, eq=False)
class Sightings:
    """One line's evidence. The tables have a row for each cell along the line and a column for each visit."""

    line: Spline
    segments: Segments  # those of the drives that lie on it
    along_m: Floats  # of each segment
    with_it: Mask  # which of them run its way
    source: Ints  # (cells, visits) which of the drives' lines was seen there, or NOT_SEEN
    type: Ints  # (cells, visits) or NOT_SEEN
    missed: Floats  # (cells, visits) in plain sight and not seen

    @property
    def cell_m(self) -> float:
        return self.line.length_m / len(self.type)

    @property
    def seen(self) -> Mask:
        return self.type != NOT_SEEN


def _cell_centres_m(line: Spline) -> Floats:
    cells = max(round(line.length_m / CELL_M), 1)
    return (np.arange(cells) + 0.5) * line.length_m / cells


def _tabulated(line: Spline, segments: Segments, u: Floats, with_it: Mask, visits: int) -> Sightings:
    """The sightings of a line, with no misses yet. `u` is roughly where each segment lies on it."""
    along_m = line.distance_at(line.refine_projection(segments.middle, u))
    centres_m = _cell_centres_m(line)
    cells = len(centres_m)
    source, type = np.full((2, cells, visits), NOT_SEEN)
    own_type = np.where(with_it, segments.type, MIRRORED[segments.type])
    nearest = np.floor(along_m * cells / line.length_m).astype(np.intp)
    for step in _CELL_STEPS:
        cell = np.clip(nearest + step, 0, cells - 1)
        covers = np.abs(centres_m[cell] - along_m) < segments.length_m / 2 + _SEAM_M
        type[cell[covers], segments.group[covers]] = own_type[covers]
        source[cell[covers], segments.group[covers]] = segments.line[covers]
    return Sightings(line, segments, along_m, with_it, source, type, missed=np.zeros((cells, visits)))


def _viewpoints(scene: Scene, sightings: Sightings) -> tuple[Floats, Floats]:
    """The cells' centres, and the direction that their witnesses drove in, which need not be the line's own."""
    line = sightings.line
    centres_m = _cell_centres_m(line)
    u = line.parameter_at(centres_m)
    if not len(sightings.segments):
        return line.at(u), line.tangent(u)
    order = np.argsort(sightings.along_m, kind="stable")
    witness = order[np.minimum(np.searchsorted(sightings.along_m[order], centres_m), len(order) - 1)]
    return line.at(u), scene.tracks.forward[nearest_row(sightings.segments.row[witness])]


def gather(scene: Scene, lines: list[Spline]) -> list[Sightings]:
    """Give each of the drives' segments to at most one line, and each line at most one of a visit at a place."""
    if not lines:
        return []
    fused = segments_of_splines(lines)
    matches = correspond(scene.segments, fused, gates_m(scene.segments))
    matches = matches[np.argsort(fused.line[matches.segment], kind="stable")]
    starts = np.searchsorted(fused.line[matches.segment], np.arange(len(lines) + 1))
    segments = scene.segments[matches.ray]
    u = fused.u[matches.segment]
    with_it = dot(scene.segments.normal[matches.ray], fused.normal[matches.segment]) > 0
    found = [
        _tabulated(line, segments[own], u[own], with_it[own], scene.visits)
        for line, own in zip(lines, starmap(slice, pairwise(starts)))
    ]
    points, forward = zip(*(_viewpoints(scene, sightings) for sightings in found))
    sight = plain_sight(scene, np.vstack(points), np.vstack(forward))
    by_line = np.split(sight, np.cumsum([len(own) for own in points])[:-1])
    return [replace(sightings, missed=in_sight * ~sightings.seen) for sightings, in_sight in zip(found, by_line)]
