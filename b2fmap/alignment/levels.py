"""Heights before alignment: devices with another datum, and which tracks share a deck."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import xlogy

from b2fmap.alignment.keyframes import Closures, Keyframes
from b2fmap.alignment.settings import LEVELS, SEARCH
from b2fmap.arrays import Floats, Mask, groups, left_of
from b2fmap.geometry.rays import RayHits, cast_rays
from b2fmap.scene.tables import Scene, nearest_row


def tracks_beside(scene: Scene, keyframes: Keyframes) -> RayHits:
    """Where other visits pass each keyframe, at any height."""
    at = scene.tracks[keyframes.rows]
    reach_m = min(LEVELS.beside_m + 2 * float(np.median(at.sigma_m[:, 0])), SEARCH.most_reach_m)
    beside = cast_rays(at.points, left_of(at.forward), scene.paths, reach_m, level_m=np.inf)
    return beside[scene.paths.group[beside.segment] != scene.visit[keyframes.rows[beside.ray]]]


def datum_offsets(scene: Scene, keyframes: Keyframes) -> Floats:
    """How much to lift each drive whose heights are far from those of most drives on its roads."""
    beside = tracks_beside(scene, keyframes)
    own = scene.tracks.drive[keyframes.rows[beside.ray]]
    other = scene.tracks.drive[nearest_row(scene.paths.row[beside.segment])]
    count = len(scene.drives)
    rise = np.full((count, count), np.nan)
    for rows in groups(own * count + other):
        rise[own[rows[0]], other[rows[0]]] = np.median(beside.rise_m[rows])
    np.fill_diagonal(rise, 0)

    # The drive that most others agree with sets the datum, and hands it on through the drives it meets.
    lift, settled = np.zeros(count), np.zeros(count, bool)
    agreeing = (np.abs(rise) < LEVELS.datum_m).sum(axis=1)
    while not settled.all():
        met = np.isfinite(rise[:, settled]).any(axis=1) & ~settled
        drive = np.argmax(np.where(met if met.any() else ~settled, agreeing, -1))
        offset = np.nanmedian((rise[drive] + lift)[settled]) if met.any() else 0.0
        lift[drive], settled[drive] = offset if abs(offset) > LEVELS.datum_m else 0.0, True
    return lift


def _deck_boundaries(heights: Floats, weight: Floats) -> Floats:
    """For each row, the height that parts two decks, if two explain it clearly better than one. Else infinity.

    A row has the heights of the visits at one place, padded with zero weights.
    """
    order = np.argsort(np.where(weight > 0, heights, np.inf), axis=1)
    z, weight = np.take_along_axis(heights, order, 1), np.take_along_axis(weight, order, 1)
    below, moment = np.cumsum(weight, axis=1), np.cumsum(weight * z, axis=1)
    above = np.maximum(below[:, -1:] - below, 1e-9)
    gap = (moment[:, -1:] - moment) / above - moment / below
    lower = np.arange(1, z.shape[1] + 1)
    upper = np.maximum((weight > 0).sum(axis=1, keepdims=True) - lower, 0)
    choice = 2 * (xlogy(lower + upper, lower + upper) - xlogy(lower, lower) - xlogy(upper, upper))
    needed = np.where(np.minimum(lower, upper) > 1, LEVELS.deck_evidence, LEVELS.lone_deck_evidence)
    evidence = np.where((gap > LEVELS.deck_m) & (upper > 0), gap**2 / (1 / below + 1 / above) - choice - needed, -1)
    rows, best = np.arange(len(z)), evidence.argmax(axis=1)
    return np.where(evidence[rows, best] > 0, (z[rows, best] + z[rows, (best + 1) % z.shape[1]]) / 2, np.inf)


def on_same_deck(scene: Scene, keyframes: Keyframes, beside: RayHits) -> Mask:
    sigma_m = np.maximum(scene.tracks.sigma_m[:, 1], LEVELS.sigma_m / 2)
    column = 1 + np.arange(len(beside)) - np.searchsorted(beside.ray, beside.ray)  # after the keyframe's own
    heights, weight = np.zeros((2, len(keyframes), column.max(initial=0) + 1))
    heights[beside.ray, column], weight[:, 0] = beside.rise_m, sigma_m[keyframes.rows] ** -2.0
    weight[beside.ray, column] = sigma_m[nearest_row(scene.paths.row[beside.segment])] ** -2.0
    boundary = _deck_boundaries(heights, weight)[beside.ray]
    apart = ((beside.rise_m > boundary) != (boundary < 0)).astype(float)
    pair = scene.visit[keyframes.rows[beside.ray]] * len(scene.visit) + scene.paths.group[beside.segment]
    for rows in groups(pair):
        width = keyframes.within(LEVELS.smoothing_m, pair[rows[0]] // len(scene.visit))
        apart[rows] = uniform_filter1d(apart[rows], width, mode="reflect")
    return apart < 0.5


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
    closures.step[:, 5], closures.information[:, 5, 5] = beside.rise_m, LEVELS.sigma_m**-2
    return closures
