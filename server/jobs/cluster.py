"""Running tasks on a Dask cluster. Its workers get data, never the store's path."""

import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from b2fmap.errors import B2FMapError
from b2fmap.server.errors import ClusterError
from b2fmap.server.jobs.runners import TASK_TIMEOUT_S, Failure, Outcome, Task, load_stages

try:
    from distributed import Client, KilledWorker, wait
except ImportError as error:
    raise B2FMapError(
        "--scheduler needs Dask: install B2F-Map with its extra, as in `pip install '.[dask]'`"
    ) from error

CONNECT_TIMEOUT_S = 10.0
RESTART_TIMEOUT_S = 10.0  # over the 4 s that a nanny waits before it kills; with less, the nanny may close for good
TASKS_PER_THREAD = 2  # one running and one waiting, so that no thread idles during a transfer


def _attempt(task: Task, pipeline_version: int) -> bytes | Failure:
    from b2fmap.pipeline.packing import PIPELINE_VERSION

    if pipeline_version != PIPELINE_VERSION:
        raise ClusterError("a Dask worker runs another release of B2F-Map; install the same one everywhere")
    load_stages()
    return task.attempt()


class DaskRunner:
    def __init__(self, address: str) -> None:
        self._address = address
        self._client = self._connect()

    def run(self, tasks: Iterable[Task | None]) -> Iterator[Outcome]:
        from b2fmap.pipeline.packing import PIPELINE_VERSION

        if self._client.status != "running":
            self._client.close()
            self._client = self._connect()
        running: dict[Any, int] = {}
        try:
            if not self._client.nthreads():
                logging.getLogger("b2fmap.worker").warning("waiting for Dask workers at %s", self._address)
            for task in tasks:
                if task is None:
                    yield from self._collect(running)
                    continue
                running[self._client.submit(_attempt, task, PIPELINE_VERSION, pure=False)] = task.tile
                # Asked each time, because workers come and go.
                while len(running) > TASKS_PER_THREAD * sum(self._client.nthreads().values()):
                    yield from self._collect(running)
            while running:
                yield from self._collect(running)
        except (OSError, CancelledError, RuntimeError) as error:
            raise ClusterError(f"lost the Dask scheduler at {self._address}: {error}") from error
        except ImportError as error:
            raise ClusterError(f"a Dask worker cannot load B2F-Map: {error}") from error

    def close(self) -> None:
        self._client.close()

    def _connect(self) -> Client:
        try:
            return Client(self._address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ClusterError(f"cannot reach a Dask scheduler at {self._address}: {error}") from error

    def _collect(self, running: dict[Any, int]) -> Iterator[Outcome]:
        try:
            with self._client.as_current():
                done = wait(list(running), TASK_TIMEOUT_S, return_when="FIRST_COMPLETED").done
        except TimeoutError:
            yield from self._give_up(running)
            return
        for future in done:
            tile = running.pop(future)
            try:
                result = future.result()
            except KilledWorker:
                result = Failure("it killed every Dask worker that tried it")
            yield tile, result

    def _give_up(self, running: dict[Any, int]) -> Iterator[Outcome]:
        """End the tasks that were computing all that time. Those that wait for a worker are not to blame."""
        stacks = self._client.call_stack(list(running))
        stuck = [future for future in running if any(future.key in tasks for tasks in stacks.values())]
        if stuck:
            # A thread cannot be stopped, so its process is replaced, where a nanny is there to do that.
            self._client.cancel(stuck)
            self._client.restart_workers(list(stacks), RESTART_TIMEOUT_S, raise_for_error=False)
        for future in stuck:
            yield running.pop(future), Failure(f"no result within {TASK_TIMEOUT_S:.0f} s")
