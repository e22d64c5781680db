"""The rows that time `b2fmap build`."""

import json
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from distributed import LocalCluster

from b2fmap.formats import input_files
from b2fmap.server.jobs.worker import working
from b2fmap.server.store.database import Store, column
from b2fmap.server.store.queue import enqueue
from benchmarks.speed.bench import FLEET, SPARSE_FLEET, WARM_UP_M, Bench, Build, Row
from tests.support.stores import InlineRunner


def whole_build(bench: Bench) -> Iterator[Row]:
    build = bench.built(bench.drives)
    with Store(build.store) as store, store.read() as db:
        summaries = [json.loads(summary) for summary in column(db, "SELECT summary FROM drives")]
    km, driven_s = sum(each["length_m"] for each in summaries) / 1000, sum(each["duration_s"] for each in summaries)
    ratio = driven_s / build.seconds
    yield Row(
        f"`build` of {len(summaries)} drives, {km:.0f} km, {driven_s / 3600:.1f} hours",
        "300 times faster than driven, under 1 GB a process",
        f"{ratio:.0f} times: {build.seconds:.1f} s, {build.cpu_s:.0f} s of CPU, {build.peak_mb:.0f} MB;"
        f" the store takes {build.store.stat().st_size / 1000 / km:.0f} kB a km driven",
        ratio >= 300 and build.peak_mb < 1000,
    )


def _lanes_cpu_s(path: Path) -> float:
    """Take the lanes out of a store, and have them derived, stitched and published again in this process."""
    with Store(path) as store, working(store, InlineRunner()) as worker:
        with store.write() as db:
            db.execute("DELETE FROM lanes")
            db.execute("UPDATE stage_results SET inputs = NULL WHERE stage IN ('lanes', 'stitch')")
            job = enqueue(db, "region", column(db, "SELECT DISTINCT tile FROM excerpts"))
        started = time.process_time()
        worker.run_jobs([job])
        return time.process_time() - started


def lanes_share(bench: Bench) -> Iterator[Row]:
    _lanes_cpu_s(bench.store_of(bench.simulated(WARM_UP_M)))
    lanes_s = _lanes_cpu_s(bench.store_of(bench.drives))
    rest_s = bench.built(bench.drives).cpu_s - lanes_s
    measured = f"{100 * lanes_s / rest_s:.0f} %: {lanes_s:.1f} s of CPU on top of {rest_s:.1f} s"
    yield Row("the lanes in that build", "add at most 25 %", measured, lanes_s <= rest_s / 4)


def ten_times_the_road(bench: Bench) -> Iterator[Row]:
    short, long = (bench.built(bench.simulated(times * bench.length_m, SPARSE_FLEET)) for times in (1, 10))
    slower, larger = long.seconds / short.seconds, long.peak_mb / short.peak_mb
    yield Row(
        f"ten times the road ({bench.length_m / 1000:g} to {bench.length_m / 100:g} km, {SPARSE_FLEET} drives)",
        "at most 11 times the time, and 1.5 times the memory",
        f"{slower:.1f} times: {short.seconds:.1f} s to {long.seconds:.1f} s;"
        f" {larger:.2f} times: {short.peak_mb:.0f} MB to {long.peak_mb:.0f} MB",
        slower <= 11 and larger <= 1.5,
    )


def ten_times_the_drives(bench: Bench) -> Iterator[Row]:
    few, many = (bench.built(bench.simulated(bench.length_m / 7, times * FLEET)).seconds for times in (1, 10))
    yield Row(
        f"ten times the drives ({FLEET} to {10 * FLEET}, on {bench.length_m / 7000:.2g} km)",
        "at most 10 times the time",
        f"{many / few:.1f} times: {few:.1f} s to {many:.1f} s",
        many <= 10 * few,
    )


def dense_town(bench: Bench) -> Iterator[Row]:
    files = input_files([bench.town])
    tenth = bench.new_path()
    tenth.mkdir()
    for file in files[: len(files) // 10]:
        shutil.copy(file, tenth)
    few, many = bench.built(tenth), bench.built(bench.town)
    yield Row(
        f"ten times the drives in a town ({len(files) // 10} to {len(files)})",
        "at most 10 times the time, under 1 GB a process",
        f"{many.seconds / few.seconds:.1f} times: {few.seconds:.1f} s to {many.seconds:.1f} s; {many.peak_mb:.0f} MB",
        many.seconds <= 10 * few.seconds and many.peak_mb < 1000,
    )


def against_a_release(bench: Bench) -> Iterator[Row]:
    if not bench.release:
        yield Row("`build` against an earlier release", "", "not run, as there is no `--release`")
        return
    bench.run_build(bench.simulated(WARM_UP_M), command=bench.release)
    bench.built(bench.simulated(WARM_UP_M))
    for name, drives, turns, wanted in (("motorway", bench.drives, 3, 1.5), ("town", bench.town, 1, 5)):
        commands = ("b2fmap", bench.release)
        times = [[bench.run_build(drives, command=command).seconds for command in commands] for _ in range(turns)]
        now_s, earlier_s = np.median(times, axis=0)
        yield Row(
            f"`build` of the {name}, against the earlier release",
            f"{wanted} times as fast",
            f"{earlier_s / now_s:.2f} times: {now_s:.1f} s against {earlier_s:.1f} s",
            earlier_s >= wanted * now_s,
        )


def _build_on_dask(bench: Bench, workers: int) -> Build:
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=workers, threads_per_worker=1, **local) as cluster:
        # A cluster outlives its jobs, so its workers have their libraries loaded.
        bench.run_build(bench.simulated(WARM_UP_M), "--scheduler", cluster.scheduler_address)
        return bench.run_build(bench.drives, "--scheduler", cluster.scheduler_address)


def on_dask(bench: Bench) -> Iterator[Row]:
    local = bench.built(bench.drives)
    one, two = (_build_on_dask(bench, workers) for workers in (1, 2))
    same = one.map.read_bytes() == two.map.read_bytes() == local.map.read_bytes()
    ratio = one.seconds / two.seconds
    yield Row(
        "`build --scheduler`, two Dask workers against one",
        "1.6 times as fast, and the same map",
        f"{ratio:.2f} times: {two.seconds:.1f} s against {one.seconds:.1f} s;"
        f" the maps {'equal' if same else 'differ from'} the local one byte for byte",
        ratio >= 1.6 and same,
    )
