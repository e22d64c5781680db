"""Putting another store in the place of one, without letting old tokens or old revisions count again."""

import itertools
import os
import shutil
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sqlite_utils import Database

from b2fmap.features import iso_date
from b2fmap.server.errors import StoreError
from b2fmap.server.files import written_whole
from b2fmap.server.store.checking import readable_rows, tolerant_connection
from b2fmap.server.store.database import column, damage_note, revision
from b2fmap.server.store.opening import is_blank, open_store

_TOKEN_COLUMNS = 'name, digest, "right", created, revoked'


@dataclass(frozen=True)
class Replacement:
    """What an operator should know afterwards."""

    set_aside: Path | None  # where the old store is now
    revoked: list[str]  # tokens that were valid in the new store
    drives_lost: list[str]
    drives_back: list[str]  # that the old store no longer had


@dataclass(frozen=True)
class _Old:
    """What could be read of the store that is replaced."""

    revision: int = 0
    tokens: list[tuple[Any, ...]] = field(default_factory=list)
    may_have_had_tokens: bool = False
    drives: set[str] | None = None

    @classmethod
    def read(cls, path: Path) -> "_Old":
        if is_blank(path):
            return cls()
        with tolerant_connection(path) as connection:
            revisions = readable_rows(connection, "SELECT revision FROM map")
            ids = {id for (id,) in readable_rows(connection, "SELECT id FROM drives")}
            return cls(
                max((number for (number,) in revisions), default=0),
                readable_rows(connection, f"SELECT {_TOKEN_COLUMNS} FROM tokens"),
                readable_rows(connection, "SELECT count(*) FROM tokens") != [(0,)],
                ids if readable_rows(connection, "SELECT count(*) FROM drives") == [(len(ids),)] else None,
            )


def require_unused(path: Path) -> None:
    """Every connection to a store holds a shared lock on it for as long as it is open."""
    if is_blank(path):
        return
    try:
        with closing(sqlite3.connect(path, timeout=0)) as connection:
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            connection.execute("PRAGMA writable_schema = ON")
            connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
            raise StoreError(f"{path} is in use. Stop its servers and workers first") from None


def _carry_tokens(db: Database, old: _Old, keep_tokens: bool) -> list[str]:
    """Only the old store knows which tokens were revoked lately, so a token stays valid only on its word."""
    valid = "SELECT name FROM tokens WHERE revoked IS NULL"
    before = set(column(db, valid))
    now = iso_date(time.time())
    if not keep_tokens:
        db.execute("UPDATE tokens SET revoked = coalesce(revoked, ?)", [now])
    db.conn.executemany(f"INSERT OR REPLACE INTO tokens ({_TOKEN_COLUMNS}) VALUES (?, ?, ?, ?, ?)", old.tokens)
    if old.may_have_had_tokens and not db.table("tokens").count:
        # A server that has never had a token trusts its machine.
        db.table("tokens").insert({"name": "lost", "digest": b"", "right": "read", "created": now, "revoked": now})
    return sorted(before - set(column(db, valid)))


def _start_new_history(db: Database, old: _Old) -> None:
    """The clock, in milliseconds, is above any revision that a client has seen, even if the old store is lost."""
    first = max(time.time_ns() // 1_000_000, old.revision + 1, revision(db) + 1)
    db.execute("UPDATE map SET revision = ?1, restored_revision = ?1", [first])


def _set_aside(path: Path, successor: Path) -> Path | None:
    """A log must go with its store: SQLite would play it into the new one."""
    names = (path.with_name(f"{path.stem}.replaced-{number}{path.suffix}") for number in itertools.count(1))
    aside = next(name for name in names if not name.exists() and not Path(f"{name}-wal").exists())
    existed = not is_blank(path)
    if existed:
        shutil.copymode(path, successor)
        with suppress(PermissionError, AttributeError):
            os.chown(successor, path.stat().st_uid, path.stat().st_gid)
        path.rename(aside)
    with suppress(FileNotFoundError):
        Path(f"{path}-wal").rename(f"{aside}-wal")
    Path(f"{path}-shm").unlink(missing_ok=True)
    damage_note(path).unlink(missing_ok=True)
    return aside if existed else None


def replace_store(path: Path, write: Callable[[Path], None], *, keep_tokens: bool = False) -> Replacement:
    """`write` makes the new store at the path that it is given. The old one is kept under another name."""
    path = path.resolve()
    require_unused(path)
    with written_whole(path) as draft:
        write(draft)
        require_unused(path)
        old = _Old.read(path)
        with open_store(draft, create=False) as store, store.write() as db:
            revoked = _carry_tokens(db, old, keep_tokens)
            _start_new_history(db, old)
            drives = set(column(db, "SELECT id FROM drives"))
        aside = _set_aside(path, draft)
    had = drives if old.drives is None else old.drives
    return Replacement(aside, revoked, drives_lost=sorted(had - drives), drives_back=sorted(drives - had))
