"""From aligned drives to the lines of the map."""

from dataclasses import dataclass

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask
from b2fmap.drive import LINE_COLOURS
from b2fmap.fusion.changes import Change
from b2fmap.fusion.consensus import Consensus, find_consensus
from b2fmap.fusion.double_lines import double_line_gate
from b2fmap.fusion.greedy import fuse_greedily
from b2fmap.fusion.joints import bridged, tied
from b2fmap.fusion.line_changes import line_changes, outdated_stations, without_the_outdated
from b2fmap.fusion.overlap import Gate
from b2fmap.fusion.refit import refit
from b2fmap.fusion.rivals import outdone
from b2fmap.fusion.seeds import seed_lines
from b2fmap.fusion.settings import FIT, SUPPORT
from b2fmap.fusion.sightings import Sightings, gather
from b2fmap.fusion.support import best_states, supported_stretches, voted
from b2fmap.geometry.segments import UNKNOWN
from b2fmap.geometry.spline import Spline
from b2fmap.scene.tables import Scene, nearest_row


@dataclass(frozen=True, eq=False)
class FusedLine:
    """A line, with what is known of each of its spans."""

    spline: Spline
    type: Ints
    colour: Ints
    drives: Ints
    last_seen: Floats
    position_sigma_m: Floats  # the error that its drives' poses and cameras still have
    lane_uncertain: Mask  # most of its witnesses may have been in another lane


def _fitted(scene: Scene, evidence: list[Sightings], rounds: int) -> list[Spline]:
    """The supported stretches of some lines, each fitted to its sightings and running the way that most drove."""
    return [
        refit(scene, sightings, start_m, stop_m, rounds)[:: 1 if sightings.with_it.mean() >= 0.5 else -1]
        for sightings, lost in zip(evidence, outdone(evidence))
        for start_m, stop_m in supported_stretches(sightings, lost)
    ]


def _witnesses(sightings: Sightings, label: Ints) -> Ints:
    """How many drives or vehicles saw each cell, given that of each pass. A bridged cell counts as one."""
    order = np.argsort(label, kind="stable")
    first_passes = np.flatnonzero(np.diff(label[order], prepend=-1))
    return np.maximum(np.logical_or.reduceat(sightings.seen[:, order], first_passes, axis=1).sum(axis=1), 1)


def _described(scene: Scene, sightings: Sightings) -> FusedLine:
    line = sightings.line
    cell = sightings.cell_at(line.distance_at(np.arange(line.spans) + 0.5))
    rows = nearest_row(sightings.segments.row)
    span = np.minimum(line.parameter_at(sightings.along_m).astype(np.intp), line.spans - 1)
    count = np.bincount(span, minlength=line.spans)
    seen = np.flatnonzero(count)
    next_seen = seen[np.minimum(np.searchsorted(seen, np.arange(line.spans)), len(seen) - 1)]

    def mean(values: Floats | Mask) -> Floats:
        return np.bincount(span, values, line.spans)[next_seen] / count[next_seen]

    last_seen = np.full(line.spans, -np.inf)
    np.maximum.at(last_seen, span, scene.tracks.date[rows])
    colours = scene.controls.colour[np.searchsorted(scene.controls.line, sightings.segments.line)]
    horizontal_sigma_m, _ = scene.tracks.sigma_m[rows].T
    aside_m = mean(np.abs(scene.aside_m(rows, sightings.segments.middle)))
    scale_error_m = FIT.lone_scale_sigma * aside_m / _witnesses(sightings, sightings.passes.vehicle)[cell]
    uncertain = mean(scene.tracks.lane_uncertain[rows])
    lane_votes_m = np.column_stack([1 - uncertain, uncertain]) * line.length_m / line.spans
    return FusedLine(
        spline=line,
        type=voted(sightings, sightings.type, UNKNOWN)[cell],
        colour=voted(sightings, sightings.by_cell(colours), LINE_COLOURS.index("unknown"))[cell],
        drives=_witnesses(sightings, sightings.passes.drive)[cell],
        last_seen=last_seen[next_seen],
        position_sigma_m=np.hypot(mean(horizontal_sigma_m), scale_error_m),
        lane_uncertain=best_states(lane_votes_m, SUPPORT.type_change_m).astype(bool),
    )


def _merged(scene: Scene, consensus: Consensus) -> tuple[list[Sightings], Gate]:
    gate = double_line_gate(scene, consensus)
    return gather(scene, consensus, bridged(fuse_greedily(seed_lines(scene, consensus), gate), gate)), gate


def fuse_lines(scene: Scene, consensus: Consensus) -> tuple[list[FusedLine], list[Change], Mask]:
    """The lines, the changes of the road, and the stations that those changes outdate."""
    evidence, gate = _merged(scene, consensus)
    changes = [change for sightings in evidence for change in line_changes(sightings)]
    outdated = outdated_stations(scene, changes)
    if changes:
        scene = without_the_outdated(scene, consensus, outdated)
        consensus = find_consensus(scene)
        evidence, gate = _merged(scene, consensus)

    # Without their unsupported rivals, and in their fitted places, more of the lines turn out to be one.
    lines = bridged(fuse_greedily(_fitted(scene, evidence, FIT.draft_rounds), gate), gate)
    lines = tied(_fitted(scene, gather(scene, consensus, lines), FIT.rounds), gate)
    evidence = gather(scene, consensus, lines)
    return [_described(scene, sightings) for sightings in evidence if len(sightings.segments)], changes, outdated
