"""Jobs: queueing them, gathering them into batches, and ending them.

A job names the work tiles to align. Fusion reaches one block of tiles further and stitching two, and that
is the job's region. Workers run batches whose regions do not overlap, so none reads what another is writing.
"""

import json
import time
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sqlite_utils import Database

from b2fmap.features import iso_date
from b2fmap.geometry.grid import WorkTile
from b2fmap.server.store.database import column, count, insert, revision
from b2fmap.server.store.lists import IN_LIST, json_list

STATES = ("queued", "running", "done", "failed")
RETRY_DELAYS_S = (1.0, 4.0)  # after the first and the second failure; the third is final
BATCH_TILES = 2000  # overlapping jobs coalesce up to about one ten-hour drive, which bounds a publication
BUSY_TILES = 32  # a batch this large keeps a worker's cores busy, so jobs elsewhere are left to other workers
LOOK_AHEAD_JOBS = 2000  # bounds the cost of choosing a batch from a long queue
# Uploads come in bursts, and starting on the first would compute its tiles twice. A batch waits for a lull
# of about a hundredth of its own cost, which is some times what a drive of its size takes to upload.
LULL_S_PER_TILE = 0.01
LONGEST_LULL_S = 2.0
# If uploads keep coming, it starts once it has waited for about half of its cost.
PATIENCE_S_PER_TILE = 0.3
LONGEST_PATIENCE_S = 20.0


def around(tiles: Iterable[int]) -> set[int]:
    """The keys of these work tiles and of their neighbours."""
    return {neighbour.key for tile in tiles for neighbour in WorkTile(tile).block()}


@dataclass(frozen=True)
class Job:
    id: int
    kind: str
    failures: int
    created: float
    tiles: frozenset[int]

    @cached_property
    def region(self) -> set[int]:
        return around(around(self.tiles))

    @property
    def last_try(self) -> bool:
        return self.failures >= len(RETRY_DELAYS_S)


def enqueue(db: Database, kind: str, tiles: Iterable[int]) -> int:
    return insert(db, "jobs", {"kind": kind, "state": "queued", "created": time.time(), "tiles": json_list(tiles)})


def add_tiles(db: Database, job: int, tiles: Iterable[int]) -> None:
    known = json.loads(column(db, "SELECT tiles FROM jobs WHERE id = ?", [job])[0])
    db.execute("UPDATE jobs SET tiles = ? WHERE id = ?", [json_list({*known, *tiles}), job])


def _jobs(db: Database, condition: str, parameters: Iterable[object] = ()) -> list[Job]:
    rows = db.execute(f"SELECT id, kind, failures, created, tiles FROM jobs WHERE {condition}", tuple(parameters))
    return [Job(id, kind, failures, at, frozenset(json.loads(tiles))) for id, kind, failures, at, tiles in rows]


def next_batch(db: Database) -> list[Job]:
    """The jobs that a free worker should take together."""
    order = f"kind = 'rebuild' DESC, kind = 'delete' DESC, id LIMIT {LOOK_AHEAD_JOBS}"
    waiting = _jobs(db, f"state = 'queued' AND not_before <= ? ORDER BY {order}", [time.time()])
    if not waiting:
        return []
    taken = {tile for job in _jobs(db, "state = 'running'") for tile in job.region}
    batch: list[Job] = []
    tiles: set[int] = set()
    region: set[int] = set()
    for job in waiting:
        if not taken.isdisjoint(job.region):
            taken |= job.region  # or a stream of small jobs could keep a long one waiting for ever
            continue
        if region.isdisjoint(job.region):
            # A job that has failed before must not take unrelated jobs down with it.
            fits = not batch or (len(tiles) < BUSY_TILES and not job.failures and not batch[0].failures)
        else:
            fits = len(tiles) + len(job.tiles - tiles) <= max(BATCH_TILES, len(tiles))
        if fits:
            batch.append(job)
            tiles |= job.tiles
            region |= job.region
    return batch


