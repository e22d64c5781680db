"""`b2fmap import` on simulated recordings: its speed on one core, and its memory."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.speed.bench import Bench, Row, _peak_mb
from tests.support import recordings

HOUR_S = 3_600
BAG_S = 600
BAG_BYTES = 5_000_000_000
OTHER_EVENTS = 80  # to each model frame, which brings an rlog to a device's 100,000 events a minute
TIMES_REAL_TIME = 15
MOST_MB = 1_000
WATCH_S = 0.1


def run_import(trip: Path, output: Path) -> tuple[float, float]:
    """Seconds from the start of its process to the end, and its peak of resident memory in MB."""
    core = min(os.sched_getaffinity(0))
    command = [sys.executable, "-m", "b2fmap.server.cli", "import", trip, "-o", output]
    started = time.perf_counter()
    peak_mb = 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        os.sched_setaffinity(process.pid, {core})
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            peak_mb = max(peak_mb, _peak_mb(watched))
            time.sleep(WATCH_S)
    if process.returncode:
        raise RuntimeError(f"importing {trip} failed")
    return time.perf_counter() - started, peak_mb


def write_rlogs(folder: Path, seconds: int) -> Path:
    for number, data in enumerate(recordings.openpilot_segments(seconds, rlog=True, filler=OTHER_EVENTS)):
        (folder / str(number)).mkdir(parents=True)
        (folder / str(number) / "rlog.zst").write_bytes(data)
    return folder


def _row(bench: Bench, work: str, trip: Path, duration_s: int) -> Row:
    seconds, peak_mb = run_import(trip, bench.new_path())
    return Row(
        f"importing {work}",
        f"{TIMES_REAL_TIME} times real time on one core, in under 1 GB",
        f"{duration_s / seconds:.0f} times, in {peak_mb:.0f} MB",
        duration_s / seconds >= TIMES_REAL_TIME and peak_mb < MOST_MB,
    )


def recordings_of_devices(bench: Bench) -> Iterator[Row]:
    run_import(write_rlogs(bench.new_path(), 20), bench.new_path())  # Numba compiles at the first run
    yield _row(bench, "an hour of simulated openpilot rlogs", write_rlogs(bench.new_path(), HOUR_S), HOUR_S)
    bag = bench.new_path(".bag")
    try:
        recordings.write_bag(bag, "bag", BAG_S, image_bytes=BAG_BYTES // (10 * BAG_S))
        yield _row(bench, "a simulated 5 GB bag of ten minutes, with video", bag, BAG_S)
    finally:
        bag.unlink(missing_ok=True)
