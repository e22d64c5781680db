"""How a server is configured. Each field is `B2FMAP_<FIELD>` in Flask's config or the environment."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from b2fmap.errors import InputError
from b2fmap.formats import Limits

Authorize = Callable[[str], object]  # from a right to whether the caller has it, or to their name or id

PREFIX = "B2FMAP_"
_FLAGS = dict.fromkeys(("1", "true", "yes", "on"), True) | dict.fromkeys(("", "0", "false", "no", "off"), False)


@dataclass(frozen=True)
class Settings:
    database: str = ""
    url_prefix: str = ""
    public_url: str = ""  # what links start with, where the request does not tell
    proxies: int = 0  # how many proxies' X-Forwarded headers `create_app` trusts
    cors_origins: tuple[str, ...] = ()
    private: bool = False  # whether reading needs a token too
    authorize: Authorize | None = None  # the host's own check, in place of tokens
    basemap_url: str = ""
    basemap_attribution: str = ""
    max_upload_bytes: int = Limits.bytes
    uploads_per_minute: int = 1200  # for one token; a backlog of a thousand drives goes through at once
    tile_cache_mb: int = 64  # in each process, and as much again for drive tiles

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Settings":
        """Values may be text, as they are in the environment."""
        values = {}
        for field in dataclasses.fields(cls):
            key = PREFIX + field.name.upper()
            if config.get(key) is not None:
                values[field.name] = _converted(key, config[key], field.default)
        if not values.get("database"):
            raise InputError(PREFIX + "DATABASE", "name the store's file, such as map.sqlite")
        values["url_prefix"] = ("/" + values.get("url_prefix", "").strip("/")).rstrip("/")
        return cls(**values)

    @property
    def limits(self) -> Limits:
        return Limits(bytes=self.max_upload_bytes)

    @property
    def basemap(self) -> dict[str, str] | None:
        return {"url": self.basemap_url, "attribution": self.basemap_attribution} if self.basemap_url else None


def _converted(key: str, value: Any, default: Any) -> Any:
    if isinstance(default, bool):
        if str(value).lower() not in _FLAGS:
            raise InputError(key, f"must be true or false, not {value!r}")
        return _FLAGS[str(value).lower()]
    if isinstance(default, int):
        if not str(value).isdecimal():
            raise InputError(key, f"must be a whole number, not {value!r}")
        return int(value)
    if isinstance(default, tuple):
        items = value.replace(",", " ").split() if isinstance(value, str) else value
        return tuple(item.rstrip("/").lower() for item in items)
    if isinstance(default, str):
        return os.fspath(value)
    if not callable(value):
        raise InputError(key, "must be a function, so it can only be set from Python")
    return value
