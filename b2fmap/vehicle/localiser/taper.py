"""Noticing that all lines have been moved along a taper, as at roadworks.

A taper is too gentle to lose the lines in, so they pull the hypothesis with them. The sum of those pulls is how far it
has strayed from where its gyro and wheels would have put it.
"""

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.vehicle.localiser.hypothesis import (
    GYRO_BIAS,
    HEADING,
    PAINT_SHIFT,
    POSITION,
    SIZE,
    SPEED,
    Hypothesis,
    Pull,
)

_LONGEST_M = 130.0  # over longer, dead reckoning strays too far to judge,
_LONGEST_S = 8.0  # or for longer
_EVERY_M = 15.0  # a new sum begins
_MOST_TURN_RAD = 0.3  # in a longer bend, an error along the road becomes one across it
_SURE_HEADING_RAD = 0.03  # a sum begins only when the heading's sigma, the camera's yaw included, is under this,
_SURE_BIAS_RAD_S = 0.0012  # and the gyro's bias under this
_LEAST_SHIFT_M = 0.9  # the map's own frame does not bend this far in that distance
_RETURN_M = 0.65  # less shows that moved lines have come back, for that is expected
_USUAL_PULL_M = 0.35  # on a sound map, the sums stay under this
_MOST_SHIFT_M = 2.2  # more is another lane
_PARALLEL_RAD = 0.004  # the taper has ended when the lines run as they were mapped again
_SHIFT_SIGMA_M = 0.25


def note_pull(hypothesis: Hypothesis, correction: Floats, driven_m: float) -> None:
    """Add one frame's correction to the sums. If one shows a whole taper, take it back and move the lines instead."""
    left_m = float(correction[POSITION] @ hypothesis.left - correction[PAINT_SHIFT])
    turn = float(correction[HEADING])
    longest_m = min(_LONGEST_M, _LONGEST_S * hypothesis.state[SPEED])
    heading = hypothesis.state[HEADING]
    pulls = [
        Pull(pull.heading, pull.driven_m + driven_m, pull.left_m + pull.turn * driven_m + left_m, pull.turn + turn)
        for pull in hypothesis.pulls
        if pull.driven_m < longest_m and abs(heading - pull.heading) < _MOST_TURN_RAD
    ]
    if not pulls or pulls[-1].driven_m > _EVERY_M:
        sigmas = np.sqrt(hypothesis.covariance.diagonal())
        if sigmas[HEADING] < _SURE_HEADING_RAD and sigmas[GYRO_BIAS] < _SURE_BIAS_RAD_S:
            pulls.append(Pull(heading, 0.0, 0.0, 0.0))
    hypothesis.pulls = tuple(pulls)
    shifts_m = [pull.left_m for pull in pulls if abs(pull.turn) < _PARALLEL_RAD]
    least_m = _RETURN_M if hypothesis.moved_paint else _LEAST_SHIFT_M
    if whole := [shift_m for shift_m in shifts_m if least_m < abs(shift_m) < _MOST_SHIFT_M]:
        _move_paint(hypothesis, -whole[-1])


def doubt_m(hypothesis: Hypothesis) -> float:
    """How far a taper that has not yet ended may have drawn it aside."""
    drawn_m = max((abs(pull.left_m) for pull in hypothesis.pulls), default=0.0)
    return max(drawn_m - _USUAL_PULL_M, 0.0) if drawn_m < _MOST_SHIFT_M else 0.0


def _move_paint(hypothesis: Hypothesis, shift_m: float) -> None:
    together = np.zeros(SIZE)  # the vehicle keeps its place among the lines
    together[POSITION] = hypothesis.left
    together[PAINT_SHIFT] = 1
    hypothesis.pulls = ()
    hypothesis.moved_paint = abs(hypothesis.state[PAINT_SHIFT] + shift_m) > _RETURN_M
    if hypothesis.moved_paint:
        hypothesis.state += shift_m * together
        hypothesis.covariance += _SHIFT_SIGMA_M**2 * together[:, None] * together
    else:  # the old lines are back
        restoring = np.eye(SIZE)
        restoring[:, PAINT_SHIFT] -= together
        hypothesis.state = restoring @ hypothesis.state
        hypothesis.covariance = restoring @ hypothesis.covariance @ restoring.T
