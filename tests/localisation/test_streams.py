"""Measurements as they really arrive: late, twice, wild or not at all."""

import copy
import gc
import weakref

import numpy as np
import pytest

from b2fmap import InputError
from b2fmap import simulation as sim
from b2fmap.formats.log import log_from_dict
from b2fmap.server.store.opening import open_store
from b2fmap.simulation.sensors import Devices, simulate_log
from b2fmap.simulation.sensors_camera import Camera
from b2fmap.vehicle import Localiser
from b2fmap.vehicle.localiser.replay import measurements, replay, replay_log
from tests.support.localising import against_truth, true_map

ROAD = sim.plain_road(600, sway_deg=8)
LOG = simulate_log(ROAD, 1, devices=Devices(imu_hz=10), camera=Camera(rate_hz=5))


@pytest.fixture(scope="module")
def new_localiser():
    with true_map(ROAD) as new:
        yield new


def poses_of(new_localiser, document):
    with new_localiser() as localiser:
        return replay_log(log_from_dict(document), localiser)[0]


def without(start_s, end_s, *channels):
    document = copy.deepcopy(LOG.document)
    for name in channels:
        if name == "frames":
            document[name] = [frame for frame in document[name] if not start_s < frame["t"] < end_s]
        else:
            kept = [not start_s < t < end_s for t in document[name]["t"]]
            document[name] = {key: np.array(column)[kept].tolist() for key, column in document[name].items()}
    return document


@pytest.fixture(scope="module")
def whole(new_localiser):
    return poses_of(new_localiser, LOG.document)


def test_cutting_a_log_short_changes_no_earlier_pose(new_localiser, whole):
    short = poses_of(new_localiser, without(7.33, np.inf, "gnss", "imu", "speed", "frames"))
    assert len(short) == 74
    assert short == whole[:74]


def test_late_and_repeated_measurements_give_the_same_pose_as_punctual_ones(new_localiser, whole):
    rng = np.random.default_rng(0)
    with new_localiser() as localiser:
        rows = [row for row in measurements(log_from_dict(LOG.document), localiser) if row[0] <= 6]
        arrivals = sorted(((row[0] + rng.uniform(0, 0.6), row) for row in rows + rows[::3]), key=lambda pair: pair[0])
        for count, (_, (t, add, *values)) in enumerate(arrivals):
            add(t, *values)
            if count % 20 == 0:
                localiser.pose()
        localiser.add_gnss(1.5, [5, 52, 0])  # far too late
        localiser.add_speed(5000, 20)  # a wild stamp, as the next one shows
        localiser.pose()
        localiser.add_speed(6, 20)
        assert vars(localiser.pose()) == pytest.approx(vars(whole[60]), rel=1e-9)


def test_a_vehicle_that_feeds_plain_values_gets_the_poses_of_the_command(new_localiser, whole):
    with new_localiser() as localiser:
        rows = [
            (frame["t"], localiser.add_frame, frame["markings"], frame["signs"]) for frame in LOG.document["frames"]
        ]
        for name in ("gnss", "imu", "speed"):
            add = getattr(localiser, f"add_{name}")
            rows += [(t, add, *values) for t, *values in zip(*LOG.document[name].values())]
        assert localiser.pose() is None
        assert (
            list(replay(sorted((row for row in rows if row[0] <= 4), key=lambda row: row[0]), localiser)) == whole[:41]
        )


@pytest.mark.parametrize("channels", [["imu"], ["speed"], ["frames"], ["gnss", "imu", "speed", "frames"]], ids=" ".join)
def test_it_outlasts_missing_measurements_and_admits_what_it_does_not_know(new_localiser, channels):
    found = against_truth(ROAD, LOG, poses_of(new_localiser, without(7, 13, *channels)))
    assert (found.sideways_m < 3 * found.sigma_sideways_m).mean() > 0.95
    assert np.median(found.sideways_m[found.t > 17]) < 0.1


def test_wild_fixes_do_not_move_it(new_localiser):
    document = copy.deepcopy(LOG.document)
    fixes = document["gnss"]["position"]
    fixes[0][0] += 1
    fixes[9][1] += 0.0003
    fixes[12][:2] = -170, -50
    found = against_truth(ROAD, LOG, poses_of(new_localiser, document), 8)
    assert found.sideways_m[:-10].max() < 0.15
    assert found.along_m.max() < 2


@pytest.mark.parametrize(
    ("method", "arguments", "field"),
    [
        ("add_gnss", (2, [5, 95, 0]), "gnss.position"),
        ("add_imu", (2, [0.0, 0.0, np.nan], [0, 0, 9.8]), "imu.gyro"),
        ("add_speed", (2, 900), "speed.value"),
        ("add_yaw_rate", ("soon", 0), "yaw_rate.t"),
        ("add_speed", (1.7e9, 10), "speed.t"),
        ("add_pose", (2, [5, 52, 0], [0, 0, 0, 0]), "poses.quaternion_wxyz"),
        ("add_frame", (2, [{"points": [[1, 2]]}]), "frames.markings"),
        ("pose", (0,), "t"),
    ],
)
def test_a_malformed_measurement_is_named_and_changes_nothing(new_localiser, method, arguments, field):
    with new_localiser() as localiser:
        localiser.add_gnss(1, [5, 52])
        before = localiser.pose()
        with pytest.raises(InputError, match=f"^{field}"):
            getattr(localiser, method)(*arguments)
        assert localiser.pose() == before


def test_memory_stays_flat_even_if_nobody_asks_for_poses(tmp_path):
    with Localiser(open_store(tmp_path / "empty.sqlite").path) as localiser:

        def drive(seconds):
            for t in seconds:
                localiser.add_speed(t, 65)
                localiser.add_gnss(t, [5, 52 + t * 65 / 111_270, 0])
            gc.collect()
            return sum(type(each) is not weakref.ref for each in gc.get_objects())  # SQLite keeps up to 200 of those

        early = drive(range(180))  # by then it holds as many patches as it ever will
        grown = drive(range(180, 260)) - early
        assert grown < 100
