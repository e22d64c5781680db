"""Imports real devices' recordings, and checks the figures of docs/your-own-data.md.

The folder holds openpilot/pass-*, phone, mdf4 and ros. They are other people's data, and no part of the project.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from b2fmap import Drive, read_drive
from b2fmap.arrays import Floats, arc_length
from b2fmap.features.positions import spline_coordinates
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.importers.profile import Profile
from b2fmap.importers.summary import summary
from b2fmap.importers.trip import read_trip
from b2fmap.pipeline.build import build


class Known(NamedTuple):
    """What a recording's source says of it."""

    length_m: float
    start: tuple[float, float] | None = None  # lon, lat
    day: str | None = None
    has_lines: bool = False


KNOWN = {
    "phone": Known(4_500, has_lines=True),
    "mdf4": Known(11_800, (10.14525, 56.10429), "2021-07-26"),
    "ros": Known(395, (-71.14739, 42.37581)),
}
FIXES_TOLERANCE = 0.02  # the known lengths are those of the fixes, rounded
TRACK_TOLERANCE = 0.15  # jitter lengthens the fixes of a slow vehicle: the robot's wheels count 359 m of its 395 m
START_TOLERANCE_M = 10.0
LEAST_SHARED_M = 1_500
LARGEST_RELATIVE_ERROR_M = 0.18
MOST_LANES = 35
CLOSE_UP_M = 45  # half the side of the picture's close-ups

Figure = tuple[str, str, bool]  # what, the value with its target, and whether that is reached


def imported(trips: Iterable[Path]) -> list[Drive]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "b2fmap.server.cli", "import", *trips, "-o", folder]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return [read_drive(path) for path in sorted(Path(folder).iterdir())]


def plan(positions: Any, frame: LocalFrame) -> Floats:
    return frame.to_local(np.array(positions))[:, :2]


def check_trip(trip: Path, known: Known) -> Iterator[Figure]:
    name = trip.name
    (drive,) = imported([trip])
    frame = LocalFrame(drive.poses.position[0])
    length_m = arc_length(plan(drive.poses.position, frame))[-1]
    lengths = {
        "fixes": (summary(read_trip(trip, Profile()))["length_m"], FIXES_TOLERANCE),
        "drive": (length_m, TRACK_TOLERANCE),
    }
    for what, (metres, tolerance) in lengths.items():
        close = abs(metres / known.length_m - 1) <= tolerance
        yield f"{name}: length of the {what}", f"{metres:,.0f} m, of {known.length_m:,} m", close
    if known.start is not None:
        off_m = np.linalg.norm(plan([[*known.start, frame.origin[2]]], frame))
        yield f"{name}: start", f"{off_m:.1f} m from the known place", bool(off_m <= START_TOLERANCE_M)
    if known.day is not None:
        yield f"{name}: date", f"{drive.started.date()}, of {known.day}", str(drive.started.date()) == known.day
    lines_m = sum(arc_length(frame.to_local(line.control_points))[-1] for line in drive.lines)
    yield f"{name}: lines", f"{len(drive.lines)}, {lines_m:,.0f} m", bool(drive.lines) == known.has_lines


def of_kind(features: list[dict[str, Any]], kind: str) -> list[dict[str, Any]]:
    return [feature for feature in features if feature["properties"]["kind"] == kind]


def check_passes(drives: list[Drive], picture: Path | None) -> Iterator[Figure]:
    built = build(drives)
    features = built.geojson()["features"]
    frame = LocalFrame(drives[0].poses.position[0])
    shared = [line for line in of_kind(features, "lane_line") if line["properties"]["drives"] > 1]
    shared_m = sum(arc_length(plan(line["geometry"]["coordinates"], frame))[-1] for line in shared)
    yield (
        "openpilot: line of several drives",
        f"{shared_m:,.0f} m, at least {LEAST_SHARED_M:,}",
        shared_m >= LEAST_SHARED_M,
    )
    for number, drive in enumerate(drives, 1):
        error_m = built.reports[drive.id]["relative_error_m"]
        reached = error_m is not None and error_m <= LARGEST_RELATIVE_ERROR_M
        yield f"openpilot: relative error of pass {number}", f"{error_m} m, at most {LARGEST_RELATIVE_ERROR_M}", reached
    lanes = len(of_kind(features, "lane"))
    yield "openpilot: lanes", f"{lanes}, at most {MOST_LANES}", 0 < lanes <= MOST_LANES
    if picture is not None:
        draw(drives, features, frame, picture)


def draw(drives: list[Drive], features: list[dict[str, Any]], frame: LocalFrame, path: Path) -> None:
    """The whole map, and a stretch of it before and after fusion. It shows local metres, and no place or date."""
    from matplotlib.figure import Figure as Canvas
    from matplotlib.patches import Rectangle

    canvas = Canvas(figsize=(12, 5), layout="constrained")
    whole, before, after = canvas.subplots(1, 3, width_ratios=(1, 2, 2))
    for number, drive in enumerate(drives):
        for index, line in enumerate(drive.lines):
            label = f"pass {number + 1}" if index == 0 else None
            before.plot(*plan(spline_coordinates(line.control_points), frame).T, color=f"C{number}", label=label)
    styles = {"lane_line": ("lines", {"color": "black"}), "lane": ("lane", {"color": "C3", "linestyle": "--"})}
    for kind, (label, style) in styles.items():
        for index, feature in enumerate(of_kind(features, kind)):
            points = plan(feature["geometry"]["coordinates"], frame)
            after.plot(*points.T, label=label if index == 0 else None, **style)
            if kind == "lane_line":
                whole.plot(*points.T, color="black", linewidth=0.5)
    shortest = plan(min(drives, key=lambda drive: np.ptp(drive.poses.t)).poses.position, frame)
    east, north = shortest[len(shortest) * 2 // 3]
    whole.add_patch(
        Rectangle((east - CLOSE_UP_M, north - CLOSE_UP_M), 2 * CLOSE_UP_M, 2 * CLOSE_UP_M, fill=False, color="C0")
    )
    whole.set(title="the map", aspect="equal", xlabel="metres east", ylabel="metres north")
    for axes, title in ((before, "three passes, as imported"), (after, "fused")):
        axes.set(title=title, aspect="equal", xlabel="metres east")
        axes.set(xlim=(east - CLOSE_UP_M, east + CLOSE_UP_M), ylim=(north - CLOSE_UP_M, north + CLOSE_UP_M))
        axes.legend()
    canvas.savefig(path, dpi=100)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.recordings", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"any of openpilot, {', '.join(KNOWN)}; by default all"
    )
    parser.add_argument("--picture", type=Path, help="draw the openpilot passes before and after fusion")
    options = parser.parse_args()
    if unknown := set(options.names) - {"openpilot", *KNOWN}:
        parser.error(f"there is no recording {min(unknown)}")
    short = 0
    for name in options.names or ["openpilot", *KNOWN]:
        if name == "openpilot":
            figures = check_passes(imported(sorted((options.folder / name).glob("pass-*"))), options.picture)
        else:
            figures = check_trip(options.folder / name, KNOWN[name])
        for what, value, reached in figures:
            print(f"{what:40} {value:36} {'ok' if reached else 'SHORT'}", flush=True)
            short += not reached
    return int(short > 0)


if __name__ == "__main__":
    sys.exit(main())
