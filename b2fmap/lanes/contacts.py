"""Where strands run in the same lane as each other."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from b2fmap.arrays import Floats, Ints, Mask, Table, dot
from b2fmap.geometry.rays import cast_rays
from b2fmap.geometry.segments import IS_PAINT
from b2fmap.lanes.lane_changes import Strand
from b2fmap.lanes.paint import Paint, Sides, nearest_sides
from b2fmap.lanes.polylines import chords_of, normals_of
from b2fmap.lanes.settings import CHANGE, NETWORK, TRACK, WIDTH
from b2fmap.lanes.tracks import Track, single_passes


@dataclass(frozen=True, eq=False)
class Meetings(Table):
    """A row for each point of a strand that has an earlier strand beside it in its lane, in order of point."""

    row: Ints
    place: Floats  # the fractional row of the earlier strand
    offset_m: Floats  # of the earlier strand, to the left
    rise_m: Floats


@dataclass(frozen=True, eq=False)
class Traffic:
    """All strands in one table, the most trusted first."""

    track: Track
    strand: Ints
    normals: Floats  # (n, 2)
    meetings: Meetings
    wrong_way: Mask  # by strand
    needless: Mask  # by row: doubtful, beside trusted traffic, and in no painted lane


def _gates_m(track: Track, sides: Sides) -> Floats:
    """Far from all lines nothing has aligned the tracks, and those of one lane lie as far apart as their errors."""
    aligned = maximum_filter1d(np.isfinite(sides.distance_m).any(axis=0), round(2 * NETWORK.taper_m / TRACK.step_m))
    unaligned_m = np.clip(NETWORK.unaligned_sigmas * track.sigma_m, NETWORK.same_lane_m, TRACK.beside_m)
    return np.where(aligned, NETWORK.same_lane_m, unaligned_m)


def _needless(paint: Paint, track: Track, strand: Ints, normals: Floats, sides: Sides) -> Mask:
    rows, needless = np.flatnonzero(track.doubtful), np.zeros(len(track), bool)
    if len(rows):
        chords = chords_of(track.points, strand)
        chords = chords[~track.doubtful[chords.line]]
        hits = cast_rays(track.points[rows], normals[rows], chords, TRACK.beside_m, NETWORK.level_m)
        needless[rows[hits.ray[dot(normals[rows[hits.ray]], chords.normal[hits.segment]) > 0]]] = True
    width_m = sides.distance_m.sum(axis=0)
    painted = np.append(IS_PAINT, False)[paint.types(sides.chord)].all(axis=0)
    return needless & ~(painted & (width_m > WIDTH.narrowest_m) & (width_m < WIDTH.widest_m))


def traffic_of(paint: Paint, strands: list[Strand]) -> Traffic:
    passes = [(part, strand.guest) for strand in strands for part in single_passes(strand.track)]
    passes.sort(key=lambda each: each[0].doubtful.any())
    track, guest = Track.concatenate([part for part, _ in passes]), np.array([guest for _, guest in passes])
    lengths = np.array([len(part) for part, _ in passes])
    strand = np.repeat(np.arange(len(passes)), lengths)
    normals, chords = normals_of(track.points, strand), chords_of(track.points, strand)
    sides = nearest_sides(paint.hits(track.points, normals), len(track))
    gates_m = _gates_m(track, sides)

    hits = cast_rays(track.points, normals, chords, gates_m.max(), NETWORK.level_m, NETWORK.parallel_deg)
    row, other, distance_m = hits.ray, chords.line[hits.segment], np.abs(hits.offset_m)
    undivided = distance_m < np.maximum(sides.distance_m[(hits.offset_m < 0).astype(np.intp), row], NETWORK.astride_m)
    together = undivided & (distance_m < gates_m[row])
    same_way = dot(normals[row], normals[other]) > 0
    opposed = np.unique(row[together & ~same_way & ~guest[strand[other]]])
    wrong_way = guest & (np.bincount(strand[opposed], minlength=len(guest)) > CHANGE.opposed_share * lengths)
    meetings = Meetings(row, np.minimum(hits.fraction, 0.999) + other, hits.offset_m, hits.rise_m)
    meetings = meetings[together & same_way & (strand[other] < strand[row])]
    return Traffic(track, strand, normals, meetings, wrong_way, _needless(paint, track, strand, normals, sides))
