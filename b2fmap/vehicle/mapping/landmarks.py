"""Signs, traffic lights, stop lines and crosswalks: an extended Kalman filter each, on range, bearing and elevation.

The filter follows a landmark's centre. The ends of a stop line and the corners of a crosswalk are averaged about it.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from b2fmap.arrays import Floats, norm
from b2fmap.geometry.geodesy import enu_axes, rotate_covariances, to_geodetic
from b2fmap.vehicle.ego import Timing, Viewpoint
from b2fmap.vehicle.settings import LANDMARKS

_COARSE_GATE = 0.3  # of the range; spares the exact gate for landmarks that are plainly others...
_COARSE_GATE_M = 3.0  # ...and this much more
_NEAREST_M = 0.5  # straight above the vehicle, a bearing has no meaning


def _polar(point: Floats) -> tuple[Floats, Floats]:
    """Range, bearing and elevation of a point in the camera's frame, and their Jacobian."""
    x, y, z = point
    level = max(float(np.hypot(x, y)), _NEAREST_M)
    far = float(np.hypot(level, z))
    jacobian = [point / far, np.array([-y, x, 0]) / level**2, np.array([-x * z, -y * z, level**2]) / (level * far**2)]
    return np.array([far, np.arctan2(y, x), np.arctan2(z, level)]), np.array(jacobian)


def _range_variance(range_m: float) -> float:
    return (LANDMARKS.range_sigma_m + LANDMARKS.range_sigma_per_m * range_m) ** 2


def _noise(range_m: float) -> Floats:
    angle = LANDMARKS.angle_sigma_rad**2 + (LANDMARKS.across_sigma_m / range_m) ** 2
    return np.diag([_range_variance(range_m), angle, angle])


class _Sighting(NamedTuple):
    centre: Floats  # (3,), in the camera's frame
    outline: Floats  # (k, 3), its points from the centre, in Earth-centred axes
    type: str


class Placed(NamedTuple):
    """A landmark as a drive has it."""

    type: str
    t: float
    positions: Floats  # (k, 3), [lon, lat, height]
    covariance: Floats  # (3, 3) of each, east-north-up


@dataclass(eq=False)
class _Landmark:
    position_ecef: Floats
    covariance: Floats
    outline: Floats  # (k, 3)
    outline_weight: float
    types: Counter[str]
    seen_from: Viewpoint  # the last sighting, which is the nearest

    @property
    def type(self) -> str:
        return self.types.most_common(1)[0][0]

    def innovation(self, place: Viewpoint, seen: Floats) -> tuple[Floats, Floats, Floats]:
        """The error of a sighting, its covariance, and the Jacobian by the landmark's position."""
        expected, jacobian = _polar((self.position_ecef - place.position_ecef) @ place.rotation)
        jacobian = jacobian @ place.rotation.T
        in_range, in_bearing, in_elevation = _polar(seen)[0] - expected
        error = np.array([in_range, (in_bearing + np.pi) % (2 * np.pi) - np.pi, in_elevation])
        return error, jacobian @ self.covariance @ jacobian.T + _noise(expected[0]), jacobian

    def outline_error(self, outline: Floats) -> Floats:
        """Of an outline whose points may start anywhere and run either way round."""
        if len(outline) == 1:
            return outline
        errors = [
            np.roll(way, first, 0) - self.outline for way in (outline, outline[::-1]) for first in range(len(way))
        ]
        return min(errors, key=lambda error: float((error**2).sum()))

    def cost(self, place: Viewpoint, sighting: _Sighting) -> float:
        """Of taking a sighting, on the scale of χ²."""
        error, covariance, _ = self.innovation(place, sighting.centre)
        misfit = (self.outline_error(sighting.outline) ** 2).sum(axis=1).mean()
        cost = error @ np.linalg.solve(covariance, error) + misfit / _range_variance(float(norm(sighting.centre)))
        cost += LANDMARKS.other_type_cost * (sighting.type != self.type)
        # One stray sighting must not start a rival that then takes a share of the rest.
        return cost + LANDMARKS.gate / 4 / self.types.total()

    def update(self, place: Viewpoint, sighting: _Sighting) -> None:
        error, covariance, jacobian = self.innovation(place, sighting.centre)
        gain = np.linalg.solve(covariance, jacobian @ self.covariance).T
        self.position_ecef = self.position_ecef + gain @ error
        self.covariance = self.covariance - gain @ covariance @ gain.T
        weight = 1 / _range_variance(float(norm(sighting.centre)))
        self.outline_weight += weight
        self.outline = self.outline + weight / self.outline_weight * self.outline_error(sighting.outline)
        self.types[sighting.type] += 1
        self.seen_from = place

    def placed(self, timing: Timing) -> Placed:
        """Late fixes put everything too far back along the road, by the speed times the delay."""
        place = self.seen_from
        centre = self.position_ecef + place.velocity * (timing.delay_s - place.delay_s)
        covariance = self.covariance + timing.sigma_s**2 * np.outer(place.velocity, place.velocity)
        covariance = rotate_covariances(enu_axes(to_geodetic(centre)).T, covariance)
        covariance = (covariance + covariance.T) / 2 + LANDMARKS.floor_sigma_m**2 * np.eye(3)
        return Placed(self.type, place.t, to_geodetic(centre + self.outline), covariance)


