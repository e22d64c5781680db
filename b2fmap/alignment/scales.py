"""Each camera's lateral scale.

A camera that misjudges its height sees every lane too wide or too narrow: by a per cent or two if it is sound, and
by ten if it has slipped. Drives that share two or more lines show the difference of their scales. The usual vehicle
is taken to be right, however often another one drove.
"""

import numpy as np

from b2fmap.alignment.keyframes import Keyframes
from b2fmap.alignment.settings import VEHICLES
from b2fmap.arrays import Floats, Ints, dot, sum_by
from b2fmap.geometry.rays import RayHits
from b2fmap.scene.tables import Scene, nearest_row

_REWEIGHTINGS = 5


def _normal_equations(scene: Scene, keyframes: Keyframes, matches: RayHits, weight: Floats) -> tuple[Floats, Floats]:
    """The information (drives, drives) and the gradient (drives,) of a further change of the scales."""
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

    count = len(scene.drives)
    drives = (scene.tracks.drive[rows[source]], scene.tracks.drive[rows[target]])
    information = np.zeros(count**2)
    gradient = np.zeros(count)
    for drive, arm_m in zip(drives, arms_m):
        gradient += np.bincount(drive, weight * arm_m * residual_m, count)
        for other_drive, other_arm_m in zip(drives, arms_m):
            information += np.bincount(drive * count + other_drive, weight * arm_m * other_arm_m, count**2)
    return information.reshape(count, count), gradient


def _prior_information(scales: Floats, vehicle: Ints) -> Floats:
    """Drives scatter about their vehicle's scale, and vehicles about zero with the heavy tails of a Cauchy."""
    drives = np.bincount(vehicle)[vehicle]
    of_vehicle = np.bincount(vehicle, scales)[vehicle] / drives
    variance = (VEHICLES.scale_sigma**2 + of_vehicle**2) / 2
    own = VEHICLES.drive_scale_sigma**2
    common = (vehicle[:, None] == vehicle) * variance / (own + drives * variance)
    return (np.eye(len(vehicle)) - common) / own


def lateral_scales(scene: Scene, keyframes: Keyframes, matches: RayHits, weight: Floats, so_far: Floats) -> Floats:
    """By what share to widen each drive's view, (drives,), given weighted matches of a scene widened `so_far`."""
    drives, first = np.unique(scene.tracks.drive, return_index=True)
    information, gradient = _normal_equations(scene, keyframes, matches, weight)
    information = information[np.ix_(drives, drives)]
    wanted = gradient[drives] + information @ so_far[drives]
    scales = so_far.copy()
    for _ in range(_REWEIGHTINGS):
        prior = _prior_information(scales[drives], scene.tracks.vehicle[first])
        scales[drives] = np.linalg.solve(information + prior, wanted)
    return scales
