import gc
import sys
from types import FunctionType, ModuleType

import numpy as np
import pytest

from b2fmap.errors import B2FMapError, InputError
from b2fmap.formats import drive_to_dict
from b2fmap.simulation import plain_road
from b2fmap.simulation.sensors import Devices, simulate_log
from b2fmap.vehicle import Tracker, track_log
from benchmarks.tracking_speed import circle
from tests.support.tracking import POSES

START, HERE = "2026-05-04T07:00:00Z", [5.0, 52.0, 40.0]
METHODS = {"gnss": "add_gnss", "imu": "add_imu", "speed": "add_speed", "yaw_rate": "add_yaw_rate", "poses": "add_pose"}


def streamed(document, delays):
    """Feed a log to a tracker, with some channels arriving late."""
    tracker = Tracker(document["id"], document["started"])
    calls = [(frame["t"] + delays.get("frames", 0), tracker.add_frame, frame) for frame in document["frames"]]
    for name in sorted(METHODS.keys() & document.keys()):
        for row in zip(*document[name].values()):
            calls.append(
                (row[0] + delays.get(name, 0), getattr(tracker, METHODS[name]), dict(zip(document[name], row)))
            )
    for _, add, arguments in sorted(calls, key=lambda call: call[0]):
        add(**arguments)
    return tracker.finish()


@pytest.mark.parametrize(
    "options",
    [{}, {"devices": Devices(imu_hz=0, yaw_rate=True)}, {"devices": POSES}],
    ids=["an IMU", "a yaw rate", "poses"],
)
def test_a_stream_gives_exactly_the_drive_of_the_log_however_its_channels_are_interleaved(options):
    document = simulate_log(plain_road(350, lanes=1), **options).document
    whole = drive_to_dict(track_log(document))
    assert len(whole["lines"]) == 2
    assert drive_to_dict(streamed(document, {"frames": 1.9, "gnss": 0.7})) == whole


def held_bytes(root):
    """The size of everything that an object refers to, code aside."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type | ModuleType | FunctionType):
            seen.add(id(item))
            total += sys.getsizeof(item)
            waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return total


def test_memory_grows_only_with_the_output():
    tracker, held = Tracker("long", START), []
    for start_s, end_s in ((0, 70), (70, 130)):
        circle(tracker, start_s, end_s, speed_m_s=5.0)
        held.append(held_bytes(tracker))
    assert len(tracker.finish().lines) == 2
    assert held[1] < 1.15 * held[0]  # keeping that minute's frames or IMU samples would add a third or more


def test_frames_and_fixes_do_not_pile_up_while_the_vehicle_has_not_moved():
    tracker, held = Tracker("dead", START), []
    for t in range(1200):
        tracker.add_gnss(t, HERE)
        tracker.add_frame(t, [{"points": [[5, 1, 0]]}])
        if t in (599, 1199):
            held.append(held_bytes(tracker))
    assert held[1] < 1.05 * held[0]
    assert tracker.finish().poses.position[-1] == pytest.approx(HERE)


def test_an_imu_without_fixes_gives_no_track():
    tracker = Tracker("lost", START)
    for t in range(300):
        tracker.add_imu(t / 10, [0, 0, 0], [0, 0, 9.8])
    with pytest.raises(InputError, match="there is no track"):
        tracker.finish()


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("add_pose", (10.0, HERE), "poses.t: 10.0 is not after 10.0"),
        ("add_frame", (7.0,), "frames.t: .* behind another channel"),
        ("add_pose", (1.7e9, HERE), "not since 1970"),
        ("add_pose", (np.nan, HERE), "poses.t: is NaN"),
        ("add_pose", (11.0, [52.0, 100.0, 0.0]), "swapped"),
        ("add_pose", (11.0, HERE, [1, 0, 0, 0]), "with every pose or with none"),
        ("add_pose", (11.0, HERE, [0, 0, 0, 0]), "length one"),
        ("add_gnss", (11.0, HERE), "not both"),
        ("add_imu", (11.0, [0, 0, 45], [0, 0, 9.8]), r"imu.gyro\[2\]: is beyond ±10 rad/s"),
        ("add_frame", (11.0, [{"points": [[1, 2]]}]), r"markings\[0\].points\[0\]"),
    ],
)
def test_a_refused_measurement_names_its_fault_and_changes_nothing(method, arguments, message):
    tracker = Tracker("trip", START)
    tracker.add_pose(10.0, HERE)
    with pytest.raises(InputError, match=message):
        getattr(tracker, method)(*arguments)
    tracker.add_pose(10.5, np.array(HERE), sigma=None)
    poses = tracker.finish().poses
    assert poses.t.tolist() == [10.0, 10.5]
    assert np.isnan(poses.sigma[:, 0]).tolist() == [False, True]
    with pytest.raises(B2FMapError, match="finished"):
        tracker.add_pose(12.0, HERE)
