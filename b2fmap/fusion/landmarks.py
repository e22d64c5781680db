"""What signs, stop lines, crosswalks and lights share: each exists if the passing vehicles bear it out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, left_of
from b2fmap.fusion.changes import ABSENT, Change, History
from b2fmap.fusion.settings import LANDMARKS
from b2fmap.fusion.witnesses import SEVERAL, Passes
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


def _with_shared_error(fused: Floats, covariances: Floats) -> Floats:
    """An error of metres in every sighting comes from late fixes. It has one sign, so it does not average out."""
    variances, axes = np.linalg.eigh(covariances)
    best = variances[:, -1].argmin()
    if variances[best, -1] < LANDMARKS.shared_error_m**2:
        return fused
    axis = axes[best, :, -1]
    return fused + max(variances[best, -1] - axis @ fused @ axis, 0) * np.outer(axis, axis)


def fused_point(points: Floats, covariances: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The product of Gaussians (n, 3) and (n, 3, 3), each counting by its weight: its mean and its covariance."""
    information = np.linalg.inv(covariances + LANDMARKS.floor_m**2 * np.eye(3))
    # Each sighting's distance from the consensus is its relative error, as with lines.
    gaps = points - _median(points, weights)
    chi_square = np.einsum("ni,nij,nj->n", gaps, information, gaps)
    information *= (weights / np.maximum(chi_square / _USUAL_CHI_SQUARE, 1))[:, None, None]
    covariance = np.linalg.inv(information.sum(axis=0))
    return covariance @ np.einsum("nij,nj->i", information, points), _with_shared_error(covariance, covariances)


def weights_by_vehicle(scene: Scene, rows: Ints) -> Floats:
    """What the sightings of one landmark from these stations count."""
    return Passes.at(scene, rows).weights(np.ones((1, len(rows))))[0]


def _sight(scene: Scene, sightings: LandmarkSightings) -> Iterator[Floats]:
    """For each landmark, how surely each visit would have seen it.

    No range is stated for such detectors. So a pass had it in plain sight if half of its witnesses saw it from
    the same direction and from as far aside.
    """
    tracks = scene.tracks
    origins = []
    normals = []
    witnesses_aside_m = []
    for members in sightings.groups:
        rows = sightings.rows[members]
        forward = tracks.forward[rows]
        east, north, _ = sightings.points[members].mean(axis=0)
        origins.append(np.array([east, north, tracks.points[rows, 2].mean()]))
        normals.append(left_of((forward * np.sign(forward @ forward[0])[:, None]).sum(axis=0)))
        witnesses_aside_m.append(np.abs((tracks.points[rows] - origins[-1])[:, :2] @ normals[-1]))
    reach_m = max(map(max, witnesses_aside_m)) + LANDMARKS.sight_margin_m
    passing = cast_rays(np.array(origins), np.array(normals), scene.paths, reach_m)
    stations = scene.paths.row[passing.segment].astype(np.intp)
    for index, (members, aside_m) in enumerate(zip(sightings.groups, witnesses_aside_m)):
        own = (passing.ray == index) & sightings.detects[stations]
        same_way = tracks.forward[stations[own]] @ tracks.forward[sightings.rows[members]].T > _SAME_WAY_COSINE
        as_near = np.abs(passing.offset_m[own, None]) <= aside_m + LANDMARKS.sight_margin_m
        sight = np.zeros(scene.visits)
        sight[scene.visit[stations[own]]] = np.minimum(2 * (same_way & as_near).mean(axis=1), 1)
        yield sight


def _exists(passes: Passes, seen: Mask, missed: Floats) -> bool:
    """Each sighting after the first counts for it, and each miss against. One vehicle loses against several."""
    saw = np.bincount(passes.vehicle, seen) > 0
    only_missed = np.minimum(np.bincount(passes.vehicle, missed), 1)[~saw]
    if saw.sum() == 1 and only_missed.sum() > SEVERAL:
        return False
    (weights,) = passes.weights((seen + missed)[None])
    return weights @ seen - 1 >= LANDMARKS.miss * (weights @ missed)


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
    existing = []
    changes = []
    for members, sight in zip(sightings.groups, _sight(scene, sightings)):
        witnesses = scene.visit[sightings.rows[members]]
        claim = np.full(scene.visits, ABSENT)
        claim[witnesses] = sightings.type[members]
        passes = all_passes[((claim != ABSENT) | (sight > 0))[all_passes.visit]]
        seen = claim[passes.visit] != ABSENT
        missed = sight[passes.visit] * ~seen
        history = History(passes, claim[None, passes.visit], LANDMARKS.doubt * missed[None])
        current = np.ones(len(passes), bool)
        if change := _change(history, partial(outline, members)):
            changes.append(change)
            if change.after == ABSENT:
                continue
            members = members[~np.isin(witnesses, change.outdated)]
            current = passes.date >= change.date
        if _exists(passes[current], seen[current], missed[current]):
            existing.append(members)
    return existing, changes
