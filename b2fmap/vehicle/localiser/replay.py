"""A recorded log fed to a `Localiser` as a vehicle would feed it, and the poses as CSV."""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from itertools import repeat
from typing import Any

import numpy as np

from b2fmap.formats.log import Log
from b2fmap.formats.patches import Patch
from b2fmap.vehicle.localiser.live import Localiser
from b2fmap.vehicle.localiser.pose import MapPose
from b2fmap.vehicle.localiser.settings import MOTION

RATE_HZ = 10
_SURE = 0.95
_DECIMALS = {"t": 1, "lon": 8, "lat": 8, "heading_deg": 2, "lane_probability": 4}


def measurements(log: Log, localiser: Localiser) -> Iterator[tuple[Any, ...]]:
    """Rows of a time, the localiser's method and its further arguments, in order of time."""
    channels: list[Iterable[tuple[Any, ...]]] = []
    for signal, add in ((log.speed, localiser.add_speed), (log.yaw_rate, localiser.add_yaw_rate)):
        if signal is not None:
            channels.append(zip(signal.t.tolist(), repeat(add), signal.value.tolist()))
    if imu := log.imu:
        channels.append(zip(imu.t.tolist(), repeat(localiser.add_imu), imu.gyro.tolist(), imu.accel.tolist()))
    if gnss := log.gnss:
        channels.append(zip(gnss.t.tolist(), repeat(localiser.add_gnss), gnss.position, gnss.sigma))
    if poses := log.poses:
        attitudes = repeat(None) if poses.quaternion_wxyz is None else poses.quaternion_wxyz
        sigmas = (None if np.isnan(sigma).any() else sigma for sigma in poses.sigma)
        channels.append(zip(poses.t.tolist(), repeat(localiser.add_pose), poses.position, attitudes, sigmas))
    channels.append((frame.t, localiser._add_checked_frame, frame) for frame in log.frames)
    return heapq.merge(*channels, key=lambda row: row[0])


def replay(rows: Iterable[tuple[Any, ...]], localiser: Localiser) -> Iterator[MapPose]:
    """A pose for every tenth of a second from the first fix on, each from the measurements up to its time.

    There are none in a long silence of all sensors.
    """
    tick = -math.inf
    last_t = -math.inf
    for t, add, *values in rows:
        while tick / RATE_HZ < min(t, last_t + MOTION.silence_s):
            if pose := localiser.pose(tick / RATE_HZ):
                yield pose
            tick += 1
        if tick / RATE_HZ < t:
            tick = math.floor(t * RATE_HZ)
            tick += tick / RATE_HZ < t
        add(t, *values)
        last_t = t
    if tick / RATE_HZ == last_t and (pose := localiser.pose()):
        yield pose


def replay_log(log: Log, localiser: Localiser) -> tuple[list[MapPose], list[Patch]]:
    """The log's poses, and the patches of the map that it passed."""
    poses = []
    patches: dict[Patch, None] = {}
    for pose in replay(measurements(log, localiser), localiser):
        poses.append(pose)
        patches |= dict.fromkeys(localiser._supply.in_use)
    return poses, list(patches)


def summary(poses: Sequence[MapPose]) -> str:
    probabilities = [pose.lane_probability for pose in poses if pose.lane_probability is not None]
    if not probabilities:
        return f"{len(poses)} poses, none of them in a lane of the map"
    sure = sum(probability >= _SURE for probability in probabilities)
    return f"{len(poses)} poses, {len(probabilities) / len(poses):.0%} in a lane, {sure / len(poses):.0%} sure of it"


def poses_csv(poses: Iterable[MapPose]) -> bytes:
    names = [field.name for field in fields(MapPose)]
    rows = [names, *([_cell(name, getattr(pose, name)) for name in names] for pose in poses)]
    return "".join(",".join(row) + "\n" for row in rows).encode()


def _cell(name: str, value: float | None) -> str:
    if value is None:
        return ""
    return str(value) if name == "lane" else f"{value:z.{_DECIMALS.get(name, 3)}f}"
