"""After an upgrade of the pipeline: cutting the stored drives again."""

import logging

from b2fmap.formats import parse_drive
from b2fmap.pipeline.packing import PIPELINE_VERSION
from b2fmap.server.errors import StoreError
from b2fmap.server.store import queue
from b2fmap.server.store.database import Store, column, count
from b2fmap.server.store.drives import NO_LIMITS, drive_file
from b2fmap.server.store.excerpts import Cut, add_excerpts, cut, remove_excerpts
from b2fmap.server.store.lists import json_list

log = logging.getLogger("b2fmap.worker")


def recut_old_drive(store: Store) -> bool:
    """Cut one drive whose excerpts an older pipeline made. False if there is none."""
    with store.read() as db:
        if count(db, "map WHERE pipeline_version > ?", [PIPELINE_VERSION]):
            raise StoreError(f"a newer release of B2F-Map has upgraded {store.path.name}. Upgrade this worker too")
        old = column(db, "SELECT number FROM drives WHERE pipeline_version < ? LIMIT 1", [PIPELINE_VERSION])
        if not old:
            return False
        (number,) = old
        data = drive_file(db, number)
    try:
        pieces = cut(parse_drive(data or b"", NO_LIMITS))
        error = None
    except Exception as cause:
        log.exception("cannot cut stored drive number %d", number)
        pieces = Cut()
        error = f"the stored drive cannot be read again: {cause}"
    with store.write() as db:
        if not count(db, "drives WHERE number = ? AND pipeline_version < ?", [number, PIPELINE_VERSION]):
            return True  # it was deleted, or another worker was quicker
        remove_excerpts(db, [number])
        add_excerpts(db, number, pieces)
        waiting = [] if error else column(db, "SELECT id FROM jobs WHERE state = 'queued' AND kind = 'rebuild'")
        job = waiting[0] if waiting else queue.enqueue(db, "rebuild", [])
        queue.add_tiles(db, job, pieces.affected)
        if error:
            queue.finish(db, job, error)
        db.execute(
            "UPDATE drives SET pipeline_version = ?, job = ?, tiles = ? WHERE number = ?",
            [PIPELINE_VERSION, job, json_list(pieces.affected), number],
        )
    return True
