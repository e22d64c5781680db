"""Fusing signs: a product of Gaussians for each sign that the passing drives bear out."""

from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, Ints, dot, groups, left_of, unit
from b2fmap.fusion.changes import ABSENT, Change, Timeline, change_at, split_gains
from b2fmap.fusion.settings import SIGNS
from b2fmap.geometry.rays import cast_rays
from b2fmap.scene.sign_groups import group_signs
from b2fmap.scene.tables import Scene, Signs, nearest_row


@dataclass(frozen=True, eq=False)
class FusedSign:
    type: int
    point: Floats
    covariance: Floats  # sensing error
    rows: Ints  # the stations that saw it


def _passers_by(scene: Scene, sightings: Signs) -> Floats:
    """Which visits passed where the witnesses did, facing the sign as they did."""
    rows = nearest_row(sightings.row)
    forward, centre = scene.tracks.forward[rows], sightings.points.mean(axis=0)
    heading = unit((forward * np.sign(forward @ forward[0])[:, None]).sum(axis=0))
    aside_m = (scene.tracks.points[rows] - centre)[:, :2] @ left_of(heading)
    origin = np.array([[*centre[:2], scene.tracks.points[rows, 2].mean()]])
    reach_m = float(np.abs(aside_m).max()) + SIGNS.sight_margin_m
    passing = cast_rays(origin, left_of(heading)[None], scene.paths, reach_m)
    passed = nearest_row(scene.paths.row[passing.segment])
    facing = (dot(scene.tracks.forward[passed, None], forward[None]) > 0.5).any(axis=1)
    sight = np.zeros(scene.visits)
    sight[scene.visit[passed[facing & scene.tracks.detects_signs[passed]]]] = 1
    return sight


def _fused(sightings: Signs) -> FusedSign:
    information = np.linalg.inv(sightings.covariances + SIGNS.floor_m**2 * np.eye(3))
    # Each sighting's distance from the consensus is its relative error, as with lines.
    gaps = sightings.points - np.median(sightings.points, axis=0)
    information /= np.maximum(np.einsum("ni,nij,nj->n", gaps, information, gaps) / 6, 1)[:, None, None]
    covariance = np.linalg.inv(information.sum(axis=0))
    point = covariance @ np.einsum("nij,nj->i", information, sightings.points)
    votes = np.bincount(sightings.type, 1 + 1e-6 * np.arange(len(sightings)))  # a tie goes to the newer
    return FusedSign(int(votes.argmax()), point, covariance, nearest_row(sightings.row))


def fuse_signs(scene: Scene) -> tuple[list[FusedSign], list[Change]]:
    timeline, signs, changes = Timeline.of(scene), [], []
    for members in groups(group_signs(scene, SIGNS.gate_m, mix_types=True)):
        sightings = scene.signs[members]
        visit, missed = scene.visit[nearest_row(sightings.row)], _passers_by(scene, sightings)
        missed[visit] = 0
        names, local_type = np.unique(sightings.type, return_inverse=True)
        type = np.full(len(missed), ABSENT)
        type[visit] = local_type
        gain, before, after = (
            table[0] for table in split_gains(timeline, type[None], SIGNS.doubt * missed[None], len(names))
        )
        if len(gain) and gain.max() > SIGNS.change_evidence:
            split = int(gain.argmax())
            states = (ABSENT if side[split] == ABSENT else int(names[side[split]]) for side in (before, after))
            change = change_at(timeline, split, (type >= 0) | (missed > 0), _fused(sightings).point[None], *states)
            changes.append(change)
            if change.after == ABSENT:
                continue
            missed[change.outdated] = 0
            sightings = sightings[~np.isin(visit, change.outdated)]
        if len(sightings) - 1 >= SIGNS.miss * missed.sum():
            signs.append(_fused(sightings))
    return signs, changes
