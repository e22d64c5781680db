"""A window's passes, put in their lanes and sorted into those that give the shape and those that do not."""

from dataclasses import dataclass, replace

import numpy as np

from b2fmap.alignment.crowd import Crowd
from b2fmap.alignment.lane_choice import choose_lanes
from b2fmap.alignment.transects import passages_of
from b2fmap.arrays import Ints, Mask
from b2fmap.pipeline.reports import findings
from b2fmap.pipeline.results import Finding
from b2fmap.pipeline.selection import copies, needed
from b2fmap.pipeline.window import Window
from b2fmap.scene.summaries import SPACING_STATIONS
from b2fmap.scene.tables import Scene, Tracks, station_keys

_MOSTLY = 4  # a drive with this many copied stations for each of its own is a copy


@dataclass(frozen=True, eq=False)
class Passes:
    """A window's passes, once they are in their lanes."""

    tracks: Tracks  # of all
    surplus: Mask
    registered: Mask
    scene: Scene  # of those that give the shape
    crowd: Crowd


def _nearest(keys: Ints, wanted: Ints) -> tuple[Ints, Mask]:
    """The nearest of sorted station keys to each of some others, and whether it is near enough to stand for it."""
    nearest = np.searchsorted((keys[1:] + keys[:-1]) // 2, wanted)
    return nearest, np.abs(keys[nearest] - wanted) <= max(SPACING_STATIONS)


def _choose(window: Window) -> tuple[Passes, Tracks]:
    """The choice, and the stations that it left out for repeating another drive."""
    tracks = window.tracks()
    keys = station_keys(tracks.drive, tracks.number)
    passages = passages_of(window.summaries())
    choice = choose_lanes(passages)
    row, within = _nearest(keys, station_keys(passages.drive, np.rint(passages.station)))
    near = np.isin(passages.transect, passages.transect[within])
    passages, choice, date = passages[near], choice[near], tracks.date[row[near]]

    surplus = np.zeros(len(tracks), bool)
    if len(passages):
        passage, summarised = _nearest(station_keys(passages.drive, np.rint(passages.station)), keys)
        surplus = summarised & ~needed(passages, passages.offset_m + choice.shift_m, date)[passage]
    scene = window.scene(keys[~surplus])
    repeated = copies(scene)
    duplicates = scene.tracks[repeated]
    scene = scene.only(~repeated) if repeated.any() else scene
    crowd = Crowd(scene, passages, choice)
    registered = ~surplus | crowd.registered[passage] if len(passages) else ~surplus
    return Passes(tracks, surplus, registered, scene, crowd), duplicates


def choose_passes(window: Window) -> tuple[Passes, list[Finding]]:
    """Copies would fill the quotas and count twice in the position, so the choice is made again without them."""
    found: list[Finding] = []
    while True:
        choice, duplicates = _choose(window)
        found += findings(
            window.tile, replace(choice.scene, tracks=duplicates), duplicate=np.ones(len(duplicates), bool)
        )
        copied, own = (
            np.bincount(each.drive, minlength=len(window.drives)) for each in (duplicates, choice.scene.tracks)
        )
        mostly_copied = {window.drives[drive] for drive in np.flatnonzero(copied > _MOSTLY * own)}
        if not mostly_copied:
            return choice, found
        window = Window(
            window.tile, [each for each in window.excerpts if each.drive not in mostly_copied], window.halo_m
        )
