"""Running one batch of jobs: each stage on the tiles whose inputs changed, and then the publication.

Every result is stored as it arrives, and no transaction is open while a stage computes. A stage starts on
the tiles whose inputs are there while the last tasks of the stage before are still running, so no core waits.
"""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import msgspec
from sqlite_utils import Database

from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.stages import STAGES, plan
from b2fmap.server.digests import digest_of
from b2fmap.server.jobs import tasks
from b2fmap.server.jobs.runners import Failure, Runner, Task
from b2fmap.server.store import queue
from b2fmap.server.store.database import Store, column
from b2fmap.server.store.excerpts import Listed, excerpt_data
from b2fmap.server.store.publishing import publish
from b2fmap.server.store.queue import Job, around
from b2fmap.server.store.shortlists import Shortlists
from b2fmap.server.store.stage_results import result_data, result_digests, result_inputs, save_result

log = logging.getLogger("b2fmap.worker")

Progress = Callable[[str, int, int], None]  # stage, tiles done, tiles in all


@dataclass(frozen=True)
class _Inputs:
    """What a stage reads for one tile, by name and not yet by content."""

    stage: str
    tile: int
    excerpts: list[Listed]
    results: dict[str, dict[int, bytes]]  # digests, by earlier stage and tile

    @classmethod
    def find(cls, db: Database, stage: str, tile: int, shortlists: Shortlists) -> "_Inputs":
        reads = STAGES[stage].reads
        results = {
            name: result_digests(db, name, [other.key for other in reach.of(WorkTile(tile))])
            for name, reach in reads.items()
        }
        excerpts = shortlists.of_block(db, tile) if STAGES[stage].reads_drives else []
        return cls(stage, tile, excerpts, results)

    @property
    def empty(self) -> bool:
        if STAGES[self.stage].reads_drives:
            return not self.excerpts
        return not any(self.tile in digests for digests in self.results.values())

    @property
    def digest(self) -> bytes:
        return digest_of(msgspec.msgpack.encode([self.excerpts, self.results]))

    def task(self, store: Store) -> Task:
        with store.read() as db:
            excerpts = excerpt_data(db, self.excerpts)
            results = [result_data(db, name, digests) for name, digests in self.results.items()]
        return Task(self.tile, tasks.run_stage, (self.stage, excerpts, *results))


