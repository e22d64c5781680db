"""Creating a store, and bringing an existing one up to this release."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path

from filelock import FileLock
from sqlite_utils import Database

from b2fmap.migrations import m001_initial, migrations
from b2fmap.pipeline.packing import PIPELINE_VERSION
from b2fmap.server.errors import StoreError
from b2fmap.server.files import OWNER_ONLY, require_folder_of, written_whole
from b2fmap.server.store import queue
from b2fmap.server.store.database import BUSY_TIMEOUT_S, Store, column, connect, explained
from b2fmap.server.store.locks import write_lock


def open_store(file: str | PathLike[str], *, create: bool = True) -> Store:
    """The store in a file, migrated. No connection is left open, so the process may fork."""
    path = Path(file).resolve()
    with explained(path):
        if is_blank(path) and not create:
            raise StoreError(f"there is no store at {file}")
        if is_blank(path) or _needs_upgrade(path):
            require_folder_of(path)
            # Under gunicorn, several processes get here at once.
            with FileLock(f"{path}-upgrade.lock"):
                if is_blank(path):
                    _create(path)
                elif _needs_upgrade(path):
                    _upgrade(path)
    return Store(path)


@contextmanager
def open_read_only(file: str | PathLike[str]) -> Iterator[Store]:
    """The store in a file that stays as it is, and may be in use or in a read-only folder.

    A store of an earlier release is read from a migrated copy in the temporary folder.
    """
    path = Path(file).resolve()
    if is_blank(path):
        raise StoreError(f"there is no store at {file}")
    with explained(path), closing(connect(path, read_only=True)) as db:
        refuse_unknown(db, path)
        current = not migrations.pending(db)
    if current:
        with Store(path, read_only=True) as store:
            yield store
        return
    with tempfile.TemporaryDirectory(prefix="b2fmap-") as folder:
        copy = Path(folder, path.name)
        copy_store(path, copy)
        with explained(copy), closing(connect(copy)) as db:
            migrations.apply(db)
        with Store(copy, read_only=True) as store:
            yield store


def copy_store(path: Path, target: Path) -> None:
    """One snapshot of a store that may be in use, as a single file that only its owner can read."""
    with explained(path):
        source = connect(path.resolve(), read_only=True)
    target.touch(OWNER_ONLY)
    with closing(source), explained(target), closing(sqlite3.connect(target)) as copy:
        source.conn.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")  # any program can then read it in a read-only folder


def is_blank(path: Path) -> bool:
    return not path.exists() or not path.stat().st_size


def _create(path: Path) -> None:
    if Path(f"{path}-wal").exists():
        raise StoreError(f"{path} is gone but its log {path.name}-wal is there. Put the store back or remove the log")
    with written_whole(path) as draft:
        try:
            m001_initial.create_spatial_tables(draft)
        except RuntimeError as error:
            raise StoreError(f"cannot create a SpatiaLite file at {path}: {error}") from error
        draft.chmod(OWNER_ONLY)  # SQLite gives its log the same mode
        _upgrade(draft)


def _pipeline_version(db: Database) -> int:
    return column(db, "SELECT pipeline_version FROM map")[0]


def refuse_unknown(db: Database, path: Path) -> None:
    applied = migrations.applied(db)
    if not applied:
        raise StoreError(f"{path} is a database, but not a B2F-Map store. Name another file")
    known = {step.name for step in migrations.pending(Database(memory=True, execute_plugins=False))}
    if any(step.name not in known for step in applied) or _pipeline_version(db) > PIPELINE_VERSION:
        raise StoreError(f"{path} was written by a newer release of B2F-Map, and was left untouched. Upgrade")


def _needs_upgrade(path: Path) -> bool:
    """Refuses, without writing to it, a file that this release must not touch."""
    with closing(connect(path, read_only=True)) as db:
        refuse_unknown(db, path)
        outdated = bool(migrations.pending(db)) or _pipeline_version(db) < PIPELINE_VERSION
        return outdated or db.journal_mode != "wal"


def _upgrade(path: Path) -> None:
    with write_lock(path, BUSY_TIMEOUT_S), closing(connect(path)) as db:
        migrations.apply(db)
        db.enable_wal()
    with Store(path) as store, store.write() as db:
        if _pipeline_version(db) < PIPELINE_VERSION:
            _start_rebuild(db)


def _start_rebuild(db: Database) -> None:
    """Drop what an older pipeline derived. The published map stays until the workers have replaced it."""
    tiles = column(db, "SELECT tile FROM stage_results UNION SELECT tile FROM excerpts")
    for table in ("passes", "excerpts", "drive_reports", "left_out", "stage_results WHERE stage != 'stitch'"):
        db.execute(f"DELETE FROM {table}")
    # Stitched tiles keep a row, which marks them as having features to take down.
    db.execute("UPDATE stage_results SET inputs = NULL, data = NULL")
    db.execute("UPDATE map SET pipeline_version = ?", [PIPELINE_VERSION])
    if tiles:
        job = queue.enqueue(db, "rebuild", tiles)
        db.execute("UPDATE drives SET job = ?", [job])
