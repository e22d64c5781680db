"""Which lane each pass is in, decided over kilometres before anything is aligned.

A camera that sees only its own lane cannot tell one lane from the next, and GNSS is off by half a lane. But a pass
changes its lane only where it crosses a line, so all of its fixes, line types and lane changes bear on one choice.
Each pass in turn is given the sideways shifts that fit the others best, until none changes its lane.
That cannot undo a mistake that several share, so where there is doubt it is tried from other beginnings too.
"""

from dataclasses import dataclass

import numpy as np

from b2fmap.alignment.lane_scores import AT, BIN_M, HISTOGRAMS, Views, add_priors, best_shifts, enter, line_scores
from b2fmap.alignment.settings import LANE_CHOICE, TRANSECTS, search_reach_m
from b2fmap.alignment.transects import Passages
from b2fmap.alignment.vehicles import believable_sigma_m, vehicle_share
from b2fmap.arrays import Floats, Table, dot, groups
from b2fmap.scene.summaries import NO_LINE, OFFSET_STEP_M

_SIGHT_M = -NO_LINE * OFFSET_STEP_M
_CENTRING_BINS = 3


@dataclass(frozen=True, eq=False)
class LaneChoice(Table):
    """A row for each passage."""

    shift_m: Floats  # along its transect. The shifts of one transect share an unknown offset.
    margin: Floats  # the log of the odds on this lane against the next best
    shared: Floats  # how many of its lines others saw that went its way
    sigma_m: Floats  # of its GNSS, as far as that is believed untested


def _own_lanes(passages: Passages) -> tuple[Floats, Floats]:
    """The usual width of a lane at each passage, and its own lane's centre: NaN if it saw neither side."""
    lines_m = passages.lines_m
    left_m = np.where(lines_m > 0, lines_m, np.inf).min(axis=1)
    right_m = np.where(lines_m <= 0, lines_m, -np.inf).max(axis=1)
    least_m, most_m = LANE_CHOICE.lane_width_m
    both = (left_m - right_m > least_m) & (left_m - right_m < most_m)
    traffic = passages.traffic
    widths_m = np.bincount(traffic, np.where(both, left_m - right_m, 0)) + 1e-3 * (least_m + most_m) / 2
    width_m = (widths_m / (np.bincount(traffic, both) + 1e-3))[traffic]
    from_nearer_m = np.where(left_m < -right_m, left_m - width_m / 2, right_m + width_m / 2)
    centre_m = np.where(both, np.where(both, left_m, 0) / 2 + right_m / 2, from_nearer_m)
    return width_m, np.where(np.abs(centre_m) < most_m / 2, passages.offset_m + centre_m, np.nan)


def _views(passages: Passages, lane_width_m: Floats, middle: int) -> Views:
    order = np.argsort(passages.lines_m, axis=1)
    track = np.rint(passages.offset_m / BIN_M)
    lines = np.rint((np.take_along_axis(passages.lines_m, order, 1) + passages.offset_m[:, None]) / BIN_M)
    return Views(
        transect=passages.transect,
        direction=passages.against.astype(np.intp),
        track=middle + track.astype(np.intp),
        reach=(np.minimum(passages.reach_m, _SIGHT_M) / BIN_M).astype(np.intp),
        lines=np.nan_to_num(lines - track[:, None]).astype(np.intp),
        types=np.take_along_axis(passages.types, order, 1),
        line_count=np.isfinite(lines).sum(axis=1),
        lane_width=lane_width_m / BIN_M,
        weight=vehicle_share(passages),
    )


