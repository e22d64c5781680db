"""The demo's town: every kind of road in one connected network, and a fleet that drives it."""

from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.drive import Drive
from b2fmap.simulation.fleet import simulate_fleet
from b2fmap.simulation.junctions import signalled_crossroads
from b2fmap.simulation.layouts import (
    STREET_LANE_M,
    carriageway,
    humped,
    ring_junction,
    ring_passage,
    roadside_signs,
    street,
    with_ramps,
)
from b2fmap.simulation.paths import centre_line, connection, join, offset
from b2fmap.simulation.road import DEFAULT_ORIGIN, Origin, Road, RoadLine
from b2fmap.simulation.settings import JUNCTIONS

_RING_M = 21.0
_ARM_M = 55.0
_JUNCTION_ARM_M = 70.0
_VEHICLES = tuple(f"car-{number}" for number in range(1, 8))
_EAST, _NORTH, _WEST, _SOUTH = range(4)


def demo_road(*, seed: int = 0, origin: Origin = DEFAULT_ORIGIN) -> Road:
    """A motorway of 1.1 km whose ramps lead to a roundabout.

    To its north is a bridge. To its south are an island, and then a junction with traffic lights.
    """
    rng = np.random.default_rng(seed)
    centre = centre_line(1100, 60, -2600, sway_deg=4)
    centre += np.array([-60, 172, 0]) - centre[len(centre) // 2]
    eastbound = with_ramps(centre, 3, STREET_LANE_M, 70, rng)
    *lanes, exit_ramp, entry_ramp = eastbound.routes
    westbound = carriageway(offset(centre, 16)[::-1], 2)
    westbound = replace(westbound, signs=roadside_signs(westbound.lines[-1].points, 200, rng))

    # Every street is drawn away from the roundabout, so its first route leaves and its second arrives.
    arms = [centre_line(_ARM_M, heading) for heading in (90, 0, 270, 180)]
    south = arms[_SOUTH][-1] + centre_line(260, 180, -rng.uniform(170, 200))
    streets = [
        street(connection(arms[_EAST], offset(entry_ramp, STREET_LANE_M / 2)), rng),
        street(humped(arms[_NORTH][-1] + centre_line(300, 0, sway_deg=rng.uniform(10, 14)), 142), rng),
        street(connection(arms[_WEST], offset(exit_ramp, STREET_LANE_M / 2)[::-1]), rng),
        street(south, rng, island_m=3.5),
    ]
    junction = _junction_after(south, seed)
    southward, across, northward, *others = junction.routes
    trips = [(_WEST, _NORTH), (_SOUTH, _EAST), (_NORTH, _SOUTH), (_EAST, _WEST), (_WEST, _EAST), (_SOUTH, _NORTH)]
    trips += [(_NORTH, _WEST), (_EAST, _SOUTH)]
    routes = []
    for start, end in trips:
        ring = ring_passage(_RING_M, _ARM_M, start * np.pi / 2, (start + (end - start) % 4) * np.pi / 2)
        before = {_WEST: [exit_ramp], _SOUTH: [northward]}.get(start, [])
        after = {_EAST: [entry_ramp], _SOUTH: [southward]}.get(end, [])
        routes.append(join(*before, streets[start].routes[1], ring, streets[end].routes[0], *after))

    town = sum(streets, eastbound + westbound + ring_junction(_RING_M, _ARM_M, np.arange(4) * np.pi / 2))
    town += junction
    return replace(
        town,
        lines=tuple(map(_painted, town.lines)),
        routes=(*routes, across, *others, *lanes, *westbound.routes),
        speed_m_s=18.0,
        origin=origin,
    )


def _junction_after(centre: Floats, seed: int) -> Road:
    """The junction whose first arm continues a street's centre line."""
    junction = signalled_crossroads(_JUNCTION_ARM_M, seed=seed)
    _, arm, *_ = junction.lines
    inward = arm.points[-2] - arm.points[-1]
    onward = centre[-1] - centre[-2]
    junction = junction.moved(-arm.points[-1])
    return junction.moved(centre[-1], np.degrees(np.arctan2(onward[1], onward[0]) - np.arctan2(inward[1], inward[0])))


def _painted(line: RoadLine) -> RoadLine:
    return replace(line, colour="white") if line.colour == "unknown" and line.type != "curbstone" else line


def demo_fleet(*, seed: int = 0) -> list[Drive]:
    """About 32 km of simulated driving through `demo_road`, by seven cars.

    First every route is driven twice, in six weeks. Then the westbound carriageway's dashed line is painted
    solid, and four more drives see that.
    """
    road = demo_road(seed=seed)
    westbound = road.routes[-2:]
    between = (westbound[0][0] + westbound[1][0]) / 2
    lines = tuple(replace(line, type="solid") if np.allclose(line.points[0], between) else line for line in road.lines)
    fleet = partial(simulate_fleet, vehicles=_VEHICLES, sensing=JUNCTIONS)
    before = fleet(road, 2 * len(road.routes), seed=seed, name="demo", interval=timedelta(hours=22))
    repainted = replace(road, lines=lines, routes=westbound)
    later = before[-1].started + timedelta(days=30)
    return before + fleet(repainted, 4, seed=seed + 1, name="later", started=later)
