"""Who is asking: by token, by being on this machine, or by the word of the host application."""

import ipaddress
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import urlsplit
from uuid import UUID

from flask import current_app, request
from werkzeug import Response
from werkzeug.exceptions import HTTPException

from b2fmap.server.rights import RIGHTS, up_to
from b2fmap.server.settings import Authorize
from b2fmap.server.store.tokens import token_holder
from b2fmap.server.web.site import site

_PROXY_HEADERS = {"forwarded", "via", "x-real-ip", "true-client-ip", "cf-connecting-ip"}


@dataclass(frozen=True)
class Caller:
    rights: tuple[str, ...]
    name: str | None = None  # owns the drives that it uploads
    refusals: Mapping[str, Exception] = field(default_factory=dict)  # what the host raised, by right

    def drive_filter(self) -> tuple[str, list[object]]:
        """An SQL condition for the drives that this caller may see."""
        if "admin" in self.rights:
            return "1", []
        return "owner = ?", [self.name if "upload" in self.rights else None]

    def sees_drives_of(self, owner: str | None) -> bool:
        return "admin" in self.rights or ("upload" in self.rights and owner is not None and owner == self.name)


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _is_foreign(header: str) -> bool:
    """Whether the request has this header, with the URL of another site."""
    url = request.headers.get(header)
    own = {request.host.lower(), urlsplit(site().settings.public_url).netloc.lower()} - {""}
    return url is not None and url.lower().partition("://")[2].partition("/")[0] not in own


def _through_a_proxy() -> bool:
    names = {name.lower() for name, _ in request.headers}
    forwarded = bool(names & _PROXY_HEADERS) or any(name.startswith("x-forwarded-") for name in names)
    # nginx's bare `proxy_pass` adds no header, but in most releases it speaks like no current client.
    old_protocol = request.environ.get("SERVER_PROTOCOL") == "HTTP/1.0"
    return forwarded or (old_protocol and request.headers.get("Connection", "").lower() == "close")


def _from_this_machine() -> bool:
    """A foreign Host is how a web page reaches a loopback server through a name that it controls."""
    host = request.host[1:].partition("]")[0] if request.host.startswith("[") else request.host.partition(":")[0]
    return is_loopback(host) and not (_through_a_proxy() or _is_foreign("Origin") or _is_foreign("Referer"))


def _name_in(answer: object) -> str | None:
    is_name = isinstance(answer, str | int | UUID) and not isinstance(answer, bool)
    return str(answer) if answer and is_name else None


def _ask(authorize: Authorize, right: str) -> object:
    answer = authorize(right)
    if isinstance(answer, Response):  # such as a redirect to the login, which must not pass for a yes
        raise HTTPException(response=answer)
    return answer


def _lets_strangers_read(authorize: Authorize) -> bool:
    """Asks the host about a request with no credentials. If it cannot answer, it is taken to let them in."""
    with current_app.app_context(), current_app.test_request_context(request.path):
        try:
            return bool(_ask(authorize, "read"))
        except Exception as error:
            return not isinstance(error, HTTPException)


def _ask_host(authorize: Authorize) -> Caller:
    # The host may go by cookies, which a browser also sends for a form on somebody else's page.
    listed = request.headers.get("Origin", "").lower() in set(site().settings.cors_origins) - {"*"}
    rights: tuple[str, ...] = ()
    name = None
    refusals = {}
    for right in RIGHTS if listed or not _is_foreign("Origin") else up_to("read"):
        try:
            answer = _ask(authorize, right)
        except Exception as error:
            refusals[right] = error
        else:
            rights = up_to(right) if answer else rights
            name = name or _name_in(answer)
    if site().settings.private and rights == up_to("read") and not name and _lets_strangers_read(authorize):
        rights = ()  # a yes that everybody gets does not open a private map
    return Caller(rights, name, refusals)


def _token_holder() -> Caller | None:
    scheme, _, in_header = request.headers.get("Authorization", "").partition(" ")
    in_header = in_header.strip() if scheme.lower() == "bearer" else ""
    token = in_header or request.args.get("access_token")
    if not token:
        return None
    with site().store.read() as db:
        holder = token_holder(db, token)
    if holder is None:
        return None
    name, right = holder
    # URLs end up in logs and histories, so a token in one must not be able to write.
    return Caller(up_to(right if in_header else "read"), name)


def _identify() -> Caller:
    settings = site().settings
    if settings.authorize:
        return _ask_host(settings.authorize)
    if site().open_to_this_machine() and _from_this_machine():
        return Caller(RIGHTS)
    return _token_holder() or Caller(() if settings.private else up_to("read"))


def caller() -> Caller:
    if "b2fmap.caller" not in request.environ:
        request.environ["b2fmap.caller"] = _identify()
    return request.environ["b2fmap.caller"]
