"""Finding damage in a store of any release, and reading what is still whole."""

import gzip
import io
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zstandard

from b2fmap.server.errors import StoreError
from b2fmap.server.store.database import file_uri

_SHOWN_PROBLEMS = 10  # of SQLite's: one bad page can cause thousands
_PACKED = {
    "excerpts": "SELECT data FROM excerpts",
    "drive_reports": "SELECT data FROM drive_reports",
    "stage_results": "SELECT data FROM stage_results WHERE stage != 'stitch'",
}
_CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class StoredDrive:
    """What can still be read of a drive. Its file or its row may be lost."""

    number: int
    file: bytes | None = None
    id: str | None = None
    owner: str | None = None
    received: float | None = None

    @property
    def name(self) -> str:
        return repr(self.id) if self.id else f"number {self.number}"


@contextmanager
def tolerant_connection(path: Path) -> Iterator[sqlite3.Connection]:
    """One snapshot, to be read even if the file was cut short."""
    if not path.is_file():
        raise StoreError(f"there is no store at {path}")
    with closing(sqlite3.connect(file_uri(path.resolve(), read_only=True), uri=True)) as connection:
        connection.execute("PRAGMA query_only = ON")
        connection.execute("PRAGMA writable_schema = ON")  # SQLite then reads on despite a wrong size or schema
        connection.execute("BEGIN")
        yield connection


def readable_rows(connection: sqlite3.Connection, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
    """A query's rows up to the first that cannot be read."""
    rows = []
    with suppress(sqlite3.DatabaseError):
        for row in connection.execute(sql, parameters):
            rows.append(row)
    return rows


def _passes_checksum(file: object) -> bool:
    if not isinstance(file, bytes) or not file:
        return False
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(file)) as stream:
            while stream.read(_CHUNK_BYTES):
                pass
    except (OSError, EOFError, zlib.error):
        return False
    return True


def stored_drives(connection: sqlite3.Connection) -> Iterator[StoredDrive]:
    """Each is looked up by itself, so that a bad page costs only the drives on it."""
    highest = (
        "SELECT seq FROM sqlite_sequence WHERE name = 'drives'",
        "SELECT max(number) FROM drives",
        "SELECT max(drive) FROM drive_files",
    )
    last = next((number for sql in highest for (number,) in readable_rows(connection, sql) if number), 0)
    for number in range(1, last + 1):
        rows = readable_rows(connection, "SELECT id, owner, received FROM drives WHERE number = ?", number)
        files = readable_rows(connection, "SELECT data FROM drive_files WHERE drive = ?", number)
        if rows or files:
            whole = next((file for (file,) in files if _passes_checksum(file)), None)
            yield StoredDrive(number, whole, *next(iter(rows), ()))


def page_problems(connection: sqlite3.Connection, *, quick: bool = False) -> list[str]:
    """What SQLite finds. The quick check does not compare the indexes with their tables."""
    try:
        found = connection.execute(f"PRAGMA {'quick' if quick else 'integrity'}_check({_SHOWN_PROBLEMS})").fetchall()
        connection.execute("SELECT revision FROM map")
    except sqlite3.DatabaseError as error:
        return [str(error)]
    return [line for (text,) in found for line in text.splitlines() if line != "ok" and not line.startswith("***")]


def _content_problems(connection: sqlite3.Connection) -> Iterator[str]:
    """SQLite has no checksums, so it misses damage inside a value. Files and packed results have their own."""
    for drive in stored_drives(connection):
        if drive.file is None:
            yield f"the file of drive {drive.name} is damaged"
    for table, sql in _PACKED.items():
        try:
            for (data,) in connection.execute(sql):
                zstandard.decompress(data)
        except (sqlite3.DatabaseError, zstandard.ZstdError, TypeError, MemoryError):
            yield f"the table {table} is damaged"


def find_problems(path: Path) -> list[str]:
    """Reads the whole store, which may be in use."""
    with tolerant_connection(path) as connection:
        problems = page_problems(connection)
        if readable_rows(connection, "SELECT 1 FROM sqlite_master WHERE name = 'drive_files'"):
            problems += _content_problems(connection)
    return problems
