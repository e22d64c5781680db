"""A user's program, written against the first release (commit b00afb6), on which it passes. Never adapt it.

It uses the public Python names, the commands and the routes, in the folder that it is started in.
"""

import json
import math
import re
import subprocess
import sys
import time
from datetime import UTC, date, datetime
from functools import reduce
from pathlib import Path

import numpy as np
import requests
from flask import Flask, request

import b2fmap
from b2fmap import importers
from b2fmap.server import B2FMap, create_app
from b2fmap.vehicle import SDMap, Tracker, track_log

COMMAND = Path(sys.executable).with_name("b2fmap")
STARTED = datetime(2026, 4, 13, 7, 30, tzinfo=UTC)
SECONDS = range(11)
LON, HEIGHT = 11.5, 560.0
METRE_EAST = 1 / 74_480
LINES = {"solid": -1.7, "dashed": 1.8}  # metres to the left
MARKINGS = [{"type": type, "points": [[x, y, 0] for x in range(5, 25, 2)]} for type, y in LINES.items()]
FRAMES = [{"t": tick / 5, "markings": MARKINGS} for tick in range(50)]


def latitude(t):
    """The car drives due north at 11.1 m/s."""
    return 48.1 + t / 10_000


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def line_feature(left_m, **properties):
    coordinates = [[LON - left_m * METRE_EAST, latitude(t), HEIGHT] for t in (0, 12)]
    return {"type": "Feature", "properties": properties, "geometry": {"type": "LineString", "coordinates": coordinates}}


TRUTH = collection(*(line_feature(y, kind="lane_line", type=type) for type, y in LINES.items()))


