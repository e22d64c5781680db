import gzip
import shutil
import sqlite3
from contextlib import closing

import pytest

from b2fmap.pipeline.packing import PIPELINE_VERSION
from b2fmap.server.errors import StoreBusyError, StoreError
from b2fmap.server.layers import MAP_LAYERS
from b2fmap.server.store import database
from b2fmap.server.store.backup import back_up
from b2fmap.server.store.locks import write_lock
from b2fmap.server.store.opening import open_read_only, open_store
from tests.support.processes import run
from tests.support.stores import AWAY, HOME, InlineRunner, Map, assert_same_map, clean_build, edited, fleet, tile_of

SPATIAL_TABLES = (*(layer.table for layer in MAP_LAYERS), "line_pieces", "road_changes", "outlines", "excerpts")


def change(path, script):
    with closing(database.connect(path)) as db:
        db.conn.executescript(script)


def bytes_on_disk(map):
    """Read by another process: closing a file here would drop this one's locks on it."""
    names = [file.name for file in map.path.parent.glob(f"{map.path.name}*")]
    run("sh", "-c", 'cat "$@" > all.bin', "sh", *names, cwd=map.path.parent)
    return (map.path.parent / "all.bin").read_bytes()


def test_real_spatialite_accepts_the_file_and_its_indexes(fused):
    fused.http.delete("/api/drives/far-00")
    fused.work()

    def ask(sql):
        return run("sqlite3", "-bail", "-cmd", ".load mod_spatialite", fused.path, sql).stdout.split()

    assert ask("PRAGMA integrity_check; PRAGMA foreign_key_check; SELECT CheckSpatialMetaData()") == ["ok", "3"]
    for table in SPATIAL_TABLES:
        unreadable = f"SELECT count(*) FROM {table} WHERE AsText(geometry) IS NULL"
        assert ask(f"SELECT CheckSpatialIndex('{table}', 'geometry'); {unreadable}") == ["1", "0"]
    frame = "search_frame = BuildMbr(5.45, 52.47, 5.47, 52.48)"
    found = ask(f"SELECT rowid FROM SpatialIndex WHERE f_table_name = 'lane_lines' AND {frame}")
    lines = [id for id, feature in fused.features().items() if feature["properties"]["kind"] == "lane_line"]
    assert sorted(map(int, found)) == lines
    assert float(ask("SELECT max(ST_Length(geometry, 1)) FROM lane_lines")[0]) == pytest.approx(900, abs=40)
    described = run("ogrinfo", "-ro", "-so", fused.path, "lane_lines").stdout
    assert "3D Line String" in described and f"Feature Count: {len(lines)}" in described


def test_a_deleted_drive_leaves_nothing_in_the_file(empty):
    secret = gzip.compress(edited(fleet(1, origin=AWAY)[0], id="secret-trip", vehicle="secret-van"))
    empty.fuse(secret, fleet()[0])
    with empty.store.read() as db:
        blobs = database.column(db, "SELECT data FROM excerpts WHERE drive = 1")
        blobs += database.column(db, "SELECT data FROM drive_reports WHERE drive = 1")
        blobs += database.column(db, "SELECT data FROM stage_results WHERE tile < 1420000000 AND data IS NOT NULL")
        blobs += database.column(db, "SELECT control_points FROM line_pieces WHERE tile < 1420000000")
    traces = [b"secret-trip", b"secret-van", *(blob[30:50] for blob in (secret, *blobs))]
    before = bytes_on_disk(empty)
    assert len(traces) > 8 and all(trace in before for trace in traces)
    empty.http.delete("/api/drives/secret-trip")
    empty.work()
    after = bytes_on_disk(empty)
    assert [trace for trace in traces if trace in after] == []


def test_deleting_every_drive_empties_every_table(fused):
    for drive in fused.get("/api/drives")["drives"]:
        fused.http.delete(f"/api/drives/{drive['id']}")
    fused.work()
    with fused.store.read() as db:
        for table in (*SPATIAL_TABLES, "drives", "passes", "drive_files", "drive_reports", "stage_results"):
            assert database.count(db, table) == 0, table
    assert "bounds" not in fused.get("/tiles.json")


@pytest.mark.parametrize(
    "newer",
    [
        "INSERT INTO _sqlite_migrations (migration_set, name, applied_at) VALUES ('b2fmap', 'm999_future', '')",
        f"UPDATE map SET pipeline_version = {PIPELINE_VERSION + 1}",
    ],
)
def test_a_store_from_a_newer_release_is_refused_untouched(fused_store, tmp_path, newer):
    path = shutil.copy(fused_store, tmp_path / "newer.sqlite")
    change(path, newer)
    before = path.read_bytes()
    with pytest.raises(StoreError, match="newer release"):
        open_store(path)
    assert path.read_bytes() == before


