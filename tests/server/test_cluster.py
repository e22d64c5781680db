import json
import sys
import time

import psutil
import pytest
from dask import config
from distributed import Client, LocalCluster

from b2fmap.server.errors import ClusterError
from b2fmap.server.jobs import cluster
from b2fmap.server.jobs.runners import Failure, Task
from tests.support.processes import Process, eventually, write_drives
from tests.support.stores import assert_same_map, by_id, clean_build, fleet

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


@pytest.fixture(scope="module")
def dask():
    """A real scheduler with two worker processes."""
    # By default it retires a worker that is away 15 s after one test killed it, even if another test is restarting it.
    with (
        config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as local,
        Client(local) as client,
    ):
        yield client


def test_a_cluster_builds_the_same_map_although_a_worker_is_killed(dask, tmp_path):
    drives, pids = fleet(3, 900, radius_m=2000), dask.run(lambda: psutil.Process().pid)
    command = "b2fmap", "build", write_drives(tmp_path / "drives", drives), "-o", tmp_path / "map.geojson"
    with Process(*command, "--scheduler", dask.scheduler.address) as build:
        busy = eventually(lambda: [worker for worker, tasks in dask.processing().items() if tasks])
        psutil.Process(pids[busy[0]]).kill()
        assert build.popen.wait(180) == 0, build.output
    assert_same_map(by_id(json.loads((tmp_path / "map.geojson").read_text())), clean_build(*drives))


def test_a_worker_sends_the_cluster_data_and_never_the_stores_path(dask, empty):
    def watch(dask_worker):
        """Note every task's arguments, and every file or database that is opened."""
        seen = dask_worker.seen = []
        sys.addaudithook(lambda event, given: seen.append(repr(given)) if event in ("open", "sqlite3.connect") else 0)
        attempt = Task.attempt
        Task.attempt = lambda task: seen.append(repr(task)) or attempt(task)

    dask.wait_for_workers(2)
    dask.run(watch)
    empty.upload(*fleet())
    with Process("b2fmap", "worker", "--db", empty.path, "--scheduler", dask.scheduler.address):
        eventually(lambda: not empty.status()["pending_jobs"])
    assert_same_map(empty.features(), clean_build(*fleet()))
    seen = "".join(dask.run(lambda dask_worker: "".join(dask_worker.seen)).values())
    assert "('align', " in seen and "('fuse', " in seen and str(empty.path.parent) not in seen


def test_a_task_that_hangs_fails_alone(dask, monkeypatch):
    monkeypatch.setattr(cluster, "TASK_TIMEOUT_S", 1.0)
    dask.run(cluster.load_stages)
    runner = cluster.DaskRunner(dask.scheduler.address)
    workers = set(dask.nthreads())
    outcomes = dict(runner.run([Task(1, lambda _: time.sleep(600), ()), Task(2, lambda _: b"fine", ())]))
    runner.close()
    assert outcomes == {1: Failure("no result within 1 s"), 2: b"fine"}
    eventually(lambda: len(set(dask.nthreads()) - workers) == 1, 60)


def test_a_scheduler_that_is_away_is_named(monkeypatch):
    with LocalCluster(n_workers=0, **LOOPBACK) as local:
        address = local.scheduler_address
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT_S", 0.2)
    with pytest.raises(ClusterError, match="cannot reach"):
        cluster.DaskRunner(address)
