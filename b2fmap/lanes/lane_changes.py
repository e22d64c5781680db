"""Taking lane changes out of the tracks, so that they never become successors.

A track that crosses a line with a lane's room on both sides is cut there. The part before carries on along the line
in the old lane, and the part after starts early in the new one. Where one side has less room, a lane opens or ends:
that is a split or a merge, and the track stays whole.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, dot, runs
from b2fmap.geometry.rays import RayHits
from b2fmap.geometry.segments import IS_PAINT
from b2fmap.lanes.paint import LEFT, MAY_CROSS, RIGHT, SIGN, Paint
from b2fmap.lanes.polylines import normals_of, spans
from b2fmap.lanes.settings import CHANGE, EDGE, TRACK, WIDTH
from b2fmap.lanes.tracks import NOBODY, Track


@dataclass(frozen=True, eq=False)
class Strand:
    """A track that keeps to one lane."""

    track: Track
    guest: bool = False  # it only shows a lane if no traffic comes the other way


@dataclass(frozen=True)
class _Change:
    rows: tuple[int, int]  # of the track, where it leaves the old lane's middle and reaches the new one's
    chords: tuple[int, int]  # of the line, beside those rows
    sides: tuple[int, int]  # of the line, on which the old and the new lane lie
    line: int
    allowed: bool

    @property
    def step(self) -> int:
        """Along the line's chords, in driving direction."""
        return 1 if self.chords[1] > self.chords[0] else -1


def _cleared(distance_m: Floats, room_m: float, track_ends: bool) -> int | None:
    """After how many steps a track that moves away from a line is in the middle of a lane, if it gets there."""
    settling = round(CHANGE.settled_m / TRACK.step_m)
    arrived = distance_m >= 0.45 * (room_m if np.isfinite(room_m) else WIDTH.usual_m)
    arrived[:-1] |= (np.diff(distance_m) <= 0) & (distance_m[:-1] > CHANGE.clear_m)
    steps = int(arrived.argmax()) if arrived.any() else len(distance_m) - 1
    if track_ends and len(distance_m) <= steps + settling:
        return steps
    after = distance_m[steps : steps + settling + 1]
    settles = len(after) > settling and after.min() > CHANGE.clear_m and after.max() < EDGE.furthest_m
    stays_over = distance_m[: steps + 1].min() >= 0 and distance_m[steps] > CHANGE.clear_m
    return steps if stays_over and (settles or np.isfinite(room_m)) else None


def _lasts(paint: Paint, during: Ints) -> bool:
    """Whether a line, with room on both sides, was there well before a crossing and is still there well after.

    Otherwise crossing it is likely the only way into or out of a lane, though it be solid.
    """
    margin = round(CHANGE.settled_m / TRACK.step_m)
    chords = np.arange(during.min() - margin, during.max() + margin + 1)
    if chords[0] < 0 or chords[-1] >= len(paint.chords) or np.ptp(paint.chords.line[chords]):
        return False
    return bool((paint.room_m[:, chords] > WIDTH.narrowest_m).all())


def _change(paint: Paint, beside: RayHits, last_before: int, normal: Floats, ends: tuple[int, int]) -> _Change | None:
    """The lane change, if it is one, of a track that meets one line in these hits and crosses it after one of them."""
    chord, chords = beside.segment[last_before], paint.chords
    offset_m = beside.offset_m * np.sign(beside.offset_m[last_before] - beside.offset_m[last_before + 1])
    to_the_left = beside.offset_m[last_before] > beside.offset_m[last_before + 1]
    old, new = (RIGHT, LEFT) if to_the_left == (dot(normal, chords.normal[chord]) > 0) else (LEFT, RIGHT)
    back = _cleared(offset_m[last_before::-1], paint.room_m[old, chord], beside.ray[0] == ends[0])
    on = _cleared(-offset_m[last_before + 1 :], paint.room_m[new, chord], beside.ray[-1] == ends[1])
    if back is None or on is None or not IS_PAINT[chords.type[chord]]:
        return None
    first, last = last_before - back, last_before + 1 + on
    during = beside.segment[first : last + 1]
    if during[0] == during[-1] or (paint.room_m[:, during] < WIDTH.narrowest_m).any(axis=0).mean() > 0.2:
        return None
    rows = int(beside.ray[first]) - ends[0], int(beside.ray[last]) - ends[0]
    allowed = bool(MAY_CROSS[:, chords.type[during]].any())
    if not allowed and not _lasts(paint, during):
        return None
    return _Change(rows, (int(during[0]), int(during[-1])), (old, new), int(chords.line[chord]), allowed)


