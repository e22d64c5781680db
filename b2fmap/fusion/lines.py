"""From aligned drives to the lines of the map."""

from dataclasses import dataclass, replace

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask
from b2fmap.fusion.changes import Change, Timeline, line_changes, outdated_stations, superseded
from b2fmap.fusion.consensus import Consensus, double_line_gate, find_consensus
from b2fmap.fusion.greedy import fuse_greedily
from b2fmap.fusion.joints import bridged, tied
from b2fmap.fusion.overlap import Gate
from b2fmap.fusion.refit import refit
from b2fmap.fusion.seeds import seed_lines
from b2fmap.fusion.sightings import Sightings, gather
from b2fmap.fusion.support import cell_types, supported_stretches
from b2fmap.geometry.spline import Spline
from b2fmap.scene.tables import Scene, keep_controls, nearest_row


@dataclass(frozen=True, eq=False)
class FusedLine:
    """A line, with what is known of each of its spans."""

    spline: Spline
    type: Ints
    drives: Ints
    last_seen: Floats
    position_sigma_m: Floats  # the error that its drives' poses still have


def _fitted(scene: Scene, evidence: list[Sightings]) -> list[Spline]:
    """The supported stretches of some lines, each fitted to its sightings and running the way that most drove."""
    return [
        refit(scene, sightings, start_m, stop_m)[:: 1 if sightings.with_it.mean() >= 0.5 else -1]
        for sightings in evidence
        for start_m, stop_m in supported_stretches(sightings)
    ]


def _described(scene: Scene, sightings: Sightings) -> FusedLine:
    line, segments = sightings.line, sightings.segments
    middles_m = line.distance_at(np.arange(line.spans) + 0.5)
    cell = np.minimum((middles_m / sightings.cell_m).astype(np.intp), len(sightings.type) - 1)
    first_visit = np.flatnonzero(
        np.diff(scene.tracks.drive[np.flatnonzero(np.diff(scene.visit, prepend=-1))], prepend=-1)
    )
    drives = np.logical_or.reduceat(sightings.seen[cell], first_visit, axis=1).sum(axis=1)

    rows, span = (
        nearest_row(segments.row),
        np.minimum(line.parameter_at(sightings.along_m).astype(np.intp), line.spans - 1),
    )
    last_seen, count = np.full(line.spans, -np.inf), np.bincount(span, minlength=line.spans)
    np.maximum.at(last_seen, span, scene.tracks.date[rows])
    sigma_m = np.bincount(span, scene.tracks.sigma_m[rows, 0], line.spans) / np.maximum(count, 1)
    known = np.flatnonzero(count)
    filled = known[np.minimum(np.searchsorted(known, np.arange(line.spans)), len(known) - 1)]
    return FusedLine(line, cell_types(sightings)[cell], np.maximum(drives, 1), last_seen[filled], sigma_m[filled])


def _merged(scene: Scene, consensus: Consensus, gate: Gate) -> list[Sightings]:
    return gather(scene, bridged(fuse_greedily(seed_lines(scene, consensus), gate), gate))


def _without_the_outdated(scene: Scene, consensus: Consensus, outdated: Mask) -> Scene:
    current = replace(scene, tracks=replace(scene.tracks, reach_m=np.where(outdated, 0, scene.tracks.reach_m)))
    segments, controls = scene.segments, scene.controls
    gone = superseded(current, outdated, segments) | consensus.contradicted
    at = np.searchsorted(controls.line, segments.line) + segments.u + 0.5
    return replace(current, controls=keep_controls(controls, np.interp(np.arange(len(controls)), at, gone) < 0.5))


def fuse_lines(scene: Scene, consensus: Consensus) -> tuple[list[FusedLine], list[Change], Mask]:
    """The lines, the changes of the road, and the stations that those changes outdate."""
    gate = double_line_gate(scene, consensus)
    evidence = _merged(scene, consensus, gate)

    timeline = Timeline.of(scene)
    changes = [change for sightings in evidence for change in line_changes(timeline, sightings)]
    outdated = outdated_stations(scene, changes)
    if changes:
        scene = _without_the_outdated(scene, consensus, outdated)
        consensus = find_consensus(scene)
        gate = double_line_gate(scene, consensus)
        evidence = _merged(scene, consensus, gate)

    # Without their unsupported rivals, and in their fitted places, more of the lines turn out to be one.
    lines = bridged(fuse_greedily(_fitted(scene, evidence), gate), gate)
    evidence = gather(scene, tied(_fitted(scene, gather(scene, lines)), gate))
    return [_described(scene, sightings) for sightings in evidence if len(sightings.segments)], changes, outdated
