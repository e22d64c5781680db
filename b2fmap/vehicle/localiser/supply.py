"""The map's way to the filter: patches are fetched ahead of the vehicle by background threads, and kept in memory."""

import logging
import math
import queue
import threading
import time
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from b2fmap.arrays import Floats, unit
from b2fmap.errors import B2FMapError, InputError
from b2fmap.formats.patches import Patch, PatchKey, keys_near, parse_patch
from b2fmap.vehicle.localiser.settings import CAMERA, SUPPLY
from b2fmap.vehicle.localiser.surroundings import Plane, Surroundings

log = logging.getLogger("b2fmap.localiser")

_LOOK_EVERY_M = 15.0
_FASTEST_M_S = 70.0


class Source(Protocol):
    def kept(self, key: PatchKey) -> bytes | None:
        """The patch as it was last fetched, if that can be had at once."""

    def fetch(self, key: PatchKey) -> bytes:
        """The patch as it is now. It may take long, or raise `B2FMapError`."""

    def close(self) -> None: ...


class _Look(NamedTuple):
    t: float
    plane: Plane
    point: Floats


@dataclass(eq=False)
class _Entry:
    patch: Patch | None
    asked_t: float = -math.inf  # on the vehicle's clock
    failed: bool = False
    answered: threading.Event = field(default_factory=threading.Event)


class MapSupply:
    """With `wait_s` of 0 it never waits, and the filter makes do with the patches that have arrived.

    Otherwise it waits that long for a patch that is needed, so that a replay does not depend on timing.
    After a wait in vain it waits no more, until the source answers in time again.
    """

    def __init__(self, source: Source, wait_s: float) -> None:
        self.trouble: B2FMapError | None = None  # the last failure, if there has been one
        self.in_use: list[Patch] = []
        self._source = source
        self._wait_s = wait_s
        self._stalled = False
        self._retry_at = -math.inf  # on the clock
        self._entries: dict[PatchKey, _Entry] = {}  # the most recently wanted last
        self._looked: _Look | None = None
        self._near: list[_Entry] = []
        self._surroundings = Surroundings([], Plane(0.0, 0.0))
        self._closed = False
        self._requests = queue.SimpleQueue[PatchKey | None]()
        for _ in range(SUPPLY.connections):
            threading.Thread(target=self._serve, name="b2fmap-patches", daemon=True).start()

    def look_ahead(self, t: float, plane: Plane, point: Floats, velocity: Floats) -> None:
        """Ask for the patches round the vehicle, and for those that it will reach if it drives straight on."""
        last = self._looked
        if last and plane is last.plane and math.dist(point, last.point) < _LOOK_EVERY_M and abs(t - last.t) < 1:
            return
        self._looked = _Look(t, plane, point.copy())
        view = point + unit(velocity) * CAMERA.ahead_m / 2
        near = keys_near(*plane.to_lon_lat(view), CAMERA.ahead_m / 2 + _LOOK_EVERY_M)
        self._near = [self._want(key, t) for key in near]
        steps = math.ceil(SUPPLY.ahead_s * min(math.hypot(*velocity), _FASTEST_M_S) / (2 * SUPPLY.aside_m))
        for seconds in np.linspace(0, SUPPLY.ahead_s, steps + 1):
            for key in keys_near(*plane.to_lon_lat(point + seconds * velocity), SUPPLY.aside_m):
                self._want(key, t)

    def surroundings(self, plane: Plane) -> Surroundings:
        """What lay round the vehicle and in its camera's view at the last look."""
        patches = [patch for entry in self._near if (patch := self._arrived(entry)) is not None]
        if self._surroundings.plane is not plane or patches != self.in_use:
            self.in_use = patches
            self._surroundings = Surroundings(patches, plane)
        return self._surroundings

    def close(self) -> None:
        self._closed = True
        for _ in range(SUPPLY.connections):
            self._requests.put(None)
        self._source.close()

    def _arrived(self, entry: _Entry) -> Patch | None:
        if self._wait_s and not self._stalled and not self._closed and not entry.answered.wait(self._wait_s):
            self._stalled = True
            self._report(B2FMapError(f"the map's source has not answered within {self._wait_s:g} s"))
        return entry.patch

    def _want(self, key: PatchKey, t: float) -> _Entry:
        entry = self._entries.pop(key, None) or _Entry(self._kept(key))
        self._entries[key] = entry
        if len(self._entries) > SUPPLY.most_patches:
            del self._entries[next(iter(self._entries))]
        outdated = t > entry.asked_t + SUPPLY.refresh_s
        if outdated or (entry.failed and time.monotonic() > self._retry_at):
            entry.asked_t = t
            entry.failed = False
            entry.answered.clear()
            self._requests.put(key)
        return entry

    def _kept(self, key: PatchKey) -> Patch | None:
        try:
            data = self._source.kept(key)
            return None if data is None else parse_patch(data)
        except InputError:
            return None

    def _serve(self) -> None:
        while (key := self._requests.get()) is not None and not self._closed:
            entry = self._entries.get(key)
            if entry is None:  # the vehicle has left it far behind
                continue
            began = time.monotonic()
            try:
                if began < self._retry_at:
                    entry.failed = True
                else:
                    entry.patch = parse_patch(self._source.fetch(key))
                    self._stalled &= time.monotonic() - began > self._wait_s
            except B2FMapError as error:
                self._retry_at = time.monotonic() + SUPPLY.retry_s
                entry.failed = True
                self._report(error)
            finally:
                entry.answered.set()

    def _report(self, error: B2FMapError) -> None:
        if str(error) != str(self.trouble) and not self._closed:
            log.warning("%s; carrying on with the map that is at hand", error)
        self.trouble = error
