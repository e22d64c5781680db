"""Patches from a server, with a copy of each on disk."""

import hashlib
import logging
import os
import threading
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import requests

from b2fmap.errors import B2FMapError, InputError
from b2fmap.formats.files import write_atomically
from b2fmap.formats.patches import PatchKey, parse_patch, patch_etag
from b2fmap.vehicle.localiser.settings import SUPPLY

log = logging.getLogger("b2fmap.localiser")

LARGEST_PATCH_BYTES = 4_000_000  # a hundred times that of a city's densest junction
_CURES = {
    401: "the map is private; give a token that may read it",
    403: "this token may not read the map",
    404: "is a B2F-Map of this release served there?",
}


class RefusedError(B2FMapError):
    """The server answered, and asking again will not help."""


def default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "b2fmap")


class ServerSource:
    def __init__(self, url: str, token: str | None, cache: Path) -> None:
        try:
            parts = urlsplit(url)
            usable = bool(parts.hostname) and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise InputError("map", f"{url} is no URL of a server; write it as https://maps.example.org")
        token = (token or "").strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError("token", "holds characters that no token has; copy it again")
        self._url = parts._replace(query="", fragment="").geturl().rstrip("/")
        self._headers = {"Accept-Encoding": "gzip"} | ({"Authorization": f"Bearer {token}"} if token else {})
        self._folder = cache / hashlib.sha256(self._url.encode()).hexdigest()[:16]
        self._sessions: dict[int, requests.Session] = {}  # by thread
        self._can_keep = True
        self._closed = False
        self._writing = threading.Lock()

    def kept(self, key: PatchKey) -> bytes | None:
        with suppress(OSError):
            return self._file(key).read_bytes()
        return None

    def fetch(self, key: PatchKey) -> bytes:
        kept = self.kept(key)
        headers = self._headers | ({} if kept is None else {"If-None-Match": f'"{patch_etag(kept)}"'})
        session = self._sessions.setdefault(threading.get_ident(), requests.Session())
        url = f"{self._url}/api/patches/{key.row}/{key.column}"
        try:
            with session.get(url, headers=headers, timeout=SUPPLY.timeout_s, stream=True) as response:
                data = _body(response)
        except requests.RequestException as error:
            raise B2FMapError(f"cannot reach {self._url} ({type(error).__name__})") from None
        status = response.status_code
        if status == 304 and kept is not None:
            return kept
        if status in _CURES:
            raise RefusedError(f"{self._url} answered {status}: {_CURES[status]}")
        if status != 200:
            raise B2FMapError(f"{self._url} answered {status} {response.reason}")
        try:
            parse_patch(data)
        except InputError:  # as from a hotspot's login page
            raise B2FMapError(f"{self._url} answered with something that is no patch of a map") from None
        with self._writing:
            if not self._closed:
                self._keep(key, data)
        return data

    def close(self) -> None:
        """An answer that is still on its way is not kept."""
        with self._writing:
            self._closed = True
        for session in list(self._sessions.values()):
            session.close()

    def _file(self, key: PatchKey) -> Path:
        return self._folder / f"{key.row}-{key.column}.patch"

    def _keep(self, key: PatchKey, data: bytes) -> None:
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)  # it shows where the vehicle has been
            write_atomically(self._file(key), data)
        except (OSError, B2FMapError) as error:
            if self._can_keep:
                log.warning("the map is not kept on disk: %s", error)
            self._can_keep = False


def _body(response: requests.Response) -> bytes:
    """Cut short beyond the limit, which makes it no patch."""
    data = b""
    for chunk in response.iter_content(65_536):
        data += chunk
        if len(data) > LARGEST_PATCH_BYTES:
            break
    return data
