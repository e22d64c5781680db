"""The client behind `b2fmap upload`."""

import gzip
import logging
import time
from collections.abc import Iterable, Iterator
from typing import Any

import requests

from b2fmap.errors import B2FMapError, InputError

log = logging.getLogger("b2fmap.client")

TIMEOUT_S = (10, 300)  # to connect, and for an answer; a ten-hour drive takes a while to check
FIRST_PAUSE_S = 0.5  # before trying again; it doubles each time
LONGEST_PAUSE_S = 60  # the window of the server's limit on uploads
POLL_S = 0.25  # well under the time of the shortest job
WORKER_GRACE_S = 10  # a server that has just started has no worker yet
_PASSING = {408, 429, 500, 502, 503, 504, 507}
_ABOUT_THE_DRIVE = {400, 409, 413, 415}


class Client:
    def __init__(self, url: str, token: str | None = None, retries: int = 6) -> None:
        url = url if "://" in url else f"http://{url}"
        self.url = url.rstrip("/").removesuffix("/api/drives")
        self._retries = retries
        self._session = requests.Session()
        if token:
            self._session.headers["Authorization"] = f"Bearer {token.strip()}"

    def upload(self, data: bytes) -> tuple[int, bool]:
        """The drive's job, and whether the drive was new. Raises InputError if the server refuses this drive."""
        body = gzip.compress(data, 3) if data.lstrip().startswith(b"{") else data
        status, receipt = self._request("POST", "/api/drives", body)
        return receipt["job"], status == 202

    def ended_jobs(self, ids: Iterable[int]) -> Iterator[dict[str, Any]]:
        """Wait for each job in turn."""
        warn_at = time.monotonic() + WORKER_GRACE_S
        for id in ids:
            while (job := self._get(f"/api/jobs/{id}"))["state"] not in ("done", "failed"):
                time.sleep(POLL_S)
                if time.monotonic() > warn_at and not self._get("/api/status")["workers"]:
                    log.warning("the server has no worker; its jobs wait until `b2fmap worker` runs")
                    warn_at = float("inf")
            yield job

    def _get(self, path: str) -> dict[str, Any]:
        _, content = self._request("GET", path)
        return content

    def _request(self, method: str, path: str, body: bytes | None = None) -> tuple[int, dict[str, Any]]:
        """Sending a drive twice is harmless, so everything that may pass is tried again."""
        failures = 0
        headers = {"Content-Type": "application/octet-stream"} if body is not None else {}
        while True:
            pause_s = min(FIRST_PAUSE_S * 2**failures, LONGEST_PAUSE_S)
            try:
                # A redirected POST would become a GET.
                response = self._session.request(
                    method, self.url + path, data=body, headers=headers, timeout=TIMEOUT_S, allow_redirects=False
                )
            except (requests.exceptions.SSLError, ValueError) as error:
                raise B2FMapError(f"cannot use {self.url}: {error}") from None
            except requests.RequestException as error:
                failures += 1
                trouble = f"cannot reach {self.url} ({type(error).__name__})"
            else:
                if response.status_code not in _PASSING:
                    return response.status_code, self._content(response)
                failures += response.status_code != 429  # being asked to slow down is no failure
                trouble = self._complaint(response)
                asked = response.headers.get("Retry-After", "")
                pause_s = min(int(asked), LONGEST_PAUSE_S) if asked.isdecimal() else pause_s
            if failures > self._retries:
                raise B2FMapError(trouble)
            log.warning("%s; trying again in %g s", trouble, pause_s)
            time.sleep(pause_s)

    def _content(self, response: requests.Response) -> dict[str, Any]:
        if response.status_code in _ABOUT_THE_DRIVE:
            raise InputError("", self._complaint(response))
        if response.status_code not in (200, 202) or "json" not in response.headers.get("Content-Type", ""):
            raise B2FMapError(self._complaint(response))
        return response.json()

    def _complaint(self, response: requests.Response) -> str:
        if response.is_redirect:
            return f"{response.url} has moved to {response.headers['Location']}; use that address"
        if response.headers.get("Content-Type") == "application/problem+json" and response.status_code != 404:
            return f"{response.json().get('detail')} ({response.status_code})"
        return f"{response.url} answered {response.status_code} {response.reason}; is B2F-Map served at {self.url}?"
