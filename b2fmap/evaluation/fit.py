"""Fitting one window of the map rigidly on to the survey, which also decides what corresponds to what."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, dot, left_of
from b2fmap.evaluation.samples import Samples
from b2fmap.evaluation.settings import EvaluationSettings
from b2fmap.geometry.geodesy import enu_axes, to_geodetic

# In the search for the nearest line, crossing it costs as much as 1.5 m, and 7 m of height as 1 m.
_HEADING_WEIGHT_M, _HEIGHT_WEIGHT = 0.75, 0.15
_PARALLEL_COSINE = np.cos(np.radians(35))
_VOTERS, _FITTED = 80, 400  # samples that search for the shift, and that refine it
_SEARCH_PRIOR_M = 12.0  # a slight preference for small shifts
_PEAKS, _PEAK_WIDTH_M = 3, 1.2  # the best shift, and those a lane to either side
_KERNELS_M = (1.0, 0.6, 0.4, 0.3, 0.3)  # of the robust weights, round by round
_PRIOR_INFORMATION = np.array([2e-4, 2e-4, 1.0])  # for each sample: keeps a straight road from sliding along itself
_CLASH_WEIGHT = 0.7  # what a line of another type counts for
_SHIFT_COST_PER_M = 0.01  # of two fits that match equally, the nearer wins


@dataclass(frozen=True, eq=False)
class Patch:
    """Samples in the horizontal plane of one window."""

    points: Floats  # (n, 2)
    tangents: Floats  # (n, 2)
    heights_m: Floats  # zero unless both layers have heights
    types: Ints

    def __getitem__(self, chosen: Ints | slice) -> "Patch":
        return Patch(self.points[chosen], self.tangents[chosen], self.heights_m[chosen], self.types[chosen])

    def thinned(self, most: int) -> "Patch":
        return self[:: len(self.points) // most + 1]

    def moved(self, motion: Floats) -> "Patch":
        """After a motion: metres east, metres north, radians about the window's centre, metres up."""
        cos, sin = np.cos(motion[2]), np.sin(motion[2])
        turn = np.array([[cos, sin], [-sin, cos]])
        return Patch(self.points @ turn + motion[:2], self.tangents @ turn, self.heights_m + motion[3], self.types)

    def keys(self) -> Floats:
        x, y = self.tangents.T  # the doubled angle makes both directions of a line alike
        heading = _HEADING_WEIGHT_M * np.column_stack([x * x - y * y, 2 * x * y])
        return np.column_stack([self.points, heading, _HEIGHT_WEIGHT * self.heights_m])

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.keys())


def flatten(centre: Floats, *layers: Samples) -> list[Patch]:
    """Samples in the plane that touches the Earth at a window's centre."""
    axes = enu_axes(to_geodetic(centre))[:, :2]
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
    apart, normals = patch.points - found.points, left_of(found.tangents)
    left_m = dot(apart, normals)
    past_end_m = np.maximum(np.abs(dot(apart, found.tangents)) - settings.step_m / 2, 0)
    alike = np.abs(dot(patch.tangents, found.tangents)) > _PARALLEL_COSINE
    alike &= np.abs(patch.heights_m - found.heights_m) < settings.level_m
    return Nearest(index, normals, left_m, np.where(alike, np.hypot(left_m, past_end_m), np.inf))


def fit_rigidly(patch: Patch, truth: Patch, settings: EvaluationSettings) -> Floats:
    """The motion (see `Patch.moved`) that lays the patch on the truth."""
    few = patch.thinned(_FITTED)
    up_m = truth.heights_m.mean() - patch.heights_m.mean()
    starts = {(0.0, 0.0), *_voted_shifts(patch.thinned(_VOTERS), truth, settings)}
    fits = [_refine(few, truth, np.array([*shift, 0.0, up_m]), settings) for shift in sorted(starts)]
    return max(fits, key=lambda motion: _merit(few, truth, motion, settings))


def _agreement(types: Ints, others: Ints) -> Floats:
    return np.where((types != others) & (types >= 0) & (others >= 0), _CLASH_WEIGHT, 1.0)


def _voted_shifts(voters: Patch, truth: Patch, settings: EvaluationSettings) -> list[tuple[float, float]]:
    """The nearest line is the wrong one once a map is half a lane off, so each sample votes for every line in reach."""
    apart = truth.points - voters.points[:, None]
    in_reach = (dot(apart, apart) < settings.search_m**2) & (np.abs(voters.tangents @ truth.tangents.T) > 0.95)
    voter, sample = np.nonzero(in_reach)
    half = int(np.ceil(settings.search_m / settings.step_m))
    east, north = np.rint(apart[voter, sample] / settings.step_m).astype(int).T + half
    votes = np.zeros((2 * half + 1, 2 * half + 1))
    np.add.at(votes, (east, north), _agreement(voters.types[voter], truth.types[sample]))
    votes = gaussian_filter(votes, 0.8, mode="constant") + 1e-9
    shifts = (np.indices(votes.shape).reshape(2, -1).T - half) * settings.step_m
    scores, peaks = votes.ravel() * np.exp(-dot(shifts, shifts) / (2 * _SEARCH_PRIOR_M**2)), []
    for _ in range(_PEAKS):
        peak = shifts[scores.argmax()]
        peaks.append((peak[0], peak[1]))
        # On a straight road a peak is a ridge, and the next start has to lie off it.
        scores[np.abs((shifts - peak) @ _across(voters)) < _PEAK_WIDTH_M] = 0
    return peaks


def _across(patch: Patch) -> Floats:
    """The direction at right angles to most of the lines."""
    return np.linalg.eigh(patch.tangents.T @ patch.tangents)[1][:, 0]


def _refine(patch: Patch, truth: Patch, motion: Floats, settings: EvaluationSettings) -> Floats:
    """Point-to-line ICP with Cauchy weights."""
    prior = _PRIOR_INFORMATION * len(patch.points)
    for kernel_m in _KERNELS_M:
        moved = patch.moved(motion)
        match = nearest(moved, truth, settings)
        weights = (match.distance_m < 3 * kernel_m) / (1 + (match.left_m / kernel_m) ** 2)
        turning = match.normals[:, 1] * moved.points[:, 0] - match.normals[:, 0] * moved.points[:, 1]
        jacobian = np.column_stack([match.normals, turning])
        weighted = jacobian.T * weights
        step = np.linalg.solve(weighted @ jacobian + np.diag(prior), weighted @ match.left_m + prior * motion[:3])
        motion = motion - [*step, np.median(moved.heights_m - truth.heights_m[match.index])]
    return motion


def _merit(patch: Patch, truth: Patch, motion: Floats, settings: EvaluationSettings) -> float:
    match = nearest(patch.moved(motion), truth, settings)
    closeness = np.exp(-((match.distance_m / settings.tolerance_m) ** 2))
    matched = np.mean(closeness * _agreement(patch.types, truth.types[match.index]))
    return float(matched - _SHIFT_COST_PER_M * np.hypot(*motion[:2]))
