"""Which of a tile's passes the stages read at all, so that the ten thousandth costs what the three hundredth did.

Every rule takes the newest few of some group. So the choice stays the same when passes that it left out are deleted.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from b2fmap.arrays import Floats, Ints, Mask
from b2fmap.geometry.grid import WorkTile
from b2fmap.pipeline.excerpts import Excerpt
from b2fmap.scene.stations import STATION_STEP_M

CELLS_A_SIDE = 8  # of about 140 m
HEADINGS = 4
PRECISE_M = 0.3  # a sigma that only corrected GNSS states
_LEAST_IN_CELL_M = 50.0  # a pass that only clips a cell does not cover it
_DAY_S = 86_400.0

PASS = np.dtype(
    [
        ("date", "<f8"),  # zero for a wrong clock
        ("drive", "<i8"),  # hashes
        ("vehicle", "<i8"),
        ("precise", "?"),
        ("cells", "u1", (CELLS_A_SIDE**2 * HEADINGS // 8,)),  # a bit for each cell and heading that it covers
    ]
)


@dataclass(frozen=True)
class Quota:
    passes: int
    of_one_vehicle: int


TILE = Quota(192, 32)  # these give the position. With more, the error that all receivers share would rule.
CELL = (Quota(16, 16), Quota(16, 3))  # side streets keep theirs: the newest, and those of several vehicles
PRECISE = Quota(4, 2)  # in each cell, however old
EACH_AGE = Quota(2, 2)  # in each cell, which keeps changes of the road on record


def age_classes(age_s: Floats) -> Ints:
    """Ages in powers of four days."""
    return (np.log1p(age_s / _DAY_S) / np.log(4)).astype(np.intp)


def _hashed(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest(), signed=True)


def summarise(excerpt: Excerpt) -> np.void:
    """An excerpt's row of `PASS`."""
    stations = excerpt.stations
    west, south, east, north = WorkTile(excerpt.tile).bounds
    longitude, latitude, _ = stations["position"].T
    shares = np.array([(longitude - west) % 360 / (east - west), (latitude - south) / (north - south)])
    column, row = np.minimum(shares * CELLS_A_SIDE, CELLS_A_SIDE - 1).astype(np.intp)
    eastward, northward, _ = stations["forward_enu"].T
    heading = np.rint(np.arctan2(northward, eastward) / (2 * np.pi) * HEADINGS).astype(np.intp) % HEADINGS
    counts = np.bincount((column * CELLS_A_SIDE + row) * HEADINGS + heading, minlength=CELLS_A_SIDE**2 * HEADINGS)
    cells = np.packbits(counts >= min(_LEAST_IN_CELL_M / STATION_STEP_M, counts.max()))
    vehicle = f"vehicle {excerpt.vehicle}" if excerpt.vehicle else f"drive {excerpt.drive}"
    date = 0.0 if excerpt.wrong_clock else excerpt.started
    precise = np.median(stations["sigma_m"][:, 0]) < PRECISE_M
    return np.array([(date, _hashed(excerpt.drive), _hashed(vehicle), precise, cells)], PASS)[0]


def _among_first(count: int, group: Ints) -> Mask:
    order = np.argsort(group, kind="stable")
    first = np.zeros(len(group), bool)
    first[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order]) < count
    return first


def _taken(quota: Quota, newest_first: Ints, group: Ints, vehicle: Ints) -> Ints:
    """The passes that fill a quota in each group."""
    eligible = _among_first(quota.of_one_vehicle, group * len(vehicle) + vehicle[newest_first])
    return newest_first[eligible][_among_first(quota.passes, group[eligible])]


def shortlist(passes: NDArray[np.void]) -> Mask:
    """Which of one tile's passes, rows of `PASS` in any order, bear on the map."""
    if len(passes) <= TILE.of_one_vehicle:
        return np.ones(len(passes), bool)
    vehicle = np.unique(passes["vehicle"], return_inverse=True)[1]
    newest_first = np.lexsort([passes["drive"], -passes["date"]])
    chosen = np.zeros(len(passes), bool)
    chosen[_taken(TILE, newest_first, np.zeros_like(newest_first), vehicle)] = True

    rank, cell = np.nonzero(np.unpackbits(passes["cells"][newest_first], axis=1))
    covering = newest_first[rank]
    for quota in CELL:
        chosen[_taken(quota, covering, cell, vehicle)] = True
    precise = passes["precise"][covering]
    chosen[_taken(PRECISE, covering[precise], cell[precise], vehicle)] = True
    age = age_classes(passes["date"].max() - passes["date"][covering])
    chosen[_taken(EACH_AGE, covering, cell * (age.max() + 1) + age, vehicle)] = True
    return chosen