class Batch:
    def __init__(self, store: Store, runner: Runner, worker: int, jobs: list[Job], progress: Progress | None) -> None:
        self.store = store
        self.runner = runner
        self.worker = worker
        self.jobs = jobs
        self.progress = progress
        self.failed: dict[int, str] = {}  # these tiles keep their last result
        self.last_try = {tile for job in jobs if job.last_try for tile in job.region}
        self._unsettled: dict[int, _Inputs] = {}  # by tile: tasks that are running, or have just failed
        self._failures: dict[int, Failure] = {}
        self._shortlists = Shortlists()
        self._stage = ""
        self._done = 0
        self._total = 0

    def run(self) -> None:
        planned = plan(WorkTile(tile) for job in self.jobs for tile in job.tiles)
        keys = {stage: {tile.key for tile in tiles} for stage, tiles in planned.items()}
        region = keys["stitch"]
        for tile, result in self.runner.run(task for step in keys.items() for task in self._tasks(*step)):
            inputs = self._unsettled[tile]
            with self.store.write() as db:
                if isinstance(result, Failure):
                    self._failures[tile] = result
                else:
                    save_result(db, inputs.stage, tile, self._unsettled.pop(tile).digest, result)
                if inputs.stage == self._stage:
                    self._report(db, 1)
        self._settle(set(self._failures))
        with self.store.write() as db:
            if queue.overtaken_by_delete(db, self.jobs):
                queue.release(db, self.worker)
                return
            publish(db, region)
            self._end_jobs(db)

    def _tasks(self, stage: str, waiting: set[int]) -> Iterator[Task | None]:
        """A stage's tasks, each once the earlier stages have ended in its block."""
        while waiting:
            earlier = {tile for tile, inputs in self._unsettled.items() if inputs.stage != stage}
            if earlier & self._failures.keys():
                while len(self._unsettled) > len(self._failures):
                    yield None  # the search for culprits needs the runner to itself
                self._settle(earlier & self._failures.keys())
                earlier = set()
            ready = waiting - around(earlier)
            waiting = waiting - ready
            # Next to a failed alignment, new drives would be fused uncorrected. Wait while a retry may mend it.
            held = around(self.failed.keys() - self.last_try) | self.failed.keys() if stage == "fuse" else set()
            stale = self._stale(stage, ready - held)
            with self.store.write() as db:
                if stage != self._stage:
                    self._stage = stage
                    self._done = 0
                    self._total = len(stale) + len(waiting)
                    self._report(db, 0)
                elif len(ready) > len(stale):
                    self._report(db, len(ready) - len(stale))
            for tile in stale:
                inputs = self._unsettled[tile] = self._inputs(stage, tile)
                yield inputs.task(self.store)
            if waiting and not ready:
                yield None

    def _stale(self, stage: str, tiles: set[int]) -> list[int]:
        """The tiles to compute, the largest first, so that no core is left with a long task at the end."""
        sizes = {}
        emptied = []
        with self.store.read() as db:
            known = result_inputs(db, stage, tiles)
            for tile in tiles:
                inputs = _Inputs.find(db, stage, tile, self._shortlists)
                if inputs.empty and tile in known:
                    emptied.append(inputs)
                elif not inputs.empty and inputs.digest != known.get(tile):
                    sizes[tile] = sum(excerpt.size for excerpt in inputs.excerpts)
        with self.store.write() as db:
            for inputs in emptied:
                save_result(db, stage, inputs.tile, inputs.digest, b"")
        return sorted(sizes, key=lambda tile: (-sizes[tile], tile))

    def _settle(self, tiles: set[int]) -> None:
        """Deal with the failures in these tiles."""
        for tile in sorted(tiles):
            stage = self._unsettled.pop(tile).stage
            failure = self._failures.pop(tile)
            west, south, east, north = WorkTile(tile).bounds
            error = f"{stage} failed near {(west + east) / 2:.3f}, {(south + north) / 2:.3f}: {failure.reason}"
            log.error("%s\n%s", error, failure.trace)
            if tile not in self.last_try or not self._save_without_culprits(self._inputs(stage, tile), error):
                self.failed[tile] = error

    def _inputs(self, stage: str, tile: int) -> _Inputs:
        with self.store.read() as db:
            return _Inputs.find(db, stage, tile, self._shortlists)

    def _report(self, db: Database, more_done: int) -> None:
        self._done += more_done
        queue.note_progress(db, self.worker, self._stage, self._done, self._total)
        if self.progress:
            self.progress(self._stage, self._done, self._total)

    def _save_without_culprits(self, inputs: _Inputs, error: str) -> bool:
        """Find by halving the drives that make a tile fail, and compute it from the others.

        If it fails whatever the drives, they are not to blame, and the tile keeps its last result.
        """
        drives = sorted({excerpt.drive for excerpt in inputs.excerpts})
        accepted: set[int] = set()
        best = None
        untried = _halves(drives)
        while untried:
            group = untried.pop()
            fewer = replace(inputs, excerpts=[each for each in inputs.excerpts if each.drive in {*accepted, *group}])
            ((_, result),) = self.runner.run([fewer.task(self.store)])
            if isinstance(result, Failure):
                untried += _halves(group)
            else:
                accepted.update(group)
                best = fewer.digest, result
        if best is None:
            return False
        with self.store.write() as db:
            save_result(db, inputs.stage, inputs.tile, *best)
            db.conn.executemany(
                "INSERT OR REPLACE INTO left_out SELECT number, ?, ? FROM drives WHERE number = ?",
                [(inputs.tile, error, drive) for drive in set(drives) - accepted],
            )
        return True

    def _end_jobs(self, db: Database) -> None:
        now = time.time()
        for job in self.jobs:
            errors = [error for tile, error in sorted(self.failed.items()) if tile in job.region]
            if errors:
                queue.fail(db, job, _summary(errors), now)
            else:
                sql = "SELECT error FROM left_out JOIN drives ON number = drive WHERE job = ? ORDER BY tile"
                errors = column(db, sql, [job.id])
                queue.finish(db, job.id, f"a drive was left out where {_summary(errors)}" if errors else None)


def _halves(drives: list[int]) -> list[list[int]]:
    """The older half last, to be tried first."""
    middle = len(drives) // 2
    return [drives[middle:], drives[:middle]] if middle else []


def _summary(errors: Iterable[str]) -> str:
    first, *others = errors
    return f"{first} (and in {len(others)} more work tiles)" if others else first
