"""One mounted map, as its routes see it."""

import threading
from typing import Any
from urllib.parse import urlencode

from flask import current_app, request
from sqlite_utils import Database

from b2fmap.server.settings import Settings
from b2fmap.server.store.database import Store, revision
from b2fmap.server.store.health import Health
from b2fmap.server.store.published import Extent, extent
from b2fmap.server.store.tokens import any_token_created
from b2fmap.server.tiles.cache import TileCache
from b2fmap.server.tiles.drive_tiles import DriveTiles
from b2fmap.server.web.metrics import Metrics

PARSING_AT_ONCE = 2  # uploads in one process; parsing holds the GIL, so more would only take more memory


class Site:
    def __init__(self, settings: Settings, store: Store, on_loopback: bool = False) -> None:
        self.settings = settings
        self.store = store
        self.on_loopback = on_loopback
        self.tiles = TileCache(settings.tile_cache_mb << 20)
        self.drive_tiles = DriveTiles(settings.tile_cache_mb << 20)
        self.health = Health(store)
        self.metrics = Metrics(store)
        self.parsing = threading.Semaphore(PARSING_AT_ONCE)
        self._extent: tuple[int, Extent | None] = (0, None)

    def open_to_this_machine(self) -> bool:
        """Whether local programs need no token. Behind a proxy they could not be told from the rest of the world."""
        settings = self.settings
        if not self.on_loopback or settings.private or settings.public_url or settings.proxies:
            return False
        with self.store.read() as db:
            return not any_token_created(db)

    def extent(self, db: Database) -> Extent | None:
        known = self._extent
        if known[0] != revision(db):
            known = self._extent = revision(db), extent(db)
        return known[1]

    def url(self, path: str, /, **query: Any) -> str:
        """An absolute link. A client that sent its token in the query will need it there too."""
        root = self.settings.public_url.rstrip("/") or request.url_root.rstrip("/") + self.settings.url_prefix
        query["access_token"] = request.args.get("access_token")
        given = urlencode({name: value for name, value in query.items() if value is not None}, safe=",:")
        return f"{root}{path}?{given}" if given else root + path


def site() -> Site:
    """The site that the current request is for. An app can hold several."""
    return current_app.extensions["b2fmap"][request.blueprints[-1]]
