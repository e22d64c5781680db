"""Which stretches of a line have changed, and which sightings that outdates."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Mask
from b2fmap.fusion.changes import Change, History
from b2fmap.fusion.consensus import Consensus
from b2fmap.fusion.settings import CHANGE
from b2fmap.fusion.sight import plain_sight
from b2fmap.fusion.sightings import Sightings
from b2fmap.fusion.support import best_runs
from b2fmap.geometry.segments import UNKNOWN
from b2fmap.scene.tables import Scene, keep_controls, nearest_row

_STRIDE = 2  # every second cell will do, as changes are tens of metres long


def line_changes(sightings: Sightings) -> list[Change]:
    if len(sightings.passes) < 2 * CHANGE.least_drives:
        return []
    history = History(sightings.passes, sightings.type[::_STRIDE], sightings.missed[::_STRIDE], UNKNOWN)
    step_m = _STRIDE * sightings.cell_m
    evidence = history.gains() * step_m / CHANGE.length_m
    found = []
    for start, stop in best_runs(evidence.max(axis=1), CHANGE.line_cost):
        split = int(evidence[start:stop].sum(axis=0).argmax())
        if evidence[start:stop, split].sum() < CHANGE.line_cost:
            continue
        telling = history.at(start + np.flatnonzero(evidence[start:stop, split] > 0))
        points = sightings.line.at(sightings.line.parameter_at(np.arange(start, stop + 1) * step_m))
        if change := telling.change(split, *telling.best_states(split), points):
            found.append(change)
    return found


def outdated_stations(scene: Scene, changes: list[Change]) -> Mask:
    """Stations that passed a changed place before it changed."""
    outdated = np.zeros(len(scene.tracks), bool)
    for change in changes:
        rows = np.flatnonzero(np.isin(scene.visit, change.outdated))
        distance_m, _ = cKDTree(change.points).query(scene.tracks.points[rows])
        outdated[rows] |= distance_m < CHANGE.surroundings_m
    return outdated


def without_the_outdated(scene: Scene, consensus: Consensus, outdated: Mask) -> Scene:
    """The scene in which outdated stations miss nothing, and keep only what nobody has had a look at since."""
    current = replace(scene, tracks=replace(scene.tracks, reach_m=np.where(outdated, 0, scene.tracks.reach_m)))
    segments = scene.segments
    rows = nearest_row(segments.row)
    old = np.flatnonzero(outdated[rows])
    sight = plain_sight(current, segments.middle[old], scene.tracks.forward[rows[old]])
    gone = consensus.contradicted
    gone[old] |= np.bincount(sight.point, sight.certainty, len(old)) > 0.5
    at_control = np.searchsorted(scene.controls.line, segments.line) + segments.u + 0.5
    kept = np.interp(np.arange(len(scene.controls)), at_control, gone) < 0.5
    return replace(current, controls=keep_controls(scene.controls, kept))
