"""Fitting a part of the map rigidly on to the survey, which also decides what corresponds to what."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, Table, dot, left_of
from b2fmap.evaluation.samples import Samples
from b2fmap.evaluation.settings import EvaluationSettings
from b2fmap.geometry.geodesy import enu_axes, to_geodetic

_HEADING_WEIGHT_M = 0.75  # in the search for the nearest line, one at right angles costs as much as 1.5 m
_HEIGHT_WEIGHT = 0.15  # and 7 m of height as much as 1 m
_PARALLEL_COSINE = np.cos(np.radians(35))  # lines at a wider angle cross, and are not the same line
_VOTERS = 80  # samples that search for the shift; each looks at every surveyed one
_VOTE_COSINE = 0.95  # a sample votes only for lines within 18° of its own
_VOTE_BLUR = 0.8  # in sample steps: the votes are rounded to those
_FITTED = 400  # samples that refine the shift; plenty for three unknowns
_SEARCH_PRIOR_M = 12.0  # a slight preference for small shifts
_PEAKS = 3  # the best shift, and those a lane to either side
_PEAK_WIDTH_M = 1.2  # under half a lane
_KERNELS_M = (1.0, 0.6, 0.4, 0.3, 0.3, 0.3, 0.3)  # of the robust weights, round by round
_PRIOR_INFORMATION = np.array([2e-4, 2e-4, 1.0])  # for each sample: keeps a straight road from sliding along itself
_CLASH_WEIGHT = 0.7  # what a line of another type counts for
_SHIFT_COST_PER_M = 0.01  # of two fits that match equally, the nearer wins


class Motion(NamedTuple):
    east_m: float
    north_m: float
    angle: float  # in radians, anticlockwise about the window's centre
    up_m: float

    @property
    def planar(self) -> Floats:
        return np.array([self.east_m, self.north_m, self.angle])


_NO_MOTION = Motion(0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Patch(Table):
    """Samples in the horizontal plane of one window."""

    points: Floats  # (n, 2)
    tangents: Floats  # (n, 2)
    heights_m: Floats  # zero unless both layers have heights
    types: Ints

    def thinned(self, most: int) -> "Patch":
        return self[:: len(self) // most + 1]

    def moved(self, motion: Motion) -> "Patch":
        cos = np.cos(motion.angle)
        sin = np.sin(motion.angle)
        rotation = np.array([[cos, sin], [-sin, cos]])
        points = self.points @ rotation + [motion.east_m, motion.north_m]
        return Patch(points, self.tangents @ rotation, self.heights_m + motion.up_m, self.types)

    def keys(self) -> Floats:
        x, y = self.tangents.T  # the doubled angle makes both directions of a line alike
        heading = _HEADING_WEIGHT_M * np.column_stack([x * x - y * y, 2 * x * y])
        return np.column_stack([self.points, heading, _HEIGHT_WEIGHT * self.heights_m])

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.keys())


def plane_axes(centre: Floats) -> Floats:
    """(3, 2): east and north at an Earth-centred point."""
    return enu_axes(to_geodetic(centre))[:, :2]


def flatten(centre: Floats, *layers: Samples) -> list[Patch]:
    """Samples in the plane that touches the Earth at a window's centre."""
    axes = plane_axes(centre)
    patches = [Patch((s.points - centre) @ axes, s.tangents @ axes, s.heights_m, s.types) for s in layers]
    if any(np.isnan(patch.heights_m).any() for patch in patches):
        return [replace(patch, heights_m=np.zeros(len(patch.points))) for patch in patches]
    return patches


@dataclass(frozen=True, eq=False)
class Nearest:
    """For each sample of one patch, the nearest line of another."""

    index: Ints
    normals: Floats  # (n, 2), of that line
    left_m: Floats  # how far the sample lies along that normal
    distance_m: Floats  # also past the line's end; infinite if that line crosses or is on another deck


def nearest(patch: Patch, other: Patch, settings: EvaluationSettings) -> Nearest:
    index = other.tree.query(patch.keys())[1]
    found = other[index]
    apart = patch.points - found.points
    normals = left_of(found.tangents)
    left_m = dot(apart, normals)
    past_end_m = np.maximum(np.abs(dot(apart, found.tangents)) - settings.step_m / 2, 0)
    alike = np.abs(dot(patch.tangents, found.tangents)) > _PARALLEL_COSINE
    alike &= np.abs(patch.heights_m - found.heights_m) < settings.level_m
    return Nearest(index, normals, left_m, np.where(alike, np.hypot(left_m, past_end_m), np.inf))


