"""Reading a request's body, whatever type the client calls it and whatever the host's hooks have done."""

import errno
import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from flask import request
from werkzeug.exceptions import RequestEntityTooLarge, UnsupportedMediaType

from b2fmap.errors import InputError, LimitError
from b2fmap.server.errors import DiskFullError
from b2fmap.server.web.site import site

_CURL_TYPE = "application/x-www-form-urlencoded"  # what curl calls every body
_FORM_OVERHEAD_BYTES = 10_000  # a multipart form's boundaries, headers and small fields
_SPOOL_BYTES = 4 << 20  # an hour's drive; larger ones wait on disk


def guard_body() -> None:
    """To be called before the host's hooks: one that reads `request.values` would parse the body and drop it."""
    if request.method != "POST":
        return
    request.max_content_length = site().settings.max_upload_bytes + _FORM_OVERHEAD_BYTES
    if request.environ.get("CONTENT_TYPE", "").lower().startswith(_CURL_TYPE):
        request.environ.update({"CONTENT_TYPE": "application/octet-stream", "b2fmap.like_curl": True})


def sent_like_curl() -> bool:
    return "b2fmap.like_curl" in request.environ


def _form_file() -> IO[bytes]:
    request.max_form_memory_size = request.max_content_length
    files = [file for _, file in request.files.items(multi=True)]
    fields = [value for _, value in request.form.items(multi=True) if value.lstrip("\ufeff \t\r\n").startswith("{")]
    if len(files or fields) != 1:
        cure = "send each drive in a request of its own, as in `curl -F drive=@FILE`"
        raise InputError("body", f"the form holds {len(files or fields)} files; {cure}")
    file = files[0].stream if files else io.BytesIO(fields[0].encode())
    file.seek(0)
    return file


def _bare_file(spool: IO[bytes]) -> IO[bytes]:
    shutil.copyfileobj(request.stream, spool)
    spool.write(request.get_data())  # empty, unless a hook of the host has read the stream and kept it
    if request.content_length and not spool.tell():
        cure = "Send it with `Content-Type: application/octet-stream`, or keep the application's hooks off this route"
        raise InputError("body", f"the application read the body before B2F-Map could, and did not keep it. {cure}")
    spool.seek(0)
    return spool


@contextmanager
def uploaded_file() -> Iterator[IO[bytes]]:
    """The body, or the only file of a form. A large one is on disk, so memory is bounded however many come."""
    if (request.content_encoding or "").lower() not in ("", "identity", "gzip", "x-gzip"):
        raise UnsupportedMediaType(f"Content-Encoding {request.content_encoding} is not read; send gzip or plain bytes")
    with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
        try:
            file = _form_file() if request.mimetype == "multipart/form-data" else _bare_file(spool)
        except RequestEntityTooLarge:
            most = site().settings.max_upload_bytes
            raise LimitError("body", f"over the limit of {most:,} bytes; split it into shorter drives") from None
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise DiskFullError("the server's folder for temporary files is full; nothing was stored") from error
            raise
        yield file
