"""How much faster than real time logs are tracked on one core, and how memory grows on a long stream.

    python -m benchmarks.tracking_speed [SCENARIO]

SCENARIO holds logs/, and perhaps sd.geojson. Without it, the logs are simulated. Times include reading, and exclude
imports and compilation.
"""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from b2fmap.formats import input_files
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.simulation import motorway
from b2fmap.simulation.sensors import Devices, simulate_log
from b2fmap.vehicle import SDMap, Tracker, track_log

RADIUS_M = 500.0


def circle(tracker, start_s, end_s, speed_m_s=25.0):
    """Feed a simulated vehicle that circles between two endless lines: IMU and wheel at 20 Hz, frames at 10 Hz."""
    frame, rng, rate = LocalFrame([5.0, 52.0, 40.0]), np.random.default_rng(start_s), speed_m_s / RADIUS_M
    for tick in range(20 * start_s, 20 * end_s):
        t = tick / 20
        tracker.add_imu(t, rng.normal([0, 0, rate], 0.001), rng.normal([0, rate * speed_m_s, 9.81], 0.03))
        tracker.add_speed(t, speed_m_s)
        if tick % 20 == 0:
            tracker.add_gnss(
                t, frame.to_geodetic(rng.normal(RADIUS_M * np.array([np.sin(rate * t), -np.cos(rate * t), 0])))
            )
        if tick % 2 == 0:
            x = rng.uniform(4, 25, 12)
            lines = [np.column_stack([x, rng.normal(y + x**2 / (2 * RADIUS_M), 0.08), 0 * x]) for y in (-1.75, 1.75)]
            tracker.add_frame(t, [{"type": "solid", "points": points} for points in lines])


def simulated(devices):
    return [simulate_log(motorway(seed=seed), seed=seed, devices=devices).document for seed in range(4)]


def speed(name, logs, sd):
    driven_s, start_s = 0.0, time.process_time()
    for log in logs:
        driven_s += np.ptp(track_log(log, sd=sd).poses.t)
    cpu_s = time.process_time() - start_s
    print(f"{name}: {driven_s:.0f} s of driving in {cpu_s:.1f} s of CPU, {driven_s / cpu_s:.1f} × real time")


def memory(minutes):
    tracker = Tracker("circle", "2026-01-01T00:00:00Z")
    for part in range(4):
        circle(tracker, 15 * minutes * part, 15 * minutes * (part + 1))
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"streamed {minutes * (part + 1) / 4:.0f} min: peak {peak_mb:.1f} MB", flush=True)
    lines = tracker.finish().lines
    print(f"its {len(lines)} lines: {sum(x.control_points.nbytes + x.covariances.nbytes for x in lines) / 1e6:.1f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenario", type=Path, nargs="?")
    parser.add_argument("--minutes", type=int, default=20, help="of the simulated stream; 0 leaves it out")
    args = parser.parse_args()
    with threadpool_limits(1):
        if args.minutes:
            memory(args.minutes)  # first, so that the peak is its own
        logs = input_files([args.scenario / "logs"]) if args.scenario else simulated(Devices())
        track_log(logs[0])
        speed("without an SD map", logs, None)
        if args.scenario is None:
            speed("without an IMU", simulated(Devices(imu_hz=0, yaw_rate=True)), None)
        elif (sd := args.scenario / "sd.geojson").exists():
            speed("with the SD map", logs, SDMap(sd))


if __name__ == "__main__":
    main()
