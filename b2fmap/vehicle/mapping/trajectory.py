"""One lane line in the filter: a Bernoulli over a growing sequence of control points, equation (3).

A control point is an offset and a height on the cross-section at its station. The two are independent, and
are stacked in that order. The newest few control points are jointly Gaussian; older ones are frozen.
"""

import math
from array import array
from collections import deque
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.compiled import compiled
from b2fmap.drive import LINE_COLOURS, LINE_TYPES
from b2fmap.vehicle.mapping.slabs import Slab, Station
from b2fmap.vehicle.settings import LINES

# The columns of a frozen control point.
ECEF = slice(0, 3)
LEFT = slice(3, 6)
T, OFFSET, OFFSET_VARIANCE, HEIGHT_VARIANCE, SUPPORT, TYPE, COLOUR, SHARED_VARIANCE = range(6, 14)
COLUMNS = 14
UNKNOWN = LINE_TYPES.index("unknown")
UNKNOWN_COLOUR = LINE_COLOURS.index("unknown")
SIDEWAYS, UPWARDS = 0, 1  # the two rows of a mean or covariance

_MIDDLE = np.array([0.125, 0.75, 0.125])  # B-spline weights halfway along a span
_IDENTITY = np.eye(3)
_BEND = np.array([1.0, -2.0, 1.0])
# Relative to a path that itself turns, carrying straight on is x⁺ = xᵛ + A (xᵛ − xᵛ⁻¹).
_NEXT = np.array([0.0, -1.0, 2.0]) + LINES.bend_memory * _BEND
_PARTING = LINES.spawn_sigma_m**2 * np.array([[0.0, 0.0, 0.0], [0.0, 1.0, 2.0], [0.0, 2.0, 5.0]])
_LEAST_SHARE = 0.01  # a point that is less likely to be a line's teaches it nothing
_UNKNOWN_VOTES = 0.1  # the most points that count for no type, so that any opinion beats none
_COLOURLESS_VOTE = 0.5  # of a point without a colour: a kerb has none, and must not take that of stray points


class Evidence(NamedTuple):
    """What the points about one station showed."""

    support: float = 0.0  # their number over a usual line's, at most 1
    type: int = UNKNOWN
    colour: int = UNKNOWN_COLOUR
    shared_variance: float = 0.0  # as in `Slab`


def _elected_type(types: Ints, share: Floats) -> int:
    votes = np.bincount(types, share, len(LINE_TYPES))
    votes[UNKNOWN] = min(votes[UNKNOWN], _UNKNOWN_VOTES)
    return int(votes.argmax())


def _elected_colour(colours: Ints, share: Floats) -> int:
    votes = np.bincount(colours, share, len(LINE_COLOURS))
    votes[UNKNOWN_COLOUR] *= _COLOURLESS_VOTE
    return int(votes.argmax())


@compiled
def _scatter(errors: Floats, share: Floats, frame_t: Floats, marking: Ints) -> Floats:
    """Errors (n,) less the part by which their marking differs from the others of its frame.

    Two markings of one frame may be two close lines. Their distance is no noise, or they would never be parted.
    """
    scatter = np.empty(len(errors))
    for i in range(len(errors)):
        frame_sum = frame_share = marking_sum = marking_share = 0.0
        for j in range(len(errors)):
            if frame_t[j] == frame_t[i]:
                frame_sum += share[j] * errors[j]
                frame_share += share[j]
            if marking[j] == marking[i]:
                marking_sum += share[j] * errors[j]
                marking_share += share[j]
        scatter[i] = errors[i] - marking_sum / marking_share + frame_sum / frame_share
    return scatter


