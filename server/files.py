"""Writing a file so that it appears whole or not at all, and locks between processes."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from b2fmap.errors import B2FMapError
from b2fmap.server.errors import StoreBusyError

OWNER_ONLY = 0o600  # for files that hold private tracks
_LOCK_POLL_S = 0.002  # about what a short transaction takes


def require_folder_of(path: Path) -> None:
    if not path.parent.is_dir():
        raise B2FMapError(f"cannot write {path}: there is no folder {path.parent}")


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """A path to write at. What is there when the block ends without error replaces `path`."""
    require_folder_of(path)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".b2fmap-") as folder:
        # A plain name: GDAL reads meaning into some characters of a path.
        draft = Path(folder, "draft" + path.suffix)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    _sync_folder(path.parent)


def _sync_folder(folder: Path) -> None:
    """Make a rename last through a power cut, where the file system allows that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def file_lock(store: Path, purpose: str, timeout_s: float) -> Iterator[None]:
    """One thread of one process at a time. The system frees the lock when its holder dies."""
    lock = FileLock(f"{store}-{purpose}.lock", thread_local=False)
    try:
        lock.acquire(timeout_s, _LOCK_POLL_S)
    except Timeout:
        raise StoreBusyError(f"another process is keeping {store.name} busy; try again") from None
    try:
        yield
    finally:
        lock.release()
