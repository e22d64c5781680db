"""Each camera's lateral scale.

A camera that misjudges its height sees every lane too wide or too narrow: by a per cent or two if it is sound, and
by ten if it has slipped. Drives that share two or more lines show the difference of their scales. The usual vehicle
is taken to be right, however often another one drove.
"""

from dataclasses import dataclass

import numpy as np

from b2fmap.alignment.keyframes import Keyframes
from b2fmap.alignment.settings import VEHICLES
from b2fmap.arrays import Floats, Ints, Mask, dot, sum_by
from b2fmap.geometry.rays import RayHits
from b2fmap.scene.tables import Scene, nearest_row

_REWEIGHTINGS = 5


@dataclass(frozen=True, eq=False)
class _Mismatches:
    """What the poses cannot explain of each match. Widening a view by a share closes that share of its arm."""

    drives: Ints  # (2, n) of its source and its target
    arms_m: Floats  # (2, n)
    residual_m: Floats
    weight: Floats

    def normal_equations(self, count: int) -> tuple[Floats, Floats]:
        information = np.zeros(count**2)
        gradient = np.zeros(count)
        for drive, arm_m in zip(self.drives, self.arms_m):
            gradient += np.bincount(drive, self.weight * arm_m * self.residual_m, count)
            for other, other_arm_m in zip(self.drives, self.arms_m):
                information += np.bincount(drive * count + other, self.weight * arm_m * other_arm_m, count**2)
        return information.reshape(count, count), gradient

    def misfit(self, change: Floats, vehicle: Ints) -> Floats:
        """For each drive, the weighted squares that a change of the scales leaves between its vehicle and others."""
        left_m = self.residual_m - (self.arms_m * change[self.drives]).sum(axis=0)
        own, other = vehicle[self.drives]
        return np.bincount(own, self.weight * left_m**2 * (own != other), vehicle.max() + 1).astype(float)[vehicle]


def _mismatches(scene: Scene, keyframes: Keyframes, matches: RayHits, weight: Floats) -> _Mismatches:
    segments = scene.segments
    rows = nearest_row(segments.row)
    source, target = matches.ray, matches.segment
    normal = segments.normal[source]
    # Both views are measured to one point between the two. Each to its own would reward shrinking the noise.
    between = segments.middle[source]
    part_m = matches.offset_m * segments.variance[source] / (segments.variance[source] + segments.variance[target])
    between[:, :2] += part_m[:, None] * normal
    source_arm_m, target_arm_m = (
        scene.aside_m(rows[side], between) * dot(scene.tracks.left[rows[side]], normal) for side in (source, target)
    )
    system = np.column_stack([source_arm_m, -target_arm_m, matches.offset_m])

    # Within a pair of submaps, what all lines have in common is the poses' business, and is projected out.
    key = keyframes.of(segments.row[source]) * scene.visits + segments.group[target]
    pairs, pair = np.unique(key, return_inverse=True)
    weighted = weight[:, None, None] * normal[:, :, None]
    of_shift = sum_by(pair, weighted * normal[:, None], len(pairs))
    ridge = (1e-3 * np.trace(of_shift, axis1=1, axis2=2) + 1e-9)[:, None, None] * np.eye(2)
    explained = np.linalg.solve(of_shift + ridge, sum_by(pair, weighted * system[:, None], len(pairs)))
    *arms_m, residual_m = (system - np.einsum("ni,nij->nj", normal, explained[pair])).T

    return _Mismatches(scene.tracks.drive[rows[np.stack([source, target])]], np.array(arms_m), residual_m, weight)


def _prior_information(scales: Floats, vehicle: Ints, may_have_slipped: Mask) -> Floats:
    """Drives scatter about their vehicle's scale, and vehicles about zero: some with the heavy tails of a Cauchy."""
    drives = np.bincount(vehicle)[vehicle]
    of_vehicle = np.bincount(vehicle, scales)[vehicle] / drives
    variance = np.where(may_have_slipped, (VEHICLES.scale_sigma**2 + of_vehicle**2) / 2, VEHICLES.scale_sigma**2)
    own = VEHICLES.drive_scale_sigma**2
    common = (vehicle[:, None] == vehicle) * variance / (own + drives * variance)
    return (np.eye(len(vehicle)) - common) / own


def lateral_scales(scene: Scene, keyframes: Keyframes, matches: RayHits, weight: Floats, so_far: Floats) -> Floats:
    """By what share to widen each drive's view, (drives,), given weighted matches of a scene widened `so_far`."""
    count = len(scene.drives)
    vehicle = len(scene.vehicles) + np.arange(count)  # a drive that the scene has none of counts for nothing
    vehicle[scene.tracks.drive] = scene.tracks.vehicle
    mismatches = _mismatches(scene, keyframes, matches, weight)
    information, gradient = mismatches.normal_equations(count)

    def solved(may_have_slipped: Mask) -> Floats:
        scales = so_far
        for _ in range(_REWEIGHTINGS):
            prior = _prior_information(scales, vehicle, may_have_slipped)
            scales = np.linalg.solve(information + prior, gradient + information @ so_far)
        return scales

    # A line that has moved can be read as a slipped camera too, but then most of the mismatch remains.
    scales = solved(np.ones(count, bool))
    explained = mismatches.misfit(scales - so_far, vehicle) < VEHICLES.unexplained * mismatches.misfit(-so_far, vehicle)
    return solved(explained)
