"""Many splines at once as short chords, which is how lines are compared with each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from b2fmap.arrays import Floats, Ints, Table, left_of, norm
from b2fmap.drive import LINE_TYPES
from b2fmap.geometry.basis import evaluate

if TYPE_CHECKING:  # web processes use this module, and should not load the compiler
    from b2fmap.geometry.spline import Spline

CHORD_ERROR_M = 0.02
LONGEST_SEGMENT_M = 5.0
UNKNOWN = LINE_TYPES.index("unknown")
# Kerbs and borders outlast paint, which roadworks move.
IS_PAINT = np.array([name not in ("curbstone", "road_border") for name in LINE_TYPES])
# What a type is called when its line is followed the other way.
MIRRORED = np.array(
    [LINE_TYPES.index("_".join(name.split("_")[::-1]) if "dashed" in name else name) for name in LINE_TYPES]
)


@dataclass(frozen=True, eq=False)
class Segments(Table):
    """A row for each chord, in order along each line."""

    start: Floats  # (n, 3)
    end: Floats  # (n, 3)
    middle: Floats  # (n, 3) on the curve, not on the chord
    line: Ints
    u: Floats  # the spline's parameter at the middle
    type: Ints
    row: Floats  # the fractional row of Tracks that saw it
    group: Ints  # chords of one group never show the same paint twice: a visit, or the map
    covariances: Floats  # (n, 3, 3)

    @cached_property
    def normal(self) -> Floats:
        return left_of(self.end - self.start)

    @cached_property
    def length_m(self) -> Floats:
        return norm(self.end[:, :2] - self.start[:, :2])

    @cached_property
    def variance(self) -> Floats:
        """Sideways, in m²."""
        return np.einsum("ni,nij,nj->n", self.normal, self.covariances[:, :2, :2], self.normal)

    @cached_property
    def credible_variance(self) -> Floats:
        """The same, but never far below the usual: one drive that claims to be exact must not rule the rest."""
        return np.maximum(self.variance, np.median(self.variance) / 3) if len(self) else self.variance


def segments_of(
    line: Ints,
    points: Floats,
    covariances: Floats,
    types: Ints,
    rows: Floats,
    group_of_row: Ints,
    longest_m: float = LONGEST_SEGMENT_M,
) -> Segments:
    """Chords of the splines whose control points follow each other in these columns."""
    spans = np.flatnonzero(line[:-2] == line[2:])
    bend = norm(np.diff(points[:, :2], 2, axis=0))[spans]
    length = norm(points[2:] - points[:-2])[spans] / 2
    steps = np.ceil(np.maximum(np.sqrt(bend / (8 * CHORD_ERROR_M)), length / longest_m)).astype(np.intp)
    span, step = np.repeat(spans, steps), np.repeat(1 / np.maximum(steps, 1), steps)
    u = span + (np.arange(len(span)) - np.repeat(np.cumsum(steps) - steps, steps)) * step
    middle = u + step / 2
    row = evaluate(rows, middle)
    # Weights that sum to one, not their squares: within a drive, neighbouring control points err together.
    pieces = Segments(
        start=evaluate(points, u + 1e-9),
        end=evaluate(points, u + step - 1e-9),
        middle=evaluate(points, middle),
        line=line[span],
        u=middle - np.searchsorted(line, line[span]),
        type=types[span],
        row=row,
        group=group_of_row[np.round(row).astype(np.intp)],
        covariances=evaluate(covariances, middle),
    )
    directed = pieces.length_m > 1e-3
    return pieces if directed.all() else pieces[directed]


def segments_of_splines(splines: list["Spline"], longest_m: float = LONGEST_SEGMENT_M) -> Segments:
    """Chords of splines that belong to no drive, all in one group."""
    line = np.repeat(np.arange(len(splines)), [len(spline.points) for spline in splines]).astype(np.intp)
    points = np.concatenate([np.zeros((0, 3)), *(spline.points for spline in splines)])
    covariances = np.concatenate([np.zeros((0, 3, 3)), *(spline.covariances for spline in splines)])
    types = np.full(len(line), UNKNOWN)
    return segments_of(line, points, covariances, types, np.zeros(len(line)), np.array([-1]), longest_m)
