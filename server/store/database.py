"""Connections and transactions: the one place that knows how the file is opened."""

import os
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from sqlite_utils import Database

from b2fmap.server.errors import ConflictError, DamagedStoreError, DiskFullError, StoreBusyError, StoreError
from b2fmap.server.store.locks import write_lock
from b2fmap.server.store.spatialite import SpatialConnection

BUSY_TIMEOUT_S = 60.0  # publishing a ten-hour drive holds the write lock for some seconds
_PURGE_TIMEOUT_S = 0.2  # writers queue behind a waiting checkpoint, so it must not wait long
_PRAGMAS = (
    "synchronous = FULL",  # an acknowledged upload survives a power cut
    "fullfsync = ON",  # also on macOS, where fsync leaves the data in the drive's cache
    "secure_delete = ON",  # a deleted drive is overwritten, not just unlinked
    "foreign_keys = ON",
    "cache_size = -16000",  # kB; the lines of a city's busiest tiles
    "journal_size_limit = 67108864",  # bytes; the log shrinks back to this after a large publication
)
# A quota or a limit on file size shows as a failed write rather than as SQLITE_FULL.
_NO_ROOM = {sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE}
_UNUSABLE = {
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_NOTADB,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_READONLY,
}


def file_uri(path: Path, *, read_only: bool) -> str:
    """Reading by it leaves nothing beside the file, and works where nothing can be written."""
    if read_only and Path(f"{path}-wal").exists():
        return f"{path.as_uri()}?mode=ro"
    if read_only and not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)):
        return f"{path.as_uri()}?immutable=1"
    # Even reading makes a log and its index, and only a connection that may write removes them again.
    return f"{path.as_uri()}?mode=rw"


def connect(path: Path, *, read_only: bool = False) -> Database:
    connection = sqlite3.connect(
        file_uri(path, read_only=read_only),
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
        if code & 0xFF == sqlite3.SQLITE_CORRUPT:
            raise DamagedStoreError(f"{path.name} is damaged: {error}. Run `b2fmap check`") from error
        if code & 0xFF in _UNUSABLE:
            raise StoreError(f"cannot use the store {path.name}: {error}") from error
        raise


def damage_note(path: Path) -> Path:
    """A file that tells every process that the store was found damaged, until a check finds it whole."""
    return Path(f"{path}-damaged")


def note_damage(path: Path, problem: str) -> None:
    with suppress(OSError):
        damage_note(path).write_text(problem)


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

    @contextmanager
    def write(self) -> Iterator[Database]:
        """The write lock. Everything in the block is stored, or nothing."""
        with write_lock(self.path, BUSY_TIMEOUT_S), self._transaction("BEGIN IMMEDIATE") as db:
            yield db

    def purge_log(self) -> bool:
        """Empty the write-ahead log, which still holds deleted rows. False if others or a full disk are in the way."""
        with suppress(StoreBusyError), write_lock(self.path, _PURGE_TIMEOUT_S), self.connection() as db:
            db.conn.execute(f"PRAGMA busy_timeout = {_PURGE_TIMEOUT_S * 1000:.0f}")
            try:
                busy, _frames, _copied = db.conn.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
                return not busy
            except sqlite3.OperationalError:
                return False
            finally:
                db.conn.execute(f"PRAGMA busy_timeout = {BUSY_TIMEOUT_S * 1000:.0f}")
        return False

    def close(self) -> None:
        for db in self._idle.pop(os.getpid(), []):
            db.close()

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def connection(self) -> Iterator[Database]:
        """For a single query, which is a snapshot by itself."""
        idle = self._idle.setdefault(os.getpid(), [])
        with explained(self.path):
            try:
                db = idle.pop()
            except IndexError:
                db = connect(self.path, read_only=self.read_only)
            try:
                yield db
            except sqlite3.Error as error:
                cause = vars(db.conn).pop("index_error", None)
                if getattr(cause or error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT:
                    note_damage(self.path, str(cause or error))
                if cause:
                    raise cause from None
                raise
            finally:
                idle.append(db)

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Database]:
        with self.connection() as db:
            db.conn.execute(begin)
            try:
                yield db
                db.conn.execute("COMMIT")
            finally:
                if db.conn.in_transaction:
                    db.conn.execute("ROLLBACK")


def revision(db: Database) -> int:
    return db.conn.execute("SELECT revision FROM map").fetchone()[0]


def require_followable(db: Database, since: int) -> None:
    """Refuse a revision from which the changes are not known."""
    current, restored = db.conn.execute("SELECT revision, restored_revision FROM map").fetchone()
    if since > current:
        raise ConflictError("since", f"the map is only at revision {current}. Start again from /api/map.geojson")
    if 0 < since < restored:
        raise ConflictError("since", "the store has been restored since. Start again from /api/map.geojson")


def column(db: Database, sql: str, parameters: Iterable[object] = ()) -> list:
    """The first value of each row of a query."""
    return [row[0] for row in db.conn.execute(sql, tuple(parameters))]


def insert(db: Database, table: str, row: Mapping[str, object]) -> int:
    """Returns the rowid. For hot paths: sqlite-utils' `insert` reads the schema each time."""
    sql = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
    return db.conn.execute(sql, tuple(row.values())).lastrowid or 0


def count(db: Database, rows: str, parameters: Iterable[object] = ()) -> int:
    """`SELECT count(*) FROM rows`."""
    return column(db, f"SELECT count(*) FROM {rows}", parameters)[0]
