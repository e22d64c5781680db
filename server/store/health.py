"""Whether a store is fit to serve, as far as that can be told cheaply."""

import threading
import time

from b2fmap.server.errors import DamagedStoreError
from b2fmap.server.store.checking import page_problems, tolerant_connection
from b2fmap.server.store.database import Store, damage_note, note_damage, revision

LARGEST_SCANNED_BYTES = 250_000_000  # about a second of reading; a probe must not time out
SCANNING_SHARE = 0.01  # of a process's time


class Health:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._scanning = threading.Lock()
        self._next_scan = 0.0

    def require_whole(self) -> None:
        with self._store.read() as db:
            revision(db)
        if self._scan() or damage_note(self._store.path).exists():
            raise DamagedStoreError(f"{self._store.path.name} is damaged. Run `b2fmap check`")

    def _scan(self) -> list[str]:
        path = self._store.path
        with self._scanning:
            started = time.monotonic()
            if started < self._next_scan or path.stat().st_size > LARGEST_SCANNED_BYTES:
                return []
            with tolerant_connection(path) as connection:
                problems = page_problems(connection, quick=True)
            if problems:
                note_damage(path, problems[0])
            else:
                self._next_scan = started + (time.monotonic() - started) / SCANNING_SHARE
            return problems
