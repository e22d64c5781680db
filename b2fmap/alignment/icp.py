"""Semantic point-to-line ICP between submaps: one step for every pair at once."""

import numpy as np

from b2fmap.alignment.keyframes import Closures, Keyframes
from b2fmap.alignment.repaint import Repaint
from b2fmap.alignment.settings import ICP, PACE, Round
from b2fmap.arrays import Floats, Ints, Mask, sum_by
from b2fmap.geometry.rays import LEVEL_M, RayHits, correspond
from b2fmap.geometry.segments import Segments
from b2fmap.scene.tables import Scene


def _chosen_pairs(keyframe: Ints, own: Ints, other: Ints, visits: int) -> tuple[Mask, Floats]:
    """Which matches to use, and how many each stands for.

    Two visits are registered one way round only. A busy keyframe takes its partners in turn with its neighbours.
    """
    owned = (own < other) != ((own + other) % 2 == 1)
    pairs, pair = np.unique(keyframe[owned] * visits + other[owned], return_inverse=True)
    frames = pairs // visits
    count = np.bincount(frames)[frames]
    rank = (np.arange(len(pairs)) - np.searchsorted(frames, frames) + frames * ICP.partners) % count
    chosen = owned.copy()
    chosen[owned] = (rank < ICP.partners)[pair]
    return chosen, np.maximum(count / ICP.partners, 1)[pair][chosen[owned]]


def _without_false_grip(information: Floats) -> Floats:
    """Projections (n, 2, 2) that remove the direction along straight lines, where only their noise has a say."""
    values, vectors = np.linalg.eigh(information)
    along = vectors[:, :, 0] * (values[:, :1] < ICP.least_bend * values[:, 1:])
    return np.eye(2) - along[:, :, None] * along[:, None]


def _sampled_m(chords: Segments, keyframes: Keyframes) -> Floats:
    """The length of line that each chord stands for: zero for those between the samples."""
    step_m = np.take(PACE.sample_m, keyframes.pace)[chords.group]
    before_m = np.cumsum(chords.length_m) - chords.length_m
    stretch = (before_m - before_m[np.searchsorted(chords.line, chords.line)] + chords.length_m / 2) // step_m
    starts = np.flatnonzero((np.diff(chords.line, prepend=-1) != 0) | (np.diff(stretch, prepend=-1) != 0))
    sampled_m = np.zeros(len(chords))
    if len(chords):
        sampled_m[starts + np.diff(starts, append=len(chords)) // 2] = np.add.reduceat(chords.length_m, starts)
    return sampled_m


def match_lines(scene: Scene, keyframes: Keyframes, round: Round, repaint: Repaint | None) -> tuple[RayHits, Floats]:
    """Chords that show the same paint, and the information in 1/m² that each pair carries."""
    chords = scene.segments
    sampled_m = _sampled_m(chords, keyframes)
    matches = correspond(chords, chords, round.gate_m, only=sampled_m > 0)
    a, b = matches.ray, matches.segment
    # With n sightings of a line, weights wᵢ wⱼ / Σw on their pairs are exactly an unknown true line, eliminated.
    own = 1 / chords.credible_variance
    other = own[b] * (repaint.weights(scene, a, b) if repaint else 1)
    total = own + np.bincount(a, other, len(chords))
    spread = chords.variance[a] + chords.variance[b] + round.slack_m**2
    robust = 1 / (1 + matches.offset_m**2 / (ICP.point_cauchy_sigmas**2 * spread))
    weight = own[a] * other / total[a] * robust * sampled_m[a] / ICP.noise_length_m
    return matches[weight > 0], weight[weight > 0]


def icp_closures(scene: Scene, keyframes: Keyframes, matches: RayHits, share: Floats) -> Closures:
    """Solve each pair of submaps for the step that closes the gaps between its matched lines."""
    chords, a, b = scene.segments, matches.ray, matches.segment
    weight = 1 / chords.variance
    visits = scene.visits
    chosen, stands_for = _chosen_pairs(keyframes.of(chords.row[a]), chords.group[a], chords.group[b], visits)
    matches, a, b, share = matches[chosen], a[chosen], b[chosen], share[chosen] * stands_for
    key = keyframes.of(chords.row[a]) * visits + chords.group[b]
    pairs, first, pair = np.unique(key, return_index=True, return_inverse=True)
    keyframe, count = pairs // visits, len(pairs)
    partner = keyframes.of(chords.row[b[first]])

    side = np.sign(np.einsum("ni,ni->n", chords.normal[a], chords.normal[b]))[:, None]
    blend = (weight[b] / (weight[a] + weight[b]))[:, None]
    normal = (1 - blend) * chords.normal[a] + blend * side * chords.normal[b]
    arm = chords.middle[a] - scene.tracks.points[keyframes.rows[keyframe[pair]]]
    turning = arm[:, 0] * normal[:, 1] - arm[:, 1] * normal[:, 0]
    grip = _without_false_grip(sum_by(pair, share[:, None, None] * normal[:, :, None] * normal[:, None], count))
    flat = np.column_stack([turning, np.einsum("nij,nj->ni", grip[pair], normal)])
    upright = np.column_stack([arm[:, 1], -arm[:, 0], np.ones(len(arm))])
    height_share = (
        share * (chords.variance[a] + chords.variance[b]) / (chords.covariances[a, 2, 2] + chords.covariances[b, 2, 2])
    )
    height_share /= 1 + (matches.rise_m / (LEVEL_M / 2)) ** 2

    closures = Closures.between(keyframe, partner)
    for axes, jacobian, residual, w in (
        (np.array([2, 3, 4]), flat, matches.offset_m, share),
        (np.array([0, 1, 5]), upright, matches.rise_m, height_share),
    ):
        weighted = jacobian * w[:, None]
        normal_matrix = sum_by(pair, weighted[:, :, None] * jacobian[:, None], count)
        # Damping keeps the step short where the matches leave it open. A radian counts as 10 m.
        damping = 1e-4 * np.bincount(pair, w, count)[:, None, None] * np.diag(np.where(axes < 3, 100.0, 1.0))
        pull = sum_by(pair, weighted * residual[:, None], count)
        closures.step[:, axes] = np.linalg.solve(normal_matrix + damping, pull[..., None])[..., 0]
        closures.information[np.ix_(np.arange(count), axes, axes)] = normal_matrix
    return closures
