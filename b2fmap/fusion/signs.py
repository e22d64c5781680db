"""Fusing signs: a product of Gaussians for each sign that the passing vehicles bear out."""

from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, Ints, groups
from b2fmap.fusion.changes import Change
from b2fmap.fusion.landmarks import LandmarkSightings, fused_point, judge, weights_by_vehicle
from b2fmap.fusion.settings import LANDMARKS
from b2fmap.scene.sign_groups import group_signs
from b2fmap.scene.tables import Scene, Signs, nearest_row


@dataclass(frozen=True, eq=False)
class FusedSign:
    type: int
    point: Floats
    covariance: Floats  # sensing error
    rows: Ints  # the stations that saw it


def _fused(scene: Scene, sightings: Signs) -> FusedSign:
    rows = nearest_row(sightings.row)
    weights = weights_by_vehicle(scene, rows)
    votes = np.bincount(sightings.type, weights + 1e-6 * np.arange(len(rows)))  # a tie goes to the newer
    return FusedSign(int(votes.argmax()), *fused_point(sightings.points, sightings.covariances, weights), rows)


def fuse_signs(scene: Scene) -> tuple[list[FusedSign], list[Change]]:
    signs = scene.signs
    alike = groups(group_signs(scene, LANDMARKS.gate_m, mix_types=True))
    sightings = LandmarkSightings(alike, nearest_row(signs.row), signs.points, signs.type, scene.tracks.detects_signs)
    existing, changes = judge(scene, sightings, lambda members: _fused(scene, signs[members]).point[None])
    return [_fused(scene, signs[members]) for members in existing], changes
