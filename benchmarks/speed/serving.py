"""The rows that go through gunicorn, as docs/deployment.md sets it up."""

import gc
import gzip
import json
import random
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np

from b2fmap.formats import encode_drive, parse_drive, read_drive
from b2fmap.server.xyz import Tile
from benchmarks.speed.bench import Bench, Row, seconds
from benchmarks.speed.postgis import running_tipg
from benchmarks.speed.tiles import tiles_on_the_road
from tests.support.processes import Process, eventually, gunicorn, run, session

PROCESSES = 2
THREADS = 4
CONNECTIONS = 16
WARM_RUNS = 2
RUNS = 5
RUN_S = 2
UPLOADS = 8
_TILE_PATH = "/tiles/{}/{}/{}.mvt"


class Load(NamedTuple):
    per_second: float
    p99_ms: float


@contextmanager
def _served(store: Path, **settings: str) -> Iterator[str]:
    with gunicorn(store, PROCESSES, "--threads", THREADS, env=settings) as server:
        server.expect(rf"(?s)(Booting worker.*){{{PROCESSES}}}")
        session().get(f"{server.url}/health").raise_for_status()
        yield server.url


def _admin_token(store: Path) -> str:
    return run("b2fmap", "token", "create", "bench", "--db", store, "--right", "admin").stdout.strip()


def _wrk(template: str, tiles: list[Tile], duration_s: int) -> Load:
    """Asks for the tiles in a seeded order, round and round."""
    server = f"http://{urlsplit(template).netloc}"
    paths = [template.format(*tile).removeprefix(server) for tile in random.Random(0).sample(tiles, len(tiles))]
    options = "-t1", f"-c{CONNECTIONS}", f"-d{duration_s}s", "--timeout=30s", "-H", "Accept-Encoding: gzip"
    script = Path(__file__).with_name("tiles.lua")
    output = run("wrk", *options, "-s", script, server, "--", *paths).stdout
    found = re.search(r"result (\S+) (\S+) 0$", output)
    if not found:
        raise RuntimeError(f"some requests failed:\n{output}")
    return Load(float(found[1]), float(found[2]))


def _loads(templates: list[str], tiles: list[Tile]) -> list[Load]:
    """The medians of several runs in turns, since each run's connections fall unevenly on a server's processes."""
    runs = [[_wrk(template, tiles, RUN_S) for template in templates] for _ in range(WARM_RUNS + RUNS)]
    return [Load(*medians) for medians in np.median(runs[WARM_RUNS:], axis=0)]


def against_tipg(bench: Bench) -> Iterator[Row]:
    """tipg has no cache, and its tiles hold one layer. So the first row is the one that compares like with like."""
    store = bench.built(bench.drives).store
    with (
        running_tipg(bench.tipg, bench.postgis, PROCESSES) as tipg,
        _served(store, B2FMAP_TILE_CACHE_MB="0") as uncached,
        _served(store) as cached,
    ):
        ours = [uncached + _TILE_PATH + "?layers=lane_lines", uncached + _TILE_PATH, cached + _TILE_PATH]
        theirs, alike, whole, kept = (load.per_second for load in _loads([tipg, *ours], tiles_on_the_road(store)))

    def ratio(per_second: float) -> str:
        return f"{per_second / theirs:.1f} times: {per_second:,.0f} against {theirs:,.0f}"

    target = "4 times the requests a second of tipg"
    yield Row("tiles of the lane lines over HTTP, with our cache off", target, ratio(alike), alike >= 4 * theirs)
    yield Row("the same with all layers in ours", "", ratio(whole))
    yield Row("all layers, with our cache on", "", ratio(kept))


def during_a_fusion(bench: Bench) -> Iterator[Row]:
    store = bench.store_of(bench.drives)
    tiles = tiles_on_the_road(store)
    http = session(_admin_token(store))
    with _served(store) as url, Process("b2fmap", "worker", "--db", store) as worker:
        worker.expect("is waiting")
        (idle,) = _loads([url + _TILE_PATH], tiles)
        job = http.post(f"{url}/api/jobs", json={"bbox": [-180, -90, 180, 90]}).headers["Location"]
        eventually(lambda: (state := http.get(job).json())["finished"] or (state["progress"] or {}).get("done"))
        (busy,) = _loads([url + _TILE_PATH], tiles)
        lasted = http.get(job).json()["state"] == "running"
    yield Row(
        "p99 of those tiles while a fusion runs",
        "at most doubles",
        f"{busy.p99_ms / idle.p99_ms:.2f} times: {idle.p99_ms:.1f} ms to {busy.p99_ms:.1f} ms, at"
        f" {idle.per_second:,.0f} and {busy.per_second:,.0f} requests a second"
        + ("" if lasted else "; the fusion ended before the load did"),
        busy.p99_ms <= 2 * idle.p99_ms if lasted else None,
    )


def acknowledgement(bench: Bench) -> Iterator[Row]:
    drives = [read_drive(file) for file in bench.files[:UPLOADS]]
    store = bench.new_path(".sqlite")
    with _served(store) as url:
        http = session(_admin_token(store))
        times = []
        actions = (
            lambda data: http.post(f"{url}/api/drives", data=data).raise_for_status(),
            lambda data: json.loads(gzip.decompress(data)),
            parse_drive,
        )
        gc.freeze()  # or `json.loads` would pay for collections that search all of this process's objects
        for number, drive in enumerate(drives * 2):
            data = encode_drive(replace(drive, id=str(number)), ".json.gz")
            times.append([seconds(action, data) for action in actions])
    ours, bare, checked = 1000 * np.reshape(times, (2, -1, len(actions))).min(axis=0).mean(axis=0)
    yield Row(
        "an upload's acknowledgement",
        "at most 3 times decompressing and parsing it",
        f"{ours:.0f} ms: {ours / bare:.1f} times `gzip` and `json.loads` ({bare:.1f} ms),"
        f" and {ours / checked:.1f} times `parse_drive` ({checked:.1f} ms)",
        ours <= 3 * bare,
    )
