"""The Flask extension, and the ready-made app around it."""

import logging
import os
from collections.abc import Mapping
from typing import Any

from flask import Flask
from werkzeug.exceptions import HTTPException
from werkzeug.middleware.proxy_fix import ProxyFix

from b2fmap.cli._logs import log_to_stderr
from b2fmap.server.settings import PREFIX, Authorize, Settings
from b2fmap.server.store.opening import open_store
from b2fmap.server.web.mounting import mount
from b2fmap.server.web.problems import problem_response
from b2fmap.server.web.site import Site


class B2FMap:
    """Adds the API, the tiles and the viewer to a Flask app, and creates or migrates the store.

    Arguments take precedence over the app's `B2FMAP_*` config, which has further settings. Uploads
    are fused by `b2fmap worker`, a process of its own.

    `authorize` replaces tokens. It is called during a request with "read", "upload" or "admin", and
    returns whether the caller has that right. If it returns the caller's name or id in place of True,
    callers without "admin" can see the drives that they uploaded. What it raises goes to the app's own handlers.
    """

    def __init__(
        self,
        app: Flask | None = None,
        database: str | os.PathLike[str] | None = None,
        url_prefix: str | None = None,
        *,
        authorize: Authorize | None = None,
    ) -> None:
        given = {"DATABASE": database, "URL_PREFIX": url_prefix, "AUTHORIZE": authorize}
        self._config = {PREFIX + name: value for name, value in given.items() if value is not None}
        if app is not None:
            self.init_app(app)

    def init_app(self, app: Flask) -> None:
        settings = Settings.from_config({**app.config, **self._config})
        mount(app, Site(settings, open_store(settings.database)))


def create_app(config: Mapping[str, Any] | None = None) -> Flask:
    """An app that holds only the map. It is set by the `B2FMAP_*` environment variables, and then by `config`."""
    if not logging.getLogger("b2fmap").hasHandlers():
        log_to_stderr()
    return standalone_app(config or {}, on_loopback=False)


def standalone_app(config: Mapping[str, Any], *, on_loopback: bool) -> Flask:
    """`on_loopback` promises that only this machine can connect, and lets it write until a token exists."""
    app = Flask("b2fmap", static_folder=None)
    app.config.update({key: value for key, value in os.environ.items() if key.startswith(PREFIX)})
    app.config.update({key: value for key, value in config.items() if value is not None})
    settings = Settings.from_config(app.config)
    mount(app, Site(settings, open_store(settings.database), on_loopback))
    app.register_error_handler(HTTPException, problem_response)
    if hops := settings.proxies:
        trusting = ProxyFix(app.wsgi_app, x_for=hops, x_proto=hops, x_host=hops, x_port=hops, x_prefix=hops)
        app.wsgi_app = trusting  # type: ignore[method-assign]
    return app
