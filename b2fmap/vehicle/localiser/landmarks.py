"""Signs, stop lines, crosswalks and lights, which tell a hypothesis how far along the road it is."""

import math
from typing import NamedTuple

import numpy as np

from b2fmap.arrays import Floats, norm
from b2fmap.formats.log_frames import Frame
from b2fmap.vehicle.localiser.hypothesis import CAMERA_SCALE, CAMERA_YAW, HEADING, POSITION, SIZE, Hypothesis, inverse
from b2fmap.vehicle.localiser.settings import CAMERA, HYPOTHESES
from b2fmap.vehicle.localiser.surroundings import Landmarks

_FURTHEST_M = 60.0
_MOST_SIGHTINGS = 8  # of a frame, nearest first
_REACH_M = 25.0  # from a sighting to its landmark: a late fix at motorway speed
_HIDDEN_END_M = 0.7  # the middle of paint across the road is vague sideways, for cars hide its ends
_CLEAR_CHI2 = 4.0  # by which the nearest landmark must beat the next
_LEAST_NEWS = 0.005  # even a standing vehicle learns a little
_PLANE = np.eye(2)


class Sighting(NamedTuple):
    kind: str
    type: str
    point: Floats  # (2,) of its centre, ahead and to the left
    noise: Floats  # (2, 2)


def sightings(frame: Frame) -> list[Sighting]:
    found = [("sign", type, position) for type, position in zip(frame.sign_types, frame.sign_positions)]
    if frame.traffic_lights is not None:
        found += [("traffic_light", "", position) for position in frame.traffic_lights]
    for kind, shapes in (("stop_line", frame.stop_lines), ("crosswalk", frame.crosswalks)):
        if shapes is not None:
            found += [(kind, "", corners.mean(axis=0)) for corners in shapes]
    seen = [Sighting(kind, type, centre[:2], _noise(kind, centre[:2])) for kind, type, centre in found]
    seen = [sighting for sighting in seen if math.hypot(*sighting.point) < _FURTHEST_M]
    return sorted(seen, key=lambda sighting: math.hypot(*sighting.point))[:_MOST_SIGHTINGS]


def _noise(kind: str, point: Floats) -> Floats:
    noise = (CAMERA.landmark_sigma_m**2 + CAMERA.bearing_rad**2 * (point @ point)) * _PLANE
    noise += CAMERA.range_share**2 * point[:, None] * point
    if kind in ("stop_line", "crosswalk"):
        noise += np.diag([0, _HIDDEN_END_M**2])
    return noise


def correct_with_landmark(hypothesis: Hypothesis, sighting: Sighting, landmarks: Landmarks, driven_m: float) -> float:
    """Update with the landmark that was seen, if that is clear. Returns the sighting's log-likelihood."""
    state = hypothesis.state
    yaw = state[HEADING] + state[CAMERA_YAW]
    to_camera = np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])
    ahead_m, left_m = sighting.point
    residuals = (landmarks.point - hypothesis.position) @ to_camera.T - [ahead_m, left_m * (1 + state[CAMERA_SCALE])]
    rows = np.flatnonzero(norm(residuals) < _REACH_M)
    near = [row for row in rows if landmarks.kind[row] == sighting.kind and landmarks.type[row] == sighting.type]
    if not near:
        return math.log(HYPOTHESES.unmapped)

    jacobian = np.zeros((2, SIZE))
    jacobian[:, POSITION] = to_camera
    jacobian[:, HEADING] = jacobian[:, CAMERA_YAW] = -left_m, ahead_m
    jacobian[:, CAMERA_SCALE] = 0, left_m
    map_variance = (CAMERA.landmark_share * landmarks.sigma_m[near].max()) ** 2
    noise = sighting.noise + map_variance * _PLANE
    covariance = jacobian @ hypothesis.covariance @ jacobian.T + noise
    chi2 = np.einsum("ni,ij,nj->n", residuals[near], inverse(covariance), residuals[near])
    least, runner_up = np.sort(np.append(chi2, np.inf))[:2]
    if least < CAMERA.landmark_chi2 and runner_up > least + _CLEAR_CHI2:
        news = min(max(driven_m / CAMERA.landmark_view_m, _LEAST_NEWS), 1)
        hypothesis.correct(jacobian, residuals[near[chi2.argmin()]], sighting.noise + map_variance / news * _PLANE)
    _, sideways_sharpness = np.sqrt(noise.diagonal() / covariance.diagonal())
    return math.log(HYPOTHESES.unmapped + HYPOTHESES.matched * sideways_sharpness * math.exp(-least / 4))
