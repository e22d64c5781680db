"""Copying a store that may be in use, and putting a copy in its place."""

from pathlib import Path

from b2fmap.server.errors import DamagedStoreError, StoreError
from b2fmap.server.files import written_whole
from b2fmap.server.store.checking import find_problems
from b2fmap.server.store.database import note_damage
from b2fmap.server.store.opening import copy_store
from b2fmap.server.store.replacing import Replacement, replace_store


def _verified_copy(path: Path, target: Path) -> None:
    if not path.is_file():
        raise StoreError(f"there is no store at {path}")
    try:
        copy_store(path, target)
        problems = find_problems(target)
    except DamagedStoreError as error:
        problems = [str(error.__cause__)]
    if problems:
        note_damage(path.resolve(), problems[0])
        raise DamagedStoreError(f"{path} is damaged, so it was not copied: {problems[0]}. Run `b2fmap check`")


def back_up(path: Path, target: Path) -> None:
    """Write one snapshot of the store as a single file. The store is not migrated, so this can precede an upgrade."""
    if target.exists():
        raise StoreError(f"{target} exists. Name a new file")
    with written_whole(target) as draft:
        _verified_copy(path, draft)


def restore(backup: Path, path: Path, *, keep_tokens: bool = False) -> Replacement:
    if backup.resolve() == path.resolve():
        raise StoreError("the backup and the store are the same file")
    return replace_store(path, lambda draft: _verified_copy(backup, draft), keep_tokens=keep_tokens)