def test_other_files_are_refused_untouched(tmp_path):
    with closing(sqlite3.connect(tmp_path / "theirs.sqlite")) as db:
        db.execute("CREATE TABLE theirs (a)")
    (tmp_path / "notes.txt").write_text("not a database, but long enough to be taken for one " * 9)
    for path in list(tmp_path.iterdir()):
        before = path.read_bytes()
        with pytest.raises(StoreError, match=path.name):
            open_store(path)
        assert path.read_bytes() == before


def test_a_store_opens_under_an_odd_name_or_in_an_empty_file(tmp_path):
    path = tmp_path / "kaart ë?#%41.db"
    path.touch()
    with open_store(path) as store, store.read() as db:
        assert database.revision(db) == 0
    assert path.stat().st_size


def test_after_a_change_of_pipeline_the_map_stays_readable_and_is_rebuilt(empty):
    empty.fuse(*fleet(2), *fleet(1, origin=AWAY, name="far"))
    before, tile = empty.features(), empty.tile(tile_of(HOME, 15)).data
    empty.close()
    change(
        empty.path,
        "UPDATE map SET pipeline_version = 0; UPDATE drives SET pipeline_version = 0;"
        "UPDATE excerpts SET data = x'00'; UPDATE drive_reports SET data = x'00';"
        "UPDATE stage_results SET data = x'00' WHERE data IS NOT NULL",
    )
    with closing(Map(empty.path)) as map:

        def still_served(_):
            assert map.features() == before and map.tile(tile_of(HOME, 15)).data == tile
            assert map.get(f"/api/features/{min(before)}") and map.get("/api/drives/car-00")

        assert [job["kind"] for job in map.get("/api/jobs?state=queued")["jobs"]] == ["rebuild"]
        map.http.delete("/api/drives/far-00")
        assert map.work(InlineRunner(still_served))
        assert_same_map(map.features(), clean_build(*fleet(2)))
        assert map.get("/api/drives/car-00")["report"]["used_m"] > 150 and map.status()["failed_jobs"] == 0


def test_a_backup_taken_during_a_write_is_a_whole_store(fused, tmp_path):
    with fused.store.write() as db:
        db.execute("DELETE FROM lane_lines")
        back_up(fused.path, tmp_path / "copy.sqlite")
        db.execute("ROLLBACK")
        db.conn.execute("BEGIN")
    assert [file.name for file in tmp_path.glob("copy*")] == ["copy.sqlite"]
    with closing(Map(tmp_path / "copy.sqlite")) as copy:
        assert copy.features() == fused.features()
    with pytest.raises(StoreError, match="exists"):
        back_up(fused.path, fused.path)


def test_an_upload_that_does_not_fit_is_refused_whole(open_map, empty_store, monkeypatch):
    with open_store(empty_store) as store, store.read() as db:
        (pages,) = db.execute("PRAGMA page_count").fetchone()
    monkeypatch.setattr(database, "_PRAGMAS", (*database._PRAGMAS, f"max_page_count = {pages + 40}"))
    map = open_map()
    answers = [map.http.post("/api/drives", data=edited(fleet()[0], id=str(number))) for number in range(40)]
    stored = sum(answer.status_code == 202 for answer in answers)
    assert stored and {answer.status_code for answer in answers} == {202, 507}
    assert "full" in answers[-1].json["detail"]
    assert map.status().items() >= {"drives": stored, "pending_jobs": stored}.items()


def test_stores_their_logs_and_their_backups_are_for_their_owner_only(tmp_path):
    with open_store(tmp_path / "map.sqlite") as store, store.read() as db:
        database.revision(db)
        back_up(store.path, tmp_path / "copy.sqlite")
        modes = {file.name: file.stat().st_mode & 0o777 for file in tmp_path.iterdir() if "upgrade" not in file.name}
    assert modes == dict.fromkeys(("map.sqlite", "map.sqlite-wal", "map.sqlite-shm", "copy.sqlite"), 0o600)


def test_no_commit_can_meet_another_connections_checkpoint(empty):
    """SQLite checkpoints within COMMIT, or when asked to."""
    held = {}

    def note(statement):
        if statement == "COMMIT" or "wal_checkpoint" in statement:
            held[statement] = False
            try:
                with write_lock(empty.path, timeout_s=0.001):
                    pass
            except StoreBusyError:
                held[statement] = True

    with empty.store.write() as db:
        db.conn.set_trace_callback(note)
        assert database.column(db, "PRAGMA fullfsync") == [1]
    assert empty.store.purge_log()
    assert list(held.values()) == [True, True]


def test_a_backup_is_read_where_nothing_can_be_written(fused, tmp_path, monkeypatch):
    folder = tmp_path / "shelf"
    folder.mkdir()
    back_up(fused.path, folder / "copy.sqlite")
    change(folder / "copy.sqlite", "PRAGMA journal_mode = WAL")  # as the first release left its backups
    monkeypatch.setattr("os.access", lambda *_: False)  # a folder's mode does not stop root
    with open_read_only(folder / "copy.sqlite") as store, store.read() as db:
        assert database.count(db, "drives") == 4
        assert [file.name for file in folder.iterdir()] == ["copy.sqlite"]
