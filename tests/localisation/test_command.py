"""`b2fmap localise` on a real store and a real server, and the map's way to the vehicle."""

import csv
import gzip
import json
import re
import shutil
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from b2fmap import InputError
from b2fmap import simulation as sim
from b2fmap.formats import encode_drive
from b2fmap.formats.log import log_from_dict
from b2fmap.formats.patches import keys_near, parse_patch
from b2fmap.server.store.backup import back_up
from b2fmap.simulation.sensors import Devices, simulate_log
from b2fmap.simulation.sensors_camera import Camera
from b2fmap.vehicle import Localiser
from b2fmap.vehicle.localiser.replay import replay_log
from tests.support.localising import listening
from tests.support.stores import HOME, Map, b2fmap

ROAD = sim.plain_road(400, 2, sway_deg=8, origin=HOME)
LOG = simulate_log(ROAD, 1, devices=Devices(imu_hz=10), camera=Camera(rate_hz=5))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("localise")
    with closing(Map(folder / "fusing.sqlite")) as map:
        map.fuse(*(encode_drive(drive, ".b2f") for drive in sim.simulate_fleet(ROAD, 4, gnss_m=0.5)))
        back_up(map.path, folder / "map.sqlite")
    (folder / "log.json").write_text(json.dumps(LOG.document))
    return folder / "map.sqlite"


def localise(store, map, folder, *options):
    return b2fmap("localise", store.with_name("log.json"), "--map", map, "-o", folder, *options)


@pytest.fixture(scope="module")
def from_store(store):
    assert localise(store, store, store.parent / "poses", "--plot").exit_code == 0
    return (store.parent / "poses/log-0.csv").read_text()


class Served:
    """A copy of the store as a WSGI app that notes each answer's status and size, and can hang."""

    def __init__(self, store, folder, **config):
        self.map = Map(Path(shutil.copy(store, folder)), **config)
        self.answers = []
        self.awake = threading.Event()
        self.awake.set()

    def __call__(self, environ, start_response):
        def noting(status, headers):
            size = int(dict(headers).get("Content-Length", 0)) + sum(len(name + value) + 4 for name, value in headers)
            self.answers.append((int(status[:3]), size))
            return start_response(status, headers)

        self.awake.wait()
        return self.map.app(environ, noting)

    def close(self):
        self.awake.set()
        self.map.close()


@pytest.fixture
def served(store, tmp_path):
    with closing(Served(store, tmp_path)) as app, listening(app) as app.url:
        yield app


def test_the_csv_has_the_promised_columns_and_names_lanes_of_the_map(store, from_store, served):
    header, *rows = csv.reader(from_store.splitlines())
    assert (
        ",".join(header) == "t,lon,lat,height,heading_deg,sigma_sideways_m,sigma_along_m,lane,lane_probability,offset_m"
    )
    assert all(re.fullmatch(r"(-?\d+(\.\d+)?)?", cell) for row in rows for cell in row)
    settled = [dict(zip(header, row)) for row in rows[50:-10]]
    lanes = served.map.features()
    assert all(lanes[int(row["lane"])]["properties"]["right_neighbour"] is None for row in settled)
    assert max(abs(float(row["offset_m"])) for row in settled) < 0.6
    assert Image.open(store.parent / "poses/log-0.png").width > 1000


def test_a_server_gives_the_same_poses_and_is_asked_again_only_for_what_changed(store, from_store, served, tmp_path):
    def statuses():
        served.answers.clear()
        assert localise(store, served.url, tmp_path, "--wait", 60).exit_code == 0
        return [status for status, _ in served.answers]

    assert set(statuses()) == {200}
    assert (tmp_path / "log-0.csv").read_text() == from_store
    assert sum(size for _, size in served.answers) < 20_000 * 0.4
    with served.map.store.write() as db:
        db.execute("UPDATE signs SET type = 'stop' WHERE id = (SELECT min(id) FROM signs)")
    again = statuses()
    assert again.count(200) == 1 and again.count(304) > 3


def test_without_the_server_it_uses_what_is_on_disk(store, from_store, tmp_path, caplog):
    with closing(Served(store, tmp_path)) as app, listening(app) as url:
        localise(store, url, tmp_path / "first", "--wait", 60)
    assert localise(store, url, tmp_path / "cached").exit_code == 0
    assert (tmp_path / "cached/log-0.csv").read_text() == from_store
    assert "cannot reach" in caplog.text
    for file in (tmp_path / "user-cache").rglob("*.patch"):
        file.write_bytes(file.read_bytes()[:-3])
    result = localise(store, url, tmp_path / "damaged")
    assert result.exit_code == 0 and "none of them in a lane" in result.output


def test_a_server_that_hangs_holds_up_no_pose(served, tmp_path):
    served.awake.clear()
    with Localiser(served.url) as localiser:
        poses, _ = replay_log(log_from_dict(LOG.document), localiser)
        assert served.answers == [] and localiser.map_trouble is None  # no request has even timed out
    assert len(poses) > 100 and {pose.lane for pose in poses} == {None}


def test_a_private_server_needs_a_token(store, from_store, tmp_path):
    with closing(Served(store, tmp_path, private=True)) as app, listening(app) as url:
        refused = localise(store, url, tmp_path / "poses", "--wait", 60)
        assert refused.exit_code == 1 and "give a token" in refused.output
        assert not (tmp_path / "poses").exists()
        localise(store, url, tmp_path / "poses", "--wait", 60, "--token", app.map.token("car", "read"))
    assert (tmp_path / "poses/log-0.csv").read_text() == from_store


def test_a_bad_log_or_map_is_named_and_the_other_logs_are_localised(store, tmp_path):
    (tmp_path / "bad.json").write_text("{")
    tiny = {**LOG.document, "id": "../up", "frames": [], "imu": None, "speed": None}
    (tmp_path / "tiny.json.gz").write_bytes(gzip.compress(json.dumps(tiny).encode()))
    result = b2fmap("localise", tmp_path, "--map", store, "-o", tmp_path / "poses")
    assert result.exit_code == 1 and "bad.json" in result.output and "1 of 2 logs" in result.output
    assert [file.name for file in (tmp_path / "poses").iterdir()] == ["%2E.%2Fup.csv"]
    assert "there is no store at" in localise(store, tmp_path / "none.sqlite", tmp_path).output
    assert "no URL of a server" in localise(store, "http://", tmp_path).output


def test_patches_hold_the_whole_map_once(served):
    keys = keys_near(*HOME[:2], 600)
    patches = [parse_patch(served.map.public.get(f"/api/patches/{row}/{column}").data) for row, column in keys]
    features = served.map.features().values()

    def length_m(paths):
        return sum(np.linalg.norm(np.diff(ROAD.frame.to_local(path), axis=0), axis=1).sum() for path in paths)

    for kind, member in (("lane_line", "lines"), ("lane", "lanes")):
        whole = length_m(each["geometry"]["coordinates"] for each in features if each["properties"]["kind"] == kind)
        assert length_m(path for patch in patches for _, path in getattr(patch, member)) == pytest.approx(whole, abs=1)
    assert sum(len(patch.landmarks) for patch in patches) == len(ROAD.signs)
    assert served.map.public.get("/api/patches/0/99").status_code == 404
    with pytest.raises(InputError, match="no patch"):
        parse_patch(b"<html>")


def test_the_example_in_the_manual_runs(store, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/localisation.md").read_text()
    monkeypatch.chdir(store.parent)
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    assert capsys.readouterr().out.count("\n") == 10
