"""The rows that need no map."""

import sys
import time
from collections.abc import Iterator

import numpy as np

from b2fmap.arrays import Floats
from b2fmap.fusion.overlap import find_overlaps, fuse_pair
from b2fmap.geometry.spline import Spline
from benchmarks.paper import algorithm_1
from benchmarks.speed.bench import Bench, Row, seconds
from tests.support.curves import curve, dense, distance_m, of_points
from tests.support.processes import run

PAIRS = 5
NOISE_M = 0.1


def _bends(east: Floats) -> Floats:
    return 20 * np.sin(east / 150)


def _fuse(host: Spline, guest: Spline) -> Spline:
    (overlap,) = find_overlaps(host, guest)
    return fuse_pair(host, guest, overlap)[0]


def fusion(_: Bench) -> Iterator[Row]:
    rng, truth = np.random.default_rng(0), curve(-20, 1020, _bends)
    exact = curve(0, 1000, _bends).points
    pairs = [[of_points(exact + rng.normal(0, NOISE_M, exact.shape), NOISE_M) for _ in "ab"] for _ in range(PAIRS)]
    error_mm, time_ms = {}, {}
    _fuse(*(line[:] for line in pairs[0]))  # loads the kernels; `[:]` keeps its search tree from the timed run
    for method in (_fuse, algorithm_1):
        errors, times = [], []
        for pair in pairs:
            started = time.perf_counter()
            fused = method(*pair)
            times.append(time.perf_counter() - started)
            errors.append(distance_m(dense(fused), truth).mean())
        error_mm[method], time_ms[method] = 1000 * np.mean(errors), 1000 * np.median(times)
    ratio = time_ms[algorithm_1] / time_ms[_fuse]
    yield Row(
        "fusing two 1 km splines",
        "50 times faster than the literal Algorithm 1, and no less accurate",
        f"{ratio:.0f} times: {time_ms[_fuse]:.1f} ms against {time_ms[algorithm_1]:.0f} ms;"
        f" {error_mm[_fuse]:.1f} mm from the truth against {error_mm[algorithm_1]:.1f} mm",
        ratio >= 50 and error_mm[_fuse] <= error_mm[algorithm_1],
    )


def help_text(_: Bench) -> Iterator[Row]:
    commands = ("b2fmap", "--help"), (sys.executable, "-c", "import flask")
    ours, flask = 1000 * np.median([[seconds(run, *command) for command in commands] for _ in range(11)], axis=0)
    measured = f"{ours / flask:.2f} times: {ours:.0f} ms against {flask:.0f} ms"
    yield Row("`b2fmap --help`", "at most 1.5 times `import flask`", measured, ours <= 1.5 * flask)
