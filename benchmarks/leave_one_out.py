"""Localise each of several recorded passes on the map of the others, and see how far its detections lie from that map.

python -m benchmarks.leave_one_out LOGS [PICTURE.png]     (LOGS as `b2fmap import --logs` writes them)

A frame is placed with the pose from just before the localiser gets it, and without the map with the tracker's pose.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import shapely
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from b2fmap import Drive, write_drive
from b2fmap.arrays import Floats, interpolate
from b2fmap.formats import input_files
from b2fmap.formats.log import Log, read_log
from b2fmap.formats.log_frames import Frame
from b2fmap.formats.patches import Patch
from b2fmap.server.cli import main as b2fmap
from b2fmap.vehicle import Localiser, track_log
from b2fmap.vehicle.localiser import MapPose
from b2fmap.vehicle.localiser.replay import measurements, replay_log
from b2fmap.vehicle.localiser.surroundings import Plane, Surroundings

CONFIDENT = 0.5
AHEAD_M = 30.0
MAPPED_M = 4.0  # a detection counts if either way of placing it puts it this near a line


def poses_before_frames(log: Log, store: Path) -> tuple[list[tuple[Frame, MapPose]], list[Patch]]:
    found = []
    with Localiser(store) as localiser:
        for t, add, first, *others in measurements(log, localiser):
            if isinstance(first, Frame) and (pose := localiser.pose(t)) and pose.heading_deg is not None:
                found.append((first, pose))
            add(t, first, *others)
    with Localiser(store) as localiser:
        _, patches = replay_log(log, localiser)
    return found, patches


def placed(frame: Frame, point: Floats, yaw: float) -> Floats:
    ahead_m, left_m, _ = frame.points[frame.confidence >= CONFIDENT].T
    offsets = ((ahead_m + 1j * left_m) * np.exp(1j * yaw))[ahead_m < AHEAD_M]
    return point + np.column_stack([offsets.real, offsets.imag])


def compare(log: Log, drive: Drive, store: Path) -> tuple[Floats, Floats, Floats]:
    """For each detection beside the map: its time, and its distance from a line without and with localisation."""
    frames, patches = poses_before_frames(log, store)
    lon, lat, _ = drive.poses.position[0]
    plane = Plane(lon, lat)
    lines = shapely.multilinestrings(Surroundings(patches, plane).lines.ends)
    t = np.array([frame.t for frame, _ in frames])
    tracked = interpolate(t, drive.poses.t, plane.to_points(drive.poses.position))
    east, north, _ = Rotation.from_quat(drive.poses.quaternion_wxyz, scalar_first=True).apply([1, 0, 0]).T
    yaws = np.interp(t, drive.poses.t, np.unwrap(np.arctan2(north, east)))
    without = [placed(frame, point, yaw) for (frame, _), point, yaw in zip(frames, tracked, yaws)]
    localised = [
        placed(frame, plane.to_point(pose.lon, pose.lat), np.radians(90 - (pose.heading_deg or 0)))
        for frame, pose in frames
    ]
    before_m, after_m = (shapely.distance(shapely.points(np.vstack(each)), lines) for each in (without, localised))
    mapped = np.minimum(before_m, after_m) < MAPPED_M
    return np.repeat(t, [len(points) for points in without])[mapped], before_m[mapped], after_m[mapped]


def main(logs: str, picture: str | None = None) -> None:
    paths = input_files([logs], (".json", ".json.gz"))
    drives = [track_log(path) for path in paths]
    figure = Figure(figsize=(9, 2 * len(paths)), layout="constrained")
    print(
        "| pass | detections | median distance, m: without | with | within 0.3 m: without | with |\n" + "|---" * 6 + "|"
    )
    for path, drive, axes in zip(paths, drives, figure.subplots(len(paths), sharey=True)):
        with tempfile.TemporaryDirectory() as folder:
            for number, other in enumerate(drives):
                if other is not drive:
                    write_drive(other, f"{folder}/drives/{number}.b2f")
            store = Path(folder, "map.sqlite")
            b2fmap(
                ["build", f"{folder}/drives", "-o", f"{folder}/map.geojson", "--db", str(store), "--processes", "1"],
                standalone_mode=False,
            )
            t, before_m, after_m = compare(read_log(path), drive, store)
        medians = f"{np.median(before_m):.2f} | {np.median(after_m):.2f}"
        print(f"| {drive.id} | {len(t)} | {medians} | {np.mean(before_m < 0.3):.0%} | {np.mean(after_m < 0.3):.0%} |")
        axes.plot(t, before_m, ".", color="0.6", markersize=4, label="without localisation")
        axes.plot(t, after_m, ".", color="tab:blue", markersize=4, label="localised")
        axes.set(title=drive.id, ylabel="from a line (m)", ylim=(0, MAPPED_M))
    axes.set(xlabel="time (s)")
    axes.legend(ncols=2)
    if picture:
        figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