def run(line, *more):
    done = subprocess.run([COMMAND, *line.split(), *more], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def has_both_lines(drive):
    found = {line.type: (LON - line.control_points[:, 0].mean()) / METRE_EAST for line in drive.lines}
    return found.keys() == LINES.keys() and all(abs(found[type] - y) < 0.3 for type, y in LINES.items())


def read_tracks():
    point = '<trkpt lat="{}" lon="{}"><ele>513</ele><time>2026-04-13T07:30:{:02}Z</time></trkpt>'
    points = (point.format(latitude(t), LON, t) for t in SECONDS)
    Path("trip.gpx").write_text(f'<gpx version="1.1"><trk><trkseg>{"".join(points)}</trkseg></trk></gpx>')
    fixes = (f"GPGGA,0730{t:02},48{(latitude(t) - 48) * 60:08.5f},N,01130.0,E,1,09,1.0,513,M,47,M,," for t in SECONDS)
    Path("trip.nmea").write_text("".join(f"${fix}*{reduce(int.__xor__, fix.encode()):02X}\n" for fix in fixes))
    Path("trip.csv").write_text("stamp,lat,lon,alt\n" + "".join(f"{t},{latitude(t)},{LON},513\n" for t in SECONDS))
    matrices = [[[0, -1, 0, 0], [1, 0, 0, 11.12 * t], [0, 0, 1, 0], [0, 0, 0, 1]] for t in SECONDS]
    recordings = [
        importers.read_gpx("trip.gpx", geoid_m=47),
        importers.read_nmea("trip.nmea", day=date(2026, 4, 13)),
        importers.read_csv("trip.csv", columns={"time": "stamp"}, geoid_m=47, started=STARTED),
        importers.from_matrices(SECONDS, matrices, origin=(LON, 48.1, HEIGHT), started=STARTED, sigma_m=(0.5, 1)),
    ]
    for recording in recordings:
        assert (recording.started, recording.skipped, len(recording.poses.t)) == (STARTED, 0, len(SECONDS))
        assert np.allclose(recording.poses.position[-1], [LON, latitude(10), HEIGHT], rtol=0, atol=[1e-5, 1e-5, 0.1])
    return importers.Recording(STARTED, recordings[0].poses)


def make_drives(recording):
    Path("roads.geojson").write_text(json.dumps(collection(line_feature(0, lanes=1, oneway="yes"))))
    tracker = Tracker("streamed", STARTED, vehicle="van", sd=SDMap("roads.geojson"), seed=1)
    for tick in range(200):
        t = tick / 20
        tracker.add_imu(t, gyro=[0, 0, 0], accel=[0, 0, 9.81])
        tracker.add_speed(t, 11.1)
        if tick % 20 == 0:
            tracker.add_gnss(t, [LON, latitude(t), HEIGHT], sigma=[1.5, 3.0])
        if tick % 2 == 0:
            tracker.add_frame(t, markings=MARKINGS)
    log = importers.build_log(recording, FRAMES, id="logged")
    Path("log.json").write_text(json.dumps(log))
    drives = [tracker.finish(), importers.build_drive(recording, FRAMES, id="built", vehicle="van")]
    assert all(map(has_both_lines, [*drives, track_log(log, seed=2)]))

    poses = b2fmap.Poses(recording.poses.t, recording.poses.position, None, recording.poses.sigma)
    lines = tuple(b2fmap.Line(line.type, None, line.control_points, line.covariances) for line in drives[0].lines)
    sign = b2fmap.Sign("stop", 5.0, np.array([LON + 4 * METRE_EAST, latitude(6), HEIGHT + 2]), 0.1 * np.eye(3))
    drives.append(b2fmap.Drive("by hand", STARTED, poses, lines, (sign,), "bus", True))
    Path("drives").mkdir()
    for drive, suffix in zip(drives, (".b2f", ".json.gz", ".json")):
        file = Path("drives", drive.id + suffix)
        b2fmap.write_drive(drive, file)
        assert b2fmap.read_drive(file).id == b2fmap.parse_drive(file.read_bytes()).id == drive.id
    return drives


def use_the_library(drives):
    map = b2fmap.build_map(iter(drives))
    assert {feature["properties"]["kind"] for feature in map["features"]} >= {"lane_line", "lane"}
    assert b2fmap.evaluate(map, TRUTH).absolute_m < 0.3
    for data, kind in ((b"{}", b2fmap.InputError), (b'{"a":' + b"[" * 99, b2fmap.LimitError)):
        try:
            b2fmap.parse_drive(data)
        except b2fmap.B2FMapError as error:
            assert isinstance(error, kind) and error.problem
        else:
            raise AssertionError("it was read")


def use_the_routes(url):
    http = requests.Session()
    http.trust_env = False

    def get(path):
        answer = http.get(path if "://" in path else url + path)
        assert answer.status_code == 200, answer.text
        return answer

    assert get("/api/config").json()["token_needed"] is False
    assert http.post(f"{url}/api/drives", data=Path("tracked/logged.json.gz").read_bytes()).status_code == 202
    token = run("token create office --db map.sqlite --right admin").strip()
    assert http.get(f"{url}/api/drives").status_code == 401
    http.headers["Authorization"] = f"Bearer {token}"
    run(f"upload {url} drives --token {token} --wait --retries 1")

    first = get("/api/drives?limit=3").json()
    assert first["total"] == 4 and len(first["drives"]) == 3
    assert get(first["next"]).json()["drives"][0]["id"] == get("/api/drives?before=2").json()["drives"][0]["id"]
    assert get("/api/drives/built").json()["report"].keys() >= {"used_m", "shift_m", "relative_error_m", "findings"}
    assert b2fmap.parse_drive(get("/api/drive-files/built").content).vehicle == "van"
    deleted = http.delete(f"{url}/api/drives/logged").json()
    region = http.post(f"{url}/api/jobs", json={"bbox": [11, 48, 12, 49]}).json()
    while get("/api/status").json()["pending_jobs"]:
        time.sleep(0.1)
    assert [get(f"/api/jobs/{id}").json()["state"] for id in (deleted["job"], region["id"])] == ["done", "done"]
    assert get("/api/jobs?state=failed").json()["jobs"] == []

    map = get("/api/map.geojson").json()
    assert get(f"/api/changes?since={map['revision']}").json()["features"] == []
    line = next(feature for feature in map["features"] if feature["properties"]["kind"] == "lane_line")
    assert line["properties"].keys() >= {"type", "drives", "sigma_m", "last_seen"}
    assert get(f"/api/features/{line['id']}").json()["control_points"]
    assert get(f"/ogc/collections/lane_lines/items/{line['id']}").json()["geometry"] == line["geometry"]
    assert get("/ogc/collections/lanes/items?limit=1").json()["numberReturned"] == 1
    assert get("/api/splines?bbox=11,48,12,49").json()["lines"] and get("/api/road-changes").json()["features"] == []
    x = int((LON / 360 + 0.5) * 2**15)
    y = int((0.5 - math.asinh(math.tan(math.radians(latitude(5)))) / math.tau) * 2**15)
    assert b"lane_lines" in get(get("/tiles.json").json()["tiles"][0].format(z=15, x=x, y=y)).content
    assert b"built" in get(f"/api/drive-tiles/aligned/15/{x}/{y}.mvt?drive=built").content
    assert get("/style.json").json()["version"] == 8 and "b2fmap_workers 1" in get("/metrics").text
    assert get("/health").json() == {"status": "ok"} and "<html" in get("/").text
    return map


def use_the_commands():
    run("track log.json -o tracked --sd roads.geojson --seed 3")
    run("convert drives -o converted --to b2f")
    run("build converted -o built.geojson --db map.sqlite --processes 1")
    line = "serve --db map.sqlite --host 127.0.0.1 --port 0 --processes 1 --basemap /{z}/{x}/{y}.png --attribution Me"
    with subprocess.Popen([COMMAND, *line.split()], stdout=subprocess.PIPE, text=True) as server:
        try:
            map = use_the_routes(re.search(r"http://[\d.:]+", server.stdout.readline())[0])
        finally:
            server.terminate()
    run("backup --db map.sqlite -o copy.sqlite")
    run("export --db copy.sqlite -o map.geojson --bbox 11,48,12,49")
    assert json.loads(Path("map.geojson").read_text()) == map
    Path("truth.geojson").write_text(json.dumps(TRUTH))
    assert json.loads(run("evaluate map.geojson truth.geojson --json --within 5"))["absolute_m"] < 0.3


def use_the_extension():
    assert create_app({"B2FMAP_DATABASE": "copy.sqlite"}).test_client().get("/api/status").json["drives"] == 3
    app = Flask("host")
    app.config.update(B2FMAP_DATABASE="copy.sqlite", B2FMAP_PRIVATE=True)
    B2FMap(url_prefix="/roads", authorize=lambda right: right == "read" and "user" in request.args).init_app(app)
    assert [app.test_client().get(f"/roads/api/status{query}").status_code for query in ("", "?user")] == [403, 200]


if __name__ == "__main__":
    use_the_library(make_drives(read_tracks()))
    use_the_commands()
    use_the_extension()
