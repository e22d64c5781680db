"""Putting excerpts together again as the scene of one tile and its surroundings."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from b2fmap.arrays import Floats, Ints, left_of
from b2fmap.geometry.geodesy import LocalFrame, rotate_covariances
from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.excerpts import Excerpt
from b2fmap.scene.stations import STATION_STEP_M
from b2fmap.scene.summaries import NO_LINE, OFFSET_STEP_M, Summaries
from b2fmap.scene.tables import (
    Controls,
    JunctionSightings,
    Scene,
    Signs,
    Tracks,
    keep_controls,
    label_runs,
    label_visits,
    nearest_row,
    station_keys,
)

COVARIANCE_FLOOR_M = 0.03  # no detector is better, whatever it claims


def _covariances(frame: LocalFrame, positions: Floats, covariances_enu: Floats) -> Floats:
    local = rotate_covariances(frame.rotations_from_enu(positions), covariances_enu.astype(float))
    return local + COVARIANCE_FLOOR_M**2 * np.eye(3)


class Window:
    """The drives that come within `halo_m` of a tile, in the tile's frame.

    Drives are in order of date and id, which makes every later step independent of the order of uploads.
    One with a wrong clock gets the date of the oldest that has a right one.
    """

    def __init__(self, tile: WorkTile, excerpts: Iterable[Excerpt], halo_m: float) -> None:
        self.tile = tile
        self.frame = tile.frame()
        self.halo_m = halo_m
        self.excerpts = sorted(
            (excerpt for excerpt in excerpts if tile.outside_m(excerpt.stations["position"]).min() <= halo_m),
            key=lambda excerpt: (not excerpt.wrong_clock, excerpt.started, excerpt.drive, excerpt.tile),
        )
        self._of_drive = list({excerpt.drive: excerpt for excerpt in self.excerpts}.values())
        self.drives = tuple(excerpt.drive for excerpt in self._of_drive)
        self._index = {drive: i for i, drive in enumerate(self.drives)}
        self._wrong_clock = np.array([excerpt.wrong_clock for excerpt in self._of_drive], bool)
        self._started = np.array([excerpt.started for excerpt in self._of_drive])
        if not self._wrong_clock.all():
            self._started[self._wrong_clock] = self._started[~self._wrong_clock].min()

        keys = [(each.vehicle, None) if each.vehicle else (None, each.drive) for each in self._of_drive]
        numbers = {key: i for i, key in enumerate(dict.fromkeys(keys))}
        self.vehicles = tuple(name for name, _ in numbers)
        self._vehicle = np.array([numbers[key] for key in keys], np.intp)

    def _gathered(self, excerpts: list[Excerpt], table: str, *order_by: str) -> tuple[NDArray[np.void], Ints, Ints]:
        """The rows of one of the excerpts' tables in order, their drives, and where each stood before."""
        parts = [getattr(excerpt, table) for excerpt in excerpts]
        rows = np.concatenate(parts)
        drive = np.repeat([self._index[excerpt.drive] for excerpt in excerpts], [len(part) for part in parts])
        order = np.lexsort([*(rows[column] for column in reversed(order_by)), drive])
        return rows.take(order), drive[order], order

    def summaries(self) -> Summaries:
        rows, drive, _ = self._gathered(self.excerpts, "summary", "number")
        once = np.diff(station_keys(drive, rows["number"]), prepend=-1) > 0
        rows = rows.compress(once)
        drive = drive[once]
        number = rows["number"].astype(np.intp)
        stations = rows["stations"].astype(np.intp)
        # Contexts may leave a gap, if the drive left the window and came back.
        broken = np.diff(station_keys(drive, rows["run"]), prepend=-1) != 0
        broken |= np.diff(number, prepend=0) > 2 * stations
        heading = rows["heading_mrad"] / 1000
        forward_enu = np.column_stack([np.cos(heading), np.sin(heading), np.zeros(len(rows))])
        return Summaries(
            drive=drive,
            vehicle=self._vehicle[drive],
            number=number,
            run=np.cumsum(broken) - 1,
            length_m=stations * STATION_STEP_M,
            points=self.frame.to_local(rows["position"])[:, :2],
            left=left_of(np.einsum("nij,nj->ni", self.frame.rotations_from_enu(rows["position"]), forward_enu)),
            sigma_m=rows["sigma_m"].astype(float),
            has_gnss=rows["has_gnss"],
            reach_m=rows["reach_m"].astype(float),
            offsets_m=np.where(rows["offsets"] == NO_LINE, np.nan, rows["offsets"] * OFFSET_STEP_M),
            types=rows["types"].astype(np.intp),
        )

    def _tracks(self, stations: NDArray[np.void], drive: Ints) -> Tracks:
        to_frame = self.frame.rotations_from_enu(stations["position"])
        return Tracks(
            drive=drive,
            vehicle=self._vehicle[drive],
            number=stations["number"].astype(np.intp),
            t=stations["t"],
            date=self._started[drive] + stations["t"],
            dated=~self._wrong_clock[drive],
            points=self.frame.to_local(stations["position"]),
            forward=np.einsum("nij,nj->ni", to_frame, stations["forward_enu"]),
            sigma_m=stations["sigma_m"].astype(float),
            has_gnss=stations["has_gnss"],
            reach_m=stations["reach_m"].astype(float),
            detects_signs=stations["detects_signs"],
            detects=np.array([excerpt.detects for excerpt in self._of_drive])[drive],
            lane_uncertain=np.zeros(len(drive), bool),
        )

    def tracks(self) -> Tracks:
        """The stations of all drives, without what they saw."""
        stations, drive, _ = self._gathered(self.excerpts, "stations", "number")
        inside = self.tile.outside_m(stations["position"]) <= self.halo_m
        return self._tracks(stations.compress(inside), drive[inside])

    def scene(self, only: Ints | None = None) -> Scene:
        """The stations, and all that they saw. `only` has the `station_keys` of those that are wanted."""
        excerpts = self.excerpts
        if only is not None:
            drives = set(np.unique(only // station_keys(1, 0)).tolist())
            excerpts = [excerpt for excerpt in excerpts if self._index[excerpt.drive] in drives]
        stations, drive, _ = self._gathered(excerpts, "stations", "number")
        keys = station_keys(drive, stations["number"])
        wanted = self.tile.outside_m(stations["position"]) <= self.halo_m
        if only is not None:
            wanted &= np.isin(keys, only)
        tracks = self._tracks(stations.compress(wanted), drive[wanted])
        keys = keys[wanted]

        def seen(table: str, *order_by: str) -> tuple[NDArray[np.void], Floats, Ints]:
            """The rows that these stations saw, the fractional row of Tracks for each, and where it stood before."""
            rows, drive, order = self._gathered(excerpts, table, *order_by)
            number = np.round(rows["station"])
            row = np.minimum(np.searchsorted(keys, station_keys(drive, number)), len(keys) - 1)
            found = keys[row] == station_keys(drive, number)
            beyond = rows["station"] - number
            leaning = np.clip(row + np.sign(beyond).astype(np.intp), 0, len(keys) - 1)
            fractional = row + np.where(np.abs(keys[leaning] - keys[row]) == 1, beyond, 0.0)
            return rows.compress(found), fractional[found], order[found]

        names = [name for excerpt in excerpts for name in excerpt.sign_types]
        sign_types, sign_type = np.unique(np.array(names, object), return_inverse=True)
        rows, row, order = seen("signs", "index")
        signs = Signs(
            type=sign_type[order],
            row=row,
            points=self.frame.to_local(rows["position"]),
            covariances=_covariances(self.frame, rows["position"], rows["covariance"]),
        )
        rows, row, _ = seen("junctions", "index")
        junctions = JunctionSightings(
            kind=rows["kind"].astype(np.intp),
            row=row,
            corners=self.frame.to_local(rows["corners"]),
            covariances=_covariances(self.frame, rows["corners"][:, 0], rows["covariance"]),
        )
        rows, row, _ = seen("controls", "line", "index")
        line = station_keys(tracks.drive[nearest_row(row)], rows["line"])
        controls = Controls(
            line=label_runs(line, rows["index"]),
            type=rows["type"].astype(np.intp),
            colour=rows["colour"].astype(np.intp),
            row=row,
            points=self.frame.to_local(rows["position"]),
            covariances=_covariances(self.frame, rows["position"], rows["covariance"]),
        )
        controls = keep_controls(controls, np.ones(len(controls), bool))
        return Scene(
            self.drives, self.vehicles, tuple(sign_types), tracks, controls, signs, junctions, label_visits(tracks)
        )


def assemble(tile: WorkTile, excerpts: Iterable[Excerpt], halo_m: float) -> Scene | None:
    """Everything seen from within `halo_m` of the tile. None if there is nothing."""
    window = Window(tile, excerpts, halo_m)
    return window.scene() if window.excerpts else None
