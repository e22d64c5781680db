"""Putting excerpts together again as the scene of one tile and its surroundings."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from b2fmap.arrays import Floats, Ints, Mask, ramp
from b2fmap.geometry.geodesy import LocalFrame, rotate_covariances
from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.excerpts import Excerpt
from b2fmap.pipeline.results import TileAlignment
from b2fmap.scene.tables import Controls, JunctionSightings, PoseCorrections, Scene, Signs, Tracks, label_runs

BLEND_M = 120.0  # a window's corrections fade out over this distance either side of its tile's border
COVARIANCE_FLOOR_M = 0.03  # no detector is better, whatever it claims
_STATIONS_PER_DRIVE = 2**32


def _station_keys(drive: Ints | int, number: Floats | Ints) -> Floats:
    return np.asarray(drive, dtype=float) * _STATIONS_PER_DRIVE + number


def _covariances(frame: LocalFrame, positions: Floats, covariances_enu: Floats) -> Floats:
    local = rotate_covariances(frame.rotations_from_enu(positions), covariances_enu.astype(float))
    return local + COVARIANCE_FLOOR_M**2 * np.eye(3)


def _vehicles(drives: list[Excerpt]) -> tuple[tuple[str | None, ...], Ints]:
    """The vehicles' names, and the index of each drive's."""
    keys = [(excerpt.vehicle, None) if excerpt.vehicle else (None, excerpt.drive) for excerpt in drives]
    index = {key: i for i, key in enumerate(dict.fromkeys(keys))}
    return tuple(name for name, _ in index), np.array([index[key] for key in keys])


def assemble(tile: WorkTile, excerpts: Iterable[Excerpt], halo_m: float) -> Scene | None:
    """Everything seen from within `halo_m` of the tile, in the tile's frame. None if there is nothing.

    Drives come in order of date and id, which makes every later step independent of the order of uploads.
    """
    near = [excerpt for excerpt in excerpts if tile.outside_m(excerpt.stations["position"]).min() <= halo_m]
    if not near:
        return None
    near.sort(key=lambda excerpt: (excerpt.started, excerpt.drive, excerpt.tile))
    drives = tuple(drive for drive, _ in groupby(excerpt.drive for excerpt in near))
    index = {drive: i for i, drive in enumerate(drives)}
    frame = tile.frame()

    def gathered(table: str, *order_by: str) -> tuple[np.ndarray, Ints, Ints]:
        parts = [getattr(excerpt, table) for excerpt in near]
        rows, drive = np.concatenate(parts), np.repeat([index[e.drive] for e in near], [len(part) for part in parts])
        order = np.lexsort([*(rows[column] for column in reversed(order_by)), drive])
        return rows[order], drive[order], order

    stations, drive, _ = gathered("stations", "number")
    of_drive = list({excerpt.drive: excerpt for excerpt in near}.values())
    started = np.array([excerpt.started for excerpt in of_drive])
    vehicles, vehicle = _vehicles(of_drive)
    tracks = Tracks(
        drive=drive,
        vehicle=vehicle[drive],
        number=stations["number"].astype(np.intp),
        t=stations["t"],
        date=started[drive] + stations["t"],
        points=frame.to_local(stations["position"]),
        forward=np.einsum("nij,nj->ni", frame.rotations_from_enu(stations["position"]), stations["forward_enu"]),
        sigma_m=stations["sigma_m"].astype(float),
        has_gnss=stations["has_gnss"],
        reach_m=stations["reach_m"].astype(float),
        detects_signs=stations["detects_signs"],
        detects=np.array([excerpt.detects for excerpt in of_drive])[drive],
        lane_uncertain=np.zeros(len(drive), bool),
    )
    keys = _station_keys(tracks.drive, tracks.number)

    def rows_of(drive: Ints, station: Floats) -> Floats:
        row = np.searchsorted(keys, _station_keys(drive, np.round(station)))
        leaning = np.clip(row + np.sign(station - np.round(station)).astype(np.intp), 0, len(keys) - 1)
        return row + np.where(np.abs(keys[leaning] - keys[row]) == 1, station - np.round(station), 0.0).astype(float)

    controls, drive, _ = gathered("controls", "line", "index")
    lines = Controls(
        line=label_runs(drive * _STATIONS_PER_DRIVE + controls["line"], controls["index"]),
        type=controls["type"].astype(np.intp),
        colour=controls["colour"].astype(np.intp),
        row=rows_of(drive, controls["station"]),
        points=frame.to_local(controls["position"]),
        covariances=_covariances(frame, controls["position"], controls["covariance"]),
    )
    signs, drive, order = gathered("signs", "index")
    names = [name for excerpt in near for name in excerpt.sign_types]
    sign_types = {name: i for i, name in enumerate(sorted(set(names)))}
    seen = Signs(
        type=np.array([sign_types[name] for name in names], dtype=np.intp)[order],
        row=rows_of(drive, signs["station"]),
        points=frame.to_local(signs["position"]),
        covariances=_covariances(frame, signs["position"], signs["covariance"]),
    )
    rows, drive, _ = gathered("junctions", "index")
    junctions = JunctionSightings(
        kind=rows["kind"].astype(np.intp),
        row=rows_of(drive, rows["station"]),
        corners=frame.to_local(rows["corners"]),
        covariances=_covariances(frame, rows["corners"][:, 0], rows["covariance"]),
    )
    scene = Scene(drives, vehicles, tuple(sign_types), tracks, lines, seen, junctions, tracks.run)
    return scene.only(tile.outside_m(stations["position"]) <= halo_m)


def blend_weight(tile: WorkTile, positions: Floats) -> Floats:
    """How much the tile's window has to say at each position: a half on its border."""
    fade = ramp(tile.beyond_m(positions), BLEND_M, -BLEND_M)
    return (fade * fade * (3 - 2 * fade)).prod(axis=1)


