"""Landmarks: signs, and the features of junctions, which fix a drive along the road as signs do."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.alignment.settings import LANDMARKS
from b2fmap.arrays import Mask, dot, groups
from b2fmap.scene.sign_groups import group_signs
from b2fmap.scene.tables import JUNCTION_KINDS, Scene, Signs, nearest_row


def with_junction_landmarks(scene: Scene) -> Scene:
    """The scene with the middle of each stop line, crosswalk and light among its signs."""
    junctions = scene.junctions
    if not len(junctions):
        return scene
    # A camera may see only a part of a marking, so its middle is vague in proportion to its extent each way.
    arms = junctions.corners - junctions.points[:, None]
    extent = np.einsum("nki,nkj->nij", arms, arms) / arms.shape[1]
    middles = Signs(
        type=len(scene.sign_types) + junctions.kind,
        row=junctions.row,
        points=junctions.points,
        covariances=junctions.covariances + LANDMARKS.unseen_share**2 * extent,
    )
    return replace(scene, sign_types=scene.sign_types + JUNCTION_KINDS, signs=Signs.concatenate([scene.signs, middles]))


def on_shared_landmarks(scene: Scene, gate_m: float) -> Mask:
    """The stations of visits that saw a landmark which another visit saw too. That settles their lane."""
    label = group_signs(scene, gate_m)
    shared = np.bincount(label)[label] > 1
    return np.isin(scene.visit, scene.visit[nearest_row(scene.signs.row[shared])])


def blind_to_signs(aligned: Scene, gate_m: float) -> Mask:
    """The stations of vehicles that claim a sign detector, yet saw none of several signs that others agree on."""
    tracks = aligned.tracks
    rows = nearest_row(aligned.signs.row)
    suspect = tracks.detects_signs & ~np.isin(tracks.vehicle, tracks.vehicle[rows])
    if not suspect.any():
        return suspect
    stations = np.flatnonzero(suspect)
    tree = cKDTree(tracks.points[stations])
    missed = np.zeros(len(aligned.vehicles))
    for sightings in groups(group_signs(aligned, gate_m)):
        witnesses = rows[sightings]
        if len(np.unique(tracks.vehicle[witnesses])) < 2:
            continue
        near = stations[tree.query_ball_point(tracks.points[witnesses[0]], LANDMARKS.same_view_m)]
        facing = near[dot(tracks.forward[near], tracks.forward[witnesses[0]]) > 0.5]
        np.add.at(missed, tracks.vehicle[facing[np.unique(aligned.visit[facing], return_index=True)[1]]], 1)
    return suspect & (missed[tracks.vehicle] >= LANDMARKS.blind_misses)
