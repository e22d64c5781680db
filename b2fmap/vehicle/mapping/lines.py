"""Turn an ended trajectory into the lines of a drive: trimmed, cut where its paint changes, and placed on Earth."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, dot, runs, unit
from b2fmap.drive import LINE_COLOURS, LINE_TYPES, Line
from b2fmap.geometry.geodesy import enu_axes, to_geodetic
from b2fmap.vehicle.mapping.trajectory import (
    COLOUR,
    ECEF,
    HEIGHT_VARIANCE,
    LEFT,
    OFFSET,
    OFFSET_VARIANCE,
    SHARED_VARIANCE,
    SUPPORT,
    TYPE,
    UNKNOWN,
    T,
)
from b2fmap.vehicle.settings import LINES, SLABS

_DASHED = LINE_TYPES.index("dashed")
_UNSEEN = -1  # the colour of a span without points


def _steady(labels: Floats, abstention: int) -> Ints:
    """The sequence of types or colours that agrees best with the votes, when each change has a price (Viterbi)."""
    votes = labels.astype(np.intp)
    kinds = np.unique(votes[votes != abstention])
    if len(kinds) < 2:
        return np.full(len(votes), kinds[0] if len(kinds) else abstention)
    scores = np.zeros((len(votes) + 1, len(kinds)))
    for i, vote in enumerate(votes):
        scores[i + 1] = np.maximum(scores[i], scores[i].max() - LINES.type_change_slabs) + (kinds == vote)
    path = np.empty(len(votes), np.intp)
    kind = scores[-1].argmax()
    for i in reversed(range(len(votes))):
        path[i] = kind
        if scores[i, kind] < scores[i].max() - LINES.type_change_slabs:
            kind = scores[i].argmax()
    return kinds[path]


def _covariances_enu(controls: Floats, positions: Floats) -> Floats:
    left = unit(np.einsum("ni,nij->nj", controls[:, LEFT], enu_axes(positions)) * [1, 1, 0])
    along = np.cross(left, [0, 0, 1])
    seen = np.flatnonzero(controls[:, SUPPORT])
    shared = np.interp(np.arange(len(controls)), seen, controls[seen, SHARED_VARIANCE])
    floor = LINES.floor_sigma_m**2 + (LINES.floor_per_side * controls[:, OFFSET]) ** 2 + shared
    sideways, vertical = LINES.variance_factor * controls[:, [OFFSET_VARIANCE, HEIGHT_VARIANCE]].T + floor
    covariances = sideways[:, None, None] * left[:, :, None] * left[:, None, :]
    covariances += LINES.along_sigma_m**2 * along[:, :, None] * along[:, None, :]
    covariances[:, 2, 2] = vertical
    return covariances


def _best_stretch(support: Floats) -> tuple[int, int, float]:
    """Start, stop and worth of the run of spans that earns most. Stray points beyond a gap do not pay for it."""
    earned = np.concatenate([[0], np.cumsum(support - LINES.slab_cost)])
    stop = int((earned - np.minimum.accumulate(earned)).argmax())
    start = int(earned[: stop + 1].argmin())
    return start, stop, float(earned[stop] - earned[start])


def _guessed(controls: Floats) -> Mask:
    """The spans (n − 2,) that are too unsure, or only cross other paint at the corner of a junction."""
    spans = controls[1:-1]
    support = spans[:, SUPPORT]
    corner = dot(controls[:-2, LEFT], controls[2:, LEFT]) < np.cos(2 * SLABS.step_m / LINES.corner_radius_m)
    usual = support @ support / max(support.sum(), 1e-9)
    unbroken = _steady(spans[:, TYPE], UNKNOWN) != _DASHED
    faint = np.zeros(len(spans), bool)
    for start, stop in runs(corner & unbroken & (support < LINES.corner_support * usual)):
        faint[start:stop] = stop - start > 1 and not support[start:stop].all()
    return faint | (spans[:, OFFSET_VARIANCE] >= LINES.largest_sigma_m**2)


def finished_lines(controls: Floats) -> Iterator[Line]:
    """The lines of a trajectory's frozen control points, without what was only predicted or rests on stray points."""
    pieces = runs(~_guessed(controls))
    while pieces:
        first, last = pieces.pop()
        support = controls[first + 1 : last + 1, SUPPORT]
        start, stop, worth = _best_stretch(support)
        if worth >= LINES.least_support:
            pieces += [(first, first + start), (first + stop, last)]
            if np.count_nonzero(support[start:stop]) >= LINES.least_slabs:
                yield from _by_paint(controls[first + start : first + stop + 2])


def _by_paint(controls: Floats) -> Iterator[Line]:
    """A line for each stretch of one type and colour. Neighbours share two control points, so they meet."""
    positions = to_geodetic(controls[:, ECEF])
    covariances = _covariances_enu(controls, positions)
    spans = controls[1:-1]
    types = _steady(spans[:, TYPE], UNKNOWN)
    colours = _steady(np.where(spans[:, SUPPORT] > 0, spans[:, COLOUR], _UNSEEN), _UNSEEN)
    changes = (np.diff(types) != 0) | (np.diff(colours) != 0)
    for first, stop in pairwise([0, *(np.flatnonzero(changes) + 1), len(types)]):
        t = controls[first : stop + 2, T]
        ends = float(t[0] + t[1]) / 2, float(t[-2] + t[-1]) / 2
        rows = slice(first, stop + 2)
        yield Line(LINE_TYPES[types[first]], ends, positions[rows], covariances[rows], LINE_COLOURS[colours[first]])
