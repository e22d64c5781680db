"""What signs, stop lines, crosswalks and lights share: each exists if the passing vehicles bear it out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, dot, left_of, unit
from b2fmap.fusion.changes import ABSENT, Change, History
from b2fmap.fusion.settings import LANDMARKS
from b2fmap.fusion.witnesses import Passes
from b2fmap.geometry.rays import cast_rays
from b2fmap.scene.tables import Scene

_SAME_WAY_COSINE = 0.5  # a pass within 60° of a witness faced the landmark as that did
_USUAL_CHI_SQUARE = 6.0  # of a point in three dimensions; nine in ten lie within it


@dataclass(frozen=True, eq=False)
class LandmarkSightings:
    """The sightings of one kind of landmark."""

    groups: list[Ints]  # those of each landmark, with at most one of a visit
    rows: Ints  # the station that saw each
    points: Floats  # (n, 3)
    type: Ints
    detects: Mask  # for each station, whether its vehicle has a detector for this kind


def _median(points: Floats, weights: Floats) -> Floats:
    """Weighted, along each axis."""
    order = np.argsort(points, axis=0, kind="stable")
    below = np.cumsum(weights[order], axis=0) - weights[order] / 2
    axes = zip(below.T, np.take_along_axis(points, order, axis=0).T)
    return np.array([np.interp(weights.sum() / 2, ranks, values) for ranks, values in axes])


def fused_point(points: Floats, covariances: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The product of Gaussians (n, 3) and (n, 3, 3), each counting by its weight: its mean and its covariance."""
    information = np.linalg.inv(covariances + LANDMARKS.floor_m**2 * np.eye(3))
    # Each sighting's distance from the consensus is its relative error, as with lines.
    gaps = points - _median(points, weights)
    chi_square = np.einsum("ni,nij,nj->n", gaps, information, gaps)
    information *= (weights / np.maximum(chi_square / _USUAL_CHI_SQUARE, 1))[:, None, None]
    covariance = np.linalg.inv(information.sum(axis=0))
    return covariance @ np.einsum("nij,nj->i", information, points), covariance


def weights_by_vehicle(scene: Scene, rows: Ints) -> Floats:
    """What the sightings of one landmark from these stations count."""
    tracks = scene.tracks
    passes = Passes(scene.visit[rows], tracks.date[rows], tracks.drive[rows], tracks.vehicle[rows])
    return passes.weights(np.ones((1, len(rows))))[0]


def _passers_by(scene: Scene, sightings: LandmarkSightings) -> Iterator[Ints]:
    """For each landmark, the visits with a detector that passed as near as its witnesses did, and the same way."""
    tracks = scene.tracks
    origins, normals, reaches_m = [], [], []
    for members in sightings.groups:
        rows = sightings.rows[members]
        forward = tracks.forward[rows]
        east, north, _ = sightings.points[members].mean(axis=0)
        origins.append(np.array([east, north, tracks.points[rows, 2].mean()]))
        normals.append(left_of(unit((forward * np.sign(forward @ forward[0])[:, None]).sum(axis=0))))
        aside_m = (tracks.points[rows] - origins[-1])[:, :2] @ normals[-1]
        reaches_m.append(np.abs(aside_m).max() + LANDMARKS.sight_margin_m)
    passing = cast_rays(np.array(origins), np.array(normals), scene.paths, max(reaches_m))
    passing = passing[np.abs(passing.offset_m) <= np.array(reaches_m)[passing.ray]]
    stations = scene.paths.row[passing.segment].astype(np.intp)
    for index, members in enumerate(sightings.groups):
        passed = stations[passing.ray == index]
        cosines = dot(tracks.forward[passed, None], tracks.forward[None, sightings.rows[members]])
        yield scene.visit[passed[(cosines > _SAME_WAY_COSINE).any(axis=1) & sightings.detects[passed]]]


def _change(history: History, outline: Callable[[], Floats]) -> Change | None:
    if len(history.passes) < 2:
        return None
    (gains,) = history.gains()
    split = int(gains.argmax())
    if gains[split] <= LANDMARKS.change_evidence:
        return None
    return history.change(split, *history.best_states(split), outline())


def judge(
    scene: Scene, sightings: LandmarkSightings, outline: Callable[[Ints], Floats]
) -> tuple[list[Ints], list[Change]]:
    """The current sightings of each landmark that exists, and the changes. `outline` fuses some sightings' points."""
    if not sightings.groups:
        return [], []
    all_passes = Passes.of(scene)
    existing, changes = [], []
    for members, passers_by in zip(sightings.groups, _passers_by(scene, sightings)):
        witnesses = scene.visit[sightings.rows[members]]
        claim = np.full(scene.visits, ABSENT)
        claim[witnesses] = sightings.type[members]
        looked = claim != ABSENT
        looked[passers_by] = True
        passes = all_passes[looked[all_passes.visit]]
        claim = claim[None, passes.visit]
        history = History(passes, claim, LANDMARKS.doubt * (claim == ABSENT))
        current = np.ones(claim.shape)
        if change := _change(history, partial(outline, members)):
            changes.append(change)
            if change.after == ABSENT:
                continue
            members = members[~np.isin(witnesses, change.outdated)]
            current[:, np.isin(passes.visit, change.outdated)] = 0
        counts = passes.weights(current) * current
        if counts[claim != ABSENT].sum() - 1 >= LANDMARKS.miss * counts[claim == ABSENT].sum():
            existing.append(members)
    return existing, changes
