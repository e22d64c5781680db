"""The table of docs/performance.md. `make bench` sets up what this needs, and runs it."""

import argparse
import os
import platform
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

from b2fmap.server.jobs.runners import available_cores
from benchmarks.speed import builds, importing, localising, serving, single, tiles, updates
from benchmarks.speed.bench import Bench, Row

ROWS = {
    "fusion": single.fusion,
    "build": builds.whole_build,
    "lanes": builds.lanes_share,
    "road": builds.ten_times_the_road,
    "drives": builds.ten_times_the_drives,
    "town": builds.dense_town,
    "release": builds.against_a_release,
    "busy": updates.late_drive,
    "update": updates.new_drive,
    "size": updates.new_drive_in_a_large_map,
    "upload": serving.acknowledgement,
    "tile": tiles.uncached,
    "http": serving.against_tipg,
    "p99": serving.during_a_fusion,
    "dask": builds.on_dask,
    "import": importing.recordings_of_devices,
    "localise": localising.an_hours_drive,
    "help": single.help_text,
}


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(": ")[2] for line in cpuinfo if line.startswith("model name")), platform.machine())
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return f"{available_cores()} cores of {model}, {memory_gb:.0f} GiB, Python {platform.python_version()}"


def show(row: Row) -> None:
    verdict = {True: "yes", False: "**no**", None: ""}[None if row.reached is None else bool(row.reached)]
    print(f"| {row.work} | {row.target} | {row.measured} | {verdict} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; by default all")
    parser.add_argument("--drives", type=Path, help="a folder of drives, in place of the simulated motorway")
    parser.add_argument(
        "--km", type=float, default=35, help="the simulated motorway's length; less makes a quick trial"
    )
    parser.add_argument("--tipg", type=Path, default=Path(".venv-tipg"), help="a virtual environment that holds tipg")
    parser.add_argument("--town", type=Path, help="a folder of many drives in a town, in place of simulated ones")
    parser.add_argument("--release", type=Path, help="the b2fmap command of an earlier release, to build against")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}; choose from {', '.join(ROWS)}")
    if options.drives and not options.drives.is_dir():
        parser.error(f"{options.drives} is no folder")
    if options.km < 2:
        parser.error("--km must be at least 2")

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the servers are stopped
    print(f"{hardware()}. Drives: {options.drives or 'simulated'}.\n")
    print("| work | to reach | measured | reached |\n|---|---|---|---|", flush=True)
    started, failed = time.monotonic(), False
    with (
        tempfile.TemporaryDirectory(prefix="b2fmap-bench-") as folder,
        Bench(Path(folder), options.drives, 1000 * options.km, options.tipg.resolve()) as bench,
    ):
        bench.given_town = options.town
        bench.release = options.release
        for name in options.rows or ROWS:
            try:
                for row in ROWS[name](bench):
                    show(row)
            except Exception as error:  # the other rows are still worth their minutes
                traceback.print_exc()
                show(Row(name, "", f"failed with {type(error).__name__}", False))
                failed = True
    print(f"\nThis took {(time.monotonic() - started) / 60:.1f} minutes.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
