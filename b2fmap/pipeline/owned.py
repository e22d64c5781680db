"""The part of a window's fusion that its tile owns, as features on Earth."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from b2fmap.arrays import Floats, Ints, runs
from b2fmap.drive import LINE_COLOURS, LINE_TYPES
from b2fmap.features import (
    LaneLine,
    MapCrosswalk,
    MapSign,
    MapStopLine,
    MapTrafficLight,
    RoadChange,
    content_id,
    whole_line,
)
from b2fmap.fusion.changes import ABSENT, Change
from b2fmap.fusion.junctions import FusedJunctionFeature
from b2fmap.fusion.lines import FusedLine
from b2fmap.fusion.signs import FusedSign
from b2fmap.geometry.grid import WorkTile, tile_keys
from b2fmap.scene.tables import Scene

OVERLAP_M = 1.0  # lines reach at least this far beyond the border
CHANGE_POINTS = 11  # of a changed line, 4 m apart, that vote on which tile owns the middle one
VERTICAL_RATIO = 1.5  # of GNSS error, up against sideways


def _positioning(sigma_m: Floats | float) -> Floats:
    return np.asarray(sigma_m)[..., None, None] ** 2 * np.diag([1, 1, VERTICAL_RATIO**2])


def lines(tile: WorkTile, line: FusedLine) -> list[LaneLine]:
    """A piece for each stretch of one type, colour and certainty. Consecutive pieces share two control points."""
    frame = tile.frame()
    spline = line.spline
    near = tile.outside_m(frame.to_geodetic(spline.at(np.arange(2 * spline.spans + 1) / 2))) < OVERLAP_M
    inside = near[:-1:2] | near[1::2] | near[2::2]
    if not inside.any():
        return []
    positions = frame.to_geodetic(spline.points)
    sensing = frame.covariances_to_enu(positions, spline.covariances)
    covariances = sensing + _positioning(np.pad(line.position_sigma_m, 1, mode="edge"))
    sideways = np.linalg.eigvalsh(covariances[1:-1, :2, :2]).min(axis=1)  # sensing error is largest along the line
    differs = np.diff([inside, line.type, line.colour, line.lane_uncertain]).any(axis=0)
    cuts = [0, *(np.flatnonzero(differs) + 1).tolist(), spline.spans]
    return [
        LaneLine(
            id=content_id(LINE_TYPES[line.type[start]], positions[start : stop + 2]),
            type=LINE_TYPES[line.type[start]],
            control_points=positions[start : stop + 2],
            covariances=covariances[start : stop + 2],
            drives=round(np.median(line.drives[start:stop])),
            sigma_m=float(np.sqrt(sideways[start:stop].mean())),
            last_seen=float(line.last_seen[start:stop].max()),
            colour=LINE_COLOURS[line.colour[start]],
            lane_uncertain=bool(line.lane_uncertain[start]),
        )
        for start, stop in pairwise(cuts)
        if inside[start]
    ]


class _Support(NamedTuple):
    drives: int
    sigma_m: float
    last_seen: float


def _on_earth(
    tile: WorkTile, scene: Scene, points: Floats, covariance: Floats, rows: Ints
) -> tuple[Floats, Floats, _Support] | None:
    """A landmark's positions (n, 3), covariance and support, if the tile owns it.

    It belongs to the tile of its first witness's station, on which all windows agree.
    """
    frame = tile.frame()
    tracks = scene.tracks
    if tile_keys(frame.to_geodetic(tracks.points[rows[:1]]))[0] != tile.key:
        return None
    positions = frame.to_geodetic(points)
    horizontal_sigma_m, _ = tracks.sigma_m[rows].mean(axis=0)
    covariance = frame.covariances_to_enu(positions[0], covariance) + _positioning(horizontal_sigma_m)
    sigma_m = float(np.sqrt(np.linalg.eigvalsh(covariance[:2, :2]).max()))
    return positions, covariance, _Support(len(np.unique(tracks.drive[rows])), sigma_m, float(tracks.date[rows].max()))


def signs(tile: WorkTile, scene: Scene, signs: Iterable[FusedSign]) -> Iterator[MapSign]:
    for sign in signs:
        if owned := _on_earth(tile, scene, sign.point[None], sign.covariance, sign.rows):
            (position,), covariance, support = owned
            type = scene.sign_types[sign.type]
            yield MapSign(content_id(type, position), type, position, covariance, *support)


def stop_lines(tile: WorkTile, scene: Scene, fused: Iterable[FusedJunctionFeature]) -> Iterator[MapStopLine]:
    for stop_line in fused:
        if owned := _on_earth(tile, scene, stop_line.points, stop_line.covariance, stop_line.rows):
            ends, covariance, support = owned
            yield MapStopLine(content_id("stop_line", ends), ends, covariance, *support)


def crosswalks(tile: WorkTile, scene: Scene, fused: Iterable[FusedJunctionFeature]) -> Iterator[MapCrosswalk]:
    for crosswalk in fused:
        if owned := _on_earth(tile, scene, crosswalk.points, crosswalk.covariance, crosswalk.rows):
            corners, covariance, support = owned
            yield MapCrosswalk(content_id("crosswalk", corners), corners, covariance, *support)


def lights(tile: WorkTile, scene: Scene, fused: Iterable[FusedJunctionFeature]) -> Iterator[MapTrafficLight]:
    for light in fused:
        if owned := _on_earth(tile, scene, light.points, light.covariance, light.rows):
            (position,), covariance, support = owned
            east, north, _ = light.forward @ tile.frame().rotations_from_enu(position)
            heading_deg = round(float(np.degrees(np.arctan2(east, north))), 1) % 360
            id = content_id(f"traffic_light {heading_deg}", position)
            yield MapTrafficLight(id, position, covariance, heading_deg, *support)


def _records(change: Change, what: str, type_names: Sequence[str], positions: Floats) -> Iterator[RoadChange]:
    """A change of type is on record as one removal and one addition."""
    for name, type in ((f"{what}_removed", change.before), (f"{what}_added", change.after)):
        if type != ABSENT:
            id = content_id(name + type_names[type], positions)
            yield RoadChange(id, name, type_names[type], positions, change.last_before, change.date)


def line_changes(tile: WorkTile, changes: Iterable[Change]) -> Iterator[RoadChange]:
    """The parts inside the tile, which `join_changes` makes whole again."""
    for change in changes:
        positions = tile.frame().to_geodetic(change.points)
        # One that runs along the border goes to either tile in long stretches, not in crumbs.
        inside = median_filter(tile_keys(positions) == tile.key, CHANGE_POINTS, mode="nearest")
        for start, stop in runs(inside[:-1]):
            yield from _records(change, "line", LINE_TYPES, whole_line(positions[start : stop + 1]))


def landmark_changes(
    tile: WorkTile, changes: Iterable[Change], what: str, type_names: Sequence[str]
) -> Iterator[RoadChange]:
    """Those whose centre lies in the tile, as a point, a line or a polygon."""
    frame = tile.frame()
    for change in changes:
        if tile_keys(frame.to_geodetic(change.points.mean(axis=0, keepdims=True)))[0] == tile.key:
            positions = whole_line(frame.to_geodetic(change.points))
            if len(positions) > 2:
                positions = np.vstack([positions, positions[0]])[None]
            yield from _records(change, what, type_names, positions[0] if len(change.points) == 1 else positions)
