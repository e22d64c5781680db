"""`b2fmap import` and `b2fmap inspect`."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial import KDTree

from b2fmap import read_drive
from b2fmap.server.cli import main
from tests.support import recordings as made

NOW = made.motion(10, 12)
NMEA = made.nmea_text(made.motion(1, 12))
CAN = {**made.polynomial_columns(NOW), "speed [km/h]": 72, "yaw_rate [rad/s]": NOW.yaw_rate, "fuel": 3}


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.fixture
def recording(folder):
    (folder / "gnss.nmea").write_text(NMEA)
    (folder / "can.csv").write_text(made.csv_text(CAN))
    return folder


def test_a_trip_becomes_the_drive_that_its_log_gives_with_lines_where_they_are(recording, tmp_path):
    assert run("import", recording, "-o", tmp_path / "drives", "--vehicle", "van 3").exit_code == 0
    moved = recording.rename(tmp_path / "moved")
    assert run("import", moved, "-o", tmp_path / "logs", "--vehicle", "van 3", "--logs").exit_code == 0
    assert run("track", tmp_path / "logs", "-o", tmp_path / "tracked").exit_code == 0

    (path,) = (tmp_path / "drives").iterdir()
    assert path.read_bytes() == (tmp_path / "tracked" / path.name).read_bytes()
    drive = read_drive(path)
    assert (path.name, drive.vehicle, drive.started) == (f"{drive.id}.json.gz", "van 3", made.STARTED)
    track = KDTree(made.FRAME.to_local(made.motion(200, 15).position))
    middles = [made.FRAME.to_local((line.control_points[2:-2] + line.control_points[3:-1]) / 2) for line in drive.lines]
    assert sorted(np.median(track.query(points)[0]) for points in middles) == pytest.approx([1.6, 1.8], abs=0.15)


def test_one_bad_trip_does_not_stop_the_others_and_a_trip_without_lanes_says_so(recording, tmp_path):
    (tmp_path / "bad.gpx").write_text("<gpx><trk></gpx>")
    result = run("import", tmp_path / "bad.gpx", tmp_path / "absent", recording / "gnss.nmea", "-o", tmp_path / "out")
    assert result.exit_code == 1
    for part in ("bad.gpx: is not valid GPX", "absent: there is no such", "poses alone", "2 of 3 trips"):
        assert part in result.output
    (path,) = (tmp_path / "out").iterdir()
    assert read_drive(path).lines == ()


def test_inspect_tells_channels_rates_gaps_and_what_it_left_out(recording, tmp_path):
    rows = made.csv_text(CAN).splitlines()
    (recording / "can.csv").write_text("\n".join(rows[:41] + rows[70:]))
    (recording / "old.csv").write_text("time,speed\n1,2\n")
    (tmp_path / "profile.toml").write_text('ignore = ["old*"]', encoding="utf-16")
    options = ("inspect", recording, "--profile", tmp_path / "profile.toml")

    found = json.loads(run(*options, "--json", "--plot", tmp_path / "plot.png").stdout)
    assert {kind: channel["rate_hz"] for kind, channel in found["channels"].items()} == {
        "gnss": 1, "speed": 10, "yaw_rate": 10, "lanes": 10,
    }  # fmt: skip
    assert found["channels"]["lanes"]["gaps"] == [{"at_s": 3.9, "length_s": 3.0}]
    assert found["length_m"] == pytest.approx(220, abs=1)
    assert found["left_out"] == ["old.csv: the profile ignores it", "can.csv: fuel"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "1 gaps, the longest 3.0 s" in run(*options).output
