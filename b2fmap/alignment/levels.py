"""Heights before alignment: devices with another datum, and which tracks share a deck."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import xlogy

from b2fmap.alignment.keyframes import Closures, Keyframes
from b2fmap.alignment.settings import LEVELS, SEARCH
from b2fmap.alignment.storeys import storeys
from b2fmap.arrays import Floats, Ints, Mask, groups, left_of
from b2fmap.geometry.rays import RayHits, cast_rays
from b2fmap.scene.tables import Scene, nearest_row

_UP = 5  # of the six parts of a step: the last of the shift
_UNKNOWN_HEIGHT_M = 100.0  # a drive that states a larger vertical sigma has no heights of its own


def tracks_beside(scene: Scene, keyframes: Keyframes) -> RayHits:
    """Where other visits pass each keyframe, at any height."""
    at = scene.tracks[keyframes.rows]
    horizontal_m, _ = at.sigma_m.T
    reach_m = min(LEVELS.beside_m + 2 * float(np.median(horizontal_m)), SEARCH.most_reach_m)
    beside = cast_rays(at.points, left_of(at.forward), scene.paths, reach_m, level_m=np.inf)
    return beside[scene.paths.group[beside.segment] != scene.visit[keyframes.rows[beside.ray]]]


def _stations(scene: Scene, keyframes: Keyframes, beside: RayHits) -> tuple[Ints, Ints]:
    """The rows of each keyframe and of the station that passes it."""
    return keyframes.rows[beside.ray], nearest_row(scene.paths.row[beside.segment])


def datum_offsets(scene: Scene, keyframes: Keyframes) -> Floats:
    """How much to lift each drive whose heights are far from those of most drives on its roads, or unknown."""
    beside = tracks_beside(scene, keyframes)
    own, other = (scene.tracks.drive[rows] for rows in _stations(scene, keyframes, beside))
    count = len(scene.drives)
    rise_m = np.full((count, count), np.nan)
    for rows in groups(own * count + other):
        rise_m[own[rows[0]], other[rows[0]]] = np.median(beside.rise_m[rows])
    np.fill_diagonal(rise_m, 0)
    _, vertical_m = scene.tracks.sigma_m.T
    has_heights = np.bincount(scene.tracks.drive, vertical_m < _UNKNOWN_HEIGHT_M, count) > 0

    # The drive that most others agree with sets the datum, and hands it on through the drives it meets.
    lift_m = np.zeros(count)
    settled = np.zeros(count, bool)
    agreeing = has_heights * (np.abs(rise_m[:, has_heights]) < LEVELS.datum_m).sum(axis=1)
    while not settled.all():
        met = np.isfinite(rise_m[:, settled]).any(axis=1) & ~settled
        drive = np.argmax(np.where(met if met.any() else ~settled, agreeing, -1))
        offset_m = np.nanmedian((rise_m[drive] + lift_m)[settled]) if met.any() else 0.0
        if abs(offset_m) > LEVELS.datum_m or not has_heights[drive]:
            lift_m[drive] = offset_m
        settled[drive] = True
    return lift_m


def _deck_boundaries(heights_m: Floats, weight: Floats) -> Floats:
    """For each row, the height that parts two decks, if two explain it clearly better than one. Else infinity.

    A row has the heights of the visits at one place, padded with zero weights. Each column of the sums below is
    one way to part them.
    """
    order = np.argsort(np.where(weight > 0, heights_m, np.inf), axis=1)
    heights_m = np.take_along_axis(heights_m, order, 1)
    weight = np.take_along_axis(weight, order, 1)
    below = np.cumsum(weight, axis=1)
    above = np.maximum(below[:, -1:] - below, 1e-9)
    moment = np.cumsum(weight * heights_m, axis=1)
    gap_m = (moment[:, -1:] - moment) / above - moment / below
    lower = np.arange(1, heights_m.shape[1] + 1)
    upper = np.maximum((weight > 0).sum(axis=1, keepdims=True) - lower, 0)
    chi_squared = gap_m**2 / (1 / below + 1 / above)
    cost_of_choice = 2 * (xlogy(lower + upper, lower + upper) - xlogy(lower, lower) - xlogy(upper, upper))
    needed = np.where(np.minimum(lower, upper) > 1, LEVELS.deck_evidence, LEVELS.lone_deck_evidence)
    evidence = np.where((gap_m > LEVELS.deck_m) & (upper > 0), chi_squared - cost_of_choice - needed, -1)
    rows = np.arange(len(heights_m))
    best = evidence.argmax(axis=1)
    between_m = (heights_m[rows, best] + heights_m[rows, (best + 1) % heights_m.shape[1]]) / 2
    return np.where(evidence[rows, best] > 0, between_m, np.inf)


def on_same_deck(scene: Scene, keyframes: Keyframes, beside: RayHits) -> Mask:
    own, other = _stations(scene, keyframes, beside)
    _, vertical_m = scene.tracks.sigma_m.T
    information = np.maximum(vertical_m, LEVELS.sigma_m / 2) ** -2.0
    rank = np.arange(len(beside)) - np.searchsorted(beside.ray, beside.ray)
    heights_m, weight = np.zeros((2, len(keyframes), rank.max(initial=-1) + 1))
    heights_m[beside.ray, rank] = beside.rise_m
    weight[beside.ray, rank] = information[other]
    # Heights count from the keyframe's own.
    heights_m = np.column_stack([np.zeros(len(keyframes)), heights_m])
    weight = np.column_stack([information[keyframes.rows], weight])
    boundary_m = _deck_boundaries(heights_m, weight)[beside.ray]
    apart = ((beside.rise_m > boundary_m) != (boundary_m < 0)).astype(float)
    visit = scene.visit[own]
    for rows in groups(visit * len(scene.visit) + scene.paths.group[beside.segment]):
        apart[rows] = uniform_filter1d(
            apart[rows], keyframes.within(LEVELS.smoothing_m, visit[rows[0]]), mode="reflect"
        )
    near_storeys, same_storey = storeys(scene.tracks, own, other, beside.rise_m)
    return np.where(near_storeys, same_storey, apart < 0.5)


def height_closures(scene: Scene, keyframes: Keyframes) -> Closures:
    """Closures in height alone between tracks on one deck. They bring lines near enough to be matched."""
    beside = tracks_beside(scene, keyframes)
    beside = beside[on_same_deck(scene, keyframes, beside)]
    nearest_first = np.lexsort([np.abs(beside.offset_m), beside.ray])
    rank = np.arange(len(beside)) - np.searchsorted(beside.ray, beside.ray)
    # The two nearest, and one more in turn, which ties lanes and carriageways together.
    turn = 2 + beside.ray % np.maximum(np.bincount(beside.ray)[beside.ray] - 2, 1)
    beside = beside[nearest_first[(rank < 2) | (rank == turn)]]
    closures = Closures.between(beside.ray, keyframes.of(scene.paths.row[beside.segment]))
    closures.step[:, _UP] = beside.rise_m
    closures.information[:, _UP, _UP] = LEVELS.sigma_m**-2
    return closures
