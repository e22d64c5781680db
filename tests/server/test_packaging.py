"""A wheel without the extras, and an install from a git URL with them, both work far from the source."""

import json
import os
import shutil
import sys
import sysconfig
import tomllib
import venv
from itertools import chain
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.processes import ROOT, Process, run, session, write_drives
from tests.support.stores import assert_same_map, by_id, clean_build, fleet

PIP = (sys.executable, "-m", "pip", "--disable-pip-version-check")
OFFLINE = ("--no-deps", "--no-index", "--no-build-isolation")
EXTRAS = ("asammdf", "can", "cantools", "capnp", "dask", "distributed", "matplotlib", "openpilot_logging", "rosbags")


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The working tree as a repository of its own."""
    copy = tmp_path_factory.mktemp("source")
    for name in ("b2fmap", "server", "migrations", "static"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "requirements.txt", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    identity = "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Snapshot"]):
        run("git", *command, cwd=copy)
    return copy


def install(requirement, folder, without=()):
    """Into a new environment that borrows this one's dependencies, but not its editable install."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    hiding = f"import sys; sys.modules.update(dict.fromkeys({without!r}))"
    (packages / "dependencies.pth").write_text(f"{sysconfig.get_path('purelib')}\n{hiding}")
    run(*PIP, "--python", folder / "bin/python", "install", *OFFLINE, "--no-compile", "-I", requirement, cwd=folder)
    assert {path.name.partition("-")[0] for path in packages.iterdir()} == {"b2fmap", "dependencies.pth"}
    # Numba checks its cache against the source, and compiling again would take longer than all the rest.
    for cached in (ROOT / "b2fmap").rglob("*.nb[ic]"):
        target = packages / cached.relative_to(ROOT)
        os.makedirs(target.parent, exist_ok=True)
        shutil.copy(cached, target)
    return folder / "bin/b2fmap"


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_builds_a_map_and_runs_the_demo(source, tmp_path, origin):
    expected = clean_build(*fleet())
    if origin == "wheel":
        run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
    requirement = next(tmp_path.glob("*.whl")) if origin == "wheel" else f"git+{source.as_uri()}"
    command = install(requirement, tmp_path / "env", without=EXTRAS if origin == "wheel" else ())
    elsewhere = write_drives(tmp_path / "elsewhere", fleet())

    run(command, "build", ".", "-o", "map.geojson", "--processes", 1, cwd=elsewhere)
    assert_same_map(by_id(json.loads((elsewhere / "map.geojson").read_text())), expected)

    with Process(command, "demo", "--port", 0, cwd=elsewhere) as demo:
        url, http = demo.url, session()
        for file in (source / "static").rglob("*.*"):
            assert http.get(f"{url}/static/{file.relative_to(source / 'static')}").content == file.read_bytes()
        assert "<html" in http.get(url).text
        demo.expect(r"Uploaded \d+ simulated drives")
        if origin == "wheel":  # once is enough for the longest part
            demo.expect("The map is ready")
            assert len(http.get(f"{url}/api/map.geojson").json()["features"]) > 30


def test_the_lock_pins_every_requirement_within_its_bounds_and_names_no_place():
    lock = (ROOT / "constraints.txt").read_text()
    pins = [Requirement(line) for line in lock.splitlines() if not line.startswith("#")]
    versions = {canonicalize_name(pin.name): specifier.version for pin in pins for specifier in pin.specifier}
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    lines = [line.partition("#")[0] for line in (ROOT / "requirements.txt").read_text().splitlines()]
    for wanted in map(Requirement, filter(None, chain(lines, *extras.values()))):
        assert wanted.name == "b2fmap" or versions[canonicalize_name(wanted.name)] in wanted.specifier, wanted
    assert "/" not in lock