def _changes(paint: Paint, tracks: list[Track]) -> list[list[_Change]]:
    """Of each track, in order."""
    label = np.repeat(np.arange(len(tracks)), [len(track) for track in tracks])
    points = np.concatenate([track.points for track in tracks])
    normals, ends = normals_of(points, label), spans(label)
    hits = paint.hits(points, normals)
    hits = hits[np.argsort(paint.chords.line[hits.segment], kind="stable")]
    follows = (np.diff(hits.ray) == 1) & (np.diff(label[hits.ray]) == 0) & (np.abs(np.diff(hits.offset_m)) < 1.5)
    follows &= (np.diff(paint.chords.line[hits.segment]) == 0) & (np.abs(np.diff(hits.segment)) < 20)
    breaks = np.concatenate([[0], np.flatnonzero(~follows) + 1, [len(hits)]])
    crossings = np.flatnonzero(follows & np.diff(hits.offset_m > 0))
    found: list[list[_Change]] = [[] for _ in tracks]
    for hit in crossings[np.argsort(hits.ray[crossings], kind="stable")]:
        ray, after = hits.ray[hit], np.searchsorted(breaks, hit, "right")
        (start, stop), earlier = ends[label[ray]], found[label[ray]]
        if earlier and ray - start < earlier[-1].rows[1]:
            continue  # the other half of a double line
        beside = hits[breaks[after - 1] : breaks[after]]
        if change := _change(paint, beside, int(hit - breaks[after - 1]), normals[ray], (start, stop - 1)):
            earlier.append(change)
    return found


def _width_m(paint: Paint, change: _Change, side: int) -> float:
    room_m = paint.room_m[side, min(change.chords) : max(change.chords) + 1]
    return float(np.median(room_m[np.isfinite(room_m)])) if np.isfinite(room_m).any() else WIDTH.usual_m


def _along(paint: Paint, change: _Change, side: int, chords: Ints, like: Track) -> Track:
    """The middle of the lane on one side of some chords. `like` is one row of the track that it stands in for."""
    points = paint.chords.middle[chords]
    points[:, :2] += SIGN[side] * _width_m(paint, change, side) / 2 * paint.chords.normal[chords]
    rows = like[np.zeros(len(chords), np.intp)]
    return Track(points, rows.sigma_m, np.full(len(chords), NOBODY), rows.visit, rows.date, rows.doubtful)


def _between(first: int, last: int, step: int) -> Ints:
    return np.arange(first, last + step, step)


def _undriven(paint: Paint, change: _Change, onward: bool, like: Track) -> list[Strand]:
    """The old lane after a change, or the new one before it, for as long as the paint shows it unchanged."""
    side, step = change.sides[not onward], change.step if onward else -change.step
    line = np.flatnonzero(paint.chords.line == change.line)[::step]
    chords = line[step * line >= step * change.chords[not onward]]
    steady = np.abs(paint.room_m[side, chords] - _width_m(paint, change, side)) < CHANGE.steady_m
    # Beside a solid line, what carries on from an acceleration lane is the hard shoulder.
    steady &= MAY_CROSS[:, paint.chords.type[chords]].any(axis=0)
    worn = ~np.isfinite(paint.room_m[side, chords])
    for start, stop in runs(worn):
        steady[start:stop] = stop < len(chords) and steady[stop] and (stop - start) * TRACK.step_m < EDGE.worn_m
    chords = chords[: np.append(steady, False).argmin()][:: 1 if onward else -1]
    return [Strand(_along(paint, change, side, chords, like), guest=True)] if len(chords) > 1 else []


