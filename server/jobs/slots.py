"""Which workers are alive.

Each worker holds the lock of a numbered file beside the store. The system frees it the moment the
process dies, however it dies. So there is no lease to wait out, and none that can lapse under a slow worker.
"""

import glob
import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from b2fmap.server.files import file_lock

_COUNT_TIMEOUT_S = 10.0  # counting takes a millisecond, unless the process that is doing it has been suspended


@contextmanager
def vacant_slot(store: Path, slot: int) -> Iterator[bool]:
    """Whether no worker holds this slot. If none does, none can take it until the block ends."""
    lock = FileLock(f"{store}-worker-{slot}.lock", blocking=False, thread_local=False)
    with suppress(Timeout):
        lock.acquire()
    try:
        yield lock.is_locked
    finally:
        lock.release()


@contextmanager
def own_slot(store: Path) -> Iterator[int]:
    for slot in itertools.count():
        with vacant_slot(store, slot) as vacant:
            if vacant:
                yield slot
                return


def count_workers(store: Path) -> int:
    files = glob.glob(glob.escape(str(store)) + "-worker-[0-9]*.lock")
    slots = [int(file.removesuffix(".lock").rpartition("-")[2]) for file in files]
    alive = 0
    # Trying a slot holds it for a moment, so two that count at once would take each other for a worker.
    with file_lock(store, "count", _COUNT_TIMEOUT_S):
        for slot in slots:
            with vacant_slot(store, slot) as vacant:
                alive += not vacant
    return alive
