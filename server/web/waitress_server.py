"""Waitress, set up for tiles and large uploads."""

import logging
import socket

from flask import Flask
from waitress.channel import HTTPChannel
from waitress.server import BaseWSGIServer, create_server
from waitress.task import ErrorTask, WSGITask

from b2fmap.server.web import problems

THREADS = 8  # a browser asks for six tiles at once, and an upload must still get through
CONNECTIONS = 500  # half of the usual limit on open files
_BODY_SLACK_BYTES = 1 << 20  # a body a little over the limit is left to the app, which words the refusal better


class _ProblemTask(ErrorTask):
    """Waitress refuses some requests itself, such as oversized ones. This gives those the API's form."""

    def execute(self) -> None:
        error = self.request.error
        cure = "; split it into shorter drives" if error.code == 413 else ""
        body = problems.problem_body(error.code, f"the request {error.body}{cure}" if cure else str(error.body))
        self.status = f"{error.code} {error.reason}"
        self.response_headers.append(("Content-Type", problems.MEDIA_TYPE))
        self.set_close_on_finish()
        self.content_length = len(body)
        self.write(body)


class _KeepAliveTask(WSGITask):
    """Waitress closes the connection after any answer with no Content-Length, which a 204 or 304 may not have."""

    def set_close_on_finish(self) -> None:
        if self.has_body or self.version != "1.1" or self.request.headers.get("CONNECTION", "").lower() == "close":
            super().set_close_on_finish()


class _Channel(HTTPChannel):
    task_class = _KeepAliveTask
    error_task_class = _ProblemTask


def make_server(app: Flask, listener: socket.socket, max_upload_bytes: int) -> BaseWSGIServer:
    server = create_server(
        app,
        sockets=[listener],
        threads=THREADS,
        ident="B2F-Map",
        max_request_body_size=max_upload_bytes + _BODY_SLACK_BYTES,
        clear_untrusted_proxy_headers=False,  # the app must see them, to know that a request is not local
        connection_limit=CONNECTIONS,
        asyncore_use_poll=True,
    )
    server.channel_class = _Channel
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns of every burst of tiles
    return server
