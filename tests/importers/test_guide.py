"""Runs the examples of docs/your-own-data.md on files of a simulated road that heads north."""

import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from b2fmap.errors import InputError
from b2fmap.formats import read_drive
from b2fmap.formats.log import log_from_dict, read_log
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.importers import build_log, from_matrices
from tests.importers.test_tracks import NMEA, gpx

FRAME = LocalFrame((11.25, 47.5, 612.0))
STARTED = datetime(2027, 3, 9, 14, 5, tzinfo=UTC)
T = np.arange(0, 6, 0.2)
MATRICES = np.array([[[0, -1, 0, 0], [1, 0, 0, 15 * t], [0, 0, 1, 0], [0, 0, 0, 1]] for t in T])


def recording(matrices=MATRICES):
    return from_matrices(T, matrices, origin=FRAME.origin, started=STARTED)


def test_the_guide_makes_drives_with_the_lines_where_they_are(tmp_path, monkeypatch, pytestconfig):
    monkeypatch.chdir(tmp_path)
    unix = STARTED.timestamp() + T
    fixes = [f"{t},{lat},{lon},{h}" for t, (lon, lat, h) in zip(unix, FRAME.to_geodetic(MATRICES[:, :3, 3]))]
    (tmp_path / "trip.csv").write_text("\n".join(["stamp,lat,lon,height", *fixes]))
    lines = ((0, "Solid", 1.8), (1, "dashed", -1.7))
    points = [f"{t},{line},{type},{x},{y}" for t in unix for line, type, y in lines for x in range(4, 25, 4)]
    (tmp_path / "lanes.csv").write_text("\n".join(["stamp,line,type,x,y", *points]))
    (tmp_path / "trip.gpx").write_text(gpx(""), encoding="utf-8")
    (tmp_path / "trip.nmea").write_text(NMEA)
    np.savez(tmp_path / "poses.npz", t=T, matrices=MATRICES)

    page = (pytestconfig.rootpath / "docs" / "your-own-data.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})

    assert len(read_log("van3.log.json").frames) == len(T)
    for name in ("van3.b2f", "van3-slam.json.gz"):
        found = {line.type: FRAME.to_local(line.control_points) for line in read_drive(name).lines}
        assert found.keys() == {"solid", "dashed"}
        for type, east in (("solid", -1.8), ("dashed", 1.7)):
            assert found[type][:, 0] == pytest.approx(east, abs=0.05)
            assert np.ptp(found[type][:, 1]) > 75


def test_frames_may_be_unordered_and_timed_in_any_way():
    sign = {"type": "stop", "position": np.array([9, -4, 2])}
    frames = [
        {"t": STARTED + timedelta(seconds=3), "signs": [sign]},
        {"t": "2027-03-09T15:05:02+01:00", "markings": [{"points": np.array([[5, 1], [9, 1]])}]},
        {"t": STARTED.timestamp() + 1.2},
        {"t": np.float32(0.5), "markings": []},
    ]
    log = log_from_dict(json.loads(json.dumps(build_log(recording(), frames, id="a"))))
    assert [frame.t for frame in log.frames] == [0.5, 1.2, 2, 3]
    assert log.frames[2].points.tolist() == [[5, 1, 0], [9, 1, 0]]
    assert [frame.detects_signs for frame in log.frames] == [False, False, False, True]


@pytest.mark.parametrize(
    ("matrices", "cause"),
    [
        (MATRICES[:, :3, :3], "shape"),
        (MATRICES * [1, -1, 1, 1], "right-handed"),
        (MATRICES.transpose(0, 2, 1), "transpose"),
        (MATRICES[:, :, [1, 2, 0, 3]], "contradicts the track"),
        (MATRICES[:, [2, 0, 1, 3]][:, :, [1, 2, 0, 3]], "vehicle_to_world: .*camera axes"),
    ],
)
def test_matrices_in_another_convention_are_refused(matrices, cause):
    with pytest.raises(InputError, match=cause):
        recording(matrices)
