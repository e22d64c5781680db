"""Fusing stop lines, crosswalks and traffic lights: a product of Gaussians at each corner."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from b2fmap.arrays import Floats, Ints, groups, left_of, norm, unit
from b2fmap.fusion.changes import Change
from b2fmap.fusion.landmarks import LandmarkSightings, fused_point, judge, weights_by_vehicle
from b2fmap.fusion.settings import LANDMARKS
from b2fmap.geometry.components import components
from b2fmap.geometry.rays import cast_rays
from b2fmap.scene.tables import JUNCTION_KINDS, JunctionSightings, Scene, nearest_row

_NEVER_M = 1e9  # between sightings that cannot show the same thing
_APPROACH_STATIONS = 3  # a light's traffic is taken 15 m before it, where a vehicle that turns has not begun to
_SAME_APPROACH_COSINE = 0.3  # lights on one post that are seen from directions over 70° apart are two
_CROSSING_DEG = 60.0  # traffic crosses a stop line at most this far from square
_BESIDE_M = 15.0  # a stop line is seen from no further beyond its ends
_CUT_SHORT_SIGMAS = 4.0  # a sighting that ends this far short of the others saw only a part


@dataclass(frozen=True, eq=False)
class FusedJunctionFeature:
    points: Floats  # a stop line's left and right end, a crosswalk's corners anticlockwise, or a light, (n, 3)
    covariance: Floats  # sensing error of each
    forward: Floats  # (3,) the direction of its witnesses
    rows: Ints  # the stations that saw it


def _approaches(scene: Scene, rows: Ints) -> Floats:
    """The directions from which the visits came to these stations."""
    first_of_visit = np.searchsorted(scene.visit, scene.visit[rows])
    return scene.tracks.forward[np.maximum(rows - _APPROACH_STATIONS, first_of_visit)]


def _grouped(scene: Scene, sightings: JunctionSightings, directed: bool) -> list[Ints]:
    """The sightings of each feature, by average linkage.

    Two are as far apart as the one that sticks out less does from the other, since a detector may see only a part.
    The gate widens by their stated error.
    """
    rows = nearest_row(sightings.row)
    corners = shapely.points(sightings.corners[..., :2])
    outlines = shapely.convex_hull(shapely.multipoints(corners))
    sigma_m = np.minimum(np.sqrt(np.linalg.eigvalsh(sightings.covariances).max(axis=1)), LANDMARKS.gate_m)
    near = shapely.STRtree(outlines).query(outlines, "dwithin", LANDMARKS.gate_m + sigma_m)
    found = []
    for members in components(len(outlines), *near):
        if len(members) == 1:
            found.append(members)
            continue
        sticks_out_m = shapely.distance(corners[members, None], outlines[members, None]).max(axis=2)
        height_m = sightings.points[members, 2]
        apart_m = np.hypot(np.minimum(sticks_out_m, sticks_out_m.T), height_m[:, None] - height_m)
        apart_m *= LANDMARKS.gate_m / (LANDMARKS.gate_m + np.maximum.outer(sigma_m[members], sigma_m[members]))
        visit = scene.visit[rows[members]]
        apart_m[visit[:, None] == visit] = _NEVER_M
        if directed:
            approach = _approaches(scene, rows[members])
            apart_m[approach @ approach.T < _SAME_APPROACH_COSINE] = _NEVER_M
        labels = fcluster(linkage(squareform(apart_m, checks=False), "average"), LANDMARKS.gate_m, "distance")
        found += [members[own] for own in groups(labels)]
    return sorted(found, key=lambda members: members[0])


def _anticlockwise(corners: Floats) -> Floats:
    """Each outline's corners (n, 4, 3) in order round its centre."""
    east, north, _ = np.moveaxis(corners - corners.mean(axis=1, keepdims=True), -1, 0)
    return np.take_along_axis(corners, np.argsort(np.arctan2(north, east), axis=1, kind="stable")[..., None], axis=1)


def _corresponding(outlines: Floats) -> Floats:
    """Outlines (n, k, 3), each started from the point that fits it best to the largest."""
    centred = outlines - outlines.mean(axis=1, keepdims=True)
    largest = centred[norm(centred).sum(axis=1).argmax()]
    starts = np.arange(outlines.shape[1])
    misfits = np.array([norm(np.roll(centred, -start, axis=1) - largest).sum(axis=1) for start in starts])
    order = (misfits.argmin(axis=0)[:, None] + starts) % len(starts)
    return np.take_along_axis(outlines, order[..., None], axis=1)