def _strands(paint: Paint, track: Track, changes: list[_Change]) -> tuple[list[Strand], list[Strand]]:
    driven, undriven = [], []
    for before, after in zip([None, *changes], [*changes, None]):
        start, stop = before.rows[1] + 1 if before else 0, after.rows[0] if after else len(track)
        parts, guest = [track[start:stop]], False
        if before:
            like = track[before.rows[1] : before.rows[1] + 1]
            guest = bool(after and after.line == before.line and after.sides[1] == before.sides[0])
            if after and guest:  # the lane that it left and came back to went on meanwhile
                chords = _between(before.chords[0], after.chords[1], before.step)
                undriven.append(Strand(_along(paint, before, before.sides[0], chords, like)))
            if not before.allowed and (guest or _ends_beside(paint, before, track)) and _verge(paint, before):
                continue
            parts.insert(0, _along(paint, before, before.sides[1], _between(*before.chords, before.step), like))
        if after:
            like = track[after.rows[0] : after.rows[0] + 1]
            parts.append(_along(paint, after, after.sides[0], _between(*after.chords, after.step), like))
        if before and after and stop <= start:  # straight on over the next line: the two stand-ins overlap
            driven += [Strand(part, guest) for part in parts[::2]]
        else:
            driven.append(Strand(Track.concatenate(parts), guest))
        if not guest or (stop - start) * TRACK.step_m > CHANGE.overtaking_m:
            undriven += _undriven(paint, before, False, parts[0][:1]) if before else []
            undriven += _undriven(paint, after, True, parts[-1][:1]) if after else []
    return driven, undriven


def _ends_beside(paint: Paint, change: _Change, track: Track) -> bool:
    """Whether the track ends soon after a change, still beside the line that it crossed."""
    line = paint.chords.middle[paint.chords.line == change.line]
    beside = np.linalg.norm(line[:, :2] - track.points[-1, :2], axis=1).min() < WIDTH.usual_m
    return bool(beside and (len(track) - change.rows[1]) * TRACK.step_m < CHANGE.stopping_m)


def _verge(paint: Paint, change: _Change) -> bool:
    """Whether the new side has no paint beyond it, as a hard shoulder or a lay-by has none."""
    chords = _between(*change.chords, change.step)
    hits = paint.hits(paint.chords.middle[chords], paint.chords.normal[chords])
    beyond = SIGN[change.sides[1]] * hits.offset_m > WIDTH.double_line_m
    return IS_PAINT[paint.chords.type[hits.segment[beyond]]].sum() < len(chords) / 2


def _telling(undriven: list[Strand], driven: list[Strand]) -> list[Strand]:
    """Those that show more than the driven strands do. On a busy road that is few, and the others only cost time."""

    def poses(strands: list[Strand]) -> tuple[Floats, Ints]:
        label = np.repeat(np.arange(len(strands)), [len(strand.track) for strand in strands])
        points = np.concatenate([strand.track.points for strand in strands])
        return np.column_stack([points, TRACK.step_m * normals_of(points, label)]), label

    (known, _), (asked, label) = poses([strand for strand in driven if not strand.guest] or driven), poses(undriven)
    tree = cKDTree(known, balanced_tree=False, compact_nodes=False)
    new = np.isinf(tree.query(asked, distance_upper_bound=0.7 * TRACK.step_m)[0])
    return [undriven[index] for index in np.unique(label[new])]


def lane_keeping(paint: Paint, tracks: list[Track]) -> list[Strand]:
    """The tracks cut at their lane changes, followed by the stretches of lane that only the paint shows."""
    parts = [_strands(paint, track, changes) for track, changes in zip(tracks, _changes(paint, tracks))]
    driven, undriven = ([s for part in parts for s in part[kind] if len(s.track) > 1] for kind in (0, 1))
    return driven + _telling(undriven, driven) if driven and undriven else driven
