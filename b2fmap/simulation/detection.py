"""The lines and signs that a vehicle reports: what was visible, with noise and mistakes, where it believed it was."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from b2fmap.arrays import Floats, Ints, arc_length, dot, interpolate, left_of, runs
from b2fmap.drive import Line, Sign
from b2fmap.features import rounded
from b2fmap.geometry.basis import basis
from b2fmap.geometry.geodesy import rotate_covariances
from b2fmap.simulation.motion import Journey, bend_radii, smooth_noise
from b2fmap.simulation.paths import offset, tangents
from b2fmap.simulation.road import RoadLine
from b2fmap.simulation.settings import Sensing
from b2fmap.simulation.visibility import OWN_LANE_M, SHORTEST_VERTICES, Scenery

_NEAR_SIGMA_M = 0.07  # sideways and up, growing with the square of the distance
_FAR_SIGMA_M = 0.25  # at `_FAR_M`
_FAR_M = 7.0
_ALONG_SIGMA_M = 0.3
_END_FACTOR = 1.2  # the outermost control points are this much less certain again,
_END_DECAY = 0.3  # and each further one by this share of that
_NOISE_CORRELATION_M = 15.0
_SIGN_SIGMA_M = np.array([0.5, 0.25, 0.2])  # ahead, sideways, up
_GAP_M = (5, 30)
_FALSE_LINE_M = (8, 25)
_FALSE_LINE_SLANT = 0.03  # one standard deviation, in metres for each metre
_SPACING_PER_RADIUS = 0.3  # keeps a spline within about a centimetre of a bend
_CLOSEST_SPACING_M = 2.0
_MISTAKEN_FOR = {"solid": "dashed", "dashed": "solid", "curbstone": "road_border", "road_border": "curbstone"}
_MISTAKEN_SHARE = 0.7  # of wrong types; the rest are unknown


def detect_lines(scenery: Scenery, journey: Journey, sensing: Sensing, rng: np.random.Generator) -> tuple[Line, ...]:
    spacing_m = rng.uniform(*sensing.spacing_m)
    lines = []
    for line, beside in (*_true_lines(scenery, journey, sensing, rng), *_false_lines(journey, sensing, rng)):
        points = scaled_sideways(line.points, journey, beside, sensing.lateral_scale)
        type = line.type if sensing.types else "unknown"
        colour = line.colour if sensing.types else "unknown"
        for start, stop in runs(journey.recorded[beside]):
            if stop - start >= SHORTEST_VERTICES:
                spline = _observe(points[start:stop], beside[start:stop], journey, spacing_m, sensing.noise, rng)
                t = float(journey.t[beside[start]].round(2)), float(journey.t[beside[stop - 1]].round(2))
                lines.append(Line(type, t, *on_earth(scenery, *spline), colour))
    return tuple(sorted(lines, key=lambda line: line.t or ()))


def scaled_sideways(points: Floats, journey: Journey, beside: Ints, scale: float) -> Floats:
    """Points (n, 3) as a camera with a wrong scale places them, seen from the path's vertices beside them."""
    left = left_of(tangents(journey.path)[beside])
    left_m = dot((points - journey.path[beside])[:, :2], left)
    return points + np.pad((scale - 1) * left_m[:, None] * left, [(0, 0), (0, 1)])


def _true_lines(
    scenery: Scenery, journey: Journey, sensing: Sensing, rng: np.random.Generator
) -> Iterator[tuple[RoadLine, Ints]]:
    for sighting in scenery.sightings(journey.path, sensing):
        true = scenery.road.lines[sighting.line]
        count = len(sighting.vertices)
        seen = np.ones(count, bool)
        for start in rng.integers(0, count, rng.poisson(sensing.gaps_per_km * count / 1000)):
            seen[start : start + rng.integers(*_GAP_M)] = False
        for start, stop in runs(seen):
            type = true.type
            if rng.random() < sensing.wrong_types:
                type = _MISTAKEN_FOR.get(type, "solid") if rng.random() < _MISTAKEN_SHARE else "unknown"
            points = scenery.lines[sighting.line][sighting.vertices[start:stop]]
            yield RoadLine(type, points, true.colour), sighting.beside[start:stop]


def _false_lines(journey: Journey, sensing: Sensing, rng: np.random.Generator) -> Iterator[tuple[RoadLine, Ints]]:
    count = len(journey.path)
    reach_m = min(sensing.range_m, OWN_LANE_M) if sensing.own_lane else sensing.range_m
    for start in rng.integers(0, count, rng.poisson(sensing.false_lines_per_km * count / 1000)):
        beside = np.arange(start, min(start + rng.integers(*_FALSE_LINE_M), count))
        if len(beside) >= SHORTEST_VERTICES:
            left_m = rng.uniform(-0.8, 0.8) * reach_m + rng.normal(0, _FALSE_LINE_SLANT) * (beside - start)
            type = str(rng.choice(["solid", "dashed", "unknown"]))
            yield RoadLine(type, offset(journey.path[beside], left_m)), beside


