"""What users wrote against the first release keeps working, and what they stored with it opens whole."""

import hashlib
import json
import lzma
import sys
from contextlib import closing
from pathlib import Path

import pytest
import zstandard

from b2fmap import parse_drive, read_drive
from b2fmap.formats import drive_digest
from b2fmap.server.store.opening import open_read_only
from tests.released.interface import flags, signatures
from tests.support.processes import run
from tests.support.stores import InlineRunner, Map, assert_same_map, b2fmap, by_id, clean_build, decode, tile_of

HERE = Path(__file__).parent
RECORDED = json.loads(lzma.decompress((HERE / "recorded.json.xz").read_bytes()))
STORE = lzma.decompress((HERE / "store.sqlite.xz").read_bytes())
OLD_MAP = by_id(RECORDED["answers"]["/api/map.geojson"])


def assert_includes(new, old):
    """An answer may have gained members."""
    if isinstance(old, dict):
        for name, value in old.items():
            assert_includes(new[name], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_includes(*pair)
    else:
        assert new == old


@pytest.fixture
def path(tmp_path):
    (tmp_path / "old.sqlite").write_bytes(STORE)
    return tmp_path / "old.sqlite"


def test_a_program_for_the_first_release_runs(tmp_path):
    run(sys.executable, HERE / "program.py", cwd=tmp_path)


def test_every_released_name_takes_the_arguments_that_it_took():
    current = signatures()
    for name, old in RECORDED["signatures"].items():
        old_places, new_places = ([p["name"] for p in each if p["positional"]] for each in (old, current[name]))
        assert new_places[: len(old_places)] == old_places, name
        assert {p["name"] for p in old} <= {p["name"] for p in current[name]}, name
        assert {p["name"] for p in current[name] if p["required"]} <= {p["name"] for p in old if p["required"]}, name


def test_every_released_flag_route_and_parameter_is_there(path):
    def parameters(description):
        return {
            (route, method, parameter["name"])
            for route, item in description["paths"].items()
            for method, operation in item.items()
            for parameter in [{"name": None}, *operation["parameters"]]
        }

    assert set(RECORDED["flags"]) <= set(flags())
    with closing(Map(path)) as map:
        assert parameters(RECORDED["openapi"]) <= parameters(map.get("/openapi.json"))


def test_a_released_b2f_file_reads_as_it_did():
    drive = read_drive(HERE / "drive.b2f")
    expected = parse_drive(json.dumps(RECORDED["compact_as_json"]).encode())
    assert drive_digest(drive) == drive_digest(expected) and drive.vehicle == "bus ü"


def test_a_released_store_keeps_its_drives_owners_and_tokens(path):
    with closing(Map(path)) as map:
        clients = {name: map.client(token) for name, token in RECORDED["tokens"].items()}
        assert [client.get("/api/drives").json.get("total") for client in clients.values()] == [3, 7, None]
        for new, old in zip(
            map.get("/api/drives")["drives"], RECORDED["answers"]["/api/drives"]["drives"], strict=True
        ):
            assert_includes(new, {name: value for name, value in old.items() if name not in ("state", "job")})
            file = map.http.get(f"/api/drive-files/{old['id']}").data
            assert hashlib.sha256(file).hexdigest() == RECORDED["files"][old["id"]]
            assert map.http.post("/api/drives", data=file).status_code == 200
        vehicles = clients["depot"].get("/api/vehicles").json["vehicles"]
        assert [(each["vehicle"], each["drives"]) for each in vehicles] == [("bus ü", 1), ("van", 1), (None, 1)]


def test_a_released_store_serves_its_map_until_it_has_rebuilt_it_from_the_drives_alone(path, monkeypatch):
    with open_read_only(path) as store, store.read() as db:
        tables = ("excerpts", "drive_reports", "stage_results")
        packed_before = {data for table in tables for (data,) in db.execute(f"SELECT data FROM {table}") if data}

    def decompress(data, real=zstandard.decompress):
        assert data not in packed_before
        return real(data)

    monkeypatch.setattr(zstandard, "decompress", decompress)
    line = next(each for each in OLD_MAP.values() if each["properties"]["kind"] == "lane_line")
    tile = "{}/{}/{}.mvt".format(*tile_of(line["geometry"]["coordinates"][0], 15))

    def look_around(_=None):
        for route in ("/api/map.geojson", "/api/splines?bbox=5,52,6,53", "/api/changes?since=1"):
            assert_includes(map.get(route), RECORDED["answers"][route])
        assert map.get("/api/road-changes")["features"] and map.get(f"/api/features/{line['id']}")
        assert decode(map.http.get(f"/tiles/{tile}").data)["lane_lines"]["features"]
        routes = [
            "/api/vehicles",
            "/api/drives/may-00",
            *(f"/api/drive-tiles/{s}/{tile}" for s in ("uploaded", "aligned")),
        ]
        assert {map.http.get(route).status_code for route in routes} <= {200, 204}

    with closing(Map(path)) as map:
        look_around()
        assert map.work(InlineRunner(look_around)) and map.status()["failed_jobs"] == 0
        files = [map.http.get(f"/api/drive-files/{id}").data for id in RECORDED["files"]]
        assert_same_map(map.features(), clean_build(*files))
        assert map.get("/api/drives/june-04")["report"]["used_m"] > 150
        changes = map.get(f"/api/changes?since={RECORDED['answers']['/api/map.geojson']['revision']}")
        followed = {id: each for id, each in OLD_MAP.items() if id not in changes["removed"]} | by_id(changes)
        assert followed == map.features()


def test_a_released_backup_is_checked_and_read_without_a_trace(path):
    assert "is whole" in b2fmap("check", "--db", path).stdout
    with open_read_only(path) as store, store.read() as db:
        assert {line["colour"] for line in db.table("lane_lines").rows} == {"unknown"}
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == STORE
