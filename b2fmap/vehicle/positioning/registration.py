"""ICP of the detected markings against the SD+ map.

Straight markings fix only the position across the road, so that is all a registration claims. They also repeat
every lane, so it starts from a search over shifts, and its sigma covers the shifts that fit nearly as well.
"""

from collections.abc import Sequence
from typing import NamedTuple

import gtsam
import numpy as np
from scipy.special import logsumexp

from b2fmap.arrays import Floats, Ints, dot, left_of, unit
from b2fmap.drive import LINE_TYPES
from b2fmap.formats.log_frames import Frame
from b2fmap.geometry.geodesy import enu_axes, to_ecef, to_geodetic
from b2fmap.vehicle.sdmap import Link, SDMap, links_near
from b2fmap.vehicle.settings import SD

_SHIFTS_M = np.arange(-SD.search_m, SD.search_m + 1e-9, SD.search_step_m)
_STRAY = 0.05  # likelihood of a point that is on no marking, beside 1 for one that is
# How well each type suits an outer marking and an inner one. A border lies beyond the paint, and matches neither.
_SUITS = {"dashed": (0.3, 1.0), "solid": (1.0, 0.4), "curbstone": (0.7, 0.0), "unknown": (0.7, 0.7)}
_FIT = np.array([_SUITS.get(name, (0.5, 1.0)) for name in LINE_TYPES])
_BORDER = LINE_TYPES.index("road_border")
_MOST_POINTS = 100
_SLOWEST_M_S = 1.0  # at rest, registrations would only repeat each other


class Registration(NamedTuple):
    on_map: Floats  # (3,), Earth-centred: where the map puts the vehicle
    left: Floats  # (3,), the one direction in which that holds
    left_en: Floats  # (2,), the same, east and north
    sigma_m: float


class _Fit(NamedTuple):
    score: float
    shift_m: float
    sigma_m: float
    left_en: Floats


def _across(link: Link, centre: Floats, points: Floats, forward: Floats) -> tuple[Floats, Ints, Floats] | None:
    """Offsets to the left of a link for the points that lie beside it, which those are, and that left."""
    steps = np.diff(centre, axis=0)
    starts, steps = centre[:-1][steps.any(axis=1)], steps[steps.any(axis=1)]
    if len(steps) == 0:
        return None
    arms = points[:, None] - starts
    along = dot(arms, steps) / dot(steps, steps)
    nearest = np.linalg.norm(arms - along.clip(0, 1)[..., None] * steps, axis=2).argmin(axis=1)
    rows = np.arange(len(points))
    beyond = ((nearest == 0) & (along[:, 0] < 0)) | ((nearest == len(steps) - 1) & (along[:, -1] > 1))
    agreement = unit(steps[nearest]) @ forward
    way = link.oneway or np.sign(np.median(agreement))
    beside = np.flatnonzero(~beyond & (way * agreement > np.cos(SD.heading_gate_rad)))
    if len(beside) < max(SD.least_points, len(points) / 2):
        return None
    lefts = way * left_of(steps[nearest])
    return dot(arms[rows, nearest], lefts)[beside], beside, unit(lefts[beside].mean(axis=0))


def _register(link: Link, offsets_m: Floats, types: Ints, expected_sigma_m: float) -> tuple[float, float, float]:
    """The log evidence, the shift that puts points on a link's markings, and its sigma."""
    suits = _FIT[types][:, [0] + [1] * (link.lanes - 1) + [0]]

    def closest(shift_m: Floats) -> tuple[Floats, Floats]:
        errors = link.markings_m - (offsets_m + shift_m[..., None])[..., None]
        return errors, suits * np.exp(-0.5 * (errors / SD.match_sigma_m) ** 2)

    scores = SD.evidence * np.log1p(closest(_SHIFTS_M)[1].max(axis=2) / _STRAY).mean(axis=1)
    scores += np.logaddexp(-0.5 * (_SHIFTS_M / expected_sigma_m) ** 2, np.log(_STRAY / 10))
    shift = _SHIFTS_M[scores.argmax()]
    for _ in range(5):
        errors, weights = closest(np.array(shift))
        shift += (weights * errors).sum() / max(weights.sum(), 1e-9)
    total = float(logsumexp(scores))
    doubt = np.exp(scores - total) @ (_SHIFTS_M - shift) ** 2
    return total, float(shift), float(np.sqrt(SD.match_sigma_m**2 + doubt))


class Matcher:
    def __init__(self, sd_map: SDMap) -> None:
        self._map = sd_map
        self._last_t = -np.inf
        self.matches = 0

    def match(
        self, t: float, state: gtsam.NavState, yaw_rate: float, map_error_en: Floats, frames: Sequence[Frame]
    ) -> Registration | None:
        """Register the frames about time t, starting from the map's error as known so far."""
        if not frames or np.linalg.norm(state.velocity()) < _SLOWEST_M_S:
            return None
        position = to_geodetic(state.position())
        plane = enu_axes(position)[:, :2]
        points, types = _gather(t, state, yaw_rate, frames)
        if len(points) < SD.least_points:
            return None
        points, forward = points @ plane + map_error_en, unit(state.velocity() @ plane)
        expected_sigma_m = SD.next_shift_sigma_m if t < self._last_t + SD.forget_s else SD.first_shift_sigma_m
        fits = []
        for link in links_near(self._map, position, SD.range_m + SD.search_m):
            centre = to_ecef(np.column_stack([link.centre, np.full(len(link.centre), position[2])]))
            if found := _across(link, (centre - state.position()) @ plane, points, forward):
                fits.append(_Fit(*_register(link, found[0], types[found[1]], expected_sigma_m), found[2]))
        best = max(fits, key=lambda fit: fit.score, default=None)
        if best is None or best.score < SD.evidence:  # hardly a third of the points are on markings
            return None
        self._last_t = t
        self.matches += 1
        on_map = state.position() + plane @ (map_error_en + best.shift_m * best.left_en)
        return Registration(on_map, plane @ best.left_en, best.left_en, best.sigma_m)


def _gather(t: float, state: gtsam.NavState, yaw_rate: float, frames: Sequence[Frame]) -> tuple[Floats, Ints]:
    """The near paint of frames close to time t, from the vehicle's position then, in Earth-centred axes."""
    points, types = [], []
    for frame in frames:
        near = (np.abs(frame.points[:, :2]).max(axis=1, initial=0) < SD.range_m) & (frame.types != _BORDER)
        rotation = state.attitude().compose(gtsam.Rot3.Yaw(yaw_rate * (frame.t - t))).matrix()
        points.append(frame.points[near] @ rotation.T + (frame.t - t) * state.velocity())
        types.append(frame.types[near])
    stride = sum(map(len, points)) // _MOST_POINTS + 1
    return np.vstack(points)[::stride], np.concatenate(types)[::stride]
