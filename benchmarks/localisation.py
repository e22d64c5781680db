"""Sideways error of the tracker's poses: in simulated tunnels and fleets with an SD map, and on a recorded drive.

    python -m benchmarks.localisation [SCENARIO]

It needs no files. SCENARIO is a folder of your own, with one log under logs/, and a reference.csv of the same trip with
the columns t, lon, lat and height.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from geopandas import GeoDataFrame

from b2fmap.arrays import arc_length, dot, interpolate, left_of
from b2fmap.formats import input_files
from b2fmap.formats.log import Gnss, log_from_dict, read_log
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.simulation import paths, plain_road
from b2fmap.simulation.sensors import simulate_log
from b2fmap.simulation.sensors_camera import Camera
from b2fmap.vehicle import SDMap
from b2fmap.vehicle.mapping.pmb import LineFilter
from b2fmap.vehicle.pipeline import Pipeline
from b2fmap.vehicle.tracker import replay

CUT_S = 15.0


class NoLines(LineFilter):
    """Only poses are judged here."""

    def step(self, slab):
        return {}


def sideways(t, points, true_t, true_points):
    """Signed distances to the left of the true path."""
    heading = interpolate(t, true_t, np.gradient(true_points, axis=0))
    return dot((points - interpolate(t, true_t, true_points))[:, :2], left_of(heading))


def recorded(scenario):
    log = read_log(input_files([scenario / "logs"])[0])
    reference = np.loadtxt(scenario / "reference.csv", delimiter=",", skiprows=1)
    frame = LocalFrame(reference[0, 1:])

    def errors(track):
        return np.abs(
            sideways(track.t, frame.to_local(track.position), reference[:, 0], frame.to_local(reference[:, 1:]))
        )

    print(f"{log.id}: sideways error in metres\n{'':34}mean   worst")
    print(f"{'GNSS fixes':32}{errors(log.gnss).mean():6.3f}  {errors(log.gnss).max():6.3f}")
    variants = {
        "track": log,
        "track without wheel speed": replace(log, speed=None),
        "track without the IMU": replace(log, imu=None),
    }
    for name, variant in variants.items():
        error = errors(replay(variant, Pipeline.seeded(0, None)).poses)
        print(f"{name:32}{error.mean():6.3f}  {error.max():6.3f}")
    for start in np.arange(0, log.duration_s - CUT_S + 1, 5):
        kept = (log.gnss.t < start) | (log.gnss.t > start + CUT_S)
        gnss = Gnss(log.gnss.t[kept], log.gnss.position[kept], log.gnss.sigma[kept])
        poses = replay(replace(log, gnss=gnss), Pipeline.seeded(0, None)).poses
        error = errors(poses)[(poses.t >= start) & (poses.t <= start + CUT_S)]
        print(f"{f'no fixes from {start:.0f} to {start + CUT_S:.0f} s':32}{error.mean():6.3f}  {error.max():6.3f}")


def sd_map(road, lanes, shift_m):
    """The centre of a three-lane road, moved sideways, with a vertex every 40 m."""
    centre = road.frame.to_geodetic(paths.resample(paths.offset(road.routes[1], shift_m), 40))
    return SDMap(GeoDataFrame({"lanes": [lanes], "oneway": ["yes"]}, geometry=[shapely.LineString(centre)], crs=4326))


def simulated(title, road, vehicles, stretch_m):
    maps = {
        "no SD map": None,
        "a true SD map": sd_map(road, 3, 0.0),
        "1.5 m off": sd_map(road, 3, 1.5),
        "4 m off": sd_map(road, 3, 4.0),
        "a lane too few": sd_map(road, 2, 0.0),
    }
    logs = [simulate_log(road, seed % 3, seed=seed, camera=Camera(rate_hz=3)) for seed in range(vehicles)]
    places = np.arange(*stretch_m, 10.0)
    print(f"\n{title}, {vehicles} simulated vehicles: mean sideways error in metres\n{'':20}of one   of their mean")
    for name, layer in maps.items():
        errors = []
        for log in logs:
            poses = replay(log_from_dict(log.document), Pipeline(NoLines(None), layer)).poses
            points = road.frame.to_local(poses.position)
            error = sideways(poses.t, points, log.t, log.true_points)
            errors.append(np.interp(places, arc_length(points), error))
        print(f"{name:20}{np.abs(errors).mean():6.3f}   {np.abs(np.mean(errors, axis=0)).mean():6.3f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario", type=Path, nargs="?")
    parser.add_argument("--vehicles", type=int, default=8, help="in each simulation; 0 leaves them out")
    args = parser.parse_args()
    if args.scenario:
        recorded(args.scenario)
    if args.vehicles:
        simulated("Open sky", plain_road(2000, sway_deg=8), args.vehicles, (0, 2000))
        for title, length_m in (("In a 1.5 km tunnel", 2400), ("In a tunnel that the log ends in", 1900)):
            road = plain_road(length_m, sway_deg=8, tunnel_m=(400, 1900))
            simulated(title, road, args.vehicles, (400, 1900))


if __name__ == "__main__":
    main()
