"""A drive cut into its passes through work tiles, so that a job reads only what is near it."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from b2fmap.arrays import arc_length, groups
from b2fmap.drive import LINE_COLOURS, LINE_TYPES, Drive
from b2fmap.geometry.geodesy import to_ecef
from b2fmap.geometry.grid import WorkTile, tile_keys
from b2fmap.pipeline import clocks
from b2fmap.pipeline.driving import driven_part
from b2fmap.pipeline.results import Finding, bbox_of
from b2fmap.pipeline.rounding import rounded
from b2fmap.scene.stations import SETTINGS, StationFinder, stations_of
from b2fmap.scene.summaries import summary_of, with_context
from b2fmap.scene.thinning import all_thinned, uncrowded

ALIGNMENT_HALO_M = 350.0  # enough road beyond the blend for signs and bends to settle the lane

CONTROL = np.dtype(
    [
        ("line", "<i4"),
        ("index", "<i4"),
        ("type", "u1"),  # into LINE_TYPES
        ("colour", "u1"),  # into LINE_COLOURS
        ("station", "<f8"),
        ("position", "<f8", (3,)),
        ("covariance", "<f4", (3, 3)),
    ]
)
SIGN = np.dtype([("index", "<i4"), ("station", "<f8"), ("position", "<f8", (3,)), ("covariance", "<f4", (3, 3))])
JUNCTION = np.dtype(
    [
        ("index", "<i4"),
        ("kind", "u1"),  # into JUNCTION_KINDS
        ("station", "<f8"),
        ("corners", "<f8", (4, 3)),
        ("covariance", "<f4", (3, 3)),
    ]
)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The stations of one drive in one tile, with the control points and signs that they saw."""

    drive: str
    vehicle: str | None
    started: float  # seconds since 1970
    wrong_clock: bool
    tile: int
    stations: NDArray[np.void]  # rows of STATION
    summary: NDArray[np.void]  # rows of SUMMARY, which go on far beyond the tile
    controls: NDArray[np.void]  # rows of CONTROL
    signs: NDArray[np.void]  # rows of SIGN
    sign_types: tuple[str, ...]
    junctions: NDArray[np.void]  # rows of JUNCTION
    detects: tuple[bool, ...]  # whether the vehicle has a detector for each of JUNCTION_KINDS
    findings: tuple[Finding, ...] = ()

    @property
    def bbox(self) -> tuple[float, float, float, float]:
        """Of the stations: west, south, east and north."""
        return bbox_of(self.stations["position"])


def _controls(drive: Drive, finder: StationFinder) -> tuple[NDArray[np.void], NDArray[np.void], float]:
    """The control points within sight of the track, those beyond, and how far the detector reaches."""
    if not drive.lines:
        return np.zeros(0, CONTROL), np.zeros(0, CONTROL), 0.0
    lines, points = all_thinned(drive.lines)
    counts = np.array([len(line.control_points) for line in lines], dtype=np.intp)
    controls = np.zeros(counts.sum(), CONTROL)
    starts = np.cumsum(counts) - counts
    controls["line"] = np.repeat(np.arange(len(counts)), counts)
    controls["index"] = np.arange(len(controls)) - np.repeat(starts, counts)
    controls["type"] = np.repeat([LINE_TYPES.index(line.type) for line in lines], counts)
    controls["colour"] = np.repeat([LINE_COLOURS.index(line.colour) for line in lines], counts)
    controls["position"] = np.concatenate([line.control_points for line in lines])
    controls["covariance"] = np.concatenate([line.covariances for line in lines], dtype=np.float32)
    times = np.array([line.t or (np.nan, np.nan) for line in lines])
    controls["station"], distance_m = finder.locate(points, finder.rows_along(points, counts, times))
    kept, in_sight = uncrowded(controls["station"], controls["line"]), distance_m <= SETTINGS.sight_m
    seen = controls.compress(kept & in_sight)  # several times quicker than indexing, for rows with fields
    return seen, controls.compress(kept & ~in_sight), finder.reach_m(points[kept & in_sight], seen["station"])


def _signs(drive: Drive, finder: StationFinder) -> NDArray[np.void]:
    signs = np.zeros(len(drive.signs), SIGN)
    if not drive.signs:
        return signs
    signs["index"] = np.arange(len(signs))
    signs["position"] = [sign.position for sign in drive.signs]
    signs["covariance"] = [sign.covariance for sign in drive.signs]
    expected = finder.row_at(np.array([np.nan if sign.t is None else sign.t for sign in drive.signs]))
    signs["station"], distance_m = finder.locate(to_ecef(signs["position"]), expected)
    return signs[(distance_m <= SETTINGS.sight_m) & uncrowded(signs["station"], signs["index"])]


