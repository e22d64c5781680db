"""The extended-object trajectory Poisson multi-Bernoulli filter that tracks lane lines from slab to slab."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.drive import Line
from b2fmap.vehicle.mapping.association import independent_parts, typical
from b2fmap.vehicle.mapping.detector import Detector
from b2fmap.vehicle.mapping.gibbs import Priors, Scan, match_moments, weigh
from b2fmap.vehicle.mapping.lines import finished_lines
from b2fmap.vehicle.mapping.slabs import Slab
from b2fmap.vehicle.mapping.trajectory import SIDEWAYS, Evidence, Trajectory
from b2fmap.vehicle.settings import LINES, SLABS

# Scan, known lines, births and each point's marking give hypotheses (h, n).
Association = Callable[[Scan, Priors, Priors, Ints], Ints]

_STEPS = np.array([-1.0, 0.0, 1.0])
_CERTAIN = 1 - 1e-9
_TOLD_APART = 0.25  # two close lines are distinct if this share of frames has a marking for each


def _straight(level_sigma_m: float, slope_sigma: float, bend_sigma_m: float) -> Floats:
    """The covariance (3, 3) of three control points of a nearly straight line."""
    return level_sigma_m**2 + (slope_sigma * SLABS.step_m) ** 2 * np.outer(_STEPS, _STEPS) + bend_sigma_m**2 * np.eye(3)


_BIRTH_OFFSETS = _straight(LINES.birth_offset_sigma_m, LINES.birth_slope_sigma, LINES.bend_sigma_m)
_SLANTING = _straight(LINES.birth_offset_sigma_m, LINES.patch_slope_sigma, LINES.bend_sigma_m)
_BIRTH_HEIGHTS = _straight(LINES.height_sigma_m, LINES.birth_slope_sigma / 3, LINES.bend_sigma_m)


class _Found(NamedTuple):
    seen: float
    mean: Floats
    covariance: Floats
    share: Floats


class LineFilter:
    """Undetected lines are a Poisson intensity across the road, and each detected one is a `Trajectory`."""

    def __init__(self, associate: Association) -> None:
        self._associate = associate
        self.alive: list[Trajectory] = []
        self._detector = Detector()
        self._path_bend_m = 0.0
        self.lines: list[Line] = []

    def step(self, slab: Slab) -> dict[Trajectory, Floats]:
        """Predict and update, equations (9) and (10).

        Returns, for each line with points, the probability that each point is its own.
        """
        first, middle, last = (station.centre for station in slab.stations)
        bend_m = float((first - 2 * middle + last) @ slab.stations[1].left)
        surprise_m = abs(bend_m - self._path_bend_m) + LINES.steady_bend_share * abs(bend_m)
        self._path_bend_m += (1 - LINES.bend_memory) * (bend_m - self._path_bend_m)
        for line in self.alive:
            line.predict(slab.stations[2], surprise_m, self._detector.rate)
        shares = self._update(slab, self._associate_parts(slab) if len(slab.offset_m) else {})
        self._detector.learn(slab, shares)
        self._prune(slab, shares)
        missed = [line.slabs_missed for line in self.alive if line.slabs_seen >= LINES.least_slabs]
        if min(missed, default=0) * SLABS.step_m >= LINES.junction_m:
            self.end_all()
        return shares

    def end_all(self) -> None:
        """End every line, as the path does not go on."""
        for line in self.alive:
            self._end(line)
        self.alive = []

    def _known(self, exposure: int) -> Priors:
        """The lines, and after them the child that each may spawn."""
        lines = self.alive
        existence, alpha, beta, noise = (
            np.array([(x.existence, x.alpha, x.beta, x.noise) for x in lines]).reshape(-1, 4).T
        )
        means = np.array([line.mean[SIDEWAYS, -3:] for line in lines]).reshape(-1, 3)
        covariances = [line.covariance[SIDEWAYS, -3:, -3:] for line in lines] + [
            line.child_covariance() for line in lines
        ]
        return Priors(
            LINES.detection * np.concatenate([existence, LINES.spawning * existence]),
            np.concatenate([means, means]),
            np.array(covariances).reshape(-1, 3, 3),
            np.concatenate([alpha, alpha]),
            np.concatenate([beta, beta]) / exposure,
            np.concatenate([noise, noise]),
            np.ones(2 * len(lines)),
        )

    def _births(self, slab: Slab) -> Priors:
        """A Gaussian mixture across the road, and after it two components for patches: square, and slanting."""
        count = len(LINES.birth_offsets_m)
        noise = self._detector.noise
        patch_noises = [
            LINES.patch_sigma_m**2 / float(slab.variance.mean()),
            noise * (1 + 2 * LINES.patch_slope_sigma**2),
        ]
        return Priors(
            np.array([LINES.births / count] * count + [LINES.patches / 2] * 2),
            np.outer([*LINES.birth_offsets_m, 0.0, 0.0], np.ones(3)),
            np.array([_BIRTH_OFFSETS] * (count + 1) + [_SLANTING]),
            np.array([LINES.rate_shape] * count + [1.0, 1.0]),
            np.array([LINES.rate_shape] * count + [1 / LINES.patch_rate_share] * 2)
            / self._detector.rate
            / slab.exposure,
            np.array([noise] * count + patch_noises),
            np.array([1.0] * count + [0.0, 0.0]),
        )

    def _associate_parts(self, slab: Slab) -> dict[int, _Found]:
        """What the points say of each slot that they may be in: by its row in `_known`, or beyond for a new line."""
        scan = Scan(slab.basis, slab.offset_m, slab.variance, self._detector.clutter(slab))
        known = self._known(slab.exposure)
        births = self._births(slab)
        found = {}
        for points, rows in independent_parts(scan, known, self._detector.noise):
            part = Scan(*(column[points] for column in scan))
            near = known.take(rows)
            hypotheses = self._associate(part, near, births, slab.marking[points])
            result = match_moments(part, near, births, *weigh(part, near, births, hypotheses))
            for slot in np.flatnonzero(result.seen > LINES.least_existence):
                share = np.zeros(len(slab.marking))
                share[points] = result.share[slot]
                row = rows[slot] if slot < len(rows) else len(known.weight) + points[slot - len(rows)]
                found[int(row)] = _Found(min(result.seen[slot], 1.0), result.mean[slot], result.covariance[slot], share)
        return found

    def _update(self, slab: Slab, found: dict[int, _Found]) -> dict[Trajectory, Floats]:
        # Children copy their parents, so they are made before any line is updated.
        k = len(self.alive)
        lines = dict(enumerate(self.alive)) | {
            row: self.alive[row - k].spawn() if row < 2 * k else self._newborn(slab, found[row].share)
            for row in found
            if row >= k
        }
        self.alive = list(lines.values())
        for row, line in lines.items():
            seen = found[row].seen if row in found else 0.0
            line.existence = seen + (1 - seen) * _existence_without_points(line, slab.exposure)
            if row in found:
                line.update_offsets(*_mix(seen / line.existence, found[row].mean, found[row].covariance, line))
                line.absorb(
                    slab,
                    found[row].share / line.existence,
                    seen / line.existence,
                    self._detector.rate,
                    self._detector.vague_m,
                )
        return {lines[row]: result.share for row, result in found.items()}

    def _newborn(self, slab: Slab, share: Floats) -> Trajectory:
        """A line that exists only in the hypotheses that give it points."""
        level = np.array([share @ slab.offset_m, share @ slab.height_m]) / share.sum()
        return Trajectory(
            existence=0.0,
            mean=np.outer(level, np.ones(3)),
            covariance=np.stack([_BIRTH_OFFSETS, _BIRTH_HEIGHTS]),
            alpha=LINES.rate_shape,
            beta=LINES.rate_shape / self._detector.rate,
            noise=self._detector.noise,
            stations=deque(slab.stations),
            evidence=deque([Evidence()] * 3),
        )

    def _prune(self, slab: Slab, shares: dict[Trajectory, Floats]) -> None:
        """End lines that have faded or are lost, and those that have run into an older one."""
        kept: list[Trajectory] = []
        for line in sorted(self.alive, key=lambda line: (-line.slabs_seen, -line.existence)):
            faded = line.existence < LINES.least_existence or line.slabs_missed * SLABS.step_m > LINES.longest_gap_m
            if faded or line.sigma_m > LINES.lost_sigma_m or any(_same(line, old, slab, shares) for old in kept):
                self._end(line)
            else:
                kept.append(line)
        self.alive = kept

    def _end(self, line: Trajectory) -> None:
        if line.slabs_seen >= LINES.least_slabs:
            self.lines.extend(finished_lines(line.close()))


def _existence_without_points(line: Trajectory, exposure: int) -> float:
    no_points = 1 - LINES.detection + LINES.detection * (line.beta / (line.beta + exposure)) ** line.alpha
    return line.existence * no_points / (1 - line.existence + line.existence * no_points)


def _mix(seen: float, mean: Floats, covariance: Floats, line: Trajectory) -> tuple[Floats, Floats]:
    """Moments of the newest three offsets: the posterior with probability `seen`, and else the prediction."""
    if seen > _CERTAIN:
        return mean, covariance
    step = mean - line.mean[SIDEWAYS, -3:]
    mixed = seen * covariance + (1 - seen) * (line.covariance[SIDEWAYS, -3:, -3:] + seen * np.outer(step, step))
    return mean - (1 - seen) * step, mixed


def _same(line: Trajectory, old: Trajectory, slab: Slab, shares: dict[Trajectory, Floats]) -> bool:
    apart_m = abs(line.offset_m - old.offset_m)
    if apart_m > LINES.same_marking_m or len(slab.variance) == 0:
        return False
    scatter_m = np.sqrt(typical(slab.variance) * max(line.noise, old.noise))
    if apart_m < max(LINES.same_line_sigmas * scatter_m, LINES.paint_width_m):
        return True
    if line not in shares or old not in shares:
        return False
    # Where frames disagree about one line, it looks like two; but then no frame has a marking for each.
    ours, theirs = (dict(zip(slab.frame_t[shares[x] > 0.5], slab.marking[shares[x] > 0.5])) for x in (line, old))
    told_apart = sum(theirs.get(t, marking) != marking for t, marking in ours.items())
    return told_apart < _TOLD_APART * min(len(ours), len(theirs))
