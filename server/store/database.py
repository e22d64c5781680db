"""Connections and transactions: the one place that knows how the file is opened."""

import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import msgspec
from sqlite_utils import Database

from b2fmap.server.errors import DiskFullError, StoreBusyError, StoreError
from b2fmap.server.store.spatialite import SpatialConnection

BUSY_TIMEOUT_S = 60.0  # publishing a ten-hour drive holds the write lock for some seconds
_PRAGMAS = (
    "synchronous = FULL",  # an acknowledged upload survives a power cut
    "secure_delete = ON",  # a deleted drive is overwritten, not just unlinked
    "foreign_keys = ON",
    "cache_size = -16000",  # kB; the lines of a city's busiest tiles
    "journal_size_limit = 67108864",
)
# A quota or a limit on file size shows as a failed write rather than as SQLITE_FULL.
_NO_ROOM = {sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE}
_UNUSABLE = {
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_CORRUPT,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_READONLY,
}

# Stands for a list given as one parameter by `json_list`, however long it is.
IN_LIST = "IN (SELECT value FROM json_each(?))"


def json_list(values: Iterable[int]) -> str:
    return msgspec.json.encode(sorted(values)).decode()


def _access(path: Path, read_only: bool) -> str:
    """How to open a file so that reading it leaves nothing behind, even where nothing can be written."""
    if not read_only:
        return "mode=rw"
    if Path(f"{path}-wal").exists():
        return "mode=ro"
    # Reading makes a log and its index beside the file, and only a connection that may write removes them.
    return "mode=rw" if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK) else "immutable=1"


def connect(path: Path, *, read_only: bool = False) -> Database:
    connection = sqlite3.connect(
        f"{path.as_uri()}?{_access(path, read_only)}",
        uri=True,
        timeout=BUSY_TIMEOUT_S,
        isolation_level=None,
        check_same_thread=False,
        factory=SpatialConnection,
    )
    try:
        connection.register_functions()
        for pragma in _PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")
        connection.execute(f"PRAGMA query_only = {read_only}")
        # A sqlite-utils plugin of the host could load extensions into the connection.
        return Database(connection, execute_plugins=False)
    except BaseException:
        connection.close()
        raise


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn the SQLite errors that an operator can cure into errors that say how."""
    try:
        yield
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", 0)
        if code in _NO_ROOM:
            raise DiskFullError(f"the disk of {path.name} is full; nothing was changed. Free some space") from error
        if code & 0xFF == sqlite3.SQLITE_BUSY:
            raise StoreBusyError(f"another process is keeping {path.name} busy; try again") from error
        if code & 0xFF in _UNUSABLE:
            raise StoreError(f"cannot use the store {path.name}: {error}") from error
        raise


class Store:
    """A migrated store, as `open_store` returns it. Threads and forked processes can share one."""

    def __init__(self, path: Path, *, read_only: bool = False) -> None:
        self.path = path
        self.read_only = read_only
        # By process id: a connection must be neither used nor closed on the other side of a fork.
        self._idle: dict[int, list[Database]] = {}

    def read(self) -> AbstractContextManager[Database]:
        """A snapshot, which neither waits for writers nor holds them up."""
        return self._transaction("BEGIN")

    def write(self) -> AbstractContextManager[Database]:
        """The write lock. Everything in the block is stored, or nothing."""
        return self._transaction("BEGIN IMMEDIATE")

    def purge_log(self) -> bool:
        """Empty the write-ahead log, which still holds deleted rows. False if a reader or a full disk is in the way."""
        with self._connection() as db:
            # Writers queue behind a waiting checkpoint, so it must not wait long.
            db.conn.execute("PRAGMA busy_timeout = 200")
            try:
                return not db.conn.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
            except sqlite3.OperationalError:
                return False
            finally:
                db.conn.execute(f"PRAGMA busy_timeout = {BUSY_TIMEOUT_S * 1000:.0f}")

    def close(self) -> None:
        for db in self._idle.pop(os.getpid(), []):
            db.close()

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _connection(self) -> Iterator[Database]:
        idle = self._idle.setdefault(os.getpid(), [])
        with explained(self.path):
            try:
                db = idle.pop()
            except IndexError:
                db = connect(self.path, read_only=self.read_only)
            try:
                yield db
            except sqlite3.Error:
                cause = vars(db.conn).pop("index_error", None)
                if cause:
                    raise cause from None
                raise
            finally:
                idle.append(db)

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Database]:
        with self._connection() as db:
            db.conn.execute(begin)
            try:
                yield db
                db.conn.execute("COMMIT")
            finally:
                if db.conn.in_transaction:
                    db.conn.execute("ROLLBACK")


def revision(db: Database) -> int:
    return db.conn.execute("SELECT revision FROM map").fetchone()[0]


def column(db: Database, sql: str, parameters: Iterable[object] = ()) -> list:
    """The first value of each row of a query."""
    return [row[0] for row in db.conn.execute(sql, tuple(parameters))]


def count(db: Database, rows: str, parameters: Iterable[object] = ()) -> int:
    """`SELECT count(*) FROM rows`."""
    return column(db, f"SELECT count(*) FROM {rows}", parameters)[0]
