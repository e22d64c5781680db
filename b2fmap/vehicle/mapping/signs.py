"""An extended Kalman filter for each traffic sign, on range, bearing and elevation."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from b2fmap.arrays import Floats
from b2fmap.drive import Sign
from b2fmap.formats.log_frames import Frame
from b2fmap.geometry.geodesy import enu_axes, rotate_covariances, to_geodetic
from b2fmap.vehicle.ego import Viewpoint
from b2fmap.vehicle.settings import SIGNS

_COARSE_GATE = 0.3  # of the range; spares the exact gate for signs that are plainly others
_NEAREST_M = 0.5  # straight above the vehicle, a bearing has no meaning


def _polar(point: Floats) -> tuple[Floats, Floats]:
    """Range, bearing and elevation of a point in the vehicle frame, and their Jacobian."""
    x, y, z = point
    level = max(float(np.hypot(x, y)), _NEAREST_M)
    far = float(np.hypot(level, z))
    jacobian = [point / far, np.array([-y, x, 0]) / level**2, np.array([-x * z, -y * z, level**2]) / (level * far**2)]
    return np.array([far, np.arctan2(y, x), np.arctan2(z, level)]), np.array(jacobian)


def _noise(range_m: float) -> Floats:
    angle = SIGNS.angle_sigma_rad**2 + (SIGNS.across_sigma_m / range_m) ** 2
    return np.diag([(SIGNS.range_sigma_m + SIGNS.range_sigma_per_m * range_m) ** 2, angle, angle])


@dataclass(eq=False)
class _Candidate:
    position_ecef: Floats
    covariance: Floats
    types: Counter[str]
    t: float  # of the last sighting, which is the nearest
    seen_from: Floats

    @property
    def type(self) -> str:
        return self.types.most_common(1)[0][0]

    def innovation(self, place: Viewpoint, seen: Floats) -> tuple[Floats, Floats, Floats]:
        """The error of a sighting, its covariance, and the Jacobian by the sign's position."""
        expected, jacobian = _polar((self.position_ecef - place.position_ecef) @ place.rotation)
        jacobian = jacobian @ place.rotation.T
        error = _polar(seen)[0] - expected
        error[1] = (error[1] + np.pi) % (2 * np.pi) - np.pi
        return error, jacobian @ self.covariance @ jacobian.T + _noise(expected[0]), jacobian

    def update(self, place: Viewpoint, seen: Floats) -> None:
        error, spread, jacobian = self.innovation(place, seen)
        gain = np.linalg.solve(spread, jacobian @ self.covariance).T
        self.position_ecef = self.position_ecef + gain @ error
        self.covariance = self.covariance - gain @ spread @ gain.T


class SignFilter:
    def __init__(self) -> None:
        self._candidates: list[_Candidate] = []
        self.signs: list[Sign] = []

    def step(self, place: Viewpoint, frame: Frame) -> None:
        """Gate a frame's sightings, assign them one to one, and start a candidate from each that is left."""
        here = place.position_ecef
        ranked = sorted(self._candidates, key=lambda candidate: -candidate.types.total())[: SIGNS.most_candidates]
        self._keep([candidate for candidate in ranked if np.linalg.norm(candidate.seen_from - here) < SIGNS.forget_m])
        sightings = [
            (seen, kind)
            for seen, kind in zip(frame.sign_positions, frame.sign_types)
            if np.hypot(seen[0], seen[1]) > _NEAREST_M and np.linalg.norm(seen) < SIGNS.range_m
        ]
        for (seen, kind), candidate in zip(sightings, self._assign(place, sightings)):
            if candidate is None:
                polar, jacobian = _polar(seen)
                covariance = rotate_covariances(place.rotation @ np.linalg.inv(jacobian), _noise(polar[0]))
                candidate = _Candidate(here + place.rotation @ seen, covariance, Counter(), place.t, here)
                self._candidates.append(candidate)
            else:
                candidate.update(place, seen)
            candidate.types[kind] += 1
            candidate.t, candidate.seen_from = place.t, here

    def end_all(self) -> None:
        self._keep([])

    def _assign(self, place: Viewpoint, sightings: list[tuple[Floats, str]]) -> list[_Candidate | None]:
        known = len(self._candidates)
        cost = np.full((len(sightings), known + len(sightings)), SIGNS.gate)  # the extra columns start candidates
        expected = (
            np.reshape([c.position_ecef - place.position_ecef for c in self._candidates], (-1, 3)) @ place.rotation
        )
        cost[:, :known] *= 2
        for i, (seen, kind) in enumerate(sightings):
            for j in np.flatnonzero(
                np.linalg.norm(expected - seen, axis=1) < _COARSE_GATE * (np.linalg.norm(seen) + 10)
            ):
                candidate = self._candidates[j]
                error, spread, _ = candidate.innovation(place, seen)
                cost[i, j] = error @ np.linalg.solve(spread, error) + SIGNS.other_type_cost * (kind != candidate.type)
                # One stray sighting must not start a rival that then takes a share of the rest.
                cost[i, j] += SIGNS.gate / 4 / candidate.types.total()
        return [self._candidates[j] if j < known else None for j in linear_sum_assignment(cost)[1]]

    def _keep(self, kept: list[_Candidate]) -> None:
        """End all other candidates. Those that are confirmed become signs."""
        for candidate in self._candidates:
            if candidate not in kept and candidate.types.total() >= SIGNS.least_sightings:
                position = to_geodetic(candidate.position_ecef)
                covariance = rotate_covariances(enu_axes(position).T, candidate.covariance)
                covariance = (covariance + covariance.T) / 2 + SIGNS.floor_sigma_m**2 * np.eye(3)
                self.signs.append(Sign(candidate.type, candidate.t, position, covariance))
        self._candidates = kept
