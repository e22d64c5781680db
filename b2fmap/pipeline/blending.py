"""One correction for each station, from those of the windows that overlap at a tile's border.

Drives that agree in every window agree in the blend, so borders leave no seam. A station on which the windows
contradict each other would not, and would draw a line that slants from one lane into the next. It is left out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, Mask, dot, ramp
from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.results import Correction, TileAlignment
from b2fmap.scene.tables import PoseCorrections, Scene, Tracks, station_keys

BLEND_M = 120.0  # a window's corrections fade out over this distance either side of its tile's border
LEAST_WEIGHT = 0.9  # a station needs the corrections of windows with this share of the weight
CONTRADICTION_M = 1.2  # a third of a lane; what two windows differ by in earnest is centimetres
BESIDE_M = 12.0
BESIDE_STATIONS = 48  # the nearest, which are those of a dozen passes or more


def blend_weight(tile: WorkTile, positions: Floats) -> Floats:
    """How much the tile's window has to say at each position: a half on its border."""
    fade = ramp(tile.beyond_m(positions), BLEND_M, -BLEND_M)
    return (fade * fade * (3 - 2 * fade)).prod(axis=1)


@dataclass(frozen=True, eq=False)
class _Opinion:
    """One window's corrections of some of a scene's stations."""

    rows: Ints
    weight: Floats
    corrections: list[Correction]
    found: Ints  # of each row, among all the stations of those corrections

    def column(self, name: str) -> Floats:
        values = [getattr(each, name) for each in self.corrections]
        if np.ndim(values[0]):
            return np.concatenate(values)[self.found].astype(float)
        return np.repeat(values, [len(each.station) for each in self.corrections])[self.found].astype(float)


def _opinions(
    scene: Scene, positions: Floats, alignments: Mapping[WorkTile, TileAlignment]
) -> Iterator[tuple[Floats, _Opinion]]:
    """Of each window: its weight at every station, and what it says."""
    keys = station_keys(scene.tracks.drive, scene.tracks.number)
    index = {drive: i for i, drive in enumerate(scene.drives)}
    for window, alignment in sorted(alignments.items()):
        corrections = [each for each in alignment.corrections if each.drive in index]
        if corrections:
            weight = blend_weight(window, positions)
            corrected = np.concatenate([station_keys(index[each.drive], each.station) for each in corrections])
            _, rows, found = np.intersect1d(keys, corrected, assume_unique=True, return_indices=True)
            yield weight, _Opinion(rows, weight[rows], corrections, found)


def _contradicted(tracks: Tracks, first: _Opinion, second: _Opinion, to_frame: Floats) -> Ints:
    """The rows that two windows put in different lanes, as against the passes beside them."""
    rows, a, b = np.intersect1d(first.rows, second.rows, assume_unique=True, return_indices=True)
    apart = np.einsum("nij,nj->ni", to_frame[rows, :2], first.column("shift_enu")[a] - second.column("shift_enu")[b])
    left = tracks.left[rows]
    if np.abs(dot(apart, left)).max(initial=0) < CONTRADICTION_M / 2:
        return rows[:0]
    points = tracks.points[rows]
    beside = cKDTree(points).query(points, BESIDE_STATIONS, distance_upper_bound=BESIDE_M)[1]
    theirs_m = dot(np.vstack([apart, [np.nan, np.nan]])[beside], left[:, None])
    # Of two equal camps, the one that the windows differ less on stays.
    own_m = dot(apart, left)
    usual_m = np.nanquantile(theirs_m * np.sign(own_m)[:, None], 0.45, axis=1, method="lower") * np.sign(own_m)
    return rows[np.abs(own_m - usual_m) > CONTRADICTION_M]


def aligned(tile: WorkTile, scene: Scene, alignments: Mapping[WorkTile, TileAlignment]) -> tuple[Scene, Floats]:
    """The scene moved by the blend of the windows' corrections, and how far each of its stations went.

    Its horizontal `sigma_m` becomes the error that is left after alignment.
    """
    frame, tracks = tile.frame(), scene.tracks
    positions = frame.to_geodetic(tracks.points)
    to_frame = frame.rotations_from_enu(positions)
    block = {window: alignments[window] for window in tile.block() if window in alignments}
    due, given = np.zeros((2, len(tracks)))
    opinions = []
    for weight, opinion in _opinions(scene, positions, block):
        due += weight
        given[opinion.rows] += opinion.weight
        opinions.append(opinion)
    kept: Mask = given > LEAST_WEIGHT * due
    for first, second in combinations(opinions, 2):
        kept[_contradicted(tracks, first, second, to_frame)] = False

    def blended(name: str, *shape: int) -> Floats:
        total = np.zeros((*shape, len(tracks)))
        for opinion in opinions:
            total[..., opinion.rows] += opinion.weight * opinion.column(name).T
        return (total / np.maximum(given, 1e-12)).T

    shift = np.einsum("nij,nj->ni", to_frame, blended("shift_enu", 3))
    rotation = np.einsum("nij,nj->ni", to_frame, blended("rotation_enu", 3))
    moved = scene.moved(PoseCorrections(shift, rotation, blended("lateral_scale")))
    judged = replace(
        moved.tracks,
        sigma_m=np.column_stack([blended("sigma_m"), tracks.sigma_m[:, 1]]),
        lane_uncertain=blended("lane_uncertain") > 0.5,
        detects_signs=tracks.detects_signs & (blended("blind_to_signs") < 0.5),
    )
    return replace(moved, tracks=judged).only(kept), shift[kept]
