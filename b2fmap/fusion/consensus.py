"""Each drive against the consensus of the others: its relative error, and what it alone claims to have seen."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from b2fmap.arrays import Floats, Ints, Mask, groups, sum_by
from b2fmap.compiled import compiled
from b2fmap.fusion.settings import CONSENSUS
from b2fmap.fusion.sight import plain_sight
from b2fmap.fusion.witnesses import SEVERAL, SHARED_ERROR
from b2fmap.geometry.rays import SECTION_GATES, RayHits, cast_rays, pair_in_order
from b2fmap.geometry.segments import Segments
from b2fmap.scene.tables import Scene, nearest_row

SECTION_REACH_M = SECTION_GATES * CONSENSUS.most_gate_m
_SIGHTING_M = 4.0  # in the consensus, each sighting stands for this much line
_DOUBT_M = 1.0  # of line at each station, so that one short line does not speak for 100 m of track
_SAME_LANE_M = 0.75  # passes in one lane lie this far apart
_MOST_STRETCH = 4.0  # of a detector's reach: from its own lane's lines to those three lanes off
_POOR_VARIANCES = 3.0  # a drive fits poorly if its excess variance is this many times its own
_POOR_M = 0.1  # and more than the square of this


@dataclass(frozen=True, eq=False)
class Consensus:
    """For each segment of the scene, what the other witnesses say of it."""

    agreeing: Floats  # how many saw it too
    missing: Floats  # how many had it in plain sight and did not
    error_m: Floats  # the paper's ε: how far to its left their line lies
    variance: Floats  # of their line
    matches: RayHits  # of each segment with theirs
    section: RayHits  # of each segment with itself, and those of its own visit beside it

    @property
    def contradicted(self) -> Mask:
        return (self.agreeing == 0) & (self.missing > SEVERAL)


def gates_m(segments: Segments) -> Floats:
    return np.clip(CONSENSUS.gate_sigmas * np.sqrt(segments.variance), CONSENSUS.least_gate_m, CONSENSUS.most_gate_m)


@compiled
def _count_witnesses(
    own_visit: Ints,
    vehicle_of: Ints,
    match_starts: Ints,
    match_visit: Ints,
    sight_starts: Ints,
    sight_visit: Ints,
    certainty: Floats,
) -> tuple[Floats, Floats, Floats]:
    """For each segment the witnesses that agree and that miss it, and for each match its say in the consensus.

    Another vehicle is one witness, which agrees if any of its passes does. The other passes of the segment's own
    vehicle count singly, but cannot vouch for it against several other vehicles.
    """
    agreeing = np.zeros(len(own_visit))
    missing = np.zeros(len(own_visit))
    say = np.zeros(len(match_visit))
    last_seen_by = np.full(len(vehicle_of), -1)  # for each visit, the last segment that it saw
    sightings = np.zeros(vehicle_of.max() + 1)  # of the present segment, by vehicle
    missed = np.zeros(len(sightings))
    for segment in range(len(own_visit)):
        own = vehicle_of[own_visit[segment]]
        last_seen_by[own_visit[segment]] = segment
        for match in range(match_starts[segment], match_starts[segment + 1]):
            vehicle = vehicle_of[match_visit[match]]
            last_seen_by[match_visit[match]] = segment
            agreeing[segment] += vehicle != own and sightings[vehicle] == 0
            sightings[vehicle] += 1
        own_misses = 0.0
        for look in range(sight_starts[segment], sight_starts[segment + 1]):
            vehicle = vehicle_of[sight_visit[look]]
            if vehicle == own:
                own_misses += certainty[look] * (last_seen_by[sight_visit[look]] != segment)
            elif sightings[vehicle] == 0 and certainty[look] > missed[vehicle]:
                missing[segment] += certainty[look] - missed[vehicle]
                missed[vehicle] = certainty[look]
        for match in range(match_starts[segment], match_starts[segment + 1]):
            vehicle = vehicle_of[match_visit[match]]
            if vehicle != own or agreeing[segment] < SEVERAL:
                say[match] = 1 / (1 + SHARED_ERROR * (sightings[vehicle] - 1)) if agreeing[segment] else 1
        if agreeing[segment] or missing[segment] < SEVERAL:
            agreeing[segment] += sightings[own]
        missing[segment] += own_misses
        for match in range(match_starts[segment], match_starts[segment + 1]):
            sightings[vehicle_of[match_visit[match]]] = 0
        for look in range(sight_starts[segment], sight_starts[segment + 1]):
            missed[vehicle_of[sight_visit[look]]] = 0
    return agreeing, missing, say


def _relative_errors(segments: Segments, matches: RayHits, say: Floats) -> tuple[Floats, Floats]:
    """How far to each segment's left the line through its matches lies, and that line's variance.

    These are equations 13 and 14 of the paper. In the segment's own axes, the SVD has a closed form.
    """
    own = matches.ray
    weight = say / segments.credible_variance[matches.segment]
    total = np.maximum(np.bincount(own, weight, len(segments)), 1e-9)

    def mean(values: Floats) -> Floats:
        return np.bincount(own, weight * values, len(segments)) / total

    x, y = segments.normal.T
    sine = x[own] * y[matches.segment] - y[own] * x[matches.segment]
    cosine = x[own] * x[matches.segment] + y[own] * y[matches.segment]
    centre_m = mean(matches.offset_m)
    extent = (_SIGHTING_M / 2) ** 2
    along_less_across = mean(extent * (cosine**2 - sine**2) - matches.offset_m**2) + centre_m**2
    slant = np.arctan2(2 * mean(extent * sine * cosine), along_less_across) / 2
    return centre_m * np.cos(slant), 1 / total


def _missing_from_afar(scene: Scene, segments: Segments) -> Floats:
    """How many vehicles missed each of some segments, if it lies at or beyond its own detector's usual reach.

    Had one detector really seen that much further than usual, the others would have too.
    """
    tracks = scene.tracks
    rows = nearest_row(segments.row)
    needed_m = np.abs(scene.aside_m(rows, segments.middle)) + _SAME_LANE_M
    stretch = np.minimum(needed_m / np.maximum(tracks.reach_m[rows], 1e-3), _MOST_STRETCH)
    far = np.flatnonzero(stretch > 1)
    sight = plain_sight(scene, segments.middle[far], tracks.forward[rows[far]], stretch[far])
    sight = sight[sight.visit != segments.group[far[sight.point]]]
    vehicle = tracks.vehicle[np.searchsorted(scene.visit, sight.visit)]
    _, first = np.unique(sight.point * len(scene.vehicles) + vehicle, return_index=True)
    return np.bincount(far[sight.point[first]], sight.certainty[first], len(segments)).astype(float)


def find_consensus(scene: Scene) -> Consensus:
    """A drive is left out of its own consensus. Otherwise one that claims to be exact would be its own judge."""
    segments = scene.segments
    met = cast_rays(segments.middle, segments.normal, segments, SECTION_REACH_M)
    section = met[segments.group[met.ray] == segments.group[met.segment]]
    pair_gates_m = np.maximum(gates_m(segments), np.sqrt(2) * CONSENSUS.least_gate_m)  # as both of a pair err
    matches = pair_in_order(segments, section, segments, met, pair_gates_m)
    sight = plain_sight(scene, segments.middle, scene.tracks.forward[nearest_row(segments.row)])
    each = np.arange(len(segments) + 1)
    agreeing, missing, say = _count_witnesses(
        segments.group,
        scene.tracks.vehicle[np.flatnonzero(np.diff(scene.visit, prepend=-1))],
        np.searchsorted(matches.ray, each),
        segments.group[matches.segment],
        np.searchsorted(sight.point, each),
        sight.visit,
        sight.certainty,
    )
    alone = np.flatnonzero(agreeing == 0)
    missing[alone] = np.maximum(missing[alone], _missing_from_afar(scene, segments[alone]))
    return Consensus(agreeing, missing, *_relative_errors(segments, matches, say), matches, section)


def _along_track(scene: Scene, values: Floats, counted: Mask) -> Floats:
    """The mean of some segments' values round each station of the visit that saw them."""
    length_m = scene.segments.length_m * counted
    sums = sum_by(nearest_row(scene.segments.row), np.column_stack([values * length_m, length_m]), len(scene.tracks))
    for rows in groups(scene.visit):
        sums[rows] = uniform_filter1d(sums[rows], CONSENSUS.error_stations, axis=0, mode="constant")
    value_sum, length_sum_m = sums.T
    return value_sum / (np.maximum(length_sum_m, 0) + _DOUBT_M)


def misfit_stations(scene: Scene, consensus: Consensus) -> Mask:
    """Where most of what a visit saw is contradicted by the others."""
    judged = consensus.agreeing + consensus.missing > SEVERAL
    return _along_track(scene, consensus.contradicted.astype(float), judged) > CONSENSUS.misfit_share


def with_relative_error(scene: Scene, consensus: Consensus) -> tuple[Scene, Mask]:
    """The scene with the part of ε² that its covariances do not explain added to them, and where that part is large.

    The paper multiplies covariances by ‖ε‖, which leaves none to a drive that is alone or agrees exactly.
    """
    stated = scene.segments.variance
    compared = consensus.agreeing > 0
    unexplained = np.where(compared, consensus.error_m**2 - stated - consensus.variance, 0)
    excess = np.maximum(_along_track(scene, unexplained, compared), 0)
    poor = excess > _POOR_VARIANCES * _along_track(scene, stated, np.ones(len(stated), bool)) + _POOR_M**2
    added = excess[nearest_row(scene.controls.row), None, None] * np.eye(3)
    return replace(scene, controls=replace(scene.controls, covariances=scene.controls.covariances + added)), poor