def _first_sighted(place: Viewpoint, sighting: _Sighting) -> _Landmark:
    (range_m, _, _), jacobian = _polar(sighting.centre)
    return _Landmark(
        position_ecef=place.position_ecef + place.rotation @ sighting.centre,
        covariance=rotate_covariances(place.rotation @ np.linalg.inv(jacobian), _noise(range_m)),
        outline=sighting.outline,
        outline_weight=1 / _range_variance(range_m),
        types=Counter([sighting.type]),
        seen_from=place,
    )


class LandmarkFilter:
    """Tracks the landmarks of one kind."""

    def __init__(self) -> None:
        self.has_detector = False
        self._candidates: list[_Landmark] = []
        self._confirmed: list[_Landmark] = []

    def step(self, place: Viewpoint, shapes: Floats, types: tuple[str, ...] = ()) -> None:
        """Gate a frame's sightings (n, k, 3), assign them one to one, and start a candidate from each that is left."""
        ranked = sorted(self._candidates, key=lambda known: -known.types.total())[: LANDMARKS.most_candidates]
        here = place.position_ecef
        self._keep([known for known in ranked if norm(known.seen_from.position_ecef - here) < LANDMARKS.forget_m])
        sightings = []
        for shape, type in zip(shapes, types or [""] * len(shapes)):
            centre = shape.mean(axis=0)
            if norm(centre[:2]) > _NEAREST_M and norm(centre) < LANDMARKS.range_m:
                sightings.append(_Sighting(centre, (shape - centre) @ place.rotation.T, type))
        for sighting, known in zip(sightings, self._assign(place, sightings) if sightings else ()):
            if known is None:
                self._candidates.append(_first_sighted(place, sighting))
            else:
                known.update(place, sighting)

    def end_all(self) -> None:
        self._keep([])

    def placed(self, timing: Timing) -> list[Placed]:
        return [landmark.placed(timing) for landmark in self._confirmed]

    def _assign(self, place: Viewpoint, sightings: list[_Sighting]) -> list[_Landmark | None]:
        count = len(self._candidates)
        cost = np.full((len(sightings), count + len(sightings)), LANDMARKS.gate)  # the extra columns start candidates
        cost[:, :count] *= 2
        positions = np.reshape([known.position_ecef for known in self._candidates], (-1, 3))
        expected = (positions - place.position_ecef) @ place.rotation
        for i, sighting in enumerate(sightings):
            reach_m = _COARSE_GATE * norm(sighting.centre) + _COARSE_GATE_M
            for j in np.flatnonzero(norm(expected - sighting.centre) < reach_m):
                cost[i, j] = self._candidates[j].cost(place, sighting)
        return [self._candidates[j] if j < count else None for j in linear_sum_assignment(cost)[1]]

    def _keep(self, kept: list[_Landmark]) -> None:
        """End all other candidates, and keep those of them that were seen often enough."""
        for known in self._candidates:
            if known not in kept and known.types.total() >= LANDMARKS.least_sightings:
                known.seen_from = replace(known.seen_from, frame=None)
                self._confirmed.append(known)
        self._candidates = kept