@dataclass(eq=False)
class Trajectory:
    existence: float
    mean: Floats  # (2, w)
    covariance: Floats  # (2, w, w)
    alpha: float  # Gamma(α, β) on the points that one frame puts in one slab
    beta: float
    noise: float  # scales the variance of its points
    stations: deque[Station]  # (w,)
    evidence: deque[Evidence]  # (w,)
    frozen: array = field(default_factory=lambda: array("d"))
    scatter_m: float = 0.0  # of its latest points
    slabs_seen: int = 0
    slabs_missed: int = 0  # since it was last seen

    def predict(self, station: Station, path_bend_m: float, usual_rate: float) -> None:
        """Add a control point at the next station."""
        if len(self.stations) == LINES.window:
            self._freeze_oldest()
        w = len(self.stations)
        bend_m = abs(self.mean[SIDEWAYS, -3:] @ _BEND) + path_bend_m
        process = np.array([LINES.bend_sigma_m**2 + (LINES.bend_growth * bend_m) ** 2, LINES.bend_sigma_m**2])
        covariance = np.empty((2, w + 1, w + 1))
        covariance[:, :w, :w] = self.covariance
        covariance[:, w, :w] = covariance[:, :w, w] = self.covariance[:, :, -3:] @ _NEXT
        covariance[:, w, w] = covariance[:, w, w - 3 : w] @ _NEXT + process
        self.mean = np.concatenate([self.mean, self.mean[:, -3:] @ _NEXT[:, None]], axis=1)
        self.covariance = covariance
        self.stations.append(station)
        self.evidence.append(Evidence())
        self.existence *= LINES.survival
        self.slabs_missed += 1
        eta = max(LINES.rate_forgetting if self.alpha > LINES.rate_shape else 1, self.alpha / LINES.largest_rate_shape)
        self.alpha /= eta
        self.beta = min(self.beta / eta, self.alpha / (LINES.least_rate_share * usual_rate))

    @property
    def offset_m(self) -> float:
        """Halfway along the newest span."""
        return float(self.mean[SIDEWAYS, -3:] @ _MIDDLE)

    @property
    def sigma_m(self) -> float:
        return float(np.sqrt(_MIDDLE @ self.covariance[SIDEWAYS, -3:, -3:] @ _MIDDLE))

    def child_covariance(self) -> Floats:
        """The offsets of a line that parts from this one in the newest span, (3, 3)."""
        return self.covariance[SIDEWAYS, -3:, -3:] + _PARTING

    def spawn(self) -> "Trajectory":
        """That line. It starts on two control points of this one."""
        shared = min(len(self.stations), 4)
        covariance = self.covariance[:, -shared:, -shared:].copy()
        covariance[SIDEWAYS, -3:, -3:] = self.child_covariance()
        return replace(
            self,
            existence=LINES.spawning * self.existence,
            mean=self.mean[:, -shared:].copy(),
            covariance=covariance,
            stations=deque(list(self.stations)[-shared:]),
            evidence=deque([Evidence()] * shared),
            frozen=array("d"),
            slabs_seen=0,
        )

    def update_offsets(self, mean: Floats, covariance: Floats) -> None:
        """Take a posterior of the newest three offsets, and carry it back to the older ones."""
        prior = self.covariance[SIDEWAYS]
        gain = np.linalg.solve(prior[-3:, -3:], prior[-3:]).T
        self.mean[SIDEWAYS] += gain @ (mean - self.mean[SIDEWAYS, -3:])
        updated = prior + gain @ (covariance - prior[-3:, -3:]) @ gain.T
        self.covariance[SIDEWAYS] = (updated + updated.T) / 2

    def absorb(self, slab: Slab, share: Floats, seen: float, usual_rate: float, vague_m: float) -> None:
        """Learn height, rate, noise, type and colour from the points, each by its share (n,), after the offsets."""
        count = float(share.sum())
        self.alpha += count
        self.beta += seen * slab.exposure
        if seen < 0.5:
            return
        mine = np.flatnonzero(share > _LEAST_SHARE)
        share = share[mine]
        weights = slab.basis[mine]
        variance = slab.variance[mine]
        errors = np.array([slab.offset_m[mine], slab.height_m[mine]]) - self.mean[:, -3:] @ weights.T
        predicted = ((weights @ self.covariance[:, -3:, -3:]) * weights).sum(axis=2)
        shared = slab.shared_variance[mine]
        squares = _scatter(errors[SIDEWAYS], share, slab.frame_t[mine], slab.marking[mine]) ** 2
        squares += predicted[SIDEWAYS] + shared
        scatter = share @ (squares / variance)
        noise = (LINES.noise_memory * self.noise + scatter) / (LINES.noise_memory + count)
        least, most = LINES.noise_range
        self.noise = min(max(float(noise), least), most)
        # Heights took no part in the association, so a wild one is weighted down here.
        variance = variance * self.noise
        excess = np.maximum(errors[UPWARDS] ** 2 / LINES.gate_sigmas - predicted[UPWARDS] - variance, 0)
        trust = share / (variance + excess)
        self._update_heights((weights.T * trust) @ weights, weights.T @ (trust * errors[UPWARDS]))
        self.scatter_m = math.sqrt(variance.sum() / len(variance))
        usual_points = max(usual_rate * slab.exposure, LINES.least_usual_points)
        # Traced points are many for one measurement, so their scatter shows nothing. Their confidence has to do.
        support = min(count / usual_points, 1.0) if self.scatter_m < vague_m or shared.any() else 0.0
        self.evidence[-2] = Evidence(
            support=support,
            type=_elected_type(slab.types[mine], share),
            colour=_elected_colour(slab.colours[mine], share),
            shared_variance=float(share @ shared / share.sum()),
        )
        self.slabs_seen += 1
        self.slabs_missed = 0

    def _update_heights(self, information: Floats, gradient: Floats) -> None:
        prior = self.covariance[UPWARDS]
        gain = prior[:, -3:] @ np.linalg.inv(_IDENTITY + information @ prior[-3:, -3:])
        self.mean[UPWARDS] += gain @ gradient
        updated = prior - gain @ information @ prior[-3:]
        self.covariance[UPWARDS] = (updated + updated.T) / 2

    def _freeze_oldest(self) -> None:
        station = self.stations.popleft()
        offset, height = self.mean[:, 0].tolist()
        self.frozen.extend((station.centre + offset * station.left + height * station.up).tolist())
        self.frozen.extend(station.left.tolist())
        self.frozen.extend((station.t, offset, *self.covariance[:, 0, 0].tolist(), *self.evidence.popleft()))
        self.mean = self.mean[:, 1:]
        self.covariance = self.covariance[:, 1:, 1:]

    def close(self) -> Floats:
        """Freeze what is left, and return all control points, (n, COLUMNS)."""
        while self.stations:
            self._freeze_oldest()
        return np.array(self.frozen).reshape(-1, COLUMNS)
