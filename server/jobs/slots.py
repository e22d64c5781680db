"""Which workers are alive.

Each worker holds the lock of a numbered file beside the store. The system frees it the moment the
process dies, however it dies. So there is no lease to wait out, and none that can lapse under a slow worker.
"""

import glob
import itertools
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from b2fmap.server.store.locks import try_lock


def vacant_slot(store: Path, slot: int) -> AbstractContextManager[bool]:
    """Whether no worker holds this slot. If none does, none can take it until the block ends.

    The lock is shared, so that two who look at once do not take each other for a worker.
    """
    return try_lock(store, f"worker-{slot}", shared=True)


@contextmanager
def own_slot(store: Path) -> Iterator[int]:
    for slot in itertools.count():
        with try_lock(store, f"worker-{slot}") as got:
            if got:
                yield slot
                return


def count_workers(store: Path) -> int:
    alive = 0
    for file in glob.glob(glob.escape(str(store)) + "-worker-[0-9]*.lock"):
        with vacant_slot(store, int(file.removesuffix(".lock").rpartition("-")[2])) as vacant:
            alive += not vacant
    return alive