def aligned(tile: WorkTile, scene: Scene, alignments: Mapping[WorkTile, TileAlignment]) -> tuple[Scene, Floats]:
    """The scene moved by the blend of the windows' corrections, and how far each of its stations went.

    Drives that agree in every window agree in the blend, so borders leave no seam. A station that one of its
    windows left out would not, and is dropped. `sigma_m` becomes the error that is left after alignment.
    """
    frame, tracks = tile.frame(), scene.tracks
    positions = frame.to_geodetic(tracks.points)
    keys = _station_keys(tracks.drive, tracks.number)
    index = {drive: i for i, drive in enumerate(scene.drives)}
    total, given, due = np.zeros((len(keys), 8)), np.zeros(len(keys)), np.zeros(len(keys))
    for window in sorted(set(alignments) & set(tile.block())):
        corrections = [c for c in alignments[window].corrections if c.drive in index]
        if not corrections:
            continue
        weight = blend_weight(window, positions)
        due += weight
        wanted = np.concatenate([_station_keys(index[c.drive], c.station) for c in corrections])
        values = np.concatenate(
            [np.column_stack([c.shift_enu, c.rotation_enu, c.sigma_m, c.lateral_scale]) for c in corrections]
        )
        _, rows, found = np.intersect1d(keys, wanted, return_indices=True)
        total[rows] += weight[rows, None] * values[found]
        given[rows] += weight[rows]
    total /= np.maximum(given, 1e-12)[:, None]
    to_frame = frame.rotations_from_enu(positions)
    shift, turn = (np.einsum("nij,nj->ni", to_frame, total[:, part]) for part in (slice(0, 3), slice(3, 6)))
    moved = scene.moved(PoseCorrections(shift, turn, total[:, 7]))
    moved = replace(moved, tracks=replace(moved.tracks, sigma_m=np.column_stack([total[:, 6], tracks.sigma_m[:, 1]])))
    kept: Mask = given > 0.9 * due
    return moved.only(kept), shift[kept]