def _junctions(drive: Drive, finder: StationFinder) -> NDArray[np.void]:
    by_kind = (
        [(seen.t, seen.ends[[0, 1, 1, 0]], seen.covariance) for seen in drive.stop_lines or ()],
        [(seen.t, seen.corners, seen.covariance) for seen in drive.crosswalks or ()],
        [(seen.t, np.tile(seen.position, (4, 1)), seen.covariance) for seen in drive.traffic_lights or ()],
    )
    counts = [len(sightings) for sightings in by_kind]
    rows = np.zeros(sum(counts), JUNCTION)
    if not len(rows):
        return rows
    times, rows["corners"], rows["covariance"] = zip(*chain(*by_kind))
    rows["index"] = np.arange(len(rows))
    rows["kind"] = np.repeat(np.arange(len(counts)), counts)
    expected = finder.row_at(np.array(times, dtype=float))
    rows["station"], distance_m = finder.locate(to_ecef(rows["corners"]).mean(axis=1), expected)
    return rows[(distance_m <= SETTINGS.sight_m) & uncrowded(rows["station"], rows["index"])]


def _out_of_sight(drive: Drive, controls: NDArray[np.void], stations: NDArray[np.void]) -> tuple[Finding, ...]:
    if not len(controls):
        return ()
    t = np.interp(controls["station"], stations["number"], stations["t"])
    length_m = sum(arc_length(to_ecef(controls["position"][line]))[-1] for line in groups(controls["line"]))
    detail = f"Lines more than {SETTINGS.sight_m:.0f} m from every pose were left out. Upload the poses beside them."
    span = (float(t.min()), float(t.max()))
    return (Finding(drive.id, "no_poses", detail, span, bbox_of(controls["position"]), float(length_m)),)


def cut_drive(drive: Drive) -> dict[WorkTile, Excerpt]:
    drive, not_driving = driven_part(drive)
    stations = stations_of(drive.poses)
    stations["detects_signs"] = drive.detects_signs
    finder = StationFinder(stations)
    controls, beyond, stations["reach_m"] = _controls(drive, finder)
    stations, controls, signs, junctions = map(
        rounded, (stations, controls, _signs(drive, finder), _junctions(drive, finder))
    )
    summary = summary_of(stations, controls)
    keys = tile_keys(stations["position"])

    def by_tile(rows: NDArray[np.void]) -> dict[int, NDArray[np.void]]:
        tiles = keys[np.searchsorted(stations["number"], np.round(rows["station"]))]
        return {int(tiles[members[0]]): rows.take(members) for members in groups(tiles)}

    seen, unseen, tile_signs, tile_junctions = map(by_tile, (controls, beyond, signs, junctions))
    excerpts: dict[WorkTile, Excerpt] = {}
    for members in groups(keys):
        key = int(keys[members[0]])
        own_signs = tile_signs.get(key, signs[:0])
        excerpts[WorkTile(key)] = Excerpt(
            drive=drive.id,
            vehicle=drive.vehicle,
            started=drive.started.timestamp(),
            wrong_clock=clocks.is_wrong(drive.started),
            tile=key,
            stations=stations.take(members),
            summary=with_context(summary, stations["number"][members]),
            controls=seen.get(key, controls[:0]),
            signs=own_signs,
            sign_types=tuple(drive.signs[index].type for index in own_signs["index"]),
            junctions=tile_junctions.get(key, junctions[:0]),
            detects=tuple(kind is not None for kind in (drive.stop_lines, drive.crosswalks, drive.traffic_lights)),
            findings=_out_of_sight(drive, unseen.get(key, controls[:0]), stations) + (() if excerpts else not_driving),
        )
    return excerpts


def affected_tiles(excerpts: Iterable[Excerpt]) -> set[WorkTile]:
    """The tiles whose alignment and fusion read these excerpts."""
    excerpts = list(excerpts)
    affected = {WorkTile(excerpt.tile) for excerpt in excerpts}
    for excerpt in excerpts:
        positions = np.array(excerpt.stations["position"], order="F")
        others = set(WorkTile(excerpt.tile).block()) - affected
        affected.update(tile for tile in others if np.maximum(*tile.beyond_m(positions).T).min() <= ALIGNMENT_HALO_M)
    return affected
