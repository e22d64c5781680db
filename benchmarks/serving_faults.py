"""The kill and load tests at full size: `python -m benchmarks.serving_faults [--kills 50]`."""

import argparse
import tempfile
from pathlib import Path

from tests.support.kills import kill_repeatedly
from tests.support.load import load_gunicorn


def show(title: str, figures: dict[str, float]) -> None:
    print(title, *(f"  {name}: {value}" for name, value in sorted(figures.items())), sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--roads", type=int, default=16, help="for the load test, with eight drives each")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.kills:
            show("kill -9", kill_repeatedly(Path(folder, "kills.sqlite"), options.kills, options.seed))
        if options.roads:
            show("load", load_gunicorn(Path(folder, "load.sqlite"), options.roads, drives_a_road=8, pause_s=1.0))


if __name__ == "__main__":
    main()
