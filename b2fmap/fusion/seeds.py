"""The input of the greedy merge: as few of the drives' lines as show every stretch of line once.

The merge only decides which lines there are. Their shape comes from all the sightings, in `refit`.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from b2fmap.arrays import Floats, Ints, Mask, dot, groups, left_of, runs
from b2fmap.fusion.consensus import Consensus
from b2fmap.fusion.settings import CONSENSUS, OVERLAP
from b2fmap.geometry.rays import RayHits
from b2fmap.geometry.segments import Segments
from b2fmap.geometry.spline import Spline
from b2fmap.scene.tables import Scene

_SMOOTHED_SEGMENTS = 3  # over which a seed's correction is averaged, so that it gets no kinks


def _touching(segments: Segments, section: RayHits) -> Mask:
    """Segments that touch another line of their own visit. Noise may have swapped a double line's halves there."""
    touching = segments.line[section.ray] != segments.line[section.segment]
    touching &= np.abs(section.offset_m) <= min(CONSENSUS.double_line_m)
    return np.bincount(section.ray[touching], minlength=len(segments)) > 0


def _same_line(segments: Segments, matches: RayHits, correction_m: Floats) -> RayHits:
    """The matches that differ by no more than noise, as they are or once both are corrected."""
    own = matches.ray
    other = matches.segment
    side = dot(segments.normal[own], segments.normal[other])
    noise_m = CONSENSUS.cover_sigmas * np.sqrt(segments.variance[own] + segments.variance[other])
    corrected_m = matches.offset_m + side * correction_m[other] - correction_m[own]
    return matches[(np.abs(matches.offset_m) < noise_m) | (np.abs(corrected_m) < OVERLAP.gate_m / 2)]


def _needed(segments: Segments, lines: list[Ints], consensus: Consensus) -> tuple[Mask, Floats]:
    """Segments that no better line already shows, with enough beyond them to overlap that line.

    Also how far to the left to draw each: on to the consensus, or in an overlap on to the better line.
    """
    correction_m = consensus.error_m * segments.variance / (segments.variance + consensus.variance)
    same = _same_line(segments, consensus.matches, correction_m)
    side = dot(segments.normal[same.ray], segments.normal[same.segment])
    credible = ~consensus.contradicted
    worth = segments.length_m * credible * np.sqrt((1 + consensus.agreeing) / segments.variance)
    line_worth = np.bincount(segments.line, worth)
    best_first = sorted(lines, key=lambda rows: -line_worth[segments.line[rows[0]]])
    needed = np.zeros(len(segments), bool)

    def take(rows: Ints, usable: Mask) -> None:
        hits = np.arange(*np.searchsorted(same.ray, [rows[0], rows[-1] + 1]))
        hits = hits[needed[same.segment[hits]] & ~needed[same.ray[hits]]]
        correction_m[same.ray[hits]] = same.offset_m[hits] + side[hits] * correction_m[same.segment[hits]]
        shown = needed[rows]
        shown[same.ray[hits] - rows[0]] = True
        if shown.all():
            return
        along_m = np.cumsum(segments.length_m[rows]) - segments.length_m[rows] / 2
        new_m = along_m[~shown & usable[rows]]
        first = np.searchsorted(new_m, along_m - OVERLAP.bridge_m)
        last = np.searchsorted(new_m, along_m + OVERLAP.bridge_m)
        needed[rows] |= (last > first) & usable[rows]

    touching = _touching(segments, consensus.section)
    clear = credible & ~touching
    for rows in best_first:
        take(rows, clear)
    for rows in best_first:
        if touching[rows].any():
            take(rows, credible)
    return needed, correction_m


def seed_lines(scene: Scene, consensus: Consensus) -> list[Spline]:
    segments = scene.segments
    controls_of_line = groups(scene.controls.line)
    lines = groups(segments.line)
    needed, correction_m = _needed(segments, lines, consensus)
    seeds = []
    for rows in (rows for rows in lines if needed[rows].any()):
        line = scene.controls[controls_of_line[segments.line[rows[0]]]]
        control_u = np.arange(len(line)) - 0.5
        aside_m = np.interp(control_u, segments.u[rows], uniform_filter1d(correction_m[rows], _SMOOTHED_SEGMENTS))
        points = line.points.copy()
        points[:, :2] += aside_m[:, None] * left_of(np.gradient(line.points, axis=0))
        kept = np.interp(control_u, segments.u[rows], needed[rows].astype(float)) > 0.5
        for start, stop in runs(kept):
            part = slice(max(start - 1, 0), stop + 1)  # a span needs a control point beyond each of its ends
            if len(points[part]) >= 3:
                seeds.append(Spline(points[part], line.covariances[part]))
    return [seed for seed in seeds if seed.length_m > OVERLAP.least_m]
