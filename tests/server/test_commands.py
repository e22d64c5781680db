import json
import socket
import sys
from contextlib import closing
from http.client import HTTPConnection

import pytest
from flask import Response

from b2fmap.cli import _client as client
from tests.support.processes import run, serve, session, write_drives
from tests.support.stores import HOME, assert_same_map, b2fmap, by_id, clean_build, edited, fleet, tile_of


def test_help_loads_no_library():
    script = (
        "import sys; from b2fmap.server.cli import main; main(['--help'], standalone_mode=False); print(*sys.modules)"
    )
    assert not {"flask", "numpy", "sqlite_utils"} & set(run(sys.executable, "-c", script).stdout.split())


def test_build_adds_to_a_store_and_export_gives_the_same_map(empty, tmp_path):
    empty.fuse(*fleet()[:2])
    built = run(
        "b2fmap", "build", write_drives(tmp_path / "in", fleet()[1:]), "-o", tmp_path / "a.geojson", "--db", empty.path
    )
    assert "from 3 drives" in built.stdout and "align" in built.stderr
    assert_same_map(by_id(json.loads((tmp_path / "a.geojson").read_text())), clean_build(*fleet()))
    assert b2fmap("export", "--db", empty.path, "-o", tmp_path / "b.geojson").exit_code == 0
    assert (tmp_path / "b.geojson").read_bytes() == (tmp_path / "a.geojson").read_bytes()
    b2fmap("export", "--db", empty.path, "-o", tmp_path / "b.geojson", "--bbox", "-1,-1,1,1")
    assert json.loads((tmp_path / "b.geojson").read_text())["features"] == []


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("build missing -o map.geojson", "missing: there is no such file"),
        ("build bad.json -o map.geojson", "bad.json: format"),
        ("build bad.json -o map.shp", ".osm"),
        ("build bad.json -o nowhere/map.geojson", "no folder"),
        ("export --db none.sqlite -o map.geojson", "there is no store"),
        ("backup --db bad.json -o copy.sqlite", "not a database"),
        ("check --db none.sqlite", "there is no store"),
        ("restore none.sqlite --db map.sqlite", "there is no store"),
        ("token list --db none.sqlite", "there is no store"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_file(tmp_path, monkeypatch, command, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "bad.json").write_text('{"format": "gpx"}' + " " * 200)
    result = b2fmap(*command.split())
    assert result.exit_code == 1 and message in result.stderr and result.stderr.count("\n") == 1
    assert [file.name for file in tmp_path.iterdir()] == ["bad.json"]


def test_tokens_are_created_listed_and_revoked(empty):
    token = b2fmap("token", "create", "van 3", "--db", empty.path).stdout.strip()
    assert empty.client(token).get("/api/config").json["rights"] == ["read", "upload"]
    assert "exists" in b2fmap("token", "create", "van 3", "--db", empty.path).stderr
    b2fmap("token", "revoke", "van 3", "--db", empty.path)
    listed = b2fmap("token", "list", "--db", empty.path).stdout
    assert "revoked" in listed.splitlines()[-1] and token not in listed
    assert empty.client(token).get("/api/config").json["rights"] == ["read"]
    assert b2fmap("token", "revoke", "nobody", "--db", empty.path).exit_code == 1


def test_a_token_for_a_store_that_is_not_there_comes_with_a_warning(tmp_path):
    first = b2fmap("token", "create", "van", "--db", tmp_path / "mpa.sqlite")
    assert f"no store at {tmp_path / 'mpa.sqlite'}" in first.stderr and len(first.stdout.split()) == 1
    assert b2fmap("token", "create", "car", "--db", tmp_path / "mpa.sqlite").stderr == ""


def statuses_on_one_connection(port):
    """Of a tile, the same tile unchanged, and an empty one."""
    tile = "/tiles/{}/{}/{}.mvt".format(*tile_of(HOME, 15))
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        statuses = []
        headers = {}
        for path in (tile, tile, "/tiles/15/0/0.mvt", "/health"):
            connection.request("GET", path, headers=headers)
            connection.auto_open = False
            answer = connection.getresponse()
            answer.read()
            statuses.append(answer.status)
            headers = {"If-None-Match": answer.getheader("ETag")}
    return statuses


def test_upload_retries_and_goes_on_past_a_refused_drive(empty, listening, tmp_path, monkeypatch):
    monkeypatch.setattr(client.time, "sleep", lambda _: None)
    hiccups = [Response(status=503), Response(status=429, headers={"Retry-After": "1"})]
    empty.app.before_request(lambda: hiccups.pop() if hiccups else None)
    url, folder = listening(empty.app), write_drives(tmp_path / "in", [edited(fleet()[0], poses=None), *fleet()[1:]])
    result = b2fmap("upload", url, folder, "--token", empty.token("van", "upload"), "--retries", 1)
    assert result.exit_code == 1 and "0.json.gz: poses" in result.stderr and "1 of 3 drives failed" in result.stderr
    assert empty.status()["drives"] == 2
    assert "needs a token" in b2fmap("upload", url, folder).stderr
    assert "is B2F-Map served at" in b2fmap("upload", f"{url}/elsewhere", folder).stderr
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert "cannot reach" in b2fmap("upload", f"127.0.0.1:{silent.getsockname()[1]}", folder).stderr


def test_serve_fuses_what_upload_sends_and_stops_cleanly(tmp_path):
    path, folder = tmp_path / "map.sqlite", write_drives(tmp_path / "in", fleet())
    with serve(path, "--processes", 1, env={"B2FMAP_MAX_UPLOAD_BYTES": "100000"}) as server:
        url, http = server.url, session()
        assert "in the map" in run("b2fmap", "upload", url, folder, "--wait").stdout
        assert_same_map(by_id(http.get(f"{url}/api/map.geojson").json()), clean_build(*fleet()))
        assert http.post(f"{url}/api/drives", headers={"X-Forwarded-For": "192.0.2.1"}).status_code == 403
        port = int(url.rpartition(":")[2])
        assert statuses_on_one_connection(port) == [200, 304, 204, 200]
        with socket.create_connection(("127.0.0.1", port)) as connection:
            connection.sendall(b"POST /api/drives HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9000000000\r\n\r\n")
            refusal = connection.makefile("rb").read()
        assert b" 413 " in refusal and b"application/problem+json" in refusal
        assert "in use" in run("b2fmap", "serve", "--db", path, "--port", port, check=False).stderr
        server.popen.terminate()
        assert server.popen.wait(30) == 0
        assert "every program on this machine is an admin" in server.output
        assert "stored drive 'car-00'" in server.output and "Traceback" not in server.output
