import numpy as np
import pytest

from b2fmap.arrays import norm
from b2fmap.simulation import signalled_crossroads
from b2fmap.simulation.sensors import simulate_log
from b2fmap.simulation.sensors_camera import Camera
from tests.support.tracking import POSES, off_paint, tracked

ROAD = signalled_crossroads(60)


@pytest.fixture(scope="module")
def document():
    return simulate_log(ROAD, 1, devices=POSES, camera=Camera(junctions=True, colours=True)).document


@pytest.fixture(scope="module")
def drive(document):
    return tracked(document)


@pytest.mark.parametrize(
    ("kind", "points"), [("stop_lines", "ends"), ("crosswalks", "corners"), ("traffic_lights", "position")]
)
def test_each_feature_is_found_once_in_whatever_order_its_points_come(drive, kind, points):
    truth = np.array([np.atleast_2d(getattr(true, points)) for true in getattr(ROAD, kind)])
    matched = []
    for found in getattr(drive, kind):
        shape = ROAD.frame.to_local(np.atleast_2d(getattr(found, points)))
        errors = norm(truth[:, :, None] - shape).min(axis=2).max(axis=1)
        assert errors.min() < min(0.8, 3 * np.sqrt(found.covariance.trace()))
        matched.append(errors.argmin())
    assert len(set(matched)) == len(matched) > 0


def test_a_line_has_the_colour_that_most_frames_give_it(drive):
    assert {line.colour for line in drive.lines} == {line.colour for line in ROAD.lines}
    for line in drive.lines:
        assert line.colour == ROAD.lines[np.bincount(off_paint(ROAD, line)[1]).argmax()].colour


def test_a_list_that_no_frame_has_means_no_detector(document):
    drive = tracked({**document, "frames": [{"t": frame["t"], "stop_lines": []} for frame in document["frames"]]})
    assert (drive.stop_lines, drive.crosswalks, drive.traffic_lights) == ((), None, None)
