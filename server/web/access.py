"""What the caller may do."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from flask import request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Forbidden, Unauthorized

from b2fmap.server.web.callers import caller
from b2fmap.server.web.problems import HostRefusal
from b2fmap.server.web.site import site

__all__ = ["caller", "needs"]

View = TypeVar("View", bound=Callable[..., Any])


def _host_refusal(right: str) -> Exception:
    if right in caller().refusals:
        return HostRefusal(caller().refusals[right])
    if right == "read" and site().settings.private:
        return Forbidden("this map is private: it opens only to users whom the application's `authorize` knows")
    return Forbidden(f"this needs the right to {right}, which the application has not given you")


def _token_refusal(right: str) -> Exception:
    if caller().name:
        return Forbidden(f"this needs a token with the right `{right}`, sent as `Authorization: Bearer TOKEN`")
    cure = f"`b2fmap token create NAME --db FILE --right {right}` makes one"
    if site().open_to_this_machine():
        return Forbidden(f"a request from a foreign page or Host, or through a proxy, needs a token; {cure}")
    cause = "the token is unknown or revoked" if "Authorization" in request.headers else "this needs a token"
    challenge = WWWAuthenticate("Bearer", {"realm": "B2F-Map"})
    return Unauthorized(f"{cause}. Send `Authorization: Bearer TOKEN`; {cure}", www_authenticate=challenge)


def _check(right: str) -> None:
    settings = site().settings
    public = right == "read" and not settings.private and not settings.authorize
    if not public and right not in caller().rights:
        raise _host_refusal(right) if settings.authorize else _token_refusal(right)


def needs(right: str) -> Callable[[View], View]:
    def decorate(view: View) -> View:
        @wraps(view)
        def guarded(**arguments: Any) -> Any:
            _check(right)
            return view(**arguments)

        return cast(View, guarded)

    return decorate
