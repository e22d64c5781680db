"""Checks little fleets that tempt a map to invent a road: each must give one chain of lanes, on its true lane.

python -m benchmarks.lanes_fleets FOLDER...

Each folder has `drives/`, and the true lane as a GeoJSON LineString in `lane.geojson.gz`.
"""

import argparse
import gzip
import json
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from b2fmap import build_map, read_drive
from b2fmap.arrays import Floats, arc_length, interpolate, unit
from b2fmap.formats import input_files
from b2fmap.geometry.geodesy import LocalFrame

STEP_M = 0.25
ON_LANE_M = 1.0  # sideways, in height and in direction together: well under half a lane or a storey
LEAST_COVERAGE = 0.95  # a lane ends within a station of where its drives do


def poses(frame: LocalFrame, positions: list[list[float]]) -> Floats:
    """Points along a polyline, with their directions."""
    points = frame.to_local(positions)
    along_m = arc_length(points)
    points = interpolate(np.linspace(0, along_m[-1], int(along_m[-1] / STEP_M) + 2), along_m, points)
    return np.column_stack([points, unit(np.gradient(points, axis=0))])


def faults(collection: dict, true_lane: list[list[float]]) -> list[str]:
    """What keeps a map from being one chain of lanes along the true lane, in its direction and at its height."""
    lanes = [feature for feature in collection["features"] if feature["properties"]["kind"] == "lane"]
    if not lanes:
        return ["no lane"]
    frame = LocalFrame(true_lane[0])
    true = poses(frame, true_lane)
    mapped = np.concatenate([poses(frame, lane["geometry"]["coordinates"]) for lane in lanes])
    off_m = cKDTree(true).query(mapped)[0].max()
    coverage = (cKDTree(mapped).query(true)[0] < ON_LANE_M).mean()
    successors = [lane["properties"]["successors"] for lane in lanes]
    arriving = Counter(id for ids in successors for id in ids)
    checks = {
        f"a lane lies {off_m:.1f} m off": off_m > ON_LANE_M,
        f"{coverage:.0%} of the true lane is covered": coverage < LEAST_COVERAGE,
        "lanes split or merge": max([*map(len, successors), *arriving.values()]) > 1,
        f"{len(lanes) - len(arriving)} chains": len(lanes) - len(arriving) != 1,
    }
    return [fault for fault, found in checks.items() if found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+")
    failed = False
    for folder in parser.parse_args().folders:
        true_lane = json.loads(gzip.decompress((folder / "lane.geojson.gz").read_bytes()))["coordinates"]
        found = faults(build_map(read_drive(file) for file in input_files([folder / "drives"])), true_lane)
        print(f"{folder.name}: {'; '.join(found) or 'one chain of lanes, on the true lane'}")
        failed |= bool(found)
    sys.exit(failed)


if __name__ == "__main__":
    main()
