"""The rows that send one more drive to `b2fmap serve`, and wait until a tile shows it."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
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
TRIALS, BUSY_TRIALS = 5, 3
_ZOOM, _POLL_S, _PATIENCE_S = 15, 0.04, 120


def _seconds_to_changed_tile(url: str, drive: Drive) -> float:
    http, data = session(), encode_drive(drive, ".json.gz")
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
        urls = [stack.enter_context(serve(store)).url for store in stores]
        times = []
        for turn in zip(*drives):
            for url, drive in zip(urls, turn):
                times.append(_seconds_to_changed_tile(url, drive))
                wait_for_jobs(url)
    return np.median(np.reshape(times, (-1, len(stores)))[1:], axis=0).tolist()


def _short_drives(length_m: float) -> list[Drive]:
    """Spread along the motorway, since the cost depends on how a drive lies across the work tiles."""
    road, drives = motorway(length_m), []
    for number, start in enumerate(np.linspace(0, length_m - DRIVE_M, TRIALS + 3).astype(int)[1:-1]):
        stretch = replace(road, routes=(road.routes[number % len(road.routes)][start : start + DRIVE_M],))
        drives += simulate_fleet(stretch, 1, seed=1 + number, started=DEFAULT_START + timedelta(days=1))
    return drives


def new_drive(bench: Bench) -> Iterator[Row]:
    drives = bench.simulated(bench.length_m)
    rebuild_s = bench.built(drives).seconds
    (update_s,) = _median_seconds([bench.store_of(drives)], [_short_drives(bench.length_m)])
    yield Row(
        "a new 1 km drive, from POST to changed tile",
        f"under a tenth of the {bench.length_m / 1000:g} km rebuild",
        f"{update_s / rebuild_s:.3f} of it: {update_s:.2f} s against {rebuild_s:.1f} s",
        update_s < rebuild_s / 10,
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


def late_drive(bench: Bench) -> Iterator[Row]:
    fleet = simulate_fleet(motorway(DRIVE_M), 200 + BUSY_TRIALS // 2)
    ends = [middle + BUSY_TRIALS // 2 for middle in (50, 200)]
    stores = [bench.built(bench.written(fleet[: end - BUSY_TRIALS - 1])).store for end in ends]
    early, late = _median_seconds(stores, [fleet[end - BUSY_TRIALS - 1 : end] for end in ends])
    yield Row(
        "the 200th drive on a 1 km road",
        "at most 1.5 times the 50th",
        f"{late / early:.2f} times: {late:.2f} s against {early:.2f} s",
        late <= 1.5 * early,
    )
