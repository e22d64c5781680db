"""The localiser's poses and lanes, for simulated logs on perfect maps."""

from dataclasses import replace

import numpy as np
import pytest

from b2fmap import simulation as sim
from b2fmap.arrays import arc_length
from b2fmap.simulation import Trip, paths
from b2fmap.simulation.sensors import Devices, simulate_log
from b2fmap.simulation.sensors_camera import Camera
from tests.support.localising import localise, true_map

ROAD = sim.plain_road(500, heading_deg=50, sway_deg=8)
CAMERA = Camera(rate_hz=5)
NO_IMU = Devices(imu_hz=0)
CAR = Devices(imu_hz=0, yaw_rate=True)


@pytest.fixture(scope="module")
def on_road():
    with true_map(ROAD) as new_localiser:
        yield new_localiser


def on_map(mapped, road, route=0, *, from_s=5, devices=CAR, camera=CAMERA, **options):
    with true_map(mapped) as new_localiser:
        return localise(
            new_localiser, road, simulate_log(road, route, devices=devices, camera=camera, **options), from_s
        )


@pytest.mark.parametrize(
    ("devices", "camera"),
    [
        (Devices(), CAMERA),
        (Devices(imu_mount_deg=(90, 80, 170), mount_deg=(1.5, 0, 0), wheel=False), CAMERA),
        (Devices(imu_hz=1, heights=False), CAMERA),
        (NO_IMU, CAMERA),
        (replace(NO_IMU, wheel=False), Camera(rate_hz=2, vertices_at_m=(5, 20))),
        (replace(CAR, delay_s=0.5), CAMERA),
        (CAR, replace(CAMERA, offsets_only=True)),
        (Devices(poses=True), CAMERA),
    ],
    ids=["imu", "imu at any angle", "slow imu", "speed", "phone", "late fixes", "offsets only", "poses"],
)
def test_every_set_of_sensors_finds_its_lane_and_follows_a_lane_change(on_road, devices, camera):
    route = paths.lane_change(*ROAD.routes[:2], 280, 380)
    found = localise(on_road, ROAD, simulate_log(ROAD, route, seed=1, devices=devices, camera=camera), 7)
    found = found.where(found.t < found.t[-1] - 1)
    assert found.sideways_m.mean() < 0.1
    assert found.along_m.mean() < 1
    assert found.lane[[0, -1]].tolist() == [1, 2]
    assert np.median(found.lane_probability) > 0.95
    assert found.offset_m.min() < -1.3 and found.offset_m.max() > 1.3
    assert np.abs(found.height - 40).max() < 0.2
    assert np.abs(found.heading_deg - 50).max() < 12


def test_an_own_lane_camera_without_types_is_as_sure_as_it_is_right():
    road = sim.plain_road(250, 4, sign_every_m=np.inf)
    camera = Camera(rate_hz=2, side_m=2.6, wrong_types=0, false_signs=0)
    untyped = replace(road, lines=tuple(replace(line, type="unknown") for line in road.lines))
    with true_map(untyped) as new_localiser:
        logs = [simulate_log(untyped, seed % 4, seed=seed, devices=CAR, camera=camera) for seed in range(12)]
        trips = [localise(new_localiser, road, log) for log in logs]
    right = np.array([np.mean(trip.lane == seed % 4 + 1) for seed, trip in enumerate(trips)])
    stated = np.array([np.nanmean(trip.lane_probability) for trip in trips])
    assert 0.5 < right.mean() < 1
    assert stated.mean() == pytest.approx(right.mean(), abs=0.15)
    assert stated[right < 0.5].max() < 0.95
    assert np.concatenate([trip.sideways_m < 2 * trip.sigma_sideways_m for trip in trips]).mean() > 0.85


def test_it_keeps_its_lane_through_a_tunnel_and_its_sigma_along_grows():
    road = sim.plain_road(1200, sway_deg=8, tunnel_m=(300, 1100), sign_every_m=np.inf)
    road = replace(road, signs=sim.plain_road(250, sway_deg=8).signs)
    found = on_map(road, road, 1)
    found = found.where(found.t < found.t[-1] - 1)
    assert set(found.lane) == {2}
    assert found.sideways_m.max() < 0.2
    inside = found.where((found.true[:, 0] > 300) & (found.true[:, 0] < 1080))
    assert (inside.along_m < 2 * inside.sigma_along_m).all()
    assert inside.sigma_along_m[-1] > 3 * inside.sigma_along_m[0]