def search(patch: Patch, truth: Patch, settings: EvaluationSettings) -> Motion:
    """The motion that lays the patch on the truth, from however far off."""
    few = patch.thinned(_FITTED)
    shifts = sorted({(0.0, 0.0), *_voted_shifts(patch.thinned(_VOTERS), truth, settings)})
    ups_m = [truth.heights_m.mean() - patch.heights_m.mean()]
    if np.ptp(truth.heights_m) > settings.level_m:  # there may be several decks, and then the heights may be right
        ups_m.append(0.0)
    starts = [Motion(*shift, angle=0.0, up_m=up_m) for shift in shifts for up_m in ups_m]
    fits = [refine(few, truth, start, _NO_MOTION, settings) for start in starts]
    return max(fits, key=lambda motion: _merit(few, truth, motion, settings))


def _agreement(types: Ints, others: Ints) -> Floats:
    return np.where((types != others) & (types >= 0) & (others >= 0), _CLASH_WEIGHT, 1.0)


def _voted_shifts(voters: Patch, truth: Patch, settings: EvaluationSettings) -> list[tuple[float, float]]:
    """The nearest line is the wrong one once a map is half a lane off, so each sample votes for every line in reach."""
    apart = truth.points - voters.points[:, None]
    parallel = np.abs(voters.tangents @ truth.tangents.T) > _VOTE_COSINE
    voter, sample = np.nonzero(parallel & (dot(apart, apart) < settings.search_m**2))
    half = int(np.ceil(settings.search_m / settings.step_m))
    east, north = np.rint(apart[voter, sample] / settings.step_m).astype(int).T + half
    votes = np.zeros((2 * half + 1, 2 * half + 1))
    np.add.at(votes, (east, north), _agreement(voters.types[voter], truth.types[sample]))
    votes = gaussian_filter(votes, _VOTE_BLUR, mode="constant") + 1e-9
    shifts = (np.indices(votes.shape).reshape(2, -1).T - half) * settings.step_m
    scores = votes.ravel() * np.exp(-dot(shifts, shifts) / (2 * _SEARCH_PRIOR_M**2))
    peaks = []
    for _ in range(_PEAKS):
        peak = shifts[scores.argmax()]
        peaks.append(tuple(peak))
        # On a straight road a peak is a ridge, and the next start has to lie off it.
        scores[np.abs((shifts - peak) @ _across(voters)) < _PEAK_WIDTH_M] = 0
    return peaks


def _across(patch: Patch) -> Floats:
    """The direction at right angles to most of the lines."""
    return np.linalg.eigh(patch.tangents.T @ patch.tangents)[1][:, 0]


def refine(patch: Patch, truth: Patch, motion: Motion, rest: Motion, settings: EvaluationSettings) -> Motion:
    """Point-to-line ICP with Cauchy weights. What the lines leave open, such as a slide along them, is as in `rest`."""
    patch = patch.thinned(_FITTED)
    prior = _PRIOR_INFORMATION * len(patch)
    for kernel_m in _KERNELS_M:
        moved = patch.moved(motion)
        match = nearest(moved, truth, settings)
        weights = (match.distance_m < 3 * kernel_m) / (1 + (match.left_m / kernel_m) ** 2)
        x, y = moved.points.T
        jacobian = np.column_stack([match.normals, dot(match.normals, np.column_stack([-y, x]))])
        weighted = jacobian.T * weights
        gradient = weighted @ match.left_m + prior * (motion.planar - rest.planar)
        step = np.linalg.solve(weighted @ jacobian + np.diag(prior), gradient)
        east_m, north_m, angle = motion.planar - step
        up_m = motion.up_m - np.median(moved.heights_m - truth.heights_m[match.index])
        motion = Motion(east_m, north_m, angle, up_m)
    return motion


def _merit(patch: Patch, truth: Patch, motion: Motion, settings: EvaluationSettings) -> float:
    match = nearest(patch.moved(motion), truth, settings)
    closeness = np.exp(-((match.distance_m / settings.tolerance_m) ** 2))
    matched = np.mean(closeness * _agreement(patch.types, truth.types[match.index]))
    moved_m = np.hypot(motion.east_m, motion.north_m) + _HEIGHT_WEIGHT * abs(motion.up_m)
    return float(matched - _SHIFT_COST_PER_M * moved_m)
