"""Telling a change of the road from noise: the passes before some date agree on one thing, those after on another."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, Mask
from b2fmap.drive import LINE_TYPES
from b2fmap.fusion.settings import CHANGE
from b2fmap.fusion.sight import plain_sight
from b2fmap.fusion.sightings import Sightings
from b2fmap.fusion.support import best_runs
from b2fmap.geometry.segments import UNKNOWN, Segments
from b2fmap.scene.tables import Scene, nearest_row

ABSENT = -1


@dataclass(frozen=True, eq=False)
class Change:
    """A line or sign that was of one type before a date and is of another since. Either may be ABSENT."""

    points: Floats  # (n, 3)
    before: int
    after: int
    last_before: float
    date: float
    outdated: Ints  # the visits that saw the place as it was


@dataclass(frozen=True, eq=False)
class Timeline:
    """The visits in order of date."""

    order: Ints
    dates: Floats
    new_drive: Mask  # False for a further visit of the drive before

    @staticmethod
    def of(scene: Scene) -> "Timeline":
        first = np.flatnonzero(np.diff(scene.visit, prepend=-1))
        order = np.argsort(scene.tracks.date[first], kind="stable")
        drive = scene.tracks.drive[first][order]
        return Timeline(order, scene.tracks.date[first][order], np.diff(drive, prepend=-1) != 0)


def split_gains(
    timeline: Timeline, type: Ints, missed: Floats, types: int, unknown: int = -2
) -> tuple[Floats, Ints, Ints]:
    """How much better a change after each visit explains some cells (cells, visits) than no change does.

    Returns that gain less the change's cost, and the states before and after, each (cells, visits − 1).
    """
    type, missed = type[:, timeline.order], missed[:, timeline.order]
    other = (type[:, :, None] != np.arange(types)) & (type != unknown)[:, :, None]
    present = np.where(
        (type >= 0)[:, :, None], CHANGE.hit - CHANGE.other_type * other, -CHANGE.miss * missed[:, :, None]
    )
    older = np.cumsum(np.concatenate([np.zeros((*type.shape, 1)), present], axis=2), axis=1)
    whole, older = older[:, -1:], older[:, :-1]
    newer = whole - older
    gain = older.max(axis=2) + newer.max(axis=2) - whole.max(axis=2)

    witness = (type >= 0) | (missed > 0.5)
    drives = np.cumsum(witness & (timeline.new_drive | ~np.roll(witness, 1, axis=1)), axis=1)
    enough = np.minimum(drives[:, :-1], drives[:, -1:] - drives[:, :-1]) >= CHANGE.least_drives
    enough &= timeline.new_drive[1:]
    cost = CHANGE.cost + CHANGE.haste_cost * np.log1p(CHANGE.season_s / (np.diff(timeline.dates) + 600))
    return np.where(enough, gain, 0) - cost, older.argmax(axis=2) - 1, newer.argmax(axis=2) - 1


def change_at(timeline: Timeline, split: int, witness: Mask, points: Floats, before: int, after: int) -> Change:
    """The change after the visit at `split` of the timeline, dated by the visits that witnessed the place."""
    seen = np.flatnonzero(witness[timeline.order])
    old, new = seen[seen <= split], seen[seen > split]
    return Change(
        points, before, after, float(timeline.dates[old[-1]]), float(timeline.dates[new[0]]), timeline.order[old]
    )


def line_changes(timeline: Timeline, sightings: Sightings) -> list[Change]:
    if len(timeline.order) < 2 * CHANGE.least_drives:
        return []
    stride = 2  # cells; changes are tens of metres long
    type, missed, step_m = sightings.type[::stride], sightings.missed[::stride], stride * sightings.cell_m
    gain, before, after = split_gains(timeline, type, missed, len(LINE_TYPES), UNKNOWN)
    evidence = gain * step_m / CHANGE.length_m
    found = []
    for start, stop in best_runs(evidence.max(axis=1), CHANGE.line_cost):
        split = int(evidence[start:stop].sum(axis=0).argmax())
        if evidence[start:stop, split].sum() < CHANGE.line_cost:
            continue
        telling = start + np.flatnonzero(gain[start:stop, split] > 0)
        states = (int(np.bincount(side[telling, split] + 1).argmax()) - 1 for side in (before, after))
        points = sightings.line.at(sightings.line.parameter_at(np.arange(start, stop + 1) * step_m))
        witness = ((type[telling] >= 0) | (missed[telling] > 0.5)).sum(axis=0) > 0
        found.append(change_at(timeline, split, witness, points, *states))
    return found


def outdated_stations(scene: Scene, changes: list[Change]) -> Mask:
    """Stations that passed a changed place before it changed."""
    outdated = np.zeros(len(scene.tracks), bool)
    for change in changes:
        rows = np.flatnonzero(np.isin(scene.visit, change.outdated))
        outdated[rows] |= cKDTree(change.points).query(scene.tracks.points[rows])[0] < CHANGE.surroundings_m
    return outdated


def superseded(current: Scene, outdated: Mask, seen: Segments) -> Mask:
    """Which of some chords come from outdated stations, and lie where the others have since had a look.

    `current` is the scene in which the outdated stations see nothing.
    """
    rows = nearest_row(seen.row)
    old = np.flatnonzero(outdated[rows])
    result = np.zeros(len(seen), bool)
    result[old] = plain_sight(current, seen.middle[old], current.tracks.forward[rows[old]]).sum(axis=1) > 0.5
    return result