def still_growing(batch: list[Job]) -> bool:
    tiles = len({tile for job in batch for tile in job.tiles})
    lull_s = min(LULL_S_PER_TILE * tiles, LONGEST_LULL_S)
    patience_s = max(min(PATIENCE_S_PER_TILE * tiles, LONGEST_PATIENCE_S), lull_s)
    ages_s = [time.time() - job.created for job in batch]
    return 0 <= min(ages_s) < lull_s and max(ages_s) < patience_s


def claim(db: Database, worker: int) -> list[Job]:
    """Start the next batch. Its drives are admitted to the map's input; drives that come later wait for theirs."""
    batch = next_batch(db)
    ids = json_list(job.id for job in batch)
    db.execute(
        f"UPDATE jobs SET state = 'running', worker = ?, attempts = attempts + 1, started = ? WHERE id {IN_LIST}",
        [worker, time.time(), ids],
    )
    db.execute(f"UPDATE drives SET admitted = 1 WHERE job {IN_LIST}", [ids])
    db.execute("DELETE FROM progress WHERE worker = ?", [worker])
    return batch


def overtaken_by_delete(db: Database, batch: list[Job]) -> bool:
    """Whether a drive that the batch may have read has been deleted since it was claimed."""
    started = column(db, "SELECT started FROM jobs WHERE id = ?", [batch[0].id])[0]
    deletes = _jobs(db, "state = 'queued' AND kind = 'delete' AND created >= ?", [started])
    return any(not delete.tiles.isdisjoint(job.region) for delete in deletes for job in batch)


def busy_workers(db: Database) -> list[int]:
    return column(db, "SELECT DISTINCT worker FROM jobs WHERE state = 'running'")


def release(db: Database, worker: int) -> None:
    """Queue a worker's jobs again. Being interrupted is not their fault, and is not counted as a failure."""
    db.execute("UPDATE jobs SET state = 'queued', worker = NULL WHERE state = 'running' AND worker = ?", [worker])


def finish(db: Database, job: int, error: str | None = None) -> None:
    """End a job for good. Its tiles are forgotten, for they tell where a vehicle went."""
    db.execute(
        "UPDATE jobs SET state = ?, error = ?, finished = ?, revision = ?, worker = NULL, tiles = '[]' WHERE id = ?",
        ["failed" if error else "done", error, time.time(), revision(db), job],
    )


def fail(db: Database, job: Job, error: str, now: float) -> None:
    """Count a failure. Jobs that fail with the same `now` are tried again together."""
    if job.last_try:
        finish(db, job.id, error)
    else:
        db.execute(
            "UPDATE jobs SET state = 'queued', worker = NULL, failures = ?, error = ?, not_before = ? WHERE id = ?",
            [job.failures + 1, error, now + RETRY_DELAYS_S[job.failures], job.id],
        )


def note_progress(db: Database, worker: int, stage: str, done: int, total: int) -> None:
    sql = "INSERT OR REPLACE INTO progress (worker, stage, done, total) VALUES (?, ?, ?, ?)"
    db.execute(sql, [worker, stage, done, total])


def count_jobs(db: Database, *states: str) -> int:
    return count(db, f"jobs WHERE state IN ({', '.join('?' * len(states))})", states)


def describe_jobs(db: Database, condition: str, parameters: Iterable[object], limit: int) -> list[dict[str, Any]]:
    """Jobs as the API shows them, newest first, each with the `owner` of its drive."""
    jobs = list(
        db.query(
            "SELECT jobs.id, kind, state, drives.id AS drive, owner, attempts, error, created, jobs.started, finished,"
            " revision, stage, done, total FROM jobs LEFT JOIN drives ON drives.number = jobs.drive"
            f" LEFT JOIN progress USING (worker) WHERE {condition} ORDER BY jobs.id DESC LIMIT ?",
            [*parameters, limit],
        )
    )
    for job in jobs:
        progress = {name: job.pop(name) for name in ("stage", "done", "total")}
        job["progress"] = progress if progress["stage"] else None
        job.update({name: iso_date(job[name]) for name in ("created", "started", "finished") if job[name]})
    return jobs
