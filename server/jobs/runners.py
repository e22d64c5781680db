"""Where tasks run: the interface, and the default, a pool of local processes."""

import gc
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from multiprocessing.connection import Connection, wait
from typing import Any, Protocol

from b2fmap.server.jobs.priority import NORMAL, Priority

TASK_TIMEOUT_S = 900.0  # a busy tile takes seconds, so this is an endless loop
_LARGE_BLOCK_BYTES = 30 << 20  # just under the 32 MB up to which glibc adapts


@dataclass(frozen=True)
class Task:
    tile: int
    function: Callable[..., bytes]
    arguments: tuple[Any, ...]

    def attempt(self) -> "bytes | Failure":
        try:
            return self.function(self.tile, *self.arguments)
        except Exception as error:
            return Failure(f"{type(error).__name__}: {error}", traceback.format_exc())


@dataclass(frozen=True)
class Failure:
    reason: str
    trace: str = ""


Outcome = tuple[int, bytes | Failure]  # a tile, and what its task gave


class Runner(Protocol):
    def run(self, tasks: Iterable[Task | None]) -> Iterator[Outcome]:
        """Outcomes in any order. Tasks are drawn as they are needed, so that few are in memory at once.

        None in place of a task says that the next one depends on an outcome that has not been given yet.
        """

    def close(self) -> None: ...


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        os._exit(1)


@cache
def load_stages() -> None:
    """Make this process ready for tasks."""
    gc.disable()  # imports leave little garbage, and looking for it takes a fifth of their time
    try:
        from b2fmap.server.jobs import tasks

        tasks.stages()
        gc.freeze()  # nor need later collections search them
    finally:
        gc.enable()
    # Once glibc has seen so large a block freed, it reuses smaller ones instead of asking the system for each.
    bytes(_LARGE_BLOCK_BYTES)


def _rehearse(_: int) -> bytes:
    """Build a tiny map, which loads the compiled kernels that the first job would wait for."""
    from b2fmap.pipeline.build import build_map
    from b2fmap.simulation import plain_road, simulate_fleet

    build_map(simulate_fleet(plain_road(60, lanes=1, sign_every_m=30), 2))
    return b""


def _serve_tasks(pipe: Connection, priority: Priority) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    priority.adopt()
    load_stages()
    try:
        while True:
            pipe.send(pipe.recv().attempt())
    except (EOFError, OSError):
        return


class _Child:
    """One process with one task at a time, so that a crash points at its cause."""

    def __init__(self, priority: Priority) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve_tasks, args=(far_end, priority), daemon=True)
        self.process.start()
        far_end.close()

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


@dataclass(frozen=True)
class _Running:
    child: _Child
    task: Task
    deadline: float
    second_try: bool


class ProcessRunner:
    """Processes are started when there is work for them, and kept. A crash or a hang costs only its own task."""

    def __init__(
        self, processes: int | None = None, priority: Priority = NORMAL, timeout_s: float = TASK_TIMEOUT_S
    ) -> None:
        self.processes = processes or available_cores()
        self._priority = priority
        self._timeout_s = timeout_s
        self._idle: list[_Child] = []

    def warm_up(self, processes: int) -> None:
        """Let some processes load their libraries while the caller is still reading its input."""
        self._idle += [_Child(self._priority) for _ in range(min(processes, self.processes) - len(self._idle))]

    def rehearse(self) -> None:
        """Returns when the processes that have been started are as quick as they get."""
        list(self.run([Task(0, _rehearse, ())] * len(self._idle)))

    def run(self, tasks: Iterable[Task | None]) -> Iterator[Outcome]:
        running: list[_Running] = []
        try:
            for task in tasks:
                if task is None:
                    yield from self._collect(running)
                    continue
                outcomes: list[Outcome] = []
                while len(running) >= self.processes:
                    outcomes += self._collect(running)
                running.append(self._start(task))
                yield from outcomes
            while running:
                yield from self._collect(running)
        finally:
            for each in running:
                each.child.stop()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().stop()

    def _start(self, task: Task, second_try: bool = False) -> _Running:
        child = self._idle.pop() if self._idle else _Child(self._priority)
        try:
            child.pipe.send(task)
        except OSError:
            child.process.kill()  # it is dead or dying, which `_collect` will find
        return _Running(child, task, time.monotonic() + self._timeout_s, second_try)

    def _collect(self, running: list[_Running]) -> list[Outcome]:
        first = min(running, key=lambda each: each.deadline)
        ready = wait([each.child.pipe for each in running], max(first.deadline - time.monotonic(), 0))
        ended = next((each for each in running if each.child.pipe in ready), first)
        running.remove(ended)
        tile = ended.task.tile
        if not ready:
            ended.child.stop()
            return [(tile, Failure(f"no result within {self._timeout_s:.0f} s"))]
        try:
            result = ended.child.pipe.recv()
        except (EOFError, OSError):
            ended.child.stop()
            if ended.second_try:
                return [(tile, Failure(f"its process died with exit code {ended.child.process.exitcode}"))]
            # The process may have been killed from outside, which is not the task's fault.
            running.append(self._start(ended.task, second_try=True))
            return []
        self._idle.append(ended.child)
        return [(tile, result)]


def make_runner(scheduler: str | None, processes: int | None, priority: Priority = NORMAL) -> Runner:
    if scheduler is None:
        return ProcessRunner(processes, priority)
    from b2fmap.server.jobs.cluster import DaskRunner

    return DaskRunner(scheduler)
