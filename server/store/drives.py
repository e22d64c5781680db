"""The drives, which are the only source of truth: adding, describing and removing them."""

import dataclasses
import gzip
import json
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlite_utils import Database

from b2fmap.arrays import arc_length
from b2fmap.drive import Drive
from b2fmap.features import iso_date
from b2fmap.formats import Limits, drive_digest, parse_drive
from b2fmap.geometry.geodesy import to_ecef
from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.packing import PIPELINE_VERSION, unpack
from b2fmap.pipeline.results import DriveFit, Finding
from b2fmap.server.boxes import Box, wrap_longitude
from b2fmap.server.errors import ConflictError
from b2fmap.server.store import queue
from b2fmap.server.store.database import column, insert
from b2fmap.server.store.excerpts import Cut, add_excerpts, cut, driven_tiles, remove_excerpts
from b2fmap.server.store.lists import IN_LIST, json_list
from b2fmap.server.store.shortlists import Shortlists, busy_blocks
from b2fmap.server.store.stage_results import forget_inputs

GZIP_MAGIC = b"\x1f\x8b"
_GZIP_LEVEL = 4  # a sixth smaller than level 1, and twice as fast as level 6
# For a drive that is read again: it has passed the limits of its day.
NO_LIMITS = Limits(**{field.name: sys.maxsize // 2 for field in dataclasses.fields(Limits)})


@dataclass(frozen=True)
class Upload:
    """A checked drive, prepared outside any transaction."""

    id: str
    digest: str
    summary: dict[str, Any]
    file: bytes  # as it was sent, gzipped if it was not
    excerpts: Cut


@dataclass(frozen=True)
class Receipt:
    job: int
    state: str
    new: bool


def prepare_upload(data: bytes, limits: Limits) -> Upload:
    drive = parse_drive(data, limits)
    file = data if data.startswith(GZIP_MAGIC) else gzip.compress(data, _GZIP_LEVEL, mtime=0)
    return Upload(drive.id, drive_digest(drive), _summary(drive, len(data)), file, cut(drive))


def _summary(drive: Drive, size: int) -> dict[str, Any]:
    position = drive.poses.position
    longitude, latitude, _ = position.T
    longitude = np.unwrap(longitude, period=360)
    bbox = wrap_longitude(longitude.min()), latitude.min(), wrap_longitude(longitude.max()), latitude.max()
    return {
        "vehicle": drive.vehicle,
        "started": iso_date(drive.started.timestamp()),
        "bbox": [round(float(degrees), 7) for degrees in bbox],
        "duration_s": round(float(drive.poses.t[-1] - drive.poses.t[0]), 1),
        "length_m": round(float(arc_length(to_ecef(position))[-1]), 1),
        "poses": len(position),
        "lines": len(drive.lines),
        "signs": len(drive.signs),
        "bytes": size,
    }


def add_drive(db: Database, upload: Upload, owner: str | None = None, received: float | None = None) -> Receipt:
    """Store a drive and queue its job, unless it is there already."""
    sql = "SELECT digest, job, state FROM drives JOIN jobs ON jobs.id = job WHERE drives.id = ?"
    for digest, job, state in db.execute(sql, [upload.id]).fetchall():
        if digest != upload.digest:
            cure = "Choose a new id, or delete that drive"
            raise ConflictError("id", f"another drive is stored as {upload.id!r}. {cure}")
        return Receipt(job, state, new=False)
    job = queue.enqueue(db, "upload", upload.excerpts.affected)
    row = {
        "id": upload.id,
        "digest": upload.digest,
        "owner": owner,
        "received": received or time.time(),
        "job": job,
        "pipeline_version": PIPELINE_VERSION,
        "summary": json.dumps(upload.summary),
        "tiles": json_list(upload.excerpts.affected),
        "vehicle": upload.summary["vehicle"] or None,
        "started": upload.summary["started"],
        "length_m": upload.summary["length_m"],
    }
    number = insert(db, "drives", row)
    insert(db, "drive_files", {"drive": number, "data": upload.file})
    db.execute("UPDATE jobs SET drive = ? WHERE id = ?", [number, job])
    add_excerpts(db, number, upload.excerpts)
    if busy := busy_blocks(db, [number]):
        queue.add_tiles(db, job, busy)
    return Receipt(job, "queued", new=True)


def delete_drives(db: Database, numbers: Iterable[int]) -> int:
    """Erase drives, and queue the one job that takes them out of the map."""
    numbers = list(numbers)
    busy = busy_blocks(db, numbers)
    remove_excerpts(db, numbers)
    tiles = column(db, f"DELETE FROM drives WHERE number {IN_LIST} RETURNING tiles", [json_list(numbers)])
    return queue.enqueue(db, "delete", busy.union(*map(json.loads, tiles)))


def drive_ids(db: Database, condition: str, parameters: Iterable[object]) -> dict[int, str]:
    """By number, oldest first."""
    return dict(db.execute(f"SELECT number, id FROM drives WHERE {condition} ORDER BY number", tuple(parameters)))


def queue_region(db: Database, box: Box) -> int:
    """Queue a job that computes a region anew, and takes over the drives that failed there."""
    driven = driven_tiles(db, box)
    tiles = queue.around(driven)
    forget_inputs(db, tiles)
    failed = dict(
        db.execute(
            "SELECT number, drives.tiles FROM drives JOIN jobs ON jobs.id = job WHERE state = 'failed'"
            f" AND number IN (SELECT drive FROM excerpts WHERE tile {IN_LIST})",
            [json_list(driven)],
        )
    )
    tiles.update(*map(json.loads, failed.values()))
    db.execute(f"DELETE FROM left_out WHERE tile {IN_LIST}", [json_list(queue.around(tiles))])
    job = queue.enqueue(db, "region", tiles)
    db.execute(f"UPDATE drives SET job = ? WHERE number {IN_LIST}", [job, json_list(failed)])
    return job


def drive_file(db: Database, number: int) -> bytes | None:
    return next(iter(column(db, "SELECT data FROM drive_files WHERE drive = ?", [number])), None)


def upload_times(db: Database, owner: str | None, since: float) -> list[float]:
    return column(db, "SELECT received FROM drives WHERE owner IS ? AND received > ? ORDER BY received", [owner, since])


def describe_drives(
    db: Database, condition: str, parameters: Iterable[object], limit: int
) -> dict[int, dict[str, Any]]:
    """Drives as the API shows them, by number, newest first."""
    rows = db.query(
        "SELECT number, drives.id, owner, received, state, job, error, summary FROM drives JOIN jobs ON jobs.id = job"
        f" WHERE {condition} ORDER BY number DESC LIMIT ?",
        [*parameters, limit],
    )
    described = {}
    for row in rows:
        number = row.pop("number")
        summary = json.loads(row.pop("summary"))
        described[number] = row | summary | {"received": iso_date(row["received"])}
    return described


def report_rows(db: Database, number: int, shortlists: Shortlists) -> tuple[list[DriveFit], list[Finding]]:
    """What every tile has said about a fused drive."""
    fits: list[DriveFit] = []
    findings = shortlists.passed_over(db, number)
    for data in column(db, "SELECT data FROM drive_reports WHERE drive = ? ORDER BY tile", [number]):
        tile_fits, tile_findings = unpack(tuple[list[DriveFit], list[Finding]], data)
        fits += tile_fits
        findings += tile_findings
    return fits, findings


def left_out_places(db: Database, number: int) -> list[dict[str, Any]]:
    """The work tiles that could only be computed without this drive."""
    rows = db.execute("SELECT tile, error FROM left_out WHERE drive = ? ORDER BY tile", [number])
    return [{"bbox": [round(degrees, 7) for degrees in WorkTile(tile).bounds], "error": error} for tile, error in rows]
