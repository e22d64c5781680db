"""Workers: coalescing, working side by side, interruptions, and tasks that fail."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.excerpts import Excerpt
from b2fmap.pipeline.packing import unpack
from b2fmap.server.jobs import batch
from b2fmap.server.jobs.runners import Failure, ProcessRunner, Task
from b2fmap.server.jobs.slots import count_workers
from b2fmap.server.jobs.worker import working
from b2fmap.server.store import queue
from tests.support.stores import AWAY, InlineRunner, assert_same_map, clean_build, fleet

NEAR, FAR = fleet(), fleet(1, origin=AWAY, name="far")


def once(stage, action):
    """Meddling that happens before the first task of a stage."""
    pending = [action]

    def before(task):
        if pending and task.arguments[0] == stage:
            pending.pop()()

    return InlineRunner(before)


def poison(stage, drive):
    def before(task):
        if task.arguments[0] == stage and drive in {unpack(Excerpt, data).drive for data in task.arguments[1]}:
            raise ZeroDivisionError("poison")

    return InlineRunner(before)


def jobs(map):
    return {job["drive"]: job for job in map.get("/api/jobs")["jobs"]}


def test_jobs_on_the_same_road_coalesce(empty):
    ran = empty.fuse(*NEAR)
    assert len(ran) == len(set(ran))
    assert {job["revision"] for job in jobs(empty).values()} == {1}


def test_a_patient_worker_waits_for_a_lull_but_not_for_ever(empty, monkeypatch):
    monkeypatch.setattr(queue, "LULL_S_PER_TILE", 100)
    monkeypatch.setattr(queue, "LONGEST_LULL_S", 100)
    empty.upload(*NEAR[:2])
    with working(empty.store, InlineRunner()) as worker:
        assert not worker.step(patient=True)
        with empty.store.write() as db:
            db.execute("UPDATE jobs SET created = created - 1000 WHERE id = 1")
        assert worker.step(patient=True)
    assert empty.status()["pending_jobs"] == 0


def test_a_drive_uploaded_during_a_job_waits_for_the_next_revision(empty):
    empty.upload(*NEAR[:2])
    with working(empty.store, once("align", partial(empty.upload, NEAR[2]))) as worker:
        worker.step()
        assert_same_map(empty.features(), clean_build(*NEAR[:2]))
        worker.step()
    assert_same_map(empty.features(), clean_build(*NEAR))


def test_nothing_of_a_drive_deleted_during_a_job_is_published(empty):
    empty.upload(*NEAR)
    empty.work(once("stitch", partial(empty.http.delete, "/api/drives/car-02")))
    assert empty.status()["revision"] == 1
    assert_same_map(empty.features(), clean_build(*NEAR[:2]))


def test_a_second_worker_takes_other_roads_but_not_the_one_in_hand(empty):
    def second_worker():
        empty.upload(NEAR[1], *FAR)
        with working(empty.store, InlineRunner()) as other:
            assert other.step() and not other.step()
            assert empty.status()["workers"] == 2
        assert {id: job["state"] for id, job in jobs(empty).items()} == {
            "car-00": "running",
            "car-01": "queued",
            "far-00": "done",
        }
        assert jobs(empty)["car-00"]["progress"]["stage"] == "fuse"

    empty.upload(NEAR[0])
    empty.work(once("fuse", second_worker))
    assert empty.status()["failed_jobs"] == 0 and jobs(empty)["car-00"]["attempts"] == 1
    assert_same_map(empty.features(), clean_build(*NEAR[:2], *FAR))


def test_those_who_count_workers_at_once_do_not_count_each_other(empty):
    empty.work()  # leaves a slot's file behind
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(count_workers, [empty.path] * 400)) == {0}
        with working(empty.store, InlineRunner()):
            assert set(pool.map(count_workers, [empty.path] * 40)) == {1}


def test_an_interrupted_job_resumes_where_it_stopped(empty):
    def interrupt():
        raise KeyboardInterrupt

    empty.upload(*NEAR)
    with pytest.raises(KeyboardInterrupt):
        empty.work(once("stitch", interrupt))
    assert empty.features() == {} and jobs(empty)["car-00"]["state"] == "queued"
    with empty.store.read() as db:
        finished = set(db.execute("SELECT stage, tile FROM stage_results"))
    assert len(finished) >= 2 and finished.isdisjoint(empty.work())
    assert_same_map(empty.features(), clean_build(*NEAR))


@pytest.mark.parametrize("stage", ["align", "fuse"])
def test_a_poisonous_drive_is_reported_and_the_others_are_fused(empty, quick_retries, stage):
    empty.upload(NEAR[0], NEAR[1], *FAR)
    empty.work(poison(stage, "car-00"))
    states = {id: (job["state"], job["attempts"]) for id, job in jobs(empty).items()}
    assert states == {"car-00": ("failed", 3), "car-01": ("done", 3), "far-00": ("done", 1)}
    drive = empty.get("/api/drives/car-00")
    assert drive["state"] == "failed" and "poison" in drive["error"] and f"{stage} failed near 5.4" in drive["error"]
    assert any(place["bbox"][0] < 5.455 < place["bbox"][2] for place in drive["failed_in"])
    assert {feature["properties"]["drives"] for feature in empty.features().values()} == {1}

    empty.upload(NEAR[2])
    empty.work(poison(stage, "car-00"))
    assert jobs(empty)["car-02"].items() >= {"state": "done", "attempts": 1}.items()

    empty.http.post("/api/jobs", json={"bbox": drive["bbox"]})  # once the fault is mended
    empty.work()
    assert empty.get("/api/drives/car-00").items() >= {"state": "done", "failed_in": []}.items()
    assert_same_map(empty.features(), clean_build(*NEAR, *FAR))


def test_a_tile_that_always_fails_keeps_its_map_and_blocks_no_other(empty, quick_retries):
    def broken_in_the_north(task):
        if WorkTile(task.tile).bounds[1] > 52:
            raise ZeroDivisionError("broken")

    empty.fuse(NEAR[0])
    empty.upload(NEAR[1], *FAR)
    empty.work(InlineRunner(broken_in_the_north))
    assert empty.status().items() >= {"failed_jobs": 1, "pending_jobs": 0}.items()
    assert_same_map(empty.features(), clean_build(NEAR[0], *FAR))


def test_a_passing_fault_costs_one_more_attempt(empty, quick_retries):
    empty.upload(*NEAR)
    empty.work(once("align", lambda: 1 / 0))
    assert jobs(empty)["car-00"].items() >= {"state": "done", "attempts": 2, "error": None}.items()
    assert empty.status()["revision"] == 1
    assert_same_map(empty.features(), clean_build(*NEAR))


def test_a_fault_while_publishing_shows_nothing_and_spares_other_roads(empty, quick_retries, monkeypatch):
    def publish_then_fail(db, region, publish=batch.publish):
        publish(db, region)
        assert WorkTile(max(region)).bounds[1] < 52

    monkeypatch.setattr(batch, "publish", publish_then_fail)
    empty.fuse(NEAR[0], *FAR)
    assert {id: job["state"] for id, job in jobs(empty).items()} == {"car-00": "failed", "far-00": "done"}
    assert_same_map(empty.features(), clean_build(*FAR))


def test_a_task_that_crashes_or_hangs_costs_only_itself():
    runner = ProcessRunner(1)
    # A task's function is called with its tile, which here is an exit code, a size or a number of seconds.
    outcomes = dict(runner.run([Task(3, os._exit, ()), Task(-1, bytes, ()), Task(2, bytes, ())]))
    runner._timeout_s = 0.2
    outcomes.update(runner.run([Task(60, time.sleep, ())]))
    runner.close()
    assert outcomes[2] == b"\0\0"
    assert outcomes[3] == Failure("its process died with exit code 3")
    assert outcomes[-1].reason.startswith("ValueError") and "no result" in outcomes[60].reason
