"""Cutting the published map into the patches that vehicles localise themselves on."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack
from os import PathLike

import numpy as np
from sqlite_utils import Database

from b2fmap.arrays import Floats, dot, left_of
from b2fmap.formats.patches import PatchKey, PatchWriter
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.server.errors import StoreError
from b2fmap.server.layers import LANDMARKS, LANES, PIECES
from b2fmap.server.store.opening import open_read_only
from b2fmap.server.store.rows import Row, row_array
from b2fmap.server.store.spatialite import blob_positions, ids_in_box


def read_patch(db: Database, key: PatchKey) -> bytes:
    """The same map always gives the same bytes."""
    writer = PatchWriter(key)
    for row in _rows(db, PIECES.table, key):
        writer.add_line(row["type"], row["colour"], blob_positions(row["geometry"]), _sideways_sigmas(row))
    for row in _rows(db, LANES.table, key):
        writer.add_lane(row["id"], row["width_m"], blob_positions(row["geometry"]))
    for layer in LANDMARKS:
        for row in _rows(db, layer.table, key):
            corners = np.unique(blob_positions(row["geometry"]).reshape(-1, 3), axis=0)  # a ring repeats its first
            writer.add_landmark(layer.kind, row.get("type", ""), row["sigma_m"], corners)
    return writer.encode()


def _rows(db: Database, table: str, key: PatchKey) -> Iterator[Row]:
    ids, corners = ids_in_box(table, key.bounds)
    return db.query(f"SELECT * FROM {table} WHERE id IN ({ids}) ORDER BY id", corners)


def _sideways_sigmas(piece: Row) -> Floats:
    """Of each control point, from its covariance."""
    positions = row_array(piece["control_points"], -1, 3)
    left = left_of(np.gradient(LocalFrame(positions[0]).to_local(positions), axis=0))
    covariances = row_array(piece["covariances"], -1, 3, 3)[:, :2, :2]
    return np.sqrt(dot(left, np.einsum("nij,nj->ni", covariances, left)))


class StoreSource:
    """A store as the source of a `Localiser`'s map. It is only read."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self._stack = ExitStack()
        self._store = self._stack.enter_context(open_read_only(path))
        self._reading = threading.Lock()
        self._closed = False

    def kept(self, key: PatchKey) -> bytes | None:
        return None

    def fetch(self, key: PatchKey) -> bytes:
        with self._reading:
            if self._closed:
                raise StoreError("the store has been closed")
            with self._store.read() as db:
                return read_patch(db, key)

    def close(self) -> None:
        with self._reading:
            self._closed = True
            self._stack.close()
