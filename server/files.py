"""Writing a file so that it appears whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from b2fmap.errors import B2FMapError

OWNER_ONLY = 0o600  # for files that hold private tracks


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
