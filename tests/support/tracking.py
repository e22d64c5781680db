"""Short simulated trips, and how far their results are from the truth."""

import numpy as np
from scipy.spatial import cKDTree

from b2fmap.arrays import interpolate
from b2fmap.formats import drive_from_dict, drive_to_dict
from b2fmap.geometry.basis import evaluate
from b2fmap.simulation import paths
from b2fmap.simulation.sensors import Devices, simulate_log
from b2fmap.simulation.sensors_camera import Camera
from b2fmap.vehicle import track_log

POSES = Devices(poses=True)
CLEAN = Camera(clutter=0, merged=0, wrong_types=0, cross_paint_every_m=np.inf, false_signs=0)


def tracked(document, **options):
    """The drive of a log, once the server's reader has accepted it."""
    return drive_from_dict(drive_to_dict(track_log(document, **options)))


def mapped(road, route=0, **options):
    """The drive of a trip with true poses."""
    return tracked(simulate_log(road, route, devices=POSES, **options).document)


def curve(road, line):
    spans = len(line.control_points) - 2
    return evaluate(road.frame.to_local(line.control_points), np.linspace(0, spans, 6 * spans + 1))


def off_paint(road, line):
    """For points along a line: the distance to the nearest true line, and which that is."""
    paint = [paths.resample(true.points, 0.05) for true in road.lines]
    distance, index = cKDTree(np.vstack(paint)).query(curve(road, line))
    return distance, np.repeat(np.arange(len(paint)), [len(points) for points in paint])[index]


def share_on_paint(road, drive, within_m=0.2):
    return np.mean(np.concatenate([off_paint(road, line)[0] for line in drive.lines]) < within_m)


def share_found(road, drive, points, within_m=0.4):
    tree = cKDTree(np.vstack([curve(road, line) for line in drive.lines]))
    return np.mean(tree.query(points)[0] < within_m)


def pose_errors(road, log, drive):
    return road.frame.to_local(drive.poses.position) - interpolate(drive.poses.t, log.t, log.true_points)


def without(document, channel, start_s, end_s):
    kept = [not start_s < t < end_s for t in document[channel]["t"]]
    columns = {key: [x for x, keep in zip(column, kept) if keep] for key, column in document[channel].items()}
    return {**document, channel: columns}
