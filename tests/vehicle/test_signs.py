from dataclasses import replace

import numpy as np

from b2fmap.simulation import RoadSign, Trip, plain_road
from b2fmap.simulation.sensors import simulate_log
from tests.support.tracking import CLEAN, POSES, mapped, tracked

SIGNS = (
    RoadSign("give_way", np.array([80.0, -6, 2.5])),
    RoadSign("speed_limit_50", np.array([140.0, -6, 2.4])),
    RoadSign("no_overtaking", np.array([140.0, -6, 3.1])),  # on the same post
    RoadSign("speed_limit_50", np.array([140.0, 6, 2.4])),
)
ROAD = replace(plain_road(200), lines=(), signs=SIGNS)


def assert_each_sign_once(drive):
    assert len(drive.signs) == len(SIGNS)
    for true in SIGNS:
        errors = [
            (ROAD.frame.to_local(s.position) - true.position, s.covariance) for s in drive.signs if s.type == true.type
        ]
        error, covariance = min(errors, key=lambda pair: np.linalg.norm(pair[0]))
        assert np.linalg.norm(error) < 0.8
        assert error @ np.linalg.solve(covariance, error) < 16


def test_each_sign_is_found_once_and_false_sightings_are_not_confirmed():
    assert_each_sign_once(mapped(ROAD, camera=replace(CLEAN, false_signs=0.3)))


def test_backing_up_does_not_double_a_sign():
    assert_each_sign_once(mapped(ROAD, camera=CLEAN, trip=Trip(reversals=((125, 30),))))


def test_the_commonest_type_wins():
    document = simulate_log(ROAD, devices=POSES, camera=CLEAN).document
    sightings = [sign for frame in document["frames"] for sign in frame["signs"] if sign["type"] == "give_way"]
    sightings[3]["type"] = sightings[7]["type"] = "stop"
    assert_each_sign_once(tracked(document))


def test_a_vehicle_that_lists_no_signs_has_no_sign_detector():
    document = simulate_log(replace(ROAD, signs=()), devices=POSES, camera=CLEAN).document
    assert tracked(document).detects_signs
    document["frames"] = [{"t": frame["t"]} for frame in document["frames"]]
    assert not tracked(document).detects_signs
