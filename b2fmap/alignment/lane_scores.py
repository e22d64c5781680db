"""Compiled kernels of the lane choice: what the passes have seen at each transect, and how one more fits in.

A transect's profile is a set of histograms across the road. Passes enter and leave it one at a time, so scoring
one costs the same among two hundred as among two.
"""

from typing import NamedTuple

import numpy as np

from b2fmap.alignment.settings import LANE_CHOICE
from b2fmap.arrays import Floats, Ints
from b2fmap.compiled import compiled, vectorised
from b2fmap.drive import LINE_TYPES
from b2fmap.geometry.segments import UNKNOWN

BIN_M = 0.25
# The histograms of a profile. One for each type of line comes first.
_SEEN = len(LINE_TYPES)  # lines, spread by their tolerance
AT = _SEEN + 1  # the same lines, each in one bin
_VIEWERS = _SEEN + 2
_DRIVEN = _SEEN + 3  # one for each direction
_SEEN_GOING = _SEEN + 5  # likewise
HISTOGRAMS = _SEEN + 7

_FLAT_BINS, _TOLERANCE_BINS = (round(metres / BIN_M) for metres in LANE_CHOICE.line_tolerance_m)
_OWN_LANE_BINS = round(LANE_CHOICE.own_lane_m / BIN_M)
_MATCH = LANE_CHOICE.match_per_m
_MISS = LANE_CHOICE.miss_per_m
_CLASH = LANE_CHOICE.clash_per_m
_USUAL_CLASHES = LANE_CHOICE.usual_clashes
_DRIFT_BINS = 3  # beyond this many bins between two transects, a change of shift is a jump


class Views(NamedTuple):
    """Passages in bins of their transects' profiles."""

    transect: Ints
    direction: Ints
    track: Ints  # before any shift
    reach: Ints
    lines: Ints  # (n, lines) from the track, in rising order
    types: Ints  # (n, lines)
    line_count: Ints
    lane_width: Floats
    weight: Floats  # less than one where its vehicle has other passes


@compiled
def _bell(bins: int) -> float:
    """Flat on top, so that noise is no miss."""
    return min((_TOLERANCE_BINS - abs(bins)) / (_TOLERANCE_BINS - _FLAT_BINS), 1.0)


@compiled
def enter(profiles: Floats, views: Views, first: int, shifts: Ints, sign: float) -> None:
    """Add a visit's views, from row `first` on, to the profiles at these shifts. A sign of -1 takes them out."""
    for index in range(len(shifts)):
        row = first + index
        profile = profiles[views.transect[row]]
        weight = sign * views.weight[row]
        direction = views.direction[row]
        track = views.track[row] + shifts[index]
        width = views.lane_width[row]
        for k in range(-int(width / 2), int(width / 2) + 1):
            profile[_DRIVEN + direction, track + k] += weight
        count = views.line_count[row]
        if not count:
            continue
        lowest = track + views.lines[row, 0]
        highest = track + views.lines[row, count - 1]
        for k in range(min(track - views.reach[row], lowest), max(track + views.reach[row], highest) + 1):
            # Where a line of its own lane is missing, that is a gap in the detections, and says nothing.
            if lowest <= k <= highest or abs(k - track) > _OWN_LANE_BINS:
                profile[_VIEWERS, k] += weight
        for line in range(count):
            at = track + views.lines[row, line]
            profile[AT, at] += weight
            for k in range(1 - _TOLERANCE_BINS, _TOLERANCE_BINS):
                profile[_SEEN, at + k] += weight * _bell(k)
                profile[_SEEN_GOING + direction, at + k] += weight * _bell(k)
                profile[views.types[row, line], at + k] += weight * _bell(k)


@vectorised
def _judge_bins(profile: Floats, start: int, judged: Floats, missed: Floats, present: Floats) -> None:
    """From bin `start` on: whether others have looked, how badly a line would fit, and the running sum of theirs."""
    total = 0.0
    for k in range(len(judged)):
        at = start + k
        seen = profile[_SEEN, at]
        viewers = max(profile[_VIEWERS, at], seen)
        judged[k] = min(viewers, 1.0)
        missed[k] = judged[k] * (1 - seen / max(viewers, 1e-3)) ** 2
        total += profile[AT, at] * seen / max(viewers, 1.0) ** 2
        present[k] = total


