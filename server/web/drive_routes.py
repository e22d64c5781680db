"""Routes that take, show and remove drives, and sum them up by vehicle."""

import gzip
import io
import logging
import math
import time
from typing import Any

from flask import Blueprint, Response, request, send_file
from sqlite_utils import Database
from werkzeug.exceptions import NotFound, TooManyRequests

from b2fmap.errors import InputError, LimitError
from b2fmap.formats.compact import MAGIC
from b2fmap.pipeline.reports import drive_report
from b2fmap.server.store import drives, vehicles
from b2fmap.server.store.database import count
from b2fmap.server.store.shortlists import Shortlists
from b2fmap.server.web.access import caller, needs
from b2fmap.server.web.bodies import sent_like_curl, uploaded_file
from b2fmap.server.web.drive_filters import FILTERS, given_filters, matching_drives
from b2fmap.server.web.parameters import LARGEST_ID, LONGEST_PAGE, PAGE, whole_number
from b2fmap.server.web.responses import json_response
from b2fmap.server.web.site import site

log = logging.getLogger("b2fmap.web")
routes = Blueprint("drives", __name__)

_RATE_WINDOW_S = 60


def _check_rate(db: Database) -> None:
    most = site().settings.uploads_per_minute
    now = time.time()
    times = drives.upload_times(db, caller().name, now - _RATE_WINDOW_S)
    if most and len(times) >= most:
        wait_s = max(math.ceil(times[-most] + _RATE_WINDOW_S - now), 1)
        raise TooManyRequests(f"the limit is {most} drives a minute; try again in {wait_s} s", retry_after=wait_s)


def _read_upload() -> drives.Upload:
    with uploaded_file() as file, site().parsing:
        try:
            return drives.prepare_upload(file.read(), site().settings.limits)
        except InputError as error:
            problem = error.problem
            if sent_like_curl() and not error.field and not isinstance(error, LimitError):
                problem += ". With curl, use `--data-binary @FILE`: `-d` damages gzip and .b2f"
            raise type(error)(error.field or "body", problem) from None


def _shown(described: dict[str, Any]) -> dict[str, Any]:
    """Only an admin is told a drive's or vehicle's owner."""
    return {name: value for name, value in described.items() if name != "owner" or "admin" in caller().rights}


@routes.post("/api/drives")
@needs("upload")
def upload() -> Response:
    with site().store.read() as db:
        _check_rate(db)
    drive = _read_upload()
    with site().store.write() as db:
        _check_rate(db)  # again, for other requests may have got in while this one was read
        receipt = drives.add_drive(db, drive, caller().name)
    if receipt.new:
        log.info("stored drive %r, %.1f km, as job %d", drive.id, drive.summary["length_m"] / 1000, receipt.job)
    answer = {"id": drive.id, "job": receipt.job, "state": receipt.state}
    return json_response(answer, 202 if receipt.new else 200, location=f"/api/jobs/{receipt.job}")


@routes.get("/api/drives")
@needs("upload")
def list_drives() -> Response:
    limit = whole_number("limit", PAGE, 1, LONGEST_PAGE)
    cursor = whole_number("before" if request.args.get("before", "").isdecimal() else "cursor", LARGEST_ID)
    matching, parameters = matching_drives()
    with site().store.read() as db:
        found = drives.describe_drives(db, f"{matching} AND number < ?", [*parameters, cursor], limit + 1)
        total = count(db, f"drives WHERE {matching}", parameters)
    numbers = list(found)[:limit]
    more = len(found) > limit
    following = site().url("/api/drives", **given_filters(), limit=limit, cursor=numbers[-1]) if more else None
    return json_response({"total": total, "next": following, "drives": [_shown(found[each]) for each in numbers]})


@routes.delete("/api/drives")
@needs("admin")
def delete_drives() -> Response:
    # A filter that went unread would widen the deletion.
    for name, value in request.args.items():
        if name not in FILTERS:
            raise InputError(name, f"is no filter, and nothing was deleted. The filters are {', '.join(FILTERS)}")
        if value and name not in given_filters():
            raise InputError(name, "give a date such as 2026-04-12 or 2026-04-12T07:30:00Z")
    if not given_filters():
        raise InputError("", f"say which drives to delete, with at least one of {', '.join(FILTERS)}")
    matching, parameters = matching_drives()
    with site().store.write() as db:
        ids = drives.drive_ids(db, matching, parameters)
        job = drives.delete_drives(db, ids) if ids else None
    answer = {"deleted": len(ids), "drives": list(ids.values()), "job": job}
    if not ids:
        return json_response(answer)
    site().store.purge_log()
    log.info("deleted %d drives that match %r as job %d", len(ids), given_filters(), job)
    return json_response(answer, 202, location=f"/api/jobs/{job}")


@routes.get("/api/vehicles")
@needs("upload")
def list_vehicles() -> Response:
    limit = whole_number("limit", PAGE, 1, LONGEST_PAGE)
    offset = whole_number("offset", 0)
    matching, parameters = matching_drives()
    with site().store.read() as db:
        found = vehicles.describe_vehicles(db, matching, parameters, limit, offset)
        total = vehicles.count_vehicles(db, matching, parameters)
    more = offset + limit < total
    following = site().url("/api/vehicles", **given_filters(), limit=limit, offset=offset + limit) if more else None
    return json_response({"total": total, "next": following, "vehicles": list(map(_shown, found))})


def _find(db: Database, id: str) -> tuple[int, dict[str, Any]]:
    """A drive's number and description."""
    visible, parameters = caller().drive_filter()
    for found in drives.describe_drives(db, f"{visible} AND drives.id = ?", [*parameters, id], 1).items():
        return found
    raise NotFound(f"there is no drive {id!r} that you may see")


@routes.get("/api/drives/<b2fmap_drive:id>", merge_slashes=False)
@needs("upload")
def show_drive(id: str) -> Response:
    with site().store.read() as db:
        number, drive = _find(db, id)
        fused = drive["state"] in ("done", "failed")
        report = drive_report(*drives.report_rows(db, number, Shortlists())) if fused else None
        return json_response(_shown(drive) | {"report": report, "failed_in": drives.left_out_places(db, number)})


@routes.delete("/api/drives/<b2fmap_drive:id>", merge_slashes=False)
@needs("admin")
def delete_drive(id: str) -> Response:
    with site().store.write() as db:
        number, _ = _find(db, id)
        job = drives.delete_drives(db, [number])
    site().store.purge_log()  # if a reader is in the way, the worker does it after the job
    log.info("deleted drive %r as job %d", id, job)
    return json_response({"id": id, "job": job}, 202, location=f"/api/jobs/{job}")


@routes.get("/api/drive-files/<b2fmap_drive:id>", merge_slashes=False)
@needs("upload")
def download_drive(id: str) -> Response:
    with site().store.read() as db:
        number, _ = _find(db, id)
        data = drives.drive_file(db, number) or b""
    suffix = ".b2f" if gzip.GzipFile(fileobj=io.BytesIO(data)).read(len(MAGIC)) == MAGIC else ".json.gz"
    name = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in id) + suffix
    body = gzip.decompress(data) if suffix == ".b2f" else data
    response = send_file(io.BytesIO(body), "application/octet-stream", True, name, conditional=False)
    response.headers["Cache-Control"] = "private, no-store"
    return response
