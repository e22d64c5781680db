"""Putting drive files straight into a store, as `b2fmap build` and `check --rebuild` do."""

import logging
from pathlib import Path

from tqdm import tqdm

from b2fmap.errors import InputError
from b2fmap.formats import Limits
from b2fmap.formats.files import in_file, read_file
from b2fmap.server.errors import StoreError
from b2fmap.server.store.checking import stored_drives, tolerant_connection
from b2fmap.server.store.database import Store, column
from b2fmap.server.store.drives import NO_LIMITS, add_drive, prepare_upload
from b2fmap.server.store.lists import IN_LIST, json_list

log = logging.getLogger("b2fmap.worker")


def add_files(store: Store, files: list[Path]) -> list[int]:
    """Store the drives. Returns their jobs, and every other job that the map is still waiting for."""
    jobs = set()
    for file in tqdm(files, "read", unit=" drives", disable=None, leave=False):
        try:
            upload = prepare_upload(read_file(file), Limits())
            with store.write() as db:
                jobs.add(add_drive(db, upload).job)
        except InputError as error:
            raise in_file(file, error) from None
    with store.read() as db:
        return sorted(jobs.union(column(db, "SELECT id FROM jobs WHERE state IN ('queued', 'running')")))


def add_whole_drives(store: Store, damaged: Path) -> list[int]:
    """Store those drives of another store that can still be read, with their owners. Returns their jobs."""
    jobs = []
    with tolerant_connection(damaged) as connection:
        for drive in stored_drives(connection):
            try:
                upload = prepare_upload(drive.file or b"", NO_LIMITS)
            except InputError as error:
                log.warning("drive %s is left out: %s", drive.name, error if drive.file else "its file is damaged")
                continue
            with store.write() as db:
                jobs.append(add_drive(db, upload, drive.owner, drive.received).job)
    if not jobs:
        raise StoreError(f"no drive in {damaged} can be read, and it was left as it is. Use `b2fmap restore`")
    return jobs


def job_errors(store: Store, jobs: list[int]) -> list[str]:
    with store.read() as db:
        return column(db, f"SELECT error FROM jobs WHERE state = 'failed' AND id {IN_LIST}", [json_list(jobs)])
