"""The drives, which are the only source of truth: adding, describing and removing them."""

import gzip
import json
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
from b2fmap.server.store.database import IN_LIST, column, json_list
from b2fmap.server.store.excerpts import Cut, add_excerpts, cut, driven_tiles
from b2fmap.server.store.stage_results import forget_inputs

GZIP_MAGIC = b"\x1f\x8b"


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
    file = data if data.startswith(GZIP_MAGIC) else gzip.compress(data, 1, mtime=0)
    return Upload(drive.id, drive_digest(drive), _summary(drive, len(data)), file, cut(drive))


def _summary(drive: Drive, size: int) -> dict[str, Any]:
    position = drive.poses.position
    longitude, latitude = np.unwrap(position[:, 0], period=360), position[:, 1]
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


def add_drive(db: Database, upload: Upload, owner: str | None = None) -> Receipt:
    """Store a drive and queue its job, unless it is there already."""
    known = db.execute(
        "SELECT digest, job, state FROM drives JOIN jobs ON jobs.id = job WHERE drives.id = ?", [upload.id]
    ).fetchone()
    if known and known[0] != upload.digest:
        raise ConflictError("id", f"another drive is stored as {upload.id!r}. Choose a new id, or delete that drive")
    if known:
        return Receipt(known[1], known[2], new=False)
    job = queue.enqueue(db, "upload", upload.excerpts.affected)
    tiles, summary = json_list(upload.excerpts.affected), json.dumps(upload.summary)
    (number,) = column(
        db,
        "INSERT INTO drives (id, digest, owner, received, job, pipeline_version, summary, tiles)"
        " VALUES (?, ?, ?, ?, ?, ?, ?, ?) RETURNING number",
        [upload.id, upload.digest, owner, time.time(), job, PIPELINE_VERSION, summary, tiles],
    )
    db.execute("UPDATE jobs SET drive = ? WHERE id = ?", [number, job])
    db.execute("INSERT INTO drive_files VALUES (?, ?)", [number, upload.file])
    add_excerpts(db, number, upload.excerpts)
    return Receipt(job, "queued", new=True)


def delete_drive(db: Database, number: int) -> int:
    """Erase a drive, and queue the job that takes it out of the map."""
    (tiles,) = column(db, "DELETE FROM drives WHERE number = ? RETURNING tiles", [number])
    db.execute("DELETE FROM excerpts WHERE drive = ?", [number])
    return queue.enqueue(db, "delete", json.loads(tiles))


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
    rows = db.execute(
        "SELECT number, drives.id, received, state, job, error, summary FROM drives JOIN jobs ON jobs.id = job"
        f" WHERE {condition} ORDER BY number DESC LIMIT ?",
        [*parameters, limit],
    )
    return {
        number: {"id": id, "received": iso_date(received), "state": state, "job": job, "error": error}
        | json.loads(summary)
        for number, id, received, state, job, error, summary in rows
    }


def report_rows(db: Database, number: int) -> tuple[list[DriveFit], list[Finding]]:
    """What every tile has said about a drive."""
    fits: list[DriveFit] = []
    findings: list[Finding] = []
    for data in column(db, "SELECT data FROM drive_reports WHERE drive = ? ORDER BY tile", [number]):
        tile_fits, tile_findings = unpack(tuple[list[DriveFit], list[Finding]], data)
        fits += tile_fits
        findings += tile_findings
    return fits, findings


def left_out_places(db: Database, number: int) -> list[dict[str, Any]]:
    """The work tiles that could only be computed without this drive."""
    rows = db.execute("SELECT tile, error FROM left_out WHERE drive = ? ORDER BY tile", [number])
    return [{"bbox": [round(degrees, 7) for degrees in WorkTile(tile).bounds], "error": error} for tile, error in rows]
