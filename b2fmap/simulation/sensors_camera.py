"""A simulated camera that detects lines and landmarks, frame by frame, with the mistakes that trouble a tracker."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import Floats, Ints, arc_length, interpolate, left_of
from b2fmap.simulation.paths import resample, tangents
from b2fmap.simulation.road import Road
from b2fmap.simulation.visibility import LEVEL_M

CLUTTER, CROSS_PAINT = -1, -2  # sources of points that are on no line
_GRAIN_M = 0.1  # paint is a row of spots this far apart
_DASH_M, _DASH_PERIOD_M = 3.0, 12.0
_TYPES = ("solid", "dashed", "unknown")  # of false and mistaken markings
_SIGN_RANGE_M = (8.0, 50.0)
_PAINT_RANGE_M = (5.0, 25.0)  # of stop lines and crosswalks
_OWN_LANE_M = 3.4  # to the side, of the lines whose offsets are reported
_DOUBT_S = 3.0  # how long a confidence lasts


@dataclass(frozen=True)
class Camera:
    rate_hz: float = 10.0
    ahead_m: tuple[float, float] = (4.0, 30.0)
    side_m: float = 7.0
    points_per_m: float = 0.6  # of paint, in one frame
    vertices_at_m: tuple[float, ...] = ()  # if given, a marking is a polyline with vertices this far ahead
    noise: float = 1.0  # 1 is 0.06 m sideways nearby and 0.14 m at 30 m
    frame_yaw_deg: float = 0.05  # an error that all points of a frame share
    clutter: float = 1.5  # points in a frame
    wrong_types: float = 0.03  # share of markings
    merged: float = 0.05  # share of frames in which two neighbouring lines come as one marking
    cross_paint_every_m: float = 400.0  # stop lines and hatching, reported as part of the nearest line
    cross_paint_deg: tuple[float, float] = (30.0, 90.0)  # its angle to the road
    cross_paint_m: float = 3.5  # how far it reaches across the road
    missed_signs: float = 0.2  # share of sightings
    false_signs: float = 0.02  # in a frame
    colours: bool = False  # whether markings have one
    junctions: bool = False  # whether it detects stop lines, crosswalks and traffic lights
    offsets_only: bool = False  # one point beside the vehicle for each line of its lane, with a wavering confidence


def _paint(road: Road, path: Floats, camera: Camera, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Spots of paint (n, 3) and the source of each."""
    spots: list[Floats] = [np.empty((0, 3))]
    sources = [np.empty(0, np.intp)]
    for index, line in enumerate(road.lines):
        points = resample(line.points, _GRAIN_M)
        if line.type == "dashed" and not (camera.vertices_at_m or camera.offsets_only):
            points = points[(arc_length(points) + rng.uniform(0, _DASH_PERIOD_M)) % _DASH_PERIOD_M < _DASH_M]
        spots.append(points)
        sources.append(np.full(len(points), index))
    path = resample(path)
    for at in rng.integers(len(path), size=int(len(path) / camera.cross_paint_every_m)):
        ahead, angle = tangents(path)[at], np.radians(rng.uniform(*camera.cross_paint_deg)) * rng.choice([-1, 1])
        direction = np.cos(angle) * ahead + np.sin(angle) * np.append(left_of(ahead), 0)
        reach_m = camera.cross_paint_m / abs(np.sin(angle)) / 2
        spots.append(path[at] + np.outer(np.arange(-reach_m, reach_m, _GRAIN_M / 2), direction))  # it is broad
        sources.append(np.full(len(spots[-1]), CROSS_PAINT))
    return np.vstack(spots), np.concatenate(sources)


