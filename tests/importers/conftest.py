import tomllib

import pytest

from b2fmap.importers.profile import profile_from_dict
from b2fmap.importers.trip import read_trip


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "trip").mkdir()
    return tmp_path / "trip"


@pytest.fixture
def trip(folder):
    """Reads the folder as a trip, after writing some files into it."""

    def trip(files=None, profile=""):
        for name, content in (files or {}).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trip(folder, profile_from_dict(tomllib.loads(profile)))

    return trip
