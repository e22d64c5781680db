import gzip
import json
from copy import deepcopy

import numpy as np
import pytest

from b2fmap.errors import InputError, LimitError
from b2fmap.formats.log import NO_HEIGHT_SIGMA_M, log_from_dict, read_log
from b2fmap.formats.log_frames import MOST_POINTS
from b2fmap.simulation import plain_road
from b2fmap.simulation.sensors import simulate_log
from b2fmap.simulation.sensors_camera import Camera
from b2fmap.vehicle import track_log


@pytest.fixture(scope="module")
def document():
    return simulate_log(plain_road(300), camera=Camera(rate_hz=0.5)).document


def changed(document, path, change):
    result = parent = deepcopy(document)
    *keys, last = [int(key) if key.isdigit() else key for key in path.split(".")]
    for key in keys:
        parent = parent[key]
    parent[last] = change(parent[last]) if callable(change) else change
    return result


def scaled(factor, shift=0):
    return lambda values: (np.array(values) * factor + shift).tolist()


@pytest.mark.parametrize(
    ("path", "change", "message"),
    [
        ("format", "b2f-drive/1", "format: .*a drive already"),
        ("gnss", None, "gnss: is missing; a log needs `gnss`, or else `poses`"),
        ("frames", None, "frames: is missing"),
        ("imu.gyro", lambda rows: rows[1:], "imu.gyro: has .* entries but imu.t has"),
        ("imu.accel", scaled(1 / 9.81), "imu.accel: reads about .* where a vehicle feels 9.8"),
        ("imu.accel.7.1", float("nan"), r"imu.accel\[7\]\[1\]: is NaN"),
        ("imu.t", scaled(1000), "imu.t: .*give times in seconds"),
        ("imu.t", scaled(1, 500), "imu: runs from 500 .* but gnss from 0"),
        ("gnss.t.3", 0.5, r"gnss.t\[3\]: time runs backwards"),
        ("gnss.sigma", lambda rows: [None] * len(rows), "gnss: has 0 fixes"),
        ("gnss.position", scaled([1e5, 1e5, 1]), "projected metres"),
        ("speed.value", scaled(3.6), "speed.value: is 3.[56] times the speed of the fixes"),
        ("frames.2.t", 0.1, r"frames\[2\].t: time runs backwards"),
        ("frames.1.markings.0.type", "zigzag", r"frames\[1\].markings\[0\].type: 'zigzag' is no line type"),
        ("frames.1.markings.0.points", [[1, 2]], r"frames\[1\].markings\[0\].points\[0\]: must be \[x, y, z\]"),
        ("frames.1.markings.0.points", [[6e5, 5e6, 0]], "metres from the vehicle"),
        ("frames.1.signs", [{"type": "stop"}], r"frames\[1\].signs\[0\].position: is missing"),
        ("frames.1.markings.0.confidence", 80, r"markings\[0\].confidence: is 80; give a number from 0 to 1"),
        ("frames.1.markings.0.colour", "mauve", r"markings\[0\].colour: 'mauve' is no line colour"),
        ("frames.1.stop_lines", [{"ends": [[9, 1, 0]]}], r"stop_lines\[0\].ends: has 1 points; give 2"),
        ("frames.1.crosswalks", [{}], r"crosswalks\[0\].corners: is missing"),
        ("frames.1.traffic_lights", [{"position": [9, 1]}], r"traffic_lights\[0\].position: must be"),
        ("yaw_rate", {"t": [0, 1], "value": [0, 25]}, r"yaw_rate.value\[1\]: is beyond ±10 rad/s"),
    ],
)
def test_a_fault_is_named_with_its_field(document, path, change, message):
    with pytest.raises(InputError, match=message):
        log_from_dict(changed(document, path, change))


def test_a_gyro_in_degrees_is_refused():
    document = simulate_log(plain_road(300, radius_m=400), camera=Camera(rate_hz=0.1)).document
    with pytest.raises(InputError, match=r"imu\.gyro: .*rad/s"):
        log_from_dict(changed(document, "imu.gyro", scaled(180 / np.pi)))


def test_swapped_latitude_and_longitude_show_against_the_gyro():
    road = plain_road(400, radius_m=200, origin=(44.0, 43.0, 0.0))
    document = simulate_log(road, camera=Camera(rate_hz=0.1)).document
    with pytest.raises(InputError, match="swapped"):
        log_from_dict(changed(document, "gnss.position", lambda rows: [[lat, lon, h] for lon, lat, h in rows]))


def test_a_frame_past_the_limit_is_refused_and_one_at_it_is_tracked(document):
    points = np.random.default_rng(0).uniform([0, -9, 0], [30, 9, 0], (MOST_POINTS + 1, 3))
    with pytest.raises(LimitError, match="points in one frame"):
        log_from_dict(changed(document, "frames.1.markings", [{"points": points}]))
    assert len(track_log(changed(document, "frames.1.markings", [{"points": points[1:]}])).poses.t) > 10


def test_encoding_compression_case_and_unknown_keys_change_nothing(document, tmp_path):
    text = json.dumps({**document, "camera": "Ä"}, ensure_ascii=False).replace('"solid"', '"Solid "')
    (tmp_path / "log").write_bytes(gzip.compress(text.encode("utf-16")))
    clean, other = log_from_dict(document), read_log(tmp_path / "log")
    assert np.array_equal(clean.imu.gyro, other.imu.gyro)
    for ours, theirs in zip(clean.frames, other.frames, strict=True):
        assert np.array_equal(ours.points, theirs.points)
        assert np.array_equal(ours.types, theirs.types)


@pytest.mark.parametrize(("factor", "message"), [(180 / np.pi, "rad/s"), (-1, "turns left where the fixes turn right")])
def test_a_yaw_rate_in_degrees_or_to_the_right_is_refused(factor, message):
    document = simulate_log(plain_road(400, radius_m=200), camera=Camera(rate_hz=0.1)).document
    imu = document.pop("imu")
    document["yaw_rate"] = {"t": imu["t"], "value": np.array(imu["gyro"])[:, 2]}
    assert log_from_dict(document).imu is None
    with pytest.raises(InputError, match=f"yaw_rate.value: .*{message}"):
        log_from_dict(changed(document, "yaw_rate.value", lambda values: np.clip(values * factor, -10, 10)))


def test_a_fix_without_a_height_takes_its_neighbours_and_says_so(document):
    gnss = log_from_dict(changed(document, "gnss.position.1", lambda row: row[:2])).gnss
    assert gnss.position[1, 2] == pytest.approx(gnss.position[[0, 2], 2].mean())
    assert np.flatnonzero(gnss.sigma[:, 1] == NO_HEIGHT_SIGMA_M).tolist() == [1]
