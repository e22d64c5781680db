"""Each camera's sideways scale.

A camera that misjudges its height sees every lane a per cent or two too wide or too narrow. Drives that share
two or more lines show the difference of their scales. The fleet's mean scale is taken to be right.
"""

import numpy as np

from b2fmap.alignment.keyframes import Keyframes
from b2fmap.alignment.settings import ICP
from b2fmap.arrays import Floats, dot, left_of, sum_by
from b2fmap.geometry.rays import RayHits
from b2fmap.scene.tables import Scene, nearest_row


def widening(scene: Scene, keyframes: Keyframes, matches: RayHits, weight: Floats, so_far: Floats) -> Floats:
    """By what share to widen each drive's view, (drives,), given weighted matches of a scene widened `so_far`."""
    chords, count = scene.segments, len(scene.drives)
    rows = nearest_row(chords.row)
    a, b = matches.ray, matches.segment
    # Both views are measured to one point between the two. Each to its own would reward shrinking the noise.
    between = chords.middle[a].copy()
    part_m = matches.offset_m * chords.variance[a] / (chords.variance[a] + chords.variance[b])
    between[:, :2] += part_m[:, None] * chords.normal[a]
    left = left_of(scene.tracks.forward)
    own, other = (scene.aside_m(rows[c], between) * dot(left[rows[c]], chords.normal[a]) for c in (a, b))
    columns = np.column_stack([own, -other, matches.offset_m])

    # Within a pair of submaps, what all lines have in common is the poses' business.
    key = keyframes.of(chords.row[a]) * scene.visits + chords.group[b]
    pairs, pair = np.unique(key, return_inverse=True)
    normal = chords.normal[a]
    pulls = sum_by(pair, weight[:, None, None] * normal[:, :, None] * np.hstack([normal, columns])[:, None], len(pairs))
    ridge = (1e-3 * np.trace(pulls[:, :, :2], axis1=1, axis2=2) + 1e-9)[:, None, None] * np.eye(2)
    columns -= np.einsum("ni,nij->nj", normal, np.linalg.solve(pulls[:, :, :2] + ridge, pulls[:, :, 2:])[pair])

    drive = scene.tracks.drive[rows]
    information, vector = np.eye(count) / ICP.scale_sigma**2, -so_far / ICP.scale_sigma**2
    for i, first in enumerate((drive[a], drive[b])):
        vector += np.bincount(first, weight * columns[:, i] * columns[:, 2], count)
        for j, second in enumerate((drive[a], drive[b])):
            products = np.bincount(first * count + second, weight * columns[:, i] * columns[:, j], count**2)
            information += products.reshape(count, count)
    return so_far + np.linalg.solve(information, vector)
