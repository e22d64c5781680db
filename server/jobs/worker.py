"""The worker's loop."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from b2fmap.server.errors import ClusterError, DiskFullError, StoreBusyError, StoreError
from b2fmap.server.jobs.batch import Batch, Progress
from b2fmap.server.jobs.recutting import recut_old_drive
from b2fmap.server.jobs.runners import Runner
from b2fmap.server.jobs.slots import own_slot, vacant_slot
from b2fmap.server.store import queue
from b2fmap.server.store.database import Store, count, revision
from b2fmap.server.store.lists import IN_LIST, json_list

log = logging.getLogger("b2fmap.worker")

POLL_S = 0.02  # three indexed queries; it adds to the time from an upload to the changed tile
LOOKING_SHARE = 0.1  # of the time: a look costs more behind a long queue, or while a reader blocks the purge
LONGEST_POLL_S = 2.0
TROUBLE_PAUSE_S = 3.0  # while the disk is full or the cluster is away


class Worker:
    """Made by `working`. Any number of them may share a store."""

    def __init__(self, store: Store, runner: Runner, slot: int, progress: Progress | None) -> None:
        self.store = store
        self.runner = runner
        self.slot = slot
        self.progress = progress
        self._purge_due = True  # the last worker may have died between a delete and its purge

    def step(self, patient: bool = False) -> bool:
        """Do one piece of work. False if there is none to be had now. A patient step lets a burst of uploads end."""
        self._release_abandoned_jobs()
        if recut_old_drive(self.store):
            return True
        with self.store.read() as db:
            jobs = queue.next_batch(db)
        waiting = bool(jobs) and not (patient and queue.still_growing(jobs))
        if waiting:
            with self.store.write() as db:
                jobs = queue.claim(db, self.slot)
            if jobs:
                self._run(jobs)
        if self._purge_due:
            self._purge_due = not self.store.purge_log()
        return waiting

    def run_until(self, finished: Callable[[], bool], patient: bool = False) -> None:
        while not finished():
            started = time.monotonic()
            if not self.step(patient):
                time.sleep(min(max(POLL_S, (time.monotonic() - started) / LOOKING_SHARE), LONGEST_POLL_S))

    def run_jobs(self, ids: list[int]) -> None:
        """Work until these jobs have ended, here or in another worker."""

        def ended() -> bool:
            with self.store.read() as db:
                return not count(db, f"jobs WHERE state IN ('queued', 'running') AND id {IN_LIST}", [json_list(ids)])

        self.run_until(ended)

    def run_forever(self) -> None:
        while True:
            try:
                self.run_until(lambda: False, patient=True)
            except (DiskFullError, StoreBusyError, ClusterError) as error:
                log.error("%s; the jobs wait", error)
                time.sleep(TROUBLE_PAUSE_S)

    def _release_abandoned_jobs(self) -> None:
        with self.store.read() as db:
            busy = queue.busy_workers(db)
        for slot in busy:
            with vacant_slot(self.store.path, slot) as vacant:
                if vacant or slot == self.slot:
                    log.warning("resuming the interrupted jobs of worker %d", slot)
                    with self.store.write() as db:
                        queue.release(db, slot)

    def _run(self, jobs: list[queue.Job]) -> None:
        name = f"job {jobs[0].id}" + (f" with {len(jobs) - 1} more" if len(jobs) > 1 else "")
        log.info("%s: started on %d work tiles", name, len({tile for job in jobs for tile in job.tiles}))
        started = time.monotonic()
        try:
            Batch(self.store, self.runner, self.slot, jobs, self.progress).run()
        except (StoreError, ClusterError):
            raise
        except Exception as error:
            log.exception("%s: failed", name)
            now = time.time()
            with self.store.write() as db:
                for job in jobs:
                    queue.fail(db, job, f"{type(error).__name__}: {error}", now)
        else:
            with self.store.read() as db:
                log.info("%s: took %.1f s, revision %d", name, time.monotonic() - started, revision(db))
        self._purge_due |= any(job.kind == "delete" for job in jobs)


@contextmanager
def working(store: Store, runner: Runner, progress: Progress | None = None) -> Iterator[Worker]:
    """A worker that counts as alive while the block lasts. It closes the runner, and hands back unfinished jobs."""
    with own_slot(store.path) as slot:
        try:
            yield Worker(store, runner, slot, progress)
        finally:
            runner.close()
            with suppress(StoreError), store.write() as db:
                queue.release(db, slot)
