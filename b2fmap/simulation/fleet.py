"""Simulated drives, one at a time or as a fleet."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from b2fmap.arrays import Floats, runs
from b2fmap.drive import Drive
from b2fmap.simulation.detection import detect_lines, detect_signs
from b2fmap.simulation.junction_detection import JunctionDetector
from b2fmap.simulation.motion import travel
from b2fmap.simulation.road import Road
from b2fmap.simulation.settings import Positioning, Sensing, Trip
from b2fmap.simulation.visibility import Scenery

DEFAULT_START = datetime(2026, 5, 4, 7, 0, tzinfo=UTC)
_POOR_NOISE = 2.2  # times that of the others
_TRIP = Trip()
_POSITIONING = Positioning()
_SENSING = Sensing()


@dataclass(frozen=True, eq=False)
class SimulatedDrive(Drive):
    """A drive that also knows the truth about itself. None of that is written to files."""

    true_positions: Floats = field(kw_only=True)  # (n, 3) `[lon, lat, height]` of the poses
    recorded_paths: tuple[Floats, ...] = field(kw_only=True)  # where it drove while recording, in the road's metres


def simulate_drive(
    road: Road,
    route: int | Floats = 0,
    *,
    seed: int = 0,
    id: str | None = None,
    vehicle: str | None = None,
    started: datetime = DEFAULT_START,
    trip: Trip = _TRIP,
    positioning: Positioning = _POSITIONING,
    sensing: Sensing = _SENSING,
) -> SimulatedDrive:
    """One drive along a route: an index into `road.routes`, or any polyline (n, 3). The id defaults to `sim-SEED`."""
    path = road.routes[route] if isinstance(route, int | np.integer) else route
    drive = _drive(Scenery(road), path, [seed], id or f"sim-{seed}", started, trip, positioning, sensing)
    return replace(drive, vehicle=vehicle)


def simulate_fleet(
    road: Road,
    drives: int = 8,
    *,
    seed: int = 0,
    gnss_m: float | None = None,
    started: datetime = DEFAULT_START,
    interval: timedelta = timedelta(hours=1),
    name: str | None = None,
    vehicles: Sequence[str] = (),
    trip: Trip = _TRIP,
    positioning: Positioning = _POSITIONING,
    sensing: Sensing = _SENSING,
    poor_every: int = 8,
) -> list[Drive]:
    """Drives `NAME-00`, `NAME-01`, ... (by default `simSEED-00`) that take the road's routes in turn.

    `gnss_m` is short for `positioning.gnss_m`, 1.5 m by default. Every `poor_every`th drive has a
    poor sensor, and says so in its covariances. The drives take the names in `vehicles` in turn.
    A larger fleet starts with the drives of a smaller one.
    """
    scenery = Scenery(road)
    fleet = list[Drive]()
    if gnss_m is not None:
        positioning = replace(positioning, gnss_m=gnss_m)
    for i in range(drives):
        poor = poor_every > 0 and (i + 1) % poor_every == 0
        own = replace(sensing, noise=sensing.noise * _POOR_NOISE) if poor else sensing
        route = road.routes[i % len(road.routes)]
        id = f"{name or f'sim{seed}'}-{i:02d}"
        drive = _drive(scenery, route, [seed, i + 1], id, started + i * interval, trip, positioning, own)
        fleet.append(replace(drive, vehicle=vehicles[i % len(vehicles)] if vehicles else None))
    return fleet


def _drive(
    scenery: Scenery,
    route: Floats,
    seed: list[int],
    id: str,
    started: datetime,
    trip: Trip,
    positioning: Positioning,
    sensing: Sensing,
) -> SimulatedDrive:
    # Separate streams: changing the sensor or the paint leaves the poses as they were.
    for_poses, for_lines, for_signs, for_junctions = np.random.default_rng(seed).spawn(4)
    journey = travel(scenery.road, route, trip, positioning, for_poses)
    junctions = JunctionDetector(scenery, journey, sensing, for_junctions)
    return SimulatedDrive(
        id,
        started,
        journey.poses,
        detect_lines(scenery, journey, sensing, for_lines),
        detect_signs(scenery, journey, sensing, for_signs) if sensing.signs else (),
        detects_signs=sensing.signs,
        stop_lines=junctions.stop_lines() if sensing.junctions else None,
        crosswalks=junctions.crosswalks() if sensing.junctions else None,
        traffic_lights=junctions.traffic_lights() if sensing.junctions else None,
        true_positions=journey.true_positions,
        recorded_paths=tuple(journey.path[start:stop] for start, stop in runs(journey.recorded) if stop - start > 2),
    )
