"""The rows of the localiser: a simulated car drives the motorway again and again, for an hour."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

from b2fmap.formats.log import Log, log_from_dict
from b2fmap.simulation.sensors import simulate_log
from b2fmap.vehicle import Localiser
from b2fmap.vehicle.localiser.replay import RATE_HZ, measurements, replay
from benchmarks.speed.bench import Bench, Row, motorway

HOUR_S = 3600
SETTLED_S = 600
PAUSE_S = 20  # between two trips, after which it starts cold


def _trips(log: Log, localiser: Localiser) -> Iterator[tuple[Any, ...]]:
    for start_s in range(0, HOUR_S, math.ceil(log.duration_s) + PAUSE_S):
        for t, add, *values in measurements(log, localiser):
            if start_s + t <= HOUR_S:
                yield start_s + t, add, *values


def an_hours_drive(bench: Bench) -> Iterator[Row]:
    store = bench.built(bench.simulated(bench.length_m)).store
    log = log_from_dict(simulate_log(motorway(bench.length_m), 1).document)
    process = psutil.Process()
    updates_s = np.full(HOUR_S * RATE_HZ + 1, np.nan)
    resident_mb = []
    with Localiser(store) as localiser:
        cpu_s = time.process_time()
        started = time.perf_counter()
        for count, _ in enumerate(replay(_trips(log, localiser), localiser)):
            updates_s[count] = time.perf_counter() - started
            if count % (60 * RATE_HZ) == 0:
                resident_mb.append(process.memory_info().rss / 1e6)
            started = time.perf_counter()
        cpu_s = time.process_time() - cpu_s

    times = np.isfinite(updates_s).sum() / RATE_HZ / cpu_s
    yield Row("localising", "50 times real time on one core", f"{times:.0f} times, in CPU time", times >= 50)
    median_ms, p99_ms = 1000 * np.nanpercentile(updates_s, [50, 99])
    measured = f"99 % under {p99_ms:.1f} ms, and half under {median_ms:.1f} ms"
    yield Row("a tenth of a second's measurements, and its pose", "99 % under 20 ms", measured, p99_ms < 20)
    grown_mb = resident_mb[-1] - resident_mb[SETTLED_S // 60]
    measured = f"{grown_mb:+.1f} MB from the tenth minute to the last"
    yield Row("the localiser's memory over an hour", "flat: it grows by under 5 MB", measured, grown_mb < 5)
