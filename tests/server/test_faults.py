import resource

import psutil

from tests.support.kills import kill_repeatedly
from tests.support.processes import run, serve, session, wait_for_jobs
from tests.support.stores import assert_same_map, by_id, clean_build, fleet


def test_killing_the_server_or_a_worker_loses_nothing(tmp_path):
    counts = kill_repeatedly(tmp_path / "map.sqlite", kills=4, longest_wait_s=2.0)
    assert counts["drives acknowledged, and found"] == 8 and counts["reads of the map"]


def test_a_full_disk_gives_a_clear_error_and_work_goes_on_when_there_is_room(tmp_path):
    path, http, drives = tmp_path / "map.sqlite", session(), fleet(2)
    with serve(path, "--processes", 1) as server:
        url = server.url
        assert http.post(f"{url}/api/drives", data=drives[0]).status_code == 202
        server.expect("job 1: started")
        root = psutil.Process(server.popen.pid)

        def allow_files_up_to(size):
            for process in (root, *root.children()):
                process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        allow_files_up_to(path.with_name("map.sqlite-wal").stat().st_size)
        refused = http.post(f"{url}/api/drives", data=drives[1])
        assert refused.status_code == 507 and "full" in refused.json()["detail"]
        server.expect("full.*the jobs wait")
        assert http.get(f"{url}/api/status").json().items() >= {"drives": 1, "failed_jobs": 0}.items()
        allow_files_up_to(resource.RLIM_INFINITY)
        assert http.post(f"{url}/api/drives", data=drives[1]).status_code == 202
        wait_for_jobs(url)
        assert_same_map(by_id(http.get(f"{url}/api/map.geojson").json()), clean_build(*drives))
    assert run("sqlite3", path, "PRAGMA integrity_check").stdout == "ok\n"
