"""Damage is found and mended, and restoring a backup misleads nobody."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from b2fmap.server.store.tokens import revoke_token
from tests.support.stores import InlineRunner, Map, assert_same_map, b2fmap, clean_build, fleet

HOME_FLEET = fleet(3, 900, radius_m=2000)


def overwrite(path, offset, size):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\x55" * size)


def spoil_table(path, table):
    with closing(sqlite3.connect(path)) as db:
        sql = "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = ?"
        page, size = db.execute(sql, [table]).fetchone()
    overwrite(path, (page - 1) * size, size)


def spoil_value(path, sql):
    """Within a value, where SQLite's own check sees nothing."""
    with closing(sqlite3.connect(path)) as db:
        (data,) = db.execute(sql).fetchone()
    overwrite(path, path.read_bytes().index(data[-40:-20]), 8)


FAR_FILE = "SELECT data FROM drive_files JOIN drives ON number = drive WHERE id = 'far-00'"
DAMAGE = {
    "a page": lambda path: spoil_table(path, "lanes"),
    "a drive's file": lambda path: spoil_value(path, FAR_FILE),
    "an excerpt": lambda path: spoil_value(path, "SELECT data FROM excerpts"),
    "the end": lambda path: path.write_bytes(path.read_bytes()[:-9000]),
}


@pytest.fixture
def path(fused_store, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("b2fmap.server.jobs.runners.make_runner", lambda *_: InlineRunner())
    return shutil.copy(fused_store, tmp_path / "map.sqlite")


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_store_fails_its_check_and_is_neither_backed_up_nor_restored(path, tmp_path, damage):
    assert "is whole" in b2fmap("check", "--db", path).stdout
    DAMAGE[damage](path)
    copy = tmp_path / "copy.sqlite"
    for command in (["check", "--db", path], ["backup", "--db", path, "-o", copy], ["restore", path, "--db", copy]):
        result = b2fmap(*command)
        assert result.exit_code == 1 and "is damaged" in result.stderr and not copy.exists()


def test_health_finds_a_bad_page_by_itself(path):
    spoil_table(path, "lanes")
    with closing(Map(path)) as map:
        assert map.public.get("/health").status_code == 503


def test_health_fails_from_one_check_that_finds_damage_to_one_that_finds_none(fused):
    def check_with(data):
        with fused.store.write() as db:
            db.execute("UPDATE drive_files SET data = ? WHERE drive = 1", [data])
        return b2fmap("check", "--db", fused.path).stdout, fused.public.get("/health").status_code

    assert check_with(HOME_FLEET[0][:-1]) == ("the file of drive 'car-00' is damaged\n", 503)
    assert check_with(HOME_FLEET[0]) == (f"{fused.path} is whole\n", 200)


def test_a_store_is_rebuilt_from_the_drives_that_are_whole(path):
    with closing(Map(path)) as map:
        token = map.token("van", "upload")
        with map.store.write() as db:
            db.execute("UPDATE drives SET owner = 'van'")
        before = map.get("/api/drives/car-01")
    spoil_value(path, FAR_FILE)
    for table in ("lanes", "excerpts", "jobs"):
        spoil_table(path, table)
    result = b2fmap("check", "--db", path, "--rebuild")
    assert result.exit_code == 0 and "from 3 drives" in result.stdout and "uploaded again: 'far-00'" in result.stdout
    assert b2fmap("check", "--db", path).exit_code == 0
    with closing(Map(path)) as map:
        assert_same_map(map.features(), clean_build(*HOME_FLEET))
        assert map.client(token).get("/api/drives/car-01").json["received"] == before["received"]
        assert map.public.get("/health").status_code == 200


def test_restoring_keeps_tokens_revoked_and_sends_followers_back_to_the_start(path, tmp_path):
    backup = tmp_path / "backup.sqlite"
    with closing(Map(path)) as map:
        tokens = {name: map.token(name, "upload") for name in ("stolen", "kept")}
        b2fmap("backup", "--db", path, "-o", backup)
        backed_up = map.features()
        tokens["new"] = map.token("new", "upload")
        with map.store.write() as db:
            revoke_token(db, "stolen")
        map.http.delete("/api/drives/far-00")
        map.work()
        seen = map.status()["revision"]
        assert "in use" in b2fmap("restore", backup, "--db", path).stderr

    said = b2fmap("restore", backup, "--db", path).stdout
    assert "valid: 'stolen'\n" in said and "deleted again: 'far-00'" in said
    assert (tmp_path / "map.replaced-1.sqlite").exists()
    with closing(Map(path)) as map:
        statuses = {name: map.client(token).get("/api/drives").status_code for name, token in tokens.items()}
        assert statuses == {"stolen": 401, "kept": 200, "new": 200}
        snapshot = map.get("/api/changes?since=0")
        assert {feature["id"] for feature in snapshot["features"]} == backed_up.keys()
        map.http.delete("/api/drives/far-00")
        map.work()
        assert map.http.get(f"/api/changes?since={seen}").status_code == 409
        assert (
            set(map.get(f"/api/changes?since={snapshot['revision']}")["removed"]) == backed_up.keys() - map.features()
        )


@pytest.mark.parametrize(("options", "status"), [([], 401), (["--keep-tokens"], 200)])
def test_where_the_store_is_lost_its_tokens_are_kept_only_on_request(path, tmp_path, options, status):
    with closing(Map(path)) as map:
        token = map.token("van", "upload")
    assert b2fmap("restore", path, "--db", tmp_path / "new.sqlite", *options).exit_code == 0
    with closing(Map(tmp_path / "new.sqlite")) as map:
        assert map.client(token).get("/api/drives").status_code == status
