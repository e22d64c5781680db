"""The input of the greedy merge: as few of the drives' lines as show every stretch of paint once.

The merge only decides which lines there are. Their shape comes from all the sightings, in `refit`.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from b2fmap.arrays import Floats, Ints, Mask, dot, groups, left_of, runs
from b2fmap.fusion.consensus import Consensus
from b2fmap.fusion.settings import CONSENSUS, OVERLAP
from b2fmap.geometry.rays import cast_rays
from b2fmap.geometry.segments import Segments
from b2fmap.geometry.spline import Spline
from b2fmap.scene.tables import Scene


def _tangled(chords: Segments) -> Mask:
    """Chords that touch another line of their own visit. Noise may have swapped the halves of a double line there."""
    beside = cast_rays(chords.middle, chords.normal, chords, CONSENSUS.twin_m[0])
    own, other = beside.ray, beside.segment
    touching = (chords.group[own] == chords.group[other]) & (chords.line[own] != chords.line[other])
    return np.bincount(own[touching], minlength=len(chords)) > 0


def _needed(chords: Segments, lines: list[Ints], consensus: Consensus) -> tuple[Mask, Floats]:
    """Chords whose paint no better line already shows, with enough beyond them to overlap that line.

    Also how far to the left to draw each: on to the consensus, or in an overlap on to the better line.
    """
    pull_m = consensus.error_m * chords.variance / (chords.variance + consensus.variance)
    a, b, offset_m = consensus.matches.ray, consensus.matches.segment, consensus.matches.offset_m
    side = dot(chords.normal[a], chords.normal[b])
    noise_m = CONSENSUS.cover_sigmas * np.sqrt(chords.variance[a] + chords.variance[b])
    same = (np.abs(offset_m) < noise_m) | (np.abs(offset_m + side * pull_m[b] - pull_m[a]) < OVERLAP.gate_m / 2)
    a, b, offset_m, side = a[same], b[same], offset_m[same], side[same]

    needed, credible = np.zeros(len(chords), bool), ~consensus.contradicted
    worth = np.bincount(chords.line, chords.length_m * credible * np.sqrt((1 + consensus.agreeing) / chords.variance))
    lines, tangled = sorted(lines, key=lambda rows: -worth[chords.line[rows[0]]]), _tangled(chords)
    clear = credible & ~tangled
    for rows, usable in [
        *((rows, clear) for rows in lines),
        *((rows, credible) for rows in lines if tangled[rows].any()),
    ]:
        own = np.arange(*np.searchsorted(a, [rows[0], rows[-1] + 1]))
        own = own[needed[b[own]] & ~needed[a[own]]]
        pull_m[a[own]] = offset_m[own] + side[own] * pull_m[b[own]]
        shown = needed[rows] | (np.bincount(a[own] - rows[0], minlength=len(rows)) > 0)
        along_m = np.cumsum(chords.length_m[rows]) - chords.length_m[rows] / 2
        new_m = along_m[~shown & usable[rows]]
        first, last = (np.searchsorted(new_m, along_m + way * CONSENSUS.seed_overlap_m) for way in (-1, 1))
        needed[rows] |= (last > first) & usable[rows]
    return needed, pull_m


def seed_lines(scene: Scene, consensus: Consensus) -> list[Spline]:
    chords, controls = scene.segments, scene.controls
    members, lines, seeds = groups(controls.line), groups(chords.line), []
    needed, pull_m = _needed(chords, lines, consensus)
    for rows in (rows for rows in lines if needed[rows].any()):
        line = controls[members[chords.line[rows[0]]]]
        at = np.arange(len(line)) - 0.5
        aside_m = np.interp(at, chords.u[rows], uniform_filter1d(pull_m[rows], 3))
        points = line.points.copy()
        points[:, :2] += aside_m[:, None] * left_of(np.gradient(line.points, axis=0))
        kept = np.interp(at, chords.u[rows], needed[rows].astype(float)) > 0.5
        for start, stop in runs(kept):
            part = slice(max(start - 1, 0), stop + 1)  # a span needs a control point beyond each of its ends
            seeds += [Spline(points[part], line.covariances[part])] if len(points[part]) >= 3 else []
    return [seed for seed in seeds if seed.length_m > OVERLAP.least_m]
