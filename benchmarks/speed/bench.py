"""What the rows share: simulated drives, and builds that are made once however many rows use them."""

import os
import shutil
import subprocess
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import psutil

from b2fmap import Drive, write_drive
from b2fmap.formats import input_files
from b2fmap.simulation import Road, plain_road, signalled_crossroads, simulate_fleet
from benchmarks.speed.postgis import PostGIS, running_postgis
from tests.support.processes import Process

FLEET = 8
SPARSE_FLEET = 2  # on the longest road, which a whole fleet would take minutes for
TOWN_FLEET = 240
WARM_UP_M = 1500
_WATCH_S = 0.2


class Row(NamedTuple):
    work: str
    target: str
    measured: str
    reached: bool | None = None  # None for a figure without a target


@dataclass(frozen=True)
class Build:
    store: Path
    map: Path
    seconds: float
    cpu_s: float
    peak_mb: float  # resident, of the largest process


def seconds(action: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - started


def motorway(length_m: float) -> Road:
    """Three winding lanes that cross the work tiles at a slant. A longer one starts with a shorter one."""
    return plain_road(length_m, heading_deg=70, sway_deg=8, sign_every_m=300)


def _children_cpu_s() -> float:
    return os.times().children_user + os.times().children_system


def _peak_mb(process: psutil.Process) -> float:
    """The highest mark that it or any of its children has reached."""
    marks = [0.0]
    with suppress(psutil.Error, OSError):
        for each in (process, *process.children(recursive=True)):
            status = Path(f"/proc/{each.pid}/status").read_text().splitlines()
            marks += [int(line.split()[1]) * 1024 / 1e6 for line in status if line.startswith("VmHWM")]
    return max(marks)


class Bench(ExitStack):
    def __init__(self, folder: Path, given: Path | None, length_m: float, tipg: Path) -> None:
        super().__init__()
        self.folder, self.given, self.length_m, self.tipg = folder, given, length_m, tipg
        self.given_town: Path | None = None
        self.release: Path | None = None  # the `b2fmap` command of an earlier release
        self._builds: dict[Path, Build] = {}
        self._names = 0

    def new_path(self, suffix: str = "") -> Path:
        self._names += 1
        return self.folder / f"{self._names}{suffix}"

    def written(self, drives: Iterable[Drive], folder: Path | None = None) -> Path:
        folder = folder or self.new_path()
        for drive in drives:
            write_drive(drive, folder / f"{drive.id}.json.gz")
        return folder

    def simulated(self, length_m: float, drives: int = FLEET) -> Path:
        folder = self.folder / f"{drives}-drives-of-{length_m:.0f}-m"
        return folder if folder.exists() else self.written(simulate_fleet(motorway(length_m), drives), folder)

    @property
    def drives(self) -> Path:
        """The folder that was given, or else the simulated motorway's."""
        return self.given or self.simulated(self.length_m)

    @cached_property
    def town(self) -> Path:
        """The folder that was given, or else many simulated drives over one junction."""
        return self.given_town or self.written(simulate_fleet(signalled_crossroads(400), TOWN_FLEET))

    @property
    def files(self) -> list[Path]:
        return input_files([self.drives])

    def run_build(self, drives: Path, *options: object, store: Path | None = None, command: object = "b2fmap") -> Build:
        """`b2fmap build`, from the start of its process to the end."""
        store, map = store or self.new_path(".sqlite"), self.new_path(".geojson")
        started, cpu_s, peak_mb = time.perf_counter(), _children_cpu_s(), 0.0
        with Process(command, "build", drives, "-o", map, "--db", store, *options) as build:
            watched = psutil.Process(build.popen.pid)
            while build.popen.poll() is None:
                peak_mb = max(peak_mb, _peak_mb(watched))
                with suppress(subprocess.TimeoutExpired):
                    build.popen.wait(_WATCH_S)
            if build.popen.returncode:
                raise RuntimeError(build.output)
            return Build(store, map, time.perf_counter() - started, _children_cpu_s() - cpu_s, peak_mb)

    def built(self, drives: Path) -> Build:
        if not self._builds:
            self.run_build(self.simulated(WARM_UP_M))  # Numba compiles at the first run after an installation
        if drives not in self._builds:
            self._builds[drives] = self.run_build(drives)
        return self._builds[drives]

    def store_of(self, drives: Path) -> Path:
        """A copy of their store, for a row to change."""
        return Path(shutil.copy(self.built(drives).store, self.new_path(".sqlite")))

    @cached_property
    def postgis(self) -> PostGIS:
        """A running PostGIS that holds the map of `drives`."""
        return self.enter_context(running_postgis(self.built(self.drives).store))