class _Road:
    """The visits that have been placed so far, and where."""

    def __init__(self, passages: Passages) -> None:
        self.sees_own_lane = passages.reach_m < LANE_CHOICE.own_lane_m
        self.sigma_m = believable_sigma_m(passages.sigma_m, passages.vehicle)
        self.half = round(search_reach_m(self.sigma_m) / BIN_M)
        middle = self.half + round((TRANSECTS.half_width_m + _SIGHT_M + LANE_CHOICE.lane_width_m[1]) / BIN_M)
        width_m, centre_m = _own_lanes(passages)
        self.views = _views(passages, width_m, middle)
        transects = int(passages.transect.max()) + 1
        self.profiles = np.zeros((transects, HISTOGRAMS, 2 * middle + 1), np.float32)

        self.traffic = passages.traffic
        self.length_m = passages.length_m
        self.information = self.views.weight / self.sigma_m**2
        # For each transect and direction: the passes, their information, and their shifts weighted by it.
        self.passes, self.total, self.weighted_m = np.zeros((3, 2 * transects))

        # A lane's centre as a point on the unit circle, which goes round once in a lane's width.
        self.phase = np.isfinite(centre_m) * np.exp(2j * np.pi * np.nan_to_num(centre_m) / width_m)
        self.radians_per_bin = 2 * np.pi * BIN_M / width_m
        self.phases = np.zeros(2 * transects, complex)

        cosine = dot(passages.normal, np.roll(passages.normal, 1, axis=0))
        self.mirrored = (cosine < 0).astype(np.intp)
        drift_m = LANE_CHOICE.drift_per_m * self.length_m * self.sigma_m
        # In a bend, the error along the road becomes one across it.
        turning = 4 * self.sigma_m**2 * (1 - np.abs(cosine))
        self.drift_variance = (LANE_CHOICE.view_sigma_m**2 + drift_m**2 + turning) / BIN_M**2

        self.shifts = np.zeros(len(passages), np.intp)
        self.margin = np.zeros(len(passages))
        self.shared = np.zeros(len(passages))
        self.scores: dict[int, float] = {}  # of each visit among the others, by its first row

    def enter(self, rows: slice, sign: float) -> None:
        enter(self.profiles, self.views, rows.start, self.shifts[rows], sign)
        traffic = self.traffic[rows]
        turned = np.exp(1j * self.radians_per_bin[rows] * self.shifts[rows])
        self.phases[traffic] += sign * self.views.weight[rows] * self.phase[rows] * turned
        self.passes[traffic] += sign * self.views.weight[rows]
        self.total[traffic] += sign * self.information[rows]
        self.weighted_m[traffic] += sign * self.information[rows] * self.shifts[rows] * BIN_M

    def _expected(self, rows: slice) -> tuple[Floats, Floats]:
        """The shift that GNSS suggests, which is the mean of the others', and its sigma.

        Oncoming traffic may be on a carriageway of its own, with an offset of its own, and counts for little.
        """
        own = self.traffic[rows]
        oncoming = own ^ 1
        total = self.total[own] + LANE_CHOICE.oncoming_share * self.total[oncoming] + (2 * self.sigma_m[rows]) ** -2.0
        weighted_m = self.weighted_m[own] + LANE_CHOICE.oncoming_share * self.weighted_m[oncoming]
        return weighted_m / total, np.sqrt(self.sigma_m[rows] ** 2 + 1 / total)

    def _phase_scores(self, rows: slice) -> Floats:
        """For a pass that sees only its own lane, how well each shift puts it a whole number of lanes from the others.

        This is the same for every lane. It keeps the pass in step where nobody else drives, and so counts its lanes.
        """
        traffic = self.traffic[rows]
        agreement = self.phase[rows] * self.phases[traffic].conj() / np.maximum(self.passes[traffic], 1)
        weight = LANE_CHOICE.phase_per_m * np.abs(agreement) * self.sees_own_lane[rows]
        angles = np.angle(agreement)[:, None] + self.radians_per_bin[rows, None] * np.arange(-self.half, self.half + 1)
        return weight[:, None] * np.cos(angles.astype(np.float32))

    def place(self, rows: slice) -> bool:
        """Enter a visit where it fits best. True if that is another lane than before, anywhere."""
        length_m = self.length_m[rows]
        scores, shared = np.zeros((2, len(length_m), 2 * self.half + 1))
        line_scores(self.profiles, self.views, rows.start, self.half, scores, shared)
        if self.sees_own_lane[rows].any():
            scores += self._phase_scores(rows)
        scores *= length_m[:, None]
        expected_m, sigma_m = self._expected(rows)
        # However short a visit, it is one fix and one choice of lane.
        gnss_share = length_m / min(LANE_CHOICE.fix_length_m, length_m.sum())
        lane_share = length_m / min(LANE_CHOICE.stay_length_m, length_m.sum())
        passes = self.passes[self.traffic[rows]]
        empty = LANE_CHOICE.empty_lane / np.sqrt(np.maximum(passes, 1))
        full = 1 + LANE_CHOICE.full_lane * passes
        priors = (expected_m / BIN_M, sigma_m / BIN_M, gnss_share, empty, full, lane_share)
        add_priors(scores, self.profiles, self.views, rows.start, *priors)

        rival = round(LANE_CHOICE.other_lane_m / BIN_M)
        columns, self.margin[rows], self.scores[rows.start] = best_shifts(
            scores, self.drift_variance[rows], self.mirrored[rows], rival
        )
        changed = np.abs(columns - self.half - self.shifts[rows]).max() > rival
        self.shifts[rows] = columns - self.half
        self.shared[rows] = shared[np.arange(len(columns)), columns]
        self.enter(rows, 1.0)
        return bool(changed)

    def fine_shifts_m(self) -> Floats:
        """The shifts that centre each passage's lines on the others'. GNSS had pulled them within the tolerance."""
        views = self.views
        near = np.arange(-_CENTRING_BINS, _CENTRING_BINS + 1)
        row, line = np.nonzero(np.arange(views.lines.shape[1]) < views.line_count[:, None])
        at = (views.track + self.shifts)[row] + views.lines[row, line]
        seen = self.profiles[views.transect[row, None], AT, at[:, None] + near]
        off = np.bincount(row, seen @ near, len(self.shifts)) / (
            np.bincount(row, seen.sum(axis=1), len(self.shifts)) + 1e-3
        )
        return (self.shifts + off) * BIN_M