def test_off_the_map_the_pose_is_the_receivers_and_it_finds_the_map_again():
    road = sim.plain_road(1000, sign_every_m=np.inf)
    first = sim.plain_road(250, sign_every_m=np.inf)
    log = simulate_log(road, 2, seed=3, devices=CAR, camera=CAMERA)
    with true_map(first + first.moved((750, 0, 0))) as new_localiser:
        found = localise(new_localiser, road, log)
    east = found.true[:, 0]
    away = found.where((east > 350) & (east < 700) & (found.t % 1 == 0))
    fixes = np.array(log.document["gnss"]["position"])[away.t.astype(int)]
    assert np.isnan(away.lane).all() and np.isnan(away.lane_probability).all()
    assert away.lat == pytest.approx(fixes[:, 1], abs=5e-6)
    assert away.sigma_sideways_m == pytest.approx(1.5, abs=0.1)
    back = found.where((east > 820) & (east < 970))
    assert set(back.lane) == {6}
    assert back.sideways_m.max() < 0.15


@pytest.mark.parametrize(("moved", "taper_m"), [((1,), 60), ((0, 1, 2, 3), 1), ((0, 1, 2, 3), 80)])
def test_paint_that_has_moved_does_not_move_the_pose(moved, taper_m):
    mapped = sim.plain_road(1000)
    along = arc_length(mapped.routes[0])
    shift = np.outer(paths.ease(along, 350, 350 + taper_m) - paths.ease(along, 700, 700 + taper_m), [0, 1.3, 0])
    lines = [replace(line, points=line.points + shift * (index in moved)) for index, line in enumerate(mapped.lines)]
    found = on_map(mapped, replace(mapped, lines=tuple(lines)), 1)
    found = found.where(found.true[:, 0] < 970)
    east = found.true[:, 0]
    assert set(found.lane) == {2}
    assert found.sideways_m[(east > 470) & (east < 690)].max() < 0.4
    assert found.sideways_m[east > 850].max() < 0.15
    assert (found.sideways_m < 2 * found.sigma_sideways_m).mean() > 0.85


def test_a_junctions_features_fix_the_place_along_the_road():
    road = replace(sim.signalled_crossroads(110), signs=())
    devices = replace(CAR, gnss_m=3)
    blind = on_map(road, road, 0, devices=devices, from_s=9)
    seeing = on_map(road, road, 0, devices=devices, from_s=9, camera=replace(CAMERA, junctions=True))
    assert seeing.along_m.mean() < 0.3
    assert seeing.sigma_along_m.mean() < blind.sigma_along_m.mean() / 3


@pytest.mark.parametrize("devices", [CAR, NO_IMU, replace(NO_IMU, wheel=False)], ids=["car", "speed", "phone"])
def test_it_follows_a_roundabout(devices):
    road = sim.roundabout(seed=1)
    found = on_map(road, road, 0, devices=devices, camera=Camera(), from_s=4)
    assert found.sideways_m.mean() < 0.15
    assert found.sideways_m.max() < 1


def test_it_starts_standing_waits_and_backs_up_with_a_speed_that_has_no_sign(on_road):
    trip = Trip(speed_m_s=12, stops=((0, 6), (100, 15)), reversals=((160, 15),))
    log = simulate_log(ROAD, ROAD.routes[2][:240], trip=trip, devices=CAR, camera=CAMERA)
    found = localise(on_road, ROAD, log, 0)
    standing = found.where(found.t < 5)
    assert np.isnan(standing.heading_deg).all() and np.isnan(standing.lane).all()
    assert standing.sigma_along_m == pytest.approx(1.5, abs=0.2)
    found = found.where(found.t > 18)
    assert set(found.lane) == {3}
    assert np.abs(found.heading_deg - 50).max() < 12
    assert np.percentile(found.along_m, 90) < 1.5


def test_it_keeps_to_its_own_deck():
    below = sim.plain_road(300, 2)
    decks = below + below.moved((0, 0.6, 9))
    found = on_map(decks, decks, 3, devices=replace(CAR, gnss_m=0.7))
    found = found.where(found.true[:, 0] < 270)
    assert set(found.lane) == {4}
    assert found.sideways_m.max() < 0.15


def test_a_long_trip_over_the_antimeridian_in_the_far_north_has_no_seam():
    road = sim.plain_road(2400, 1, origin=(179.97, 70.0, 2000.0), sign_every_m=300)
    found = on_map(road, road, camera=Camera(rate_hz=2), from_s=10)
    found = found.where(found.true[:, 0] < 2350)
    assert found.lon[0] > 179 and found.lon[-1] < -179
    assert found.sideways_m.max() < 0.25
    assert found.heading_deg.mean() == pytest.approx(90, abs=0.3)