def _observe(
    points: Floats, beside: Ints, journey: Journey, spacing_m: float, noise: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Control points and covariances of a spline along the true points."""
    along = arc_length(points)
    spacing_m = min(spacing_m, max(_SPACING_PER_RADIUS * bend_radii(points).min(), _CLOSEST_SPACING_M))
    spans = int(np.clip(round(along[-1] / spacing_m), 1, len(points) // 2))
    controls = _fit(points + journey.error[beside], along / along[-1] * spans, spans + 2)
    at = (np.arange(spans + 2) - 0.5) / spans * along[-1]

    distance = np.interp(at, along, np.linalg.norm((points - journey.path[beside])[:, :2], axis=1))
    sideways = _NEAR_SIGMA_M + (_FAR_SIGMA_M - _NEAR_SIGMA_M) * (distance / _FAR_M) ** 2
    from_end = np.minimum(np.arange(spans + 2), np.arange(spans + 2)[::-1])
    sigmas = np.column_stack([np.hypot(_ALONG_SIGMA_M, sideways), sideways, sideways])
    sigmas *= noise * (1 + _END_FACTOR * _END_DECAY**from_end)[:, None]
    axes = vehicle_axes(interpolate(at, along, tangents(points)))
    return disturbed(controls, axes, sigmas, smooth_noise(at, _NOISE_CORRELATION_M, 3, rng))


def _fit(points: Floats, u: Floats, count: int) -> Floats:
    """The least-squares control points."""
    index, weights = basis(u, count)
    bands = np.zeros((3, count))
    right = np.zeros((count, 3))
    for a in range(3):
        np.add.at(right, index[:, a], weights[:, a, None] * points)
        for b in range(a, 3):
            bands[b - a] += np.bincount(index[:, a], weights[:, a] * weights[:, b], count)
    return solveh_banded(bands, right, lower=True)


def vehicle_axes(ahead: Floats) -> Floats:
    """Rotations (n, 3, 3) whose columns point ahead, left and up."""
    x, y = left_of(ahead).T
    zero = np.zeros_like(x)
    return np.array([[y, x, zero], [-x, y, zero], [zero, zero, zero + 1]]).transpose(2, 0, 1)


def disturbed(points: Floats, axes: Floats, sigmas: Floats, draws: Floats) -> tuple[Floats, Floats]:
    """The points with noise of these sigmas along these axes, and its covariances."""
    covariances = rotate_covariances(axes, sigmas[:, :, None] ** 2 * np.eye(3))
    return points + np.einsum("nij,nj->ni", axes, sigmas * draws), covariances


def on_earth(scenery: Scenery, points: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    positions = rounded(scenery.frame.to_geodetic(points))
    covariances = scenery.frame.covariances_to_enu(positions, covariances)
    return positions, ((covariances + covariances.transpose(0, 2, 1)) / 2).round(7)


class _SeenSign(NamedTuple):
    type: str
    position: Floats
    vertex: np.integer  # of the path


def detect_signs(scenery: Scenery, journey: Journey, sensing: Sensing, rng: np.random.Generator) -> tuple[Sign, ...]:
    true = scenery.road.signs
    seen = [
        _SeenSign(true[sign].type, true[sign].position, vertex)
        for sign, vertex in zip(*scenery.sign_sightings(journey.path, sensing.sign_range_m))
        if rng.random() >= sensing.missed_signs
    ]
    axes = vehicle_axes(tangents(journey.path))
    count = len(journey.path)
    for vertex in rng.integers(0, count, rng.poisson(sensing.false_signs_per_km * count / 1000)):
        aside = [0, rng.choice([-1, 1]) * rng.uniform(4, 10), rng.uniform(1.5, 4)]
        type = true[rng.integers(len(true))].type if true else "direction"
        seen.append(_SeenSign(type, journey.path[vertex] + axes[vertex] @ aside, vertex))
    seen = sorted((sign for sign in seen if journey.recorded[sign.vertex]), key=lambda sign: sign.vertex)
    if not seen:
        return ()
    types, points, beside = (np.array(column) for column in zip(*seen))
    points = scaled_sideways(points, journey, beside, sensing.lateral_scale)
    sigmas = np.tile(sensing.noise * _SIGN_SIGMA_M, (len(seen), 1))
    noisy = disturbed(points + journey.error[beside], axes[beside], sigmas, rng.standard_normal(sigmas.shape))
    return tuple(map(Sign, types.tolist(), journey.t[beside].round(2).tolist(), *on_earth(scenery, *noisy)))
