"""Routes that take, show and remove drives."""

import errno
import gzip
import io
import logging
import math
import shutil
import tempfile
import time
from typing import IO, Any

from flask import Blueprint, Response, request, send_file
from sqlite_utils import Database
from werkzeug.exceptions import NotFound, RequestEntityTooLarge, TooManyRequests, UnsupportedMediaType

from b2fmap.errors import InputError, LimitError
from b2fmap.formats.compact import MAGIC
from b2fmap.pipeline.reports import drive_report
from b2fmap.server.errors import DiskFullError
from b2fmap.server.store import drives
from b2fmap.server.store.database import count
from b2fmap.server.web.access import caller, needs
from b2fmap.server.web.parameters import page
from b2fmap.server.web.responses import json_response
from b2fmap.server.web.site import site

log = logging.getLogger("b2fmap.web")
routes = Blueprint("drives", __name__)

_RATE_WINDOW_S = 60
_FORM_OVERHEAD_BYTES = 10_000
_SPOOL_BYTES = 4 << 20


def _check_rate(db: Database) -> None:
    most, now = site().settings.uploads_per_minute, time.time()
    times = drives.upload_times(db, caller().name, now - _RATE_WINDOW_S)
    if most and len(times) >= most:
        wait_s = max(math.ceil(times[-most] + _RATE_WINDOW_S - now), 1)
        raise TooManyRequests(f"the limit is {most} drives a minute; try again in {wait_s} s", retry_after=wait_s)


def _form_file() -> IO[bytes]:
    files = [file for _, file in request.files.items(multi=True)]
    fields = [value for _, value in request.form.items(multi=True) if value.lstrip("\ufeff \t\r\n").startswith("{")]
    if len(files or fields) != 1:
        cure = "send each drive in a request of its own, as in `curl -F drive=@FILE`"
        raise InputError("body", f"the form holds {len(files or fields)} files; {cure}")
    return files[0].stream if files else io.BytesIO(fields[0].encode())


def _receive(spool: IO[bytes]) -> IO[bytes]:
    """The uploaded file, whatever type the client calls it: curl calls everything a form."""
    if (request.content_encoding or "").lower() not in ("", "identity", "gzip", "x-gzip"):
        raise UnsupportedMediaType(f"Content-Encoding {request.content_encoding} is not read; send gzip or plain bytes")
    most = site().settings.max_upload_bytes
    request.max_content_length = request.max_form_memory_size = most + _FORM_OVERHEAD_BYTES
    try:
        if request.mimetype == "multipart/form-data":
            return _form_file()
        shutil.copyfileobj(request.stream, spool)
        spool.write(request.get_data())  # empty, unless a hook of the host app has read the stream before
        spool.seek(0)
        return spool
    except RequestEntityTooLarge:
        raise LimitError("body", f"over the limit of {most:,} bytes; split it into shorter drives") from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise DiskFullError("the server's folder for temporary files is full; nothing was stored") from error
        raise


def _read_upload() -> drives.Upload:
    """Large uploads wait for their turn on disk, so memory is bounded however many come at once."""
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        file = _receive(spool)
        try:
            with site().parsing:
                return drives.prepare_upload(file.read(), site().settings.limits)
        except InputError as error:
            as_curl = request.mimetype == "application/x-www-form-urlencoded"
            hint = ". With curl, use `--data-binary @FILE`: `-d` damages gzip and .b2f" * (
                as_curl and not error.field and not isinstance(error, LimitError)
            )
            raise type(error)(error.field or "body", error.problem + hint) from None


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
    limit, before = page()
    visible, parameters = caller().drive_filter()
    with site().store.read() as db:
        found = drives.describe_drives(db, f"{visible} AND number < ?", [*parameters, before], limit + 1)
        total = count(db, f"drives WHERE {visible}", parameters)
    following = site().url("/api/drives", limit=limit, before=list(found)[limit - 1]) if len(found) > limit else None
    return json_response({"total": total, "next": following, "drives": list(found.values())[:limit]})


def _find(db: Database, id: str, visible: tuple[str, list[object]]) -> tuple[int, dict[str, Any]]:
    condition, parameters = visible
    for found in drives.describe_drives(db, f"{condition} AND drives.id = ?", [*parameters, id], 1).items():
        return found
    raise NotFound(f"there is no drive {id!r} that you may see")


@routes.get("/api/drives/<b2fmap_drive:id>", merge_slashes=False)
@needs("upload")
def show_drive(id: str) -> Response:
    with site().store.read() as db:
        number, drive = _find(db, id, caller().drive_filter())
        report = drive_report(*drives.report_rows(db, number)) if drive["state"] in ("done", "failed") else None
        return json_response(drive | {"report": report, "failed_in": drives.left_out_places(db, number)})


@routes.delete("/api/drives/<b2fmap_drive:id>", merge_slashes=False)
@needs("admin")
def delete_drive(id: str) -> Response:
    with site().store.write() as db:
        job = drives.delete_drive(db, _find(db, id, caller().drive_filter())[0])
    site().store.purge_log()  # if a reader is in the way, the worker does it after the job
    log.info("deleted drive %r as job %d", id, job)
    return json_response({"id": id, "job": job}, 202, location=f"/api/jobs/{job}")


@routes.get("/api/drive-files/<b2fmap_drive:id>", merge_slashes=False)
@needs("upload")
def download_drive(id: str) -> Response:
    with site().store.read() as db:
        data = drives.drive_file(db, _find(db, id, caller().drive_filter())[0]) or b""
    suffix = ".b2f" if gzip.GzipFile(fileobj=io.BytesIO(data)).read(len(MAGIC)) == MAGIC else ".json.gz"
    name = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in id) + suffix
    body = gzip.decompress(data) if suffix == ".b2f" else data
    response = send_file(io.BytesIO(body), "application/octet-stream", True, name, conditional=False)
    response.headers["Cache-Control"] = "private, no-store"
    return response
