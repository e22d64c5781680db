"""Which sightings show the same sign."""

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Ints
from b2fmap.geometry.rays import LEVEL_M
from b2fmap.scene.tables import Scene, nearest_row

_WIDEST_GATE_M = 20.0  # beyond it, a sign of the same type is likelier the next one


def group_signs(scene: Scene, gate_m: float, mix_types: bool = False) -> Ints:
    """A label for each sign of the scene.

    The nearest sightings join first, those of one type before any others. A group never holds two sightings by
    one visit, so signs that share a post or stand side by side stay apart. For one type, the gate grows by the two
    sightings' covariances: a vehicle that cannot tell how late its fixes are is metres off along the road.
    """
    signs = scene.signs
    label = np.arange(len(signs))
    if len(signs) < 2:
        return label
    covariances = signs.covariances[:, :2, :2]
    reach_m = min(np.sqrt(gate_m**2 + 2 * np.trace(covariances, axis1=1, axis2=2).max()), _WIDEST_GATE_M)
    a, b = cKDTree(signs.points[:, :2]).query_pairs(reach_m, output_type="ndarray").T
    gaps, mixed = signs.points[a] - signs.points[b], signs.type[a] != signs.type[b]
    gates = np.linalg.inv(gate_m**2 * np.eye(2) + ~mixed[:, None, None] * (covariances[a] + covariances[b]))
    allowed = np.einsum("ni,nij,nj->n", gaps[:, :2], gates, gaps[:, :2]) < 1
    allowed &= (np.abs(gaps[:, 2]) < LEVEL_M) & (mix_types | ~mixed)
    order = np.lexsort([b, a, np.linalg.norm(gaps, axis=1), mixed])
    visits = [{visit} for visit in scene.visit[nearest_row(signs.row)].tolist()]
    centres = signs.points[:, :2].copy()
    for pair in order[allowed[order]]:
        keep, drop = label[a[pair]], label[b[pair]]
        if keep == drop or not visits[keep].isdisjoint(visits[drop]):
            continue
        gap = centres[keep] - centres[drop]
        if gap @ gates[pair] @ gap < 1:
            label[label == drop] = keep
            visits[keep] |= visits[drop]
            centres[keep] = signs.points[label == keep, :2].mean(axis=0)
    return np.unique(label, return_inverse=True)[1]
