"""The server of `b2fmap serve` and `demo`: Waitress, with a worker in a process of its own."""

import errno
import logging
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from waitress.channel import HTTPChannel
from waitress.server import create_server
from waitress.task import ErrorTask, WSGITask

from b2fmap.errors import B2FMapError
from b2fmap.server.extension import standalone_app
from b2fmap.server.tiles.encoding import load_encoder
from b2fmap.server.web import problems
from b2fmap.server.web.callers import is_loopback

log = logging.getLogger("b2fmap.web")

THREADS = 8  # a browser asks for six tiles at once, and an upload must still get through
RESTART_PAUSE_S = 1.0  # a worker that dies at once must not take a core
_BODY_SLACK_BYTES = 1 << 20  # a body a little over the limit is left to the app, which words the refusal better
_OPEN_WARNING = (
    "until a token exists, every program on this machine is an admin, and so is whoever reaches this port through a "
    "tunnel or proxy that hides itself. Before you set one up, run `b2fmap token create` or set B2FMAP_PUBLIC_URL"
)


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


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = "it is in use. Choose another with --port" if error.errno == errno.EADDRINUSE else error.strerror
        raise B2FMapError(f"cannot listen on port {port} of {host}: {cause}") from None


@contextmanager
def _kept_worker(database: Path, processes: int | None) -> Iterator[None]:
    """A worker that is started again if it dies, and that ends with this process."""
    command = [sys.executable, "-P", "-m", "b2fmap.server.cli", "worker", f"--db={database}", "--follow-stdin"]
    command += [f"--processes={processes}"] if processes else []
    stopping = threading.Event()
    lock = threading.Lock()
    worker = subprocess.Popen(command, stdin=subprocess.PIPE)

    def keep() -> None:
        nonlocal worker
        while True:
            code = worker.wait()
            stopping.wait(RESTART_PAUSE_S)
            with lock:
                if stopping.is_set():
                    return
                log.error("the worker ended with code %d; starting another", code)
                worker.communicate()
                worker = subprocess.Popen(command, stdin=subprocess.PIPE)

    threading.Thread(target=keep, daemon=True).start()
    try:
        yield
    finally:
        with lock:
            stopping.set()
        worker.terminate()
        worker.wait()


def serve(
    listener: socket.socket, config: Mapping[str, Any], processes: int | None, ready: Callable[[str], None]
) -> None:
    """Serve until interrupted. `ready` is called with the viewer's URL once connections are accepted."""
    address, port = listener.getsockname()[:2]
    app = standalone_app(config, on_loopback=is_loopback(address))
    (site,) = app.extensions["b2fmap"].values()
    server = create_server(
        app,
        sockets=[listener],
        threads=THREADS,
        ident="B2F-Map",
        max_request_body_size=site.settings.max_upload_bytes + _BODY_SLACK_BYTES,
        clear_untrusted_proxy_headers=False,  # the app must see them, to know that a request is not local
        connection_limit=500,
        asyncore_use_poll=True,
    )
    server.channel_class = _Channel
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns of every burst of tiles
    host = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(address, f"[{address}]" if ":" in address else address)
    with site.store, _kept_worker(site.store.path, processes):
        ready(f"http://{host}:{port}{site.settings.url_prefix}/")
        if site.open_to_this_machine():
            log.warning(_OPEN_WARNING)
        threading.Thread(target=load_encoder, daemon=True).start()
        server.run()
