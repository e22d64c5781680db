"""Locks between threads and processes, on empty files beside the store. The system frees them when their holder dies.

`filelock` has no shared lock, and takes longer for an exclusive one than a short transaction does.
"""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from b2fmap.server.errors import StoreBusyError, StoreError

_POLL_S = 0.002  # about what a short transaction takes


def _open(store: Path, name: str) -> int:
    """A new file gets the store's mode and owner, so that a command run as root does not lock the server out."""
    path = f"{store}-{name}.lock"
    try:
        with suppress(FileNotFoundError):
            return os.open(path, os.O_RDONLY)
        like = store.stat()
        descriptor = os.open(path, os.O_RDONLY | os.O_CREAT, like.st_mode & 0o666)
    except OSError as error:
        raise StoreError(f"cannot use the store {store.name}: its lock file gives {error.strerror!r}") from error
    with suppress(OSError):
        os.fchown(descriptor, like.st_uid, like.st_gid)
    return descriptor


def _take(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def try_lock(store: Path, name: str, *, shared: bool = False, timeout_s: float = 0.0) -> Iterator[bool]:
    """Whether the lock was got. If so, it is held until the block ends."""
    descriptor = _open(store, name)
    try:
        deadline = time.monotonic() + timeout_s
        while not (got := _take(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)):
            if time.monotonic() >= deadline:
                break
            time.sleep(_POLL_S)
        yield got
    finally:
        fcntl.flock(descriptor, fcntl.LOCK_UN)  # closing is not enough if the process has forked meanwhile
        os.close(descriptor)


@contextmanager
def write_lock(store: Path, timeout_s: float) -> Iterator[None]:
    """To be held for every commit and checkpoint.

    SQLite frees its own lock before the checkpoint that follows a commit. Before 3.51.3, a commit by another
    connection just then can corrupt the file: https://sqlite.org/wal.html#walresetbug
    """
    with try_lock(store, "write", timeout_s=timeout_s) as got:
        if not got:
            raise StoreBusyError(f"another process is keeping {store.name} busy; try again")
        yield
