"""Deleting the drives that no longer bear on the map."""

from collections.abc import Iterator
from dataclasses import dataclass

from sqlite_utils import Database

from b2fmap.server.store.database import Store, column
from b2fmap.server.store.drives import delete_drives
from b2fmap.server.store.lists import IN_LIST, json_list
from b2fmap.server.store.shortlists import Shortlists

DRIVES_AT_ONCE = 200  # in one transaction, so that uploads do not wait long


@dataclass(frozen=True)
class Spent:
    id: str
    length_m: float
    stored_bytes: int


def _describe(db: Database, numbers: list[int]) -> list[Spent]:
    rows = db.execute(
        "SELECT id, length_m, length(data) + (SELECT total(size) FROM passes WHERE drive = number)"
        f" FROM drives JOIN drive_files ON drive = number WHERE number {IN_LIST} ORDER BY number",
        [json_list(numbers)],
    )
    return [Spent(id, length_m, int(size)) for id, length_m, size in rows]


def prune(store: Store, *, dry_run: bool) -> Iterator[Spent]:
    """Gives each drive once it has been deleted. It is safe beside a server and its workers."""
    with store.read() as db:
        candidates = Shortlists().spent(db, column(db, "SELECT number FROM drives"))
        described = _describe(db, candidates) if dry_run else []
    if dry_run:
        yield from described
        return
    for first in range(0, len(candidates), DRIVES_AT_ONCE):
        with store.write() as db:
            # Asked again: if others have been deleted meanwhile, one of these may have taken their place.
            numbers = Shortlists().spent(db, candidates[first : first + DRIVES_AT_ONCE])
            described = _describe(db, numbers)
            if numbers:
                delete_drives(db, numbers)
        yield from described
    store.purge_log()
