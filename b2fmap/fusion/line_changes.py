"""Which stretches of a line have changed, and which sightings that outdates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Mask, left_of
from b2fmap.fusion.changes import ABSENT, LEAST_DRIVES, Change, History
from b2fmap.fusion.consensus import Consensus
from b2fmap.fusion.settings import CHANGE, CONSENSUS
from b2fmap.fusion.sight import plain_sight
from b2fmap.fusion.sightings import Sightings
from b2fmap.fusion.support import best_runs
from b2fmap.geometry.segments import UNKNOWN
from b2fmap.scene.tables import Scene, keep_controls, nearest_row

_STRIDE = 2  # every second cell will do, as changes are tens of metres long
_SMOOTHED_CELLS = 5  # of those, over which the place of a changed line is averaged


def _offsets_m(sightings: Sightings) -> Floats:
    """(cells, passes) how far to the left of the line each pass saw it. NaN where it did not, or has no date."""
    aside_m = sightings.line.aside_m(sightings.segments.middle, sightings.line.parameter_at(sightings.along_m))
    return np.where(sightings.passes.dated, np.append(aside_m, np.nan)[sightings.seen_as[::_STRIDE]], np.nan)


def _as_first_seen(offsets_m: Floats) -> Floats:
    """For each cell, the median of its first three offsets, which one odd sighting does not move."""
    first = np.argsort(np.isnan(offsets_m), axis=1, kind="stable")[:, :3]
    least, middle, _ = np.sort(np.take_along_axis(offsets_m, first, axis=1)).T
    return np.nan_to_num(np.where(np.isnan(middle), least, middle))


def _changed_stretches(sightings: Sightings, offsets_m: Floats, removed: bool) -> Iterator[Change]:
    """Where the line as it was first seen has gone, or else where the line as it was last seen has come."""
    place_m = _as_first_seen(offsets_m if removed else offsets_m[:, ::-1])
    elsewhere = np.abs(offsets_m - place_m[:, None]) > CONSENSUS.least_gate_m
    claim = np.where(elsewhere, ABSENT, sightings.type[::_STRIDE])
    if (claim == ABSENT).all():
        return
    history = History(sightings.passes, claim, sightings.missed[::_STRIDE] + elsewhere, UNKNOWN)
    step_m = _STRIDE * sightings.cell_m
    evidence = history.gains(was_there=removed, is_there=not removed) * step_m / CHANGE.length_m
    for start, stop in best_runs(evidence.max(axis=1), CHANGE.line_cost):
        split = int(evidence[start:stop].sum(axis=0).argmax())
        if evidence[start:stop, split].sum() < CHANGE.line_cost:
            continue
        cells = start + np.flatnonzero(evidence[start:stop, split] > 0)
        borders = np.arange(start, stop + 1)
        aside_m = uniform_filter1d(np.interp(borders, cells, place_m[cells]), _SMOOTHED_CELLS, mode="nearest")
        u = sightings.line.parameter_at(borders * step_m)
        points = sightings.line.at(u)
        points[:, :2] += aside_m[:, None] * left_of(sightings.line.tangent(u))
        telling = history.at(cells)
        change = telling.change(split, *telling.best_states(split), points)
        if change and (change.before if removed else change.after) != ABSENT:
            yield replace(change, after=ABSENT) if removed else replace(change, before=ABSENT)


def line_changes(sightings: Sightings) -> list[Change]:
    """Removals and additions. A line of a new type is one of each, and so is a line that has moved.

    The merge makes one line of the old and the new wherever they lie close. So a pass that saw the line clearly to
    the side of a place counts as having missed it there.
    """
    if len(sightings.passes) < 2 * LEAST_DRIVES:
        return []
    offsets_m = _offsets_m(sightings)
    return [change for removed in (True, False) for change in _changed_stretches(sightings, offsets_m, removed)]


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
