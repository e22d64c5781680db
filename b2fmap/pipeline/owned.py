"""The part of a window's fusion that its tile owns, as features on Earth."""

import numpy as np
from scipy.ndimage import median_filter

from b2fmap.arrays import Floats, runs
from b2fmap.drive import LINE_TYPES
from b2fmap.features import LaneLine, MapSign, RoadChange, content_id
from b2fmap.fusion.changes import ABSENT, Change
from b2fmap.fusion.lines import FusedLine
from b2fmap.fusion.signs import FusedSign
from b2fmap.geometry.grid import WorkTile, tile_keys
from b2fmap.scene.tables import Scene

OVERLAP_M = 1.0  # lines reach at least this far beyond the border
CHANGE_POINTS = 11  # of a changed line, 4 m apart, that vote on which tile owns the middle one
VERTICAL_RATIO = 1.5  # of GNSS error, up against sideways


def _positioning(sigma_m: Floats) -> Floats:
    return sigma_m[..., None, None] ** 2 * np.diag([1, 1, VERTICAL_RATIO**2])


def owned_lines(tile: WorkTile, line: FusedLine) -> list[LaneLine]:
    """A piece for each stretch of one type. Consecutive pieces share two control points."""
    frame, spline = tile.frame(), line.spline
    near = tile.outside_m(frame.to_geodetic(spline.at(np.arange(2 * spline.spans + 1) / 2))) < OVERLAP_M
    inside = near[:-1:2] | near[1::2] | near[2::2]
    positions = frame.to_geodetic(spline.points)
    sensing = frame.covariances_to_enu(positions, spline.covariances)
    covariances = sensing + _positioning(np.pad(line.position_sigma_m, 1, mode="edge"))
    sideways = np.linalg.eigvalsh(covariances[1:-1, :2, :2])[:, 0]  # sensing error is largest along the line
    return [
        LaneLine(
            id=content_id(LINE_TYPES[type], positions[a : b + 2]),
            type=LINE_TYPES[type],
            control_points=positions[a : b + 2],
            covariances=covariances[a : b + 2],
            drives=round(np.median(line.drives[a:b])),
            sigma_m=float(np.sqrt(sideways[a:b].mean())),
            last_seen=float(line.last_seen[a:b].max()),
        )
        for type in np.unique(line.type)
        for a, b in runs(inside & (line.type == type))
    ]


def owned_signs(tile: WorkTile, scene: Scene, sign: FusedSign) -> list[MapSign]:
    """A sign belongs to the tile of its first witness's station, on which all windows agree."""
    frame, witnesses = tile.frame(), scene.tracks[sign.rows]
    if tile_keys(frame.to_geodetic(witnesses.points[:1]))[0] != tile.key:
        return []
    position, type = frame.to_geodetic(sign.point), scene.sign_types[sign.type]
    covariance = (
        frame.covariances_to_enu(position, sign.covariance)
        + _positioning(witnesses.sigma_m[:, 0].mean(keepdims=True))[0]
    )
    sigma_m = float(np.sqrt(np.trace(covariance[:2, :2]) / 2))
    drives, last_seen = len(np.unique(witnesses.drive)), float(witnesses.date.max())
    return [MapSign(content_id(type, position), type, position, covariance, drives, sigma_m, last_seen)]


def owned_changes(tile: WorkTile, change: Change, what: str, type_names: tuple[str, ...]) -> list[RoadChange]:
    """A change of type is on record as one removal and one addition."""
    positions = tile.frame().to_geodetic(change.points)
    inside = tile_keys(positions) == tile.key
    if what == "line":  # one that runs along the border goes to either tile in long stretches, not in crumbs
        inside = median_filter(inside, CHANGE_POINTS, mode="nearest")
    positions[:, 0] = np.unwrap(positions[:, 0], period=360)
    parts = list(positions[inside]) if what == "sign" else [positions[a : b + 1] for a, b in runs(inside[:-1])]
    return [
        RoadChange(
            content_id(name + type_names[type], part), name, type_names[type], part, change.last_before, change.date
        )
        for name, type in ((f"{what}_removed", change.before), (f"{what}_added", change.after))
        if type != ABSENT and change.before != change.after
        for part in parts
    ]
