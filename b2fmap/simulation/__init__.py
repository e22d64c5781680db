"""Simulated roads and fleets, for the demo, tests and benchmarks. Everything is seeded.

A layout, a fleet on it, and the truth to judge its map against:

>>> road = motorway(seed=3)  # or plain_road, roundabout, crossroads, island, bridge, two_way_street, demo_road
>>> drives = simulate_fleet(road, 8, seed=1, gnss_m=1.5)
>>> truth = truth_geojson(road, drives, min_drives=2)

One drive that waits a minute, backs up, loses GNSS in a tunnel and reports heights 45 m off:

>>> road = plain_road(600, lanes=2, tunnel_m=(350, 500), origin=(179.997, 70.0, 10.0))
>>> trip = Trip(stops=((100, 60),), reversals=((200, 15),))
>>> drive = simulate_drive(road, 0, seed=2, trip=trip, positioning=Positioning(height_offset_m=-45))

`EXACT` positioning and `FLAWLESS` sensing switch all error off; `NO_MISTAKES` keeps only the noise.
`settings` names other cameras and receivers. A van that repeats its fault, a wrong clock, and a junction:

>>> van = simulate_fleet(road, 3, seed=3, vehicles=["van"], sensing=WIDE)  # or BLIND, OWN_LANE, UNTYPED
>>> drive = simulate_drive(road, positioning=FALSE_RTK, started=van[0].started.replace(year=1980))
>>> drives = simulate_fleet(signalled_crossroads(60), 4, sensing=JUNCTIONS)

A road is plain data in local metres, and `paths` has the tools to draw on it:

>>> from dataclasses import replace
>>> left, middle, right = road.lines
>>> repainted = replace(road, lines=(left, RoadLine("solid", paths.offset(middle.points, 1.3)), right), signs=())
>>> two_decks = road + road.moved((0, 0, 8))
>>> town_street = two_way_street()
>>> drive = simulate_drive(town_street, paths.u_turn(*town_street.routes))
>>> drive = simulate_drive(roundabout(laps=3), -1)
"""

from b2fmap.simulation import paths
from b2fmap.simulation.fleet import SimulatedDrive, simulate_drive, simulate_fleet
from b2fmap.simulation.junctions import signalled_crossroads
from b2fmap.simulation.layouts import (
    bridge,
    carriageway,
    crossroads,
    island,
    motorway,
    plain_road,
    roundabout,
    two_way_street,
)
from b2fmap.simulation.road import Road, RoadCrosswalk, RoadLight, RoadLine, RoadSign, RoadStopLine
from b2fmap.simulation.settings import (
    BLIND,
    EXACT,
    FALSE_RTK,
    FLAWLESS,
    JUNCTIONS,
    NO_MISTAKES,
    OWN_LANE,
    RTK,
    UNDERSTATED,
    UNTYPED,
    WIDE,
    Positioning,
    Sensing,
    Trip,
)
from b2fmap.simulation.town import demo_fleet, demo_road
from b2fmap.simulation.truth import truth_geojson

__all__ = [
    "BLIND",
    "EXACT",
    "FALSE_RTK",
    "FLAWLESS",
    "JUNCTIONS",
    "NO_MISTAKES",
    "OWN_LANE",
    "RTK",
    "UNDERSTATED",
    "UNTYPED",
    "WIDE",
    "Positioning",
    "Road",
    "RoadCrosswalk",
    "RoadLight",
    "RoadLine",
    "RoadSign",
    "RoadStopLine",
    "Sensing",
    "SimulatedDrive",
    "Trip",
    "bridge",
    "carriageway",
    "crossroads",
    "demo_fleet",
    "demo_road",
    "island",
    "motorway",
    "paths",
    "plain_road",
    "roundabout",
    "signalled_crossroads",
    "simulate_drive",
    "simulate_fleet",
    "truth_geojson",
    "two_way_street",
]