def _detect(seen: Floats, sources: Ints, camera: Camera, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """Noisy points on the paint in view."""
    chosen = rng.random(len(seen)) < camera.points_per_m * _GRAIN_M
    if camera.vertices_at_m:
        on_anchor = np.abs(seen[:, :1] - camera.vertices_at_m).min(axis=1) < _GRAIN_M / 2
        chosen = np.where(sources >= 0, on_anchor, chosen)
    points = seen[chosen]
    sigma = camera.noise * (0.05 + 0.003 * points[:, :1]) * [2.0, 1.0, 0.5]
    points = points + sigma * rng.standard_normal(points.shape)
    points[:, 1] += points[:, 0] * np.radians(rng.normal(0, camera.frame_yaw_deg))
    return points, sources[chosen]


def _group(points: Floats, sources: Ints, camera: Camera, rng: np.random.Generator) -> Ints:
    """The line that the detector takes each point to be on."""
    guesses, on_lines = sources.copy(), np.flatnonzero(sources >= 0)
    across = np.flatnonzero(sources == CROSS_PAINT)
    if len(across) and len(on_lines):
        guesses[across] = sources[on_lines[np.linalg.norm(points[on_lines] - points[across[0]], axis=1).argmin()]]
    lines = sorted(set(sources[on_lines].tolist()), key=lambda line: points[sources == line, 1].mean())
    if rng.random() < camera.merged and len(lines) > 1:
        first = rng.integers(len(lines) - 1)
        guesses[guesses == lines[first + 1]] = lines[first]
    return guesses


def _signs(road: Road, seen: Floats, camera: Camera, rng: np.random.Generator) -> list[dict[str, Any]]:
    found = []
    for sign, position in zip(road.signs, seen):
        in_view = _SIGN_RANGE_M[0] < position[0] < _SIGN_RANGE_M[1] and abs(position[1]) < 2 * camera.side_m
        if in_view and rng.random() >= camera.missed_signs:
            found.append((sign.type, position * rng.normal(1, 0.03) + rng.normal(0, 0.15, 3)))
    if rng.random() < camera.false_signs:
        found.append(("stop", rng.uniform([10, -12, 1], [50, 12, 4])))
    return [{"type": type, "position": position.round(2).tolist()} for type, position in found]


def _junction_features(
    road: Road, here: Floats, rotation: Floats, camera: Camera, rng: np.random.Generator
) -> dict[str, list[dict[str, Any]]]:
    """Ends and corners come in any order that runs round the shape, and lights are seen only from the front."""

    def sightings(shapes: list[Floats], range_m: tuple[float, float]) -> Iterator[list[Any]]:
        for shape in shapes:
            seen = (shape - here) @ rotation
            ahead_m, side_m, _ = seen.mean(axis=0)
            if (
                range_m[0] < ahead_m < range_m[1]
                and abs(side_m) < camera.side_m
                and rng.random() >= camera.missed_signs
            ):
                seen = rng.normal(seen * [rng.normal(1, 0.02), 1, 1], 0.1)
                yield np.roll(seen[:: rng.choice([-1, 1])], rng.integers(len(seen)), axis=0).round(2).tolist()

    lights = [light.position[None] for light in road.traffic_lights if light.facing[:2] @ rotation[:2, 0] < -0.5]
    return {
        "stop_lines": [{"ends": x} for x in sightings([line.ends for line in road.stop_lines], _PAINT_RANGE_M)],
        "crosswalks": [{"corners": x} for x in sightings([walk.corners for walk in road.crosswalks], _PAINT_RANGE_M)],
        "traffic_lights": [{"position": x} for (x,) in sightings(lights, _SIGN_RANGE_M)],
    }


def _markings(
    road: Road, seen: Floats, sources: Ints, camera: Camera, rng: np.random.Generator
) -> tuple[list[dict[str, Any]], Ints]:
    """Clouds or polylines of the paint in view, and the source of each point."""
    found, sources = _detect(seen, sources, camera, rng)
    near_m, far_m = camera.ahead_m
    stray = rng.uniform([near_m, -camera.side_m, 0], [far_m, camera.side_m, 0], (rng.poisson(camera.clutter), 3))
    found = np.vstack([found, stray])
    sources = np.concatenate([sources, np.full(len(stray), CLUTTER)])
    guesses = _group(found, sources, camera, rng)
    markings = []
    for guess in np.unique(guesses):
        right = guess >= 0 and rng.random() >= camera.wrong_types
        type = road.lines[guess].type if right else str(rng.choice(_TYPES))
        markings.append({"type": type, "points": found[guesses == guess].round(3).tolist()})
        if camera.colours:
            markings[-1]["colour"] = road.lines[guess].colour if right else "white"
    return markings, sources[np.argsort(guesses, kind="stable")]


def _offsets(
    seen: Floats, sources: Ints, confidences: Floats, camera: Camera, rng: np.random.Generator
) -> tuple[list[dict[str, Any]], Ints]:
    """The nearest line on each side. The less confident the camera is, the more it errs."""
    ahead_m, left_m, _ = seen.T
    markings, chosen = [], []
    for side, confidence in zip((1, -1), confidences.tolist()):
        beside = (np.abs(ahead_m) < _GRAIN_M) & (sources >= 0) & (side * left_m > 0) & (side * left_m < _OWN_LANE_M)
        if beside.any():
            spot = np.flatnonzero(beside)[np.abs(left_m[beside]).argmin()]
            offset_m = left_m[spot] + rng.normal(0, camera.noise * 0.04 / max(confidence, 0.05))
            markings.append({"points": [[0.0, round(float(offset_m), 3), 0.0]], "confidence": round(confidence, 2)})
            chosen.append(spot)
    return markings, sources[chosen]


def film(
    road: Road, t: Floats, points: Floats, rotations: Floats, camera: Camera, rng: np.random.Generator
) -> tuple[list[dict[str, Any]], list[Ints]]:
    """The frames seen from these poses, and for each the source of its points, in the order of its markings."""
    spots, spot_sources = _paint(road, points, camera, rng)
    tree = cKDTree(spots)
    posts = np.reshape([sign.position for sign in road.signs], (-1, 3))
    near_m, far_m = (-1.0, 1.0) if camera.offsets_only else camera.ahead_m
    low = np.array([near_m, -camera.side_m, -LEVEL_M])
    high = np.array([far_m, camera.side_m, LEVEL_M])
    for_doubt, for_junctions = rng.spawn(2)
    knots = np.arange(0, t[-1] + _DOUBT_S, _DOUBT_S)
    confidences = interpolate(t, knots, for_doubt.uniform(0, 1.3, (len(knots), 2))).clip(0, 1)
    frames, truths = [], []
    for now, here, rotation, confidence in zip(t.tolist(), points, rotations, confidences):
        middle = here + rotation @ (low + high) / 2
        near = np.array(tree.query_ball_point(middle, np.linalg.norm(high - low) / 2, return_sorted=False), np.intp)
        seen = (spots[near] - here) @ rotation
        in_view = ((seen > low) & (seen < high)).all(axis=1)
        paint = seen[in_view], spot_sources[near][in_view]
        if camera.offsets_only:
            markings, sources = _offsets(*paint, confidence, camera, rng)
        else:
            markings, sources = _markings(road, *paint, camera, rng)
        frames.append({"t": now, "markings": markings, "signs": _signs(road, (posts - here) @ rotation, camera, rng)})
        if camera.junctions:
            frames[-1] |= _junction_features(road, here, rotation, camera, for_junctions)
        truths.append(sources)
    return frames, truths