def _settled(passages: Passages, visits: list[slice]) -> _Road:
    """Enter the visits in this order, and then place each again until none changes its lane."""
    road = _Road(passages)
    for rows in visits:
        road.place(rows)
    for _ in range(LANE_CHOICE.sweeps):
        changed = False
        for rows in visits:
            road.enter(rows, -1.0)
            changed |= road.place(rows)
        if not changed:
            break
    return road


def choose_lanes(passages: Passages) -> LaneChoice:
    if not len(passages):
        return LaneChoice(*np.zeros((4, 0)))
    visits = [slice(int(rows[0]), int(rows[-1]) + 1) for rows in groups(passages.visit)]
    lines = np.isfinite(passages.lines_m).sum(axis=1)
    evidence = passages.length_m * lines / believable_sigma_m(passages.sigma_m, passages.vehicle) ** 2
    visits.sort(key=lambda rows: -evidence[rows].sum())
    road = _settled(passages, visits)

    if 2 < len(visits) <= LANE_CHOICE.most_restarted and road.sees_own_lane.mean() > 0.5:
        traffic = passages.traffic
        off_middle_m = (
            passages.offset_m - (np.bincount(traffic, passages.offset_m) / np.bincount(traffic).clip(1))[traffic]
        )
        from_the_middle = sorted(visits, key=lambda rows: np.abs(off_middle_m[rows]).mean())
        rivals = [_settled(passages, order) for order in (from_the_middle, visits[::-1])]
        road = max([road, *rivals], key=lambda road: sum(road.scores.values()))
    return LaneChoice(road.fine_shifts_m(), road.margin, road.shared, road.sigma_m)
