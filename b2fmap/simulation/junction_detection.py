"""The stop lines, crosswalks and traffic lights that a vehicle reports."""

from collections.abc import Iterator

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.drive import Crosswalk, StopLine, TrafficLight
from b2fmap.simulation.detection import disturbed, on_earth, scaled_sideways, vehicle_axes
from b2fmap.simulation.motion import Journey
from b2fmap.simulation.paths import tangents
from b2fmap.simulation.settings import Sensing
from b2fmap.simulation.visibility import Scenery

# Ahead, to the left and up, in the vehicle's axes.
_PAINT_SIGMA_M = np.array([0.3, 0.2, 0.1])
_LIGHT_SIGMA_M = np.array([0.5, 0.25, 0.2])
_FALSE_STOP_LINE = np.array([[0, 1.7, 0], [0, -1.7, 0]])
_FALSE_CROSSWALK = np.array([[-1.5, -2, 0], [1.5, -2, 0], [1.5, 5, 0], [-1.5, 5, 0]])
_FALSE_LIGHT = np.array([[0, -4, 3]])


class JunctionDetector:
    def __init__(self, scenery: Scenery, journey: Journey, sensing: Sensing, rng: np.random.Generator) -> None:
        self._scenery = scenery
        self._journey = journey
        self._sensing = sensing
        self._rng = rng
        self._axes = vehicle_axes(tangents(journey.path))

    def stop_lines(self) -> tuple[StopLine, ...]:
        true = [line.ends for line in self._scenery.road.stop_lines]
        sightings = self._scenery.stop_line_sightings(self._journey.path, self._sensing.range_m)
        return tuple(StopLine(*found) for found in self._detect(true, sightings, _FALSE_STOP_LINE, _PAINT_SIGMA_M))

    def crosswalks(self) -> tuple[Crosswalk, ...]:
        true = [crosswalk.corners for crosswalk in self._scenery.road.crosswalks]
        sightings = self._scenery.crosswalk_sightings(self._journey.path, self._sensing.range_m)
        return tuple(Crosswalk(*found) for found in self._detect(true, sightings, _FALSE_CROSSWALK, _PAINT_SIGMA_M))

    def traffic_lights(self) -> tuple[TrafficLight, ...]:
        true = [light.position[None] for light in self._scenery.road.traffic_lights]
        sightings = self._scenery.light_sightings(self._journey.path, self._sensing.sign_range_m)
        found = self._detect(true, sightings, _FALSE_LIGHT, _LIGHT_SIGMA_M)
        return tuple(TrafficLight(t, position, covariance) for t, [position], covariance in found)

    def _detect(
        self, true: list[Floats], sightings: tuple[Ints, Ints], false_shape: Floats, sigma_m: Floats
    ) -> Iterator[tuple[float, Floats, Floats]]:
        """The time, corners and covariance of each detection. Corners start anywhere, and run either way."""
        rng = self._rng
        journey = self._journey
        seen = [
            (vertex, true[index]) for index, vertex in zip(*sightings) if rng.random() >= self._sensing.missed_signs
        ]
        false_count = rng.poisson(self._sensing.false_signs_per_km * len(journey.path) / 1000)
        for vertex in rng.integers(0, len(journey.path), false_count):
            seen.append((vertex, journey.path[vertex] + false_shape @ self._axes[vertex].T))
        for vertex, corners in sorted(seen, key=lambda sighting: sighting[0]):
            if not journey.recorded[vertex]:
                continue
            corners = np.roll(corners[:: rng.choice([1, -1])], rng.integers(len(corners)), axis=0)
            beside = np.full(len(corners), vertex)
            corners = scaled_sideways(corners, journey, beside, self._sensing.lateral_scale) + journey.error[vertex]
            sigmas = np.tile(self._sensing.noise * sigma_m, (len(corners), 1))
            noisy = disturbed(corners, self._axes[beside], sigmas, rng.standard_normal((len(corners), 3)))
            positions, covariances = on_earth(self._scenery, *noisy)
            yield float(journey.t[vertex].round(2)), positions, covariances[0]
