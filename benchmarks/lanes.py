"""The figures of docs/lanes.md.

python -m benchmarks.lanes routes MAP.osm DRIVES [--least SHARE]    routes each of the drives that made the map
python -m benchmarks.lanes simulated [--seeds N] [--first-seed N]    precision and recall against the true lanes
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np

from b2fmap import build_map, read_drive
from b2fmap.formats import input_files
from b2fmap.simulation import Road, SimulatedDrive, layouts, paths, simulate_drive, simulate_fleet
from benchmarks.lanes_routing import Router
from benchmarks.lanes_truth import Tally, Verdict, judge_lanes

LAYOUTS = ("motorway", "roundabout", "crossroads", "island", "bridge", "lane_changes")
FLEETS = (1, 2, 3, 8, 16, 40)
STRICT_M = 2.0  # little more than half a lane


def simulated(layout: str, seed: int, drives: int) -> tuple[Road, list[SimulatedDrive], list[int]]:
    """A road, its fleet, and the indices of the routes that the fleet drove from end to end."""
    if layout != "lane_changes":
        road = getattr(layouts, layout)(seed=seed)
        return road, simulate_fleet(road, drives, seed=seed), list(range(min(drives, len(road.routes))))
    rng = np.random.default_rng(seed)
    road = layouts.plain_road(700, sway_deg=10, heading_deg=rng.uniform(0, 360), seed=seed)
    fleet = []
    driven = set()
    for index in range(drives):
        lane = index % 3
        start_m = rng.uniform(100, 450)
        other = 1 if lane != 1 else int(rng.choice([0, 2]))
        route = paths.lane_change(road.routes[lane], road.routes[other], start_m, start_m + rng.uniform(50, 150))
        fleet.append(simulate_drive(road, route, seed=1000 * seed + index))
        driven |= {lane, other}
    return road, fleet, sorted(driven)


def trial(layout: str, seed: int, drives: int) -> Verdict:
    road, fleet, driven = simulated(layout, seed, drives)
    return judge_lanes(road, fleet, build_map(fleet), driven)


def row(name: object, verdicts: list[Verdict]) -> str:
    tallies = [
        sum((getattr(each, what) for each in verdicts), Tally()) for what in ("lanes", "connections", "branches")
    ]
    shares = " | ".join(f"{tally.precision:.3f} / {tally.recall:.3f}" for tally in tallies)
    faults = sum(each.against_traffic for each in verdicts), sum(each.between_levels for each in verdicts)
    return f"| {name} | {shares} | {tallies[2].wanted} | {faults[0]} | {faults[1]} |"


def against_the_truth(seeds: range) -> None:
    trials = list(product(LAYOUTS, seeds, FLEETS))
    with ProcessPoolExecutor() as pool:
        verdicts = list(pool.map(trial, *zip(*trials)))
    print("| | lanes | connections | at splits and merges | of which true | against the traffic | between levels |")
    for column, names in ((0, LAYOUTS), (2, FLEETS)):
        for name in names:
            print(row(name, [verdict for each, verdict in zip(trials, verdicts) if each[column] == name]))
    print(row("all", verdicts))


def routes_enough(map: Path, folder: Path, least: float) -> bool:
    drives = [read_drive(file) for file in input_files([folder])]
    router = Router.load(map, drives[0].poses.position[0])
    failed = [drive.id for drive in drives if not router.routes(drive)]
    share = 1 - len(failed) / len(drives)
    strictly = np.mean([router.routes(drive, STRICT_M) for drive in drives])
    print(f"{folder}: {share:.3f} of {len(drives)} drives routed ({strictly:.3f} within {STRICT_M} m)", *failed)
    print(f"{len(router.errors)} errors of loading or in the routing graph", *router.errors, sep="\n")
    return share >= least and not router.errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    routes = commands.add_parser("routes")
    truth = commands.add_parser("simulated")
    routes.add_argument("map", type=Path)
    routes.add_argument("drives", type=Path)
    routes.add_argument("--least", type=float, default=0, help="fail if a smaller share of the drives is routed")
    truth.add_argument("--seeds", type=int, default=3)
    truth.add_argument("--first-seed", type=int, default=300)
    arguments = parser.parse_args()
    if arguments.command == "simulated":
        against_the_truth(range(arguments.first_seed, arguments.first_seed + arguments.seeds))
    else:
        sys.exit(not routes_enough(arguments.map, arguments.drives, arguments.least))


if __name__ == "__main__":
    main()
