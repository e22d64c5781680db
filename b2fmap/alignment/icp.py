"""Semantic point-to-line ICP between submaps: one step for every pair at once."""

import numpy as np

from b2fmap.alignment.keyframes import ABOUT_EAST, ABOUT_NORTH, ABOUT_UP, EAST, NORTH, UP, Closures, Keyframes
from b2fmap.alignment.repaint import Repaint
from b2fmap.alignment.settings import ICP, PACE, Round
from b2fmap.arrays import Floats, Ints, Mask, dot, sum_by
from b2fmap.geometry.rays import LEVEL_M, RayHits, correspond
from b2fmap.geometry.segments import Segments
from b2fmap.scene.tables import Scene


def _chosen_matches(keyframe: Ints, source: Ints, target: Ints, visits: int) -> tuple[Mask, Floats]:
    """Which matches to use, given their keyframes and their two visits, and how many each of those stands for.

    Each match is found from both sides, so one visit of each pair leads: the earlier or the later in turn, which
    spreads the work. A busy keyframe takes only some of its targets, and the next keyframe takes the next ones.
    """
    earlier_leads = (source + target) % 2 == 0
    leading = (source < target) == earlier_leads
    pairs, pair = np.unique(keyframe[leading] * visits + target[leading], return_inverse=True)
    of_keyframe = pairs // visits
    targets = np.bincount(of_keyframe)[of_keyframe]
    rank = np.arange(len(pairs)) - np.searchsorted(of_keyframe, of_keyframe)
    in_turn = (rank + of_keyframe * ICP.partners) % targets < ICP.partners
    chosen = leading.copy()
    chosen[leading] = in_turn[pair]
    return chosen, np.maximum(targets / ICP.partners, 1)[pair[in_turn[pair]]]


def _constrained_directions(information: Floats) -> Floats:
    """Projections (n, 2, 2) that remove the direction along straight lines, where only their noise has a say."""
    values, vectors = np.linalg.eigh(information)
    along = vectors[:, :, 0] * (values[:, :1] < ICP.least_bend * values[:, 1:])
    return np.eye(2) - along[:, :, None] * along[:, None]


def _sampled_m(segments: Segments, keyframes: Keyframes) -> Floats:
    """The length of line that each segment stands for: zero for those between the samples."""
    step_m = np.take(PACE.sample_m, keyframes.pace)[segments.group]
    before_m = np.cumsum(segments.length_m) - segments.length_m
    along_m = before_m - before_m[np.searchsorted(segments.line, segments.line)] + segments.length_m / 2
    starts = np.flatnonzero((np.diff(segments.line, prepend=-1) != 0) | (np.diff(along_m // step_m, prepend=-1) != 0))
    sampled_m = np.zeros(len(segments))
    if len(segments):
        sampled_m[starts + np.diff(starts, append=len(segments)) // 2] = np.add.reduceat(segments.length_m, starts)
    return sampled_m


def match_lines(scene: Scene, keyframes: Keyframes, round: Round, repaint: Repaint | None) -> tuple[RayHits, Floats]:
    """Segments that show the same paint, and the information in 1/m² that each pair carries."""
    segments = scene.segments
    sampled_m = _sampled_m(segments, keyframes)
    matches = correspond(segments, segments, round.gate_m, only=sampled_m > 0)
    source, target = matches.ray, matches.segment
    # With n sightings of a line, weights wᵢ wⱼ / Σw on their pairs are exactly an unknown true line, eliminated.
    own = 1 / (segments.credible_variance + round.levelling_m**2)
    other = own[target] * (repaint.weights(scene, source, target) if repaint else 1)
    total = own + np.bincount(source, other, len(segments))
    innovation_variance = segments.variance[source] + segments.variance[target] + round.slack_m**2
    geman_mcclure = 1 / (1 + matches.offset_m**2 / (ICP.point_sigmas**2 * innovation_variance)) ** 2
    weight = (own * sampled_m / total)[source] * other * geman_mcclure / ICP.noise_length_m
    return (matches[weight > 0], weight[weight > 0]) if repaint else (matches, weight)


def _solve(closures: Closures, axes: list[int], pair: Ints, jacobian: Floats, residual: Floats, weight: Floats) -> None:
    """Fill in three axes of the closures by weighted least squares over the matches of each."""
    count = len(closures)
    weighted = jacobian * weight[:, None]
    information = sum_by(pair, weighted[:, :, None] * jacobian[:, None], count)
    gradient = sum_by(pair, weighted * residual[:, None], count)
    # Damping keeps the step short where the matches leave it open.
    metres_per_unit = np.where(np.array(axes) < EAST, ICP.lever_m, 1.0)
    damping = ICP.damping * np.bincount(pair, weight, count)[:, None, None] * np.diag(metres_per_unit**2)
    closures.step[:, axes] = np.linalg.solve(information + damping, gradient[..., None])[..., 0]
    closures.information[np.ix_(np.arange(count), np.array(axes), np.array(axes))] = information


def icp_closures(scene: Scene, keyframes: Keyframes, matches: RayHits, weight: Floats) -> Closures:
    """Solve each pair of submaps for the step that closes the gaps between its matched lines."""
    segments, visits = scene.segments, scene.visits
    keyframe = keyframes.of(segments.row)
    chosen, stands_for = _chosen_matches(
        keyframe[matches.ray], segments.group[matches.ray], segments.group[matches.segment], visits
    )
    matches = matches[chosen]
    weight = weight[chosen] * stands_for
    source, target = matches.ray, matches.segment
    _, first, pair = np.unique(keyframe[source] * visits + segments.group[target], True, True)
    closures = Closures.between(keyframe[source[first]], keyframe[target[first]])

    # The normal of a match is the two segments' own, each by its precision.
    variance = segments.variance[source] + segments.variance[target]
    of_target = (segments.variance[source] / variance)[:, None]
    facing = np.sign(dot(segments.normal[source], segments.normal[target]))[:, None]
    normal = (1 - of_target) * segments.normal[source] + of_target * facing * segments.normal[target]
    east_m, north_m, _ = (segments.middle[source] - scene.tracks.points[keyframes.rows[keyframe[source]]]).T

    of_shift = sum_by(pair, weight[:, None, None] * normal[:, :, None] * normal[:, None], len(closures))
    by_shift = np.einsum("nij,nj->ni", _constrained_directions(of_shift)[pair], normal)
    by_yaw = east_m * normal[:, 1] - north_m * normal[:, 0]
    _solve(closures, [ABOUT_UP, EAST, NORTH], pair, np.column_stack([by_yaw, by_shift]), matches.offset_m, weight)

    height_variance = segments.covariances[source, 2, 2] + segments.covariances[target, 2, 2]
    height_weight = weight * variance / height_variance / (1 + (matches.rise_m / (LEVEL_M / 2)) ** 2)
    by_tilt = np.column_stack([north_m, -east_m, np.ones(len(pair))])
    _solve(closures, [ABOUT_EAST, ABOUT_NORTH, UP], pair, by_tilt, matches.rise_m, height_weight)
    return closures
