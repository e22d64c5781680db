"""Many splines at once as short straight segments, which is how lines are compared with each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from b2fmap.arrays import Floats, Ints, Table, left_of, norm
from b2fmap.drive import LINE_TYPES
from b2fmap.geometry.basis import evaluate

if TYPE_CHECKING:  # web processes use this module, and should not load the compiler
    from b2fmap.geometry.spline import Spline

CHORD_ERROR_M = 0.02  # a segment leaves its curve by less than any detector errs
LONGEST_SEGMENT_M = 5.0  # the distance between stations
GRID_CELL_M = 4.0  # about a segment, and a lane
_SHORTEST_SEGMENT_M = 1e-3  # a shorter one has no direction
_CREDIBLE_SHARE = 1 / 3  # of the median variance
UNKNOWN = LINE_TYPES.index("unknown")
# Kerbs and borders outlast paint, which roadworks move.
IS_PAINT = np.array([name not in ("curbstone", "road_border") for name in LINE_TYPES])
# What a type is called when its line is followed the other way.
MIRRORED = np.array(
    [LINE_TYPES.index("_".join(name.split("_")[::-1]) if "dashed" in name else name) for name in LINE_TYPES]
)


class SegmentGrid(NamedTuple):
    """Segments in order of the square cell that holds their middle. Cells count northward, column after column."""

    corner: Floats  # (3,) from which `start` is measured
    rows: int
    margin_m: float  # no segment reaches further from its middle
    first_in_cell: Ints  # and then their number
    segment: Ints  # the row of Segments
    group: Ints
    start: Floats  # (n, 3)
    step: Floats  # (n, 3) from start to end


@dataclass(frozen=True, eq=False)
class Segments(Table):
    """A row for each segment, in order along each line."""

    start: Floats  # (n, 3)
    end: Floats  # (n, 3)
    middle: Floats  # (n, 3) on the curve, not on its chord
    line: Ints
    u: Floats  # the spline's parameter at the middle
    type: Ints
    row: Floats  # the fractional row of Tracks that saw it
    group: Ints  # those of one group never show the same line twice: a visit, or the map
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
        x, y = self.normal.T
        xx, xy, _, _, yy, *_ = self.covariances.reshape(-1, 9).T
        return x * x * xx + 2 * x * y * xy + y * y * yy

    @cached_property
    def credible_variance(self) -> Floats:
        """The same, but never far below the usual: one drive that claims to be exact must not rule the rest."""
        return np.maximum(self.variance, _CREDIBLE_SHARE * np.median(self.variance)) if len(self) else self.variance

    @cached_property
    def grid(self) -> SegmentGrid:
        east, north, _ = self.middle.T
        corner = np.array([east.min(), north.min(), 0.0])
        column = ((east - east.min()) / GRID_CELL_M).astype(np.intp)
        row = ((north - north.min()) / GRID_CELL_M).astype(np.intp)
        rows = int(row.max()) + 1
        cell = column * rows + row
        order = np.argsort(cell, kind="stable")
        first_in_cell = np.cumsum(np.bincount(cell + 1, minlength=(column.max() + 1) * rows + 1))
        start = self.start.take(order, axis=0).astype(float)
        step = self.end.take(order, axis=0) - start
        margin_m = float(self.length_m.max()) / 2
        return SegmentGrid(
            corner, rows, margin_m, first_in_cell, order, self.group[order].astype(np.intp), start - corner, step
        )


def segments_of(
    line: Ints,
    points: Floats,
    covariances: Floats,
    types: Ints,
    rows: Floats,
    group_of_row: Ints,
    longest_m: float = LONGEST_SEGMENT_M,
) -> Segments:
    """Segments of the splines whose control points follow each other in these columns."""
    spans = np.flatnonzero(line[:-2] == line[2:])
    bend = norm(np.diff(points[:, :2], 2, axis=0))[spans]
    length = norm(points[2:] - points[:-2])[spans] / 2
    steps = np.ceil(np.maximum(np.sqrt(bend / (8 * CHORD_ERROR_M)), length / longest_m)).astype(np.intp)
    span = np.repeat(spans, steps)
    step = np.repeat(1 / np.maximum(steps, 1), steps)
    u = span + (np.arange(len(span)) - np.repeat(np.cumsum(steps) - steps, steps)) * step
    middle = u + step / 2
    row = evaluate(rows, middle)
    segments = Segments(
        start=evaluate(points, u + 1e-9),
        end=evaluate(points, u + step - 1e-9),
        middle=evaluate(points, middle),
        line=line[span],
        u=middle - np.searchsorted(line, line[span]),
        type=types[span],
        row=row,
        group=group_of_row[np.round(row).astype(np.intp)],
        covariances=evaluate(covariances, middle),  # equation 6 of the paper
    )
    directed = segments.length_m > _SHORTEST_SEGMENT_M
    return segments if directed.all() else segments[directed]


def segments_of_splines(splines: list["Spline"], longest_m: float = LONGEST_SEGMENT_M) -> Segments:
    """Segments of splines that belong to no drive, all in one group."""
    line = np.repeat(np.arange(len(splines)), [len(spline.points) for spline in splines]).astype(np.intp)
    points = np.concatenate([np.zeros((0, 3)), *(spline.points for spline in splines)])
    covariances = np.concatenate([np.zeros((0, 3, 3)), *(spline.covariances for spline in splines)])
    types = np.full(len(line), UNKNOWN)
    return segments_of(line, points, covariances, types, np.zeros(len(line)), np.array([-1]), longest_m)
