"""Errors as `application/problem+json` (RFC 9457)."""

import logging
from collections.abc import Callable
from functools import wraps
from http import HTTPStatus
from typing import Any

import msgspec
from flask import Response, request
from werkzeug.exceptions import HTTPException

from b2fmap.errors import InputError, LimitError
from b2fmap.server.errors import ConflictError, DiskFullError, StoreError

log = logging.getLogger("b2fmap.web")

MEDIA_TYPE = "application/problem+json"
_STATUSES = ((ConflictError, 409), (LimitError, 413), (InputError, 400), (DiskFullError, 507), (StoreError, 503))
_RETRY_AFTER_S = 5


class HostRefusal(Exception):
    """Carries what the host's `authorize` raised past our handling of errors, to the host's own."""

    def __init__(self, error: Exception) -> None:
        self.error = error


def with_problems(view: Callable[..., Any]) -> Callable[..., Any]:
    """The view, answering its own errors. Flask would prefer the host's 403 or 404 page to a handler of ours."""

    @wraps(view)
    def answering(**arguments: Any) -> Any:
        try:
            return view(**arguments)
        except HostRefusal as refusal:
            raise refusal.error from refusal.error.__cause__
        except Exception as error:
            return problem_response(error)

    return answering


def problem_body(status: int, detail: str, field: str = "") -> bytes:
    # The detail may quote input that is not valid Unicode.
    detail = detail.encode(errors="backslashreplace").decode()
    field = field.encode(errors="backslashreplace").decode()
    problem = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    return msgspec.json.encode(problem | ({"field": field} if field else {})) + b"\n"


def problem_response(error: Exception) -> Response:
    status = next((status for kind, status in _STATUSES if isinstance(error, kind)), 500)
    detail = str(error)
    headers = []
    if isinstance(error, HTTPException):
        status = error.code or 500
        detail = error.description or ""
        headers = [header for header in error.get_headers() if header[0] != "Content-Type"]
    elif status == 500:
        detail = "this is a fault of the server; its log says more"
        log.error("%s %r failed", request.method, request.path, exc_info=error)
    elif status > 500:
        headers = [("Retry-After", str(_RETRY_AFTER_S))]
    if status > 500 or (status < 500 and request.method not in ("GET", "HEAD")):
        level = logging.ERROR if status > 500 else logging.WARNING
        log.log(level, "%s %r from %s: %d, %s", request.method, request.path, request.remote_addr, status, detail)
    field = error.field if isinstance(error, InputError) else ""
    return Response(problem_body(status, detail, field), status, headers, mimetype=MEDIA_TYPE)
