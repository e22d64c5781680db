"""A drive's light summary: every 20 or 40 m, where it was and which lines it had beside it.

It is small enough for each excerpt to bring kilometres of it, and for hundreds of passes to be compared at once.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from b2fmap.arrays import Floats, Ints, Mask, Table, dot, interpolate
from b2fmap.geometry.geodesy import enu_axes, to_ecef
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.tables import label_runs

FAST_M_S = 20.0  # a road laid out for more than this changes slowly along its length
SPACING_STATIONS = (4, 8)  # slow and fast: 20 and 40 m
CONTEXT_ROWS = 80  # either way of an excerpt: 3.2 km at speed, in which a car changes its lane a few times
MOST_LINES = 6  # the nearest of a row
STEEPEST_LINE = 0.2  # sideways metres for each metre driven; what crosses the path faster bounds no lane
OFFSET_STEP_M = 0.1
NO_LINE = -128
_DEGREE_STEP = 2.0**-23  # 1.3 cm

SUMMARY = np.dtype(
    [
        ("number", "<i4"),  # of its station
        ("run", "<i4"),
        ("stations", "u1"),  # how many it stands for
        ("position", "<f8", (3,)),
        ("heading_mrad", "<i2"),  # anticlockwise from east
        ("sigma_m", "<f4"),
        ("has_gnss", "?"),
        ("reach_m", "<f4"),
        ("offsets", "i1", (MOST_LINES,)),  # in steps, positive to the left, from right to left; then NO_LINE
        ("types", "u1", (MOST_LINES,)),
    ]
)


@dataclass(frozen=True, eq=False)
class Summaries(Table):
    """The rows of several drives in one local frame, in order of drive and number."""

    drive: Ints
    vehicle: Ints
    number: Ints
    run: Ints
    length_m: Floats  # of track that it stands for
    points: Floats  # (n, 2)
    left: Floats  # (n, 2)
    sigma_m: Floats
    has_gnss: Mask
    reach_m: Floats
    offsets_m: Floats  # (n, MOST_LINES), padded with NaN
    types: Ints  # (n, MOST_LINES)


def _aside_m(stations: NDArray[np.void], controls: NDArray[np.void]) -> Floats:
    """How far each control point lies to the left of the track."""
    forward = stations["forward_enu"].astype(float)
    left_enu = np.column_stack([-forward[:, 1], forward[:, 0], np.zeros(len(forward))])
    left_ecef = np.einsum("nij,nj->ni", enu_axes(stations["position"]), left_enu)
    track = interpolate(controls["station"], stations["number"], to_ecef(stations["position"]))
    return dot(to_ecef(controls["position"]) - track, interpolate(controls["station"], stations["number"], left_ecef))


def _lines_beside(numbers: Ints, stations: NDArray[np.void], controls: NDArray[np.void]) -> tuple[Ints, Floats, Ints]:
    """For each place where a line passes one of these stations: which one, how far to its left, and the type."""
    aside_m = _aside_m(stations, controls)
    station = controls["station"]
    advance = np.diff(station)
    parallel = np.abs(np.diff(aside_m)) < STEEPEST_LINE * np.abs(advance) * STATION_STEP_M
    legs = np.flatnonzero(parallel & (np.diff(controls["line"]) == 0) & (np.diff(controls["index"]) == 1))
    first, last = np.searchsorted(numbers, np.sort([station[legs], station[legs + 1]], axis=0))
    counts = last - first
    leg = np.repeat(legs, counts)
    row = np.arange(len(leg)) + np.repeat(first - np.cumsum(counts) + counts, counts)
    share = (numbers[row] - station[leg]) / advance[leg]
    return row, aside_m[leg] + share * (aside_m[leg + 1] - aside_m[leg]), controls["type"][leg]


def _rank(row: Ints) -> Ints:
    """Each element's place among those of its row, for rows in order."""
    return np.arange(len(row)) - np.searchsorted(row, row)


def summary_of(stations: NDArray[np.void], controls: NDArray[np.void]) -> NDArray[np.void]:
    """Rows of `SUMMARY`, from a whole drive's stations and control points."""
    number = stations["number"]
    fast = np.diff(stations["t"], append=np.inf) * FAST_M_S < STATION_STEP_M
    block = number // SPACING_STATIONS[1]
    spacing = np.take(SPACING_STATIONS, 2 * np.bincount(block, fast) > np.bincount(block))[block]
    chosen = number % spacing == spacing // 2
    at = stations[chosen]
    rows = np.zeros(len(at), SUMMARY)
    rows["number"] = at["number"]
    rows["run"] = label_runs(np.zeros_like(number), number)[chosen]
    rows["stations"] = spacing[chosen]
    steps = np.array([_DEGREE_STEP, _DEGREE_STEP, 1.0])
    rows["position"] = np.rint(at["position"] / steps) * steps
    rows["heading_mrad"] = np.rint(1000 * np.arctan2(at["forward_enu"][:, 1], at["forward_enu"][:, 0]))
    rows["sigma_m"] = at["sigma_m"][:, 0]
    rows["has_gnss"] = at["has_gnss"]
    rows["reach_m"] = at["reach_m"]
    rows["offsets"] = NO_LINE
    if not len(controls):
        return rows

    row, aside_m, types = _lines_beside(rows["number"], stations, controls)
    offsets = np.rint(aside_m / OFFSET_STEP_M)
    nearest = np.lexsort([np.abs(offsets), row])
    kept = nearest[(_rank(row[nearest]) < MOST_LINES) & (np.abs(offsets[nearest]) < -NO_LINE)]
    kept = kept[np.lexsort([offsets[kept], row[kept]])]
    rows["offsets"][row[kept], _rank(row[kept])] = offsets[kept]
    rows["types"][row[kept], _rank(row[kept])] = types[kept]
    return rows


def with_context(summary: NDArray[np.void], numbers: Ints) -> NDArray[np.void]:
    """The rows at these stations, and `CONTEXT_ROWS` before and after."""
    row = np.unique(np.searchsorted(summary["number"], numbers))
    edges = np.zeros(len(summary) + 1, np.intp)
    np.add.at(edges, np.maximum(row - CONTEXT_ROWS, 0), 1)
    np.add.at(edges, np.minimum(row + CONTEXT_ROWS, len(summary)), -1)
    return summary[np.cumsum(edges[:-1]) > 0]
