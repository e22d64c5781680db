"""The server of `b2fmap serve` and `demo`: Waitress, with a worker in a process of its own."""

import errno
import logging
import socket
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from b2fmap.errors import B2FMapError
from b2fmap.server.jobs.keeper import KeptWorker

log = logging.getLogger("b2fmap.web")

WARM_UP_S = 8.0  # the longest that the URL is held back; only the first start after an installation needs more
_OPEN_WARNING = (
    "until a token exists, every program on this machine is an admin, and so is whoever reaches this port through a "
    "tunnel or proxy that hides itself. Before you set one up, run `b2fmap token create` or set B2FMAP_PUBLIC_URL"
)


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = "it is in use. Choose another with --port" if error.errno == errno.EADDRINUSE else error.strerror
        raise B2FMapError(f"cannot listen on port {port} of {host}: {cause}") from None


def _url(address: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(address, f"[{address}]" if ":" in address else address)
    return f"http://{host}:{port}"


def serve(
    listener: socket.socket, config: Mapping[str, Any], processes: int | None, ready: Callable[[str], None]
) -> None:
    """Serve until interrupted. `ready` is called with the viewer's URL once an upload would be fused at full speed."""
    address, port = listener.getsockname()[:2]
    with KeptWorker(Path(config["B2FMAP_DATABASE"]), processes) as worker:
        # Imported only now, so that the worker loads its libraries at the same time.
        from b2fmap.server.extension import standalone_app
        from b2fmap.server.tiles.encoding import load_encoder
        from b2fmap.server.web.callers import is_loopback
        from b2fmap.server.web.waitress_server import make_server

        app = standalone_app(config, on_loopback=is_loopback(address))
        (site,) = app.extensions["b2fmap"].values()
        server = make_server(app, listener, site.settings.max_upload_bytes)

        def announce() -> None:
            worker.ready.wait(WARM_UP_S)
            ready(f"{_url(address, port)}{site.settings.url_prefix}/")

        with site.store:
            if site.open_to_this_machine():
                log.warning(_OPEN_WARNING)
            for task in (load_encoder, announce):
                threading.Thread(target=task, daemon=True).start()
            server.run()
