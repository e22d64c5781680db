"""Export a store as OpenDRIVE, and judge the file with ASAM's checker and CARLA's reader.

    python -m benchmarks.opendrive map.sqlite [--drives FOLDER]

Exits 1 if a figure misses its target. With the store's drives, it also times the export against their build.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import click
import numpy as np
import shapely

from b2fmap.arrays import Floats, norm
from b2fmap.formats.road_map import RoadMap
from b2fmap.server.exports.road_map import read_road_map
from b2fmap.server.store.opening import open_read_only
from benchmarks import opendrive_readers as readers

NEAR_M = 0.3
LEAST_SHARE = 0.97
TARGETS = ("waypoints_on_a_lane", "lanes_covered", "waypoints_leading_on")


def _distances_m(points: Floats, lines: Sequence[Floats]) -> Floats:
    segments = np.concatenate([np.stack([line[:-1, :2], line[1:, :2]], axis=1) for line in lines])
    tree = shapely.STRtree(shapely.linestrings(segments))
    return tree.query_nearest(shapely.points(points[:, :2]), return_distance=True, all_matches=False)[1]


def carla_figures(path: Path, map: RoadMap, view: readers.CarlaView) -> dict[str, float]:
    ends = np.cumsum([len(lane.centre) for lane in map.lanes])
    centres = np.split(readers.file_points(path, np.concatenate([lane.centre for lane in map.lanes])), ends[:-1])
    lines = np.array([shapely.LineString(centre) for centre in centres])
    points = view.column("point")
    off_m = _distances_m(points, centres)

    # Every half metre of the map's lanes, against the nearest waypoint. Those are half a metre apart, too.
    counts = np.ceil(shapely.length(lines) / readers.WAYPOINT_STEP_M).astype(int)
    shares = np.concatenate([(np.arange(count) + 0.5) / count for count in counts])
    samples = shapely.line_interpolate_point(np.repeat(lines, counts), shares, normalized=True)
    heading = np.radians(view.column("heading_deg"))
    half_step = readers.WAYPOINT_STEP_M / 2 * np.column_stack([np.cos(heading), np.sin(heading)])
    strokes = np.stack([points[:, :2] - half_step, points[:, :2] + half_step], axis=1)
    covered = _distances_m(shapely.get_coordinates(samples), strokes) <= NEAR_M

    steps_m = [norm(np.array(each["next"]) - each["point"]).max() for each in view.waypoints if each["next"]]
    return {
        "waypoints_on_a_lane": float(np.mean(off_m <= NEAR_M)),
        "lanes_covered": float(covered.mean()),
        "waypoints_leading_on": len(steps_m) / len(points),
        "mean_distance_m": float(off_m.mean()),
        "largest_distance_m": float(off_m.max()),
        "longest_step_m": float(max(steps_m)),
    }


def _seconds(*arguments: object) -> float:
    started = time.perf_counter()
    subprocess.run([Path(sys.executable).with_name("b2fmap"), *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - started


@click.command(help=__doc__)
@click.argument("store", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--drives", type=click.Path(exists=True, path_type=Path))
def main(store: Path, drives: Path | None) -> None:
    short = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.xodr")
        export_s = _seconds("export", "--db", store, "-o", path)
        click.echo(f"{'export_s':24}{export_s:.1f}")
        if drives:
            build_s = _seconds("build", drives, "-o", Path(folder, "map.geojson"))
            click.echo(f"{'build_s':24}{build_s:.1f}")
            short += ["the export is slower than the build"] * (export_s >= build_s)

        short += readers.broken_links(path)
        if readers.has_asam_checker():
            findings = readers.asam_findings(path)
            errors = [finding for finding in findings if finding.startswith("error")]
            click.echo(f"{'asam_errors':24}{len(errors)}\n{'asam_warnings':24}{len(findings) - len(errors)}")
            short += errors
        else:
            click.echo("NOT RUN: ASAM's checker, as there is none in .venv-asam; `make test` installs it")

        if find_spec("carla"):
            with open_read_only(store) as opened, opened.read() as db:
                figures = carla_figures(path, read_road_map(db, None), readers.carla_view(path))
            for name, value in figures.items():
                click.echo(f"{name:24}{value:.3f}")
            short += [f"{name} is under {LEAST_SHARE}" for name in TARGETS if figures[name] < LEAST_SHARE]
        else:
            click.echo("NOT RUN: CARLA's reader, as there is no carla for this platform")
    for problem in short:
        click.echo(f"SHORT: {problem}")
    sys.exit(bool(short))


if __name__ == "__main__":
    main()
