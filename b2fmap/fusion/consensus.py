"""Each drive against the consensus of the others: its relative error, and what it alone claims to have seen."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Mask, dot, groups, left_of, sum_by
from b2fmap.fusion.overlap import Gate
from b2fmap.fusion.settings import CONSENSUS, OVERLAP
from b2fmap.fusion.sight import plain_sight
from b2fmap.geometry.rays import RayHits, cast_rays, correspond
from b2fmap.geometry.segments import Segments
from b2fmap.scene.tables import Scene, nearest_row


@dataclass(frozen=True, eq=False)
class Consensus:
    """For each segment of the scene, what the other visits say of it."""

    agreeing: Floats  # how many saw it too
    missing: Floats  # how many had it in plain sight and did not
    error_m: Floats  # the paper's ε: how far to its left their line lies
    variance: Floats  # of their line
    matches: RayHits  # of each segment with theirs

    @property
    def contradicted(self) -> Mask:
        return (self.agreeing == 0) & (self.missing > 1.5)


def gates_m(segments: Segments) -> Floats:
    return np.clip(CONSENSUS.gate_sigmas * np.sqrt(segments.variance), CONSENSUS.least_gate_m, CONSENSUS.most_gate_m)


def find_consensus(scene: Scene) -> Consensus:
    """Fit a line by SVD through the others' sightings of each segment (equations 12 and 13 of the paper).

    A drive is left out of its own consensus. Otherwise one that claims to be exact would be its own judge.
    """
    segments, count = scene.segments, len(scene.segments)
    matches = correspond(segments, segments, np.maximum(gates_m(segments), np.sqrt(2) * CONSENSUS.least_gate_m))
    own, other = matches.ray, matches.segment
    weight = 1 / segments.credible_variance[other]
    total = np.maximum(np.bincount(own, weight, count), 1e-9)

    # Each sighting stands in as 4 m of line through its crossing point.
    crossing = matches.offset_m[:, None] * segments.normal[own]
    half = 2 * left_of(segments.normal)[other]
    centre = sum_by(own, crossing * weight[:, None], count) / total[:, None]
    spread = crossing - centre[own]
    scatter = sum_by(
        own, (spread[:, :, None] * spread[:, None] + half[:, :, None] * half[:, None]) * weight[:, None, None], count
    )
    across = np.linalg.svd(scatter, hermitian=True)[0][:, :, 1]

    sight = plain_sight(scene, segments.middle, scene.tracks.forward[nearest_row(segments.row)])
    sight[own, segments.group[other]] = sight[np.arange(count), segments.group] = 0
    error_m = dot(centre, across) * np.sign(dot(across, segments.normal))
    return Consensus(np.bincount(own, minlength=count).astype(float), sight.sum(axis=1), error_m, 1 / total, matches)


def along_track(scene: Scene, values: Floats, counted: Mask) -> Floats:
    """The mean of some segments' values round each station of the visit that saw them."""
    segments = scene.segments
    length_m = segments.length_m * counted
    sums = sum_by(nearest_row(segments.row), np.column_stack([values * length_m, length_m]), len(scene.tracks))
    for rows in groups(scene.visit):
        sums[rows] = uniform_filter1d(sums[rows], CONSENSUS.error_stations, axis=0, mode="constant")
    # A metre per station of doubt, so that one short line does not speak for 100 m of track.
    return sums[:, 0] / (np.maximum(sums[:, 1], 0) + 1.0)


def misfit_stations(scene: Scene, consensus: Consensus) -> Mask:
    """Where most of what a visit saw is contradicted by the others."""
    judged = consensus.agreeing + consensus.missing > 1.5
    return along_track(scene, consensus.contradicted.astype(float), judged) > CONSENSUS.misfit_share


def excess_variance(scene: Scene, consensus: Consensus) -> Floats:
    """At each station, the part of ε² that the drive's own covariances do not explain.

    The paper multiplies covariances by ‖ε‖, which leaves none to a drive that is alone or agrees exactly.
    """
    compared = consensus.agreeing > 0
    excess = np.where(compared, consensus.error_m**2 - scene.segments.variance - consensus.variance, 0)
    return np.maximum(along_track(scene, excess, compared), 0)


def with_relative_error(scene: Scene, variance: Floats) -> Scene:
    added = variance[nearest_row(scene.controls.row), None, None] * np.eye(3)
    return replace(scene, controls=replace(scene.controls, covariances=scene.controls.covariances + added))


def double_line_gate(scene: Scene, consensus: Consensus) -> Gate:
    """The merge's gate, narrowed wherever most drives see two lines close together."""
    segments = scene.segments
    segments = segments[consensus.agreeing + 1 > consensus.missing + 0.5]
    least_m, most_m = CONSENSUS.double_line_m
    beside = cast_rays(segments.middle, segments.normal, segments, most_m)
    beside = beside[
        (segments.group[beside.ray] == segments.group[beside.segment])
        & (segments.line[beside.ray] != segments.line[beside.segment])
    ]
    tree, apart_m = cKDTree(segments.middle[beside.ray]), np.append(np.abs(beside.offset_m), np.nan)

    def gate(points: Floats) -> Floats:
        near_m = apart_m[tree.query(points, 12, distance_upper_bound=3.0)[1]]
        found = np.isfinite(near_m).sum(axis=1)
        mean_m = np.nansum(near_m, axis=1) / np.maximum(found, 1)
        return np.where(mean_m > least_m, np.minimum(mean_m / 2, OVERLAP.gate_m), OVERLAP.gate_m)

    return gate