def _fused_corner(points: Floats, covariances: Floats, weights: Floats, outward: Floats) -> tuple[Floats, Floats]:
    """One corner of something that lies across the road. A sighting that stops short says only how far along it is."""
    out_m = points @ outward
    furthest_m = np.sort(out_m)[-2 if len(out_m) > 2 else -1]  # one alone may overshoot
    sigma_m = np.sqrt(outward @ covariances @ outward + LANDMARKS.floor_m**2)
    short_m = np.where(furthest_m - out_m > _CUT_SHORT_SIGMAS * sigma_m, furthest_m - out_m, 0)
    stretched = covariances + short_m[:, None, None] ** 2 * np.outer(outward, outward)
    return fused_point(points + short_m[:, None] * outward, stretched, weights)


def _fused_outline(scene: Scene, sightings: JunctionSightings, outlines: Floats) -> FusedJunctionFeature:
    rows = nearest_row(sightings.row)
    weights = weights_by_vehicle(scene, rows)
    forward = scene.tracks.forward[rows[0]]
    outlines = _corresponding(outlines)
    mean = outlines.mean(axis=0)
    sides = np.roll(mean, -1, axis=0) - mean
    across = unit(sides[np.abs(unit(sides) @ forward).argmin()])
    outward = np.sign((mean - mean.mean(axis=0)) @ across)[:, None] * across
    points, covariances = zip(
        *(_fused_corner(own, sightings.covariances, weights, way) for own, way in zip(outlines.swapaxes(0, 1), outward))
    )
    return FusedJunctionFeature(np.array(points), np.mean(covariances, axis=0), forward, rows)


def _fused_stop_line(scene: Scene, sightings: JunctionSightings) -> FusedJunctionFeature:
    """It is for the traffic that drives over it, or else nearest by it. Oncoming vehicles see it too."""
    fused = _fused_outline(scene, sightings, sightings.corners[:, :2])
    first, second = fused.points
    half_m = float(norm(second - first)) / 2
    leftward = unit((first - second)[:2])
    centre = fused.points.mean(axis=0, keepdims=True)
    centre[:, 2] = scene.tracks.points[fused.rows, 2].mean()
    passing = cast_rays(centre, leftward[None], scene.paths, half_m + _BESIDE_M, parallel_deg=_CROSSING_DEG)
    aside_m = np.abs(passing.offset_m)
    deciding = passing.segment[aside_m <= max(half_m, aside_m.min(initial=np.inf))]
    lefts = scene.paths.normal[deciding] if len(deciding) else left_of(fused.forward[None])
    return fused if (lefts @ leftward).sum() >= 0 else replace(fused, points=fused.points[::-1])


def _fused_crosswalk(scene: Scene, sightings: JunctionSightings) -> FusedJunctionFeature:
    return _fused_outline(scene, sightings, _anticlockwise(sightings.corners))


def _fused_light(scene: Scene, sightings: JunctionSightings) -> FusedJunctionFeature:
    rows = nearest_row(sightings.row)
    point, covariance = fused_point(sightings.points, sightings.covariances, weights_by_vehicle(scene, rows))
    return FusedJunctionFeature(point[None], covariance, unit(_approaches(scene, rows).sum(axis=0)), rows)


_FUSE: dict[str, Callable[[Scene, JunctionSightings], FusedJunctionFeature]] = {
    "stop_line": _fused_stop_line,
    "crosswalk": _fused_crosswalk,
    "traffic_light": _fused_light,
}


def fuse_junction_features(scene: Scene, kind: str) -> tuple[list[FusedJunctionFeature], list[Change]]:
    """Those of one of JUNCTION_KINDS, and their changes."""
    index = JUNCTION_KINDS.index(kind)
    seen = scene.junctions[scene.junctions.kind == index]
    if not len(seen):
        return [], []
    alike = _grouped(scene, seen, directed=kind == "traffic_light")
    sightings = LandmarkSightings(alike, nearest_row(seen.row), seen.points, seen.kind, scene.tracks.detects[:, index])
    existing, changes = judge(scene, sightings, lambda members: _FUSE[kind](scene, seen[members]).points)
    return [_FUSE[kind](scene, seen[members]) for members in existing], changes
