"""What fusion hands on to the lanes: the tracks and lines of one window, in its tile's frame."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask

if TYPE_CHECKING:  # the process that hands out tasks uses this module, and should not load the compiler
    from b2fmap.fusion.lines import FusedLine
    from b2fmap.scene.tables import Scene


@dataclass(frozen=True, eq=False)
class Evidence:
    # A row for each station:
    points: Floats  # (n, 3)
    forward: Floats  # (n, 2) where the vehicle pointed
    sigma_m: Floats  # horizontal error left after alignment
    drive: Ints
    run: Ints  # labels of the stretches of consecutive stations
    visit: Ints  # labels of the stretches that pass no place twice
    date: Floats
    doubtful: Mask  # it does not fit the other drives, or the road has changed since
    # A row for each control point:
    line: Ints
    control_points: Floats  # (m, 3)
    type: Ints  # of the span that starts here


def evidence_of(scene: "Scene", doubtful: Mask, lines: list["FusedLine"]) -> Evidence:
    tracks = scene.tracks
    return Evidence(
        points=tracks.points.astype(np.float32),
        forward=tracks.forward[:, :2].astype(np.float16),
        sigma_m=tracks.sigma_m[:, 0].astype(np.float16),
        drive=np.unique(tracks.drive, return_inverse=True)[1].astype(np.int32),
        run=tracks.run.astype(np.int32),
        visit=scene.visit.astype(np.int32),
        date=tracks.date.round(),
        doubtful=doubtful,
        line=np.repeat(np.arange(len(lines), dtype=np.int32), [len(line.spline.points) for line in lines]),
        control_points=np.vstack([np.zeros((0, 3)), *(line.spline.points for line in lines)]).astype(np.float32),
        type=np.concatenate([[], *(np.pad(line.type, (0, 2), "edge") for line in lines)]).astype(np.int8),
    )
