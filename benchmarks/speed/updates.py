"""The rows that send one more drive to `b2fmap serve`, and wait until a tile shows it."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from b2fmap import Drive
from b2fmap.formats import encode_drive
from b2fmap.simulation import simulate_fleet
from b2fmap.simulation.fleet import DEFAULT_START
from benchmarks.speed.bench import SPARSE_FLEET, Bench, Row, motorway
from tests.support.processes import serve, session, wait_for_jobs
from tests.support.stores import tile_of

DRIVE_M = 1000
TRIALS = 5
BUSY_TRIALS = 3
BUSY_DRIVES = (200, 2000)
BUSY_VEHICLES = 100
_ZOOM = 15
_POLL_S = 0.04
_PATIENCE_S = 120
_NO_RATE_LIMIT = {"B2FMAP_UPLOADS_PER_MINUTE": "0"}  # the drives that `build` has just stored would count


def _seconds_to_changed_tile(url: str, drive: Drive) -> float:
    http = session()
    data = encode_drive(drive, ".json.gz")
    tile = "{}/tiles/{}/{}/{}.mvt".format(url, *tile_of(drive.poses.position[len(drive.poses.t) // 2], _ZOOM))
    before = http.get(tile).headers["ETag"]
    started = time.perf_counter()
    http.post(f"{url}/api/drives", data=data).raise_for_status()
    while http.get(tile).headers["ETag"] == before:
        if time.perf_counter() > started + _PATIENCE_S:
            raise TimeoutError(f"{drive.id} did not change {tile}")
        time.sleep(_POLL_S)
    return time.perf_counter() - started


def _median_seconds(stores: Sequence[Path], drives: Sequence[Sequence[Drive]]) -> list[float]:
    """For each store and its drives. The servers take turns, and each one's first drive only warms it up."""
    with ExitStack() as stack:
        urls = [stack.enter_context(serve(store, env=_NO_RATE_LIMIT)).url for store in stores]
        times = []
        for turn in zip(*drives):
            for url, drive in zip(urls, turn):
                times.append(_seconds_to_changed_tile(url, drive))
                wait_for_jobs(url)
    return np.median(np.reshape(times, (-1, len(stores)))[1:], axis=0).tolist()


def _short_drives(length_m: float) -> list[Drive]:
    """Spread along the motorway, since the cost depends on how a drive lies across the work tiles."""
    road = motorway(length_m)
    drives = []
    for number, start in enumerate(np.linspace(0, length_m - DRIVE_M, TRIALS + 3).astype(int)[1:-1]):
        stretch = replace(road, routes=(road.routes[number % len(road.routes)][start : start + DRIVE_M],))
        drives += simulate_fleet(stretch, 1, seed=1 + number, started=DEFAULT_START + timedelta(days=1))
    return drives


def _seconds_as_first(store: Path, drive: Drive) -> float:
    """Sent the moment that `serve` has printed its URL."""
    with serve(store) as server:
        return _seconds_to_changed_tile(server.url, drive)


def new_drive(bench: Bench) -> Iterator[Row]:
    drives = bench.simulated(bench.length_m)
    rebuild_s = bench.built(drives).seconds
    short = _short_drives(bench.length_m)
    (update_s,) = _median_seconds([bench.store_of(drives)], [short])
    first_s = float(np.median([_seconds_as_first(bench.store_of(drives), drive) for drive in short[1:]]))
    rows = (
        ("a new 1 km drive, from POST to changed tile", update_s, 0.08),
        ("the same as a server's first", first_s, 0.1),
    )
    for work, taken_s, share in rows:
        yield Row(
            work,
            f"under {share} of the {bench.length_m / 1000:g} km rebuild",
            f"{taken_s / rebuild_s:.3f} of it: {taken_s:.2f} s against {rebuild_s:.1f} s",
            taken_s < share * rebuild_s,
        )


def new_drive_in_a_large_map(bench: Bench) -> Iterator[Row]:
    stores = [bench.store_of(bench.simulated(times * bench.length_m, SPARSE_FLEET)) for times in (1, 10)]
    small, large = _median_seconds(stores, [_short_drives(bench.length_m)] * 2)
    yield Row(
        "the same in a map ten times the size",
        "within 20 %",
        f"{100 * (large / small - 1):+.0f} %: {small:.2f} s to {large:.2f} s",
        large <= 1.2 * small,
    )


def _store_bytes(store: Path) -> int:
    with closing(sqlite3.connect(store)) as db:
        (size,) = db.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size").fetchone()
    return size


def late_drive(bench: Bench) -> Iterator[Row]:
    ends = [middle + BUSY_TRIALS // 2 for middle in BUSY_DRIVES]
    vehicles = [f"car-{number}" for number in range(BUSY_VEHICLES)]
    fleet = simulate_fleet(motorway(DRIVE_M), ends[-1], vehicles=vehicles)
    stores = [bench.built(bench.written(fleet[: end - BUSY_TRIALS - 1])).store for end in ends]
    early, late = _median_seconds(stores, [fleet[end - BUSY_TRIALS - 1 : end] for end in ends])
    yield Row(
        f"the {BUSY_DRIVES[1]:,}th drive on a 1 km road",
        f"at most 1.5 times the {BUSY_DRIVES[0]}th",
        f"{late / early:.2f} times: {late:.2f} s against {early:.2f} s",
        late <= 1.5 * early,
    )
    size_kb = _store_bytes(stores[-1]) / (len(fleet) * DRIVE_M)
    yield Row("that store, for each km driven", "", f"{size_kb:.1f} kB")
