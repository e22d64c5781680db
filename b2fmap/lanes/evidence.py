"""What fusion hands on to the lanes: the drives, lines and speed signs of one window, in its tile's frame."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, groups, norm
from b2fmap.formats.sign_meanings import meaning_of, posted_limit
from b2fmap.lanes.polylines import NONE

if TYPE_CHECKING:  # the process that hands out tasks uses this module, and should not load the compiler
    from b2fmap.fusion.lines import FusedLine
    from b2fmap.fusion.signs import FusedSign
    from b2fmap.scene.tables import Scene, Tracks

_END_OF_LIMIT = re.compile(
    r"end_(of_)?(all_)?(speed_?limits?|max_?speed|restrictions)(_\w+)?"
    r"|(speed_?limit|max_?speed)(_\w+)?_(end|none)(_\w+)?"
    r"|no_speed_limit|national_speed_limit"
)


@dataclass(frozen=True, eq=False)
class SpeedSign:
    point: Floats  # (3,)
    limit_kmh: float | None  # None at the end of a limit
    seen_from: Floats  # (n, 3) where each drive that saw it passed it
    forward: Floats  # (n, 2) which way it pointed there


@dataclass(frozen=True, eq=False)
class Evidence:
    # A row for each station:
    points: Floats  # (n, 3) on the road's surface
    forward: Floats  # (n, 2) where the vehicle pointed
    sigma_m: Floats  # horizontal error left after alignment
    speed_m_s: Floats  # on the way to the next station, and NaN if there is none
    drive: Ints
    vehicle: Ints  # NONE if the drive names none
    run: Ints  # labels of the stretches of consecutive stations
    visit: Ints  # labels of the stretches that pass no place twice
    date: Floats
    doubtful: Mask  # it does not fit the other drives, or the road has changed since
    # A row for each control point:
    line: Ints
    control_points: Floats  # (m, 3)
    type: Ints  # of the span that starts here

    speed_signs: tuple[SpeedSign, ...]
    stop_lines: Floats  # (k, 2, 3) the left and the right end, for the traffic that stops


def speed_signs_of(scene: "Scene", signs: Sequence["FusedSign"]) -> tuple[SpeedSign, ...]:
    """The signs that set or end a speed limit. They were fused from this scene."""
    found = []
    for sign in signs:
        type = scene.sign_types[sign.type]
        limit = posted_limit(type)
        if limit or _END_OF_LIMIT.fullmatch(meaning_of(type)):
            limit_kmh = round(float(limit.kmh), 1) if limit else None
            seen_from = _on_the_road(scene)[sign.rows]
            found.append(SpeedSign(sign.point, limit_kmh, seen_from, scene.tracks.forward[sign.rows, :2]))
    return tuple(found)


def _on_the_road(scene: "Scene") -> Floats:
    """The stations at the height of their drives' lines, for the poses may be those of an antenna on the roof."""
    tracks = scene.tracks
    rows = scene.controls.row.round().astype(np.intp)
    *_, rise_m = (scene.controls.points - tracks.points[rows]).T
    drive = tracks.drive[rows]
    lift_m = np.zeros(len(scene.drives))
    for members in groups(drive):
        lift_m[drive[members[0]]] = np.median(rise_m[members])
    return tracks.points + lift_m[tracks.drive, None] * [0, 0, 1]


def _speeds_m_s(tracks: "Tracks") -> Floats:
    seconds = np.diff(tracks.t)
    seconds[(np.diff(tracks.run) != 0) | (seconds <= 0)] = np.nan
    return np.append(norm(np.diff(tracks.points, axis=0)) / seconds, np.nan)


def evidence_of(
    scene: "Scene",
    doubtful: Mask,
    lines: list["FusedLine"],
    speed_signs: tuple[SpeedSign, ...] = (),
    stop_lines: Sequence[Floats] = (),
) -> Evidence:
    tracks = scene.tracks
    horizontal_m, _ = tracks.sigma_m.T
    named = np.array([name is not None for name in scene.vehicles])[tracks.vehicle]
    return Evidence(
        points=_on_the_road(scene).astype(np.float32),
        forward=tracks.forward[:, :2].astype(np.float16),
        sigma_m=horizontal_m.astype(np.float16),
        speed_m_s=_speeds_m_s(tracks).astype(np.float16),
        drive=np.unique(tracks.drive, return_inverse=True)[1].astype(np.int32),
        vehicle=np.where(named, np.unique(tracks.vehicle, return_inverse=True)[1], NONE).astype(np.int32),
        run=tracks.run.astype(np.int32),
        visit=scene.visit.astype(np.int32),
        date=tracks.date.round(),
        doubtful=doubtful,
        line=np.repeat(np.arange(len(lines), dtype=np.int32), [len(line.spline.points) for line in lines]),
        control_points=np.vstack([np.zeros((0, 3)), *(line.spline.points for line in lines)]).astype(np.float32),
        type=np.concatenate([[], *(np.pad(line.type, (0, 2), "edge") for line in lines)]).astype(np.int8),
        speed_signs=speed_signs,
        stop_lines=np.array(stop_lines, np.float32).reshape(-1, 2, 3),
    )