@vectorised
def line_scores(profiles: Floats, views: Views, first: int, half: int, scores: Floats, shared: Floats) -> None:
    """For each of a visit's passages and shifts of −half … half bins, the log-likelihood of its lines per metre.

    For a camera that sees only its own lane, only contradictions count. Lanes are alike in width, so that its lines
    fall on others' says nothing of which lane this is, and a reward for it would pull all passes into one.
    Nor do oncoming passes earn one,
    which would lay two carriageways on each other. `shared` gets how many of its lines those going its way saw.
    """
    shifts = 2 * half + 1
    judged_lines = np.zeros(shifts)
    for index in range(len(scores)):
        row = first + index
        count = views.line_count[row]
        if not count:
            continue
        profile = profiles[views.transect[row]]
        reach = views.reach[row]
        side = max(reach, max(-views.lines[row, 0], views.lines[row, count - 1])) + _TOLERANCE_BINS + 1
        start = views.track[row] - half - side
        judged = np.zeros(shifts + 2 * side)
        missed = np.zeros(len(judged))
        present = np.zeros(len(judged))
        _judge_bins(profile, start, judged, missed, present)

        score = scores[index]
        for shift in range(shifts):
            judged_lines[shift] = 0.0
        for line in range(count):
            at = side + views.lines[row, line]
            for shift in range(shifts):
                score[shift] -= _MISS * missed[at + shift]
                judged_lines[shift] += judged[at + shift] / count
        # Its noise costs it something at its best. It must not escape that by leaving the others' sight.
        best = -1e9
        for shift in range(shifts):
            if judged_lines[shift] > 0.9:
                best = max(best, score[shift])
        if best > -1e9:
            for shift in range(shifts):
                score[shift] += (1 - judged_lines[shift]) * best

        for line in range(count):
            at = start + side + views.lines[row, line]
            type = views.types[row, line]
            for shift in range(shifts):
                seen = profile[_SEEN, at + shift]
                its_way = min(profile[_SEEN_GOING + views.direction[row], at + shift], 1.0)
                shared[index, shift] += its_way * (1 - missed[at - start + shift])
                typed = seen - profile[UNKNOWN, at + shift]
                clashing = (typed - profile[type, at + shift]) / max(typed, 1e-3)
                score[shift] -= _CLASH * (type != UNKNOWN) * min(typed, 1.0) * (clashing - _USUAL_CLASHES)

        if reach >= _OWN_LANE_BINS:
            for shift in range(shifts):
                score[shift] += _MATCH * max(shared[index, shift] - 1, 0.0)

        # The others' lines in the stretches of its view that are free of its own.
        low = -reach
        for line in range(count + 1):
            high = min(views.lines[row, line] - _TOLERANCE_BINS, reach) if line < count else reach
            for a, b in ((low, min(high, -_OWN_LANE_BINS)), (max(low, _OWN_LANE_BINS), high)):
                if a < b:
                    for shift in range(shifts):
                        score[shift] -= _MISS * (present[side + b + shift] - present[side + a - 1 + shift])
            if line < count:
                low = max(views.lines[row, line] + _TOLERANCE_BINS, -reach)


@vectorised
def add_priors(
    scores: Floats,
    profiles: Floats,
    views: Views,
    first: int,
    expected: Floats,
    sigma: Floats,
    gnss_share: Floats,
    empty: Floats,
    full: Floats,
    lane_share: Floats,
) -> None:
    """Add GNSS's opinion of each shift, a Student's t with four degrees of freedom, and that of the lanes.

    `expected` and `sigma` are in bins. A lane is likelier the more others drove in it, until they are `full`:
    then it surely exists, and more of them must not draw this one in. It counts as having `empty` at least.
    """
    half = scores.shape[1] // 2
    for index in range(len(scores)):
        row = first + index
        driven = profiles[views.transect[row], _DRIVEN + views.direction[row]]
        for shift in range(scores.shape[1]):
            z = (shift - half - expected[index]) / sigma[index]
            scores[index, shift] -= gnss_share[index] * 2.5 * np.log1p(z * z / 4)
            passes = driven[views.track[row] + shift - half] + empty[index]
            scores[index, shift] -= lane_share[index] * np.log1p(full[index] / passes)


@vectorised
def _advance(carried: Floats, scores: Floats, drift_variance: float, spare: Floats) -> None:
    """Add a passage's scores, and let each shift take over a better one's total, at the cost of the change."""
    size = len(carried)
    for k in range(size):
        carried[k] += scores[k]
        spare[k] = carried[k]
    jump = 1.5 / np.sqrt(drift_variance)  # a Huber kernel: Gaussian up to about three sigma
    for k in range(1, size):
        carried[k] = max(carried[k], carried[k - 1] - jump)
    for k in range(size - 2, -1, -1):
        carried[k] = max(carried[k], carried[k + 1] - jump)
    for step in range(1, _DRIFT_BINS + 1):
        cost = step * step / (2 * drift_variance)
        for k in range(size - step):
            carried[k] = max(carried[k], spare[k + step] - cost)
        for k in range(size - step):
            carried[k + step] = max(carried[k + step], spare[k] - cost)


@vectorised
def best_shifts(scores: Floats, drift_variance: Floats, mirrored: Ints, rival: int) -> tuple[Ints, Floats, float]:
    """Viterbi from both ends: each passage's best column, and its lead over the best path `rival` columns away.

    `drift_variance` and `mirrored` are for the step into each passage. A transect may face the other way.
    Also returns the best path's score.
    """
    count, size = scores.shape
    total = np.zeros((count, size))
    spare = np.zeros(size)
    for backwards in range(2):
        carried = np.zeros(size)
        for step in range(count):
            row = count - 1 - step if backwards else step
            for k in range(size):
                total[row, k] += carried[k] + scores[row, k] / 2
            into = row if backwards else min(row + 1, count - 1)
            _advance(carried, scores[row], drift_variance[into], spare)
            for k in range(size // 2 * mirrored[into]):
                carried[k], carried[size - 1 - k] = carried[size - 1 - k], carried[k]
    columns = np.zeros(count, np.intp)
    margins = np.zeros(count)
    for row in range(count):
        for k in range(size):
            if total[row, k] > total[row, columns[row]]:
                columns[row] = k
        second = -1e9
        for k in range(size):
            if abs(k - columns[row]) > rival:
                second = max(second, total[row, k])
        margins[row] = total[row, columns[row]] - second
    return columns, margins, total[0, columns[0]]
