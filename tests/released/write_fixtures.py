"""How the files in this folder were written, from simulated drives, by the first release (commit b00afb6).

Never write them again with a later one: they stand for what users have stored.
"""

import hashlib
import json
import logging
import lzma
import subprocess
import sys
import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from interface import flags, signatures

from b2fmap import read_drive, write_drive
from b2fmap.server import create_app
from b2fmap.simulation import RoadLine, paths, plain_road, simulate_fleet

HERE = Path(__file__).parent
PATHS = ("/api/map.geojson", "/api/road-changes", "/api/splines?bbox=5,52,6,53", "/api/drives", "/api/changes?since=1")


def b2fmap(*arguments):
    command = [Path(sys.executable).with_name("b2fmap"), *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def fleets():
    """A road across a work tile's border, before and after its middle line moved."""
    road = plain_road(220, 2, origin=(5.4654, 52.475, 40.0), sign_every_m=90)
    left, middle, right = road.lines
    repainted = replace(road, lines=(left, RoadLine("solid", paths.offset(middle.points, 1.3)), right))
    before = simulate_fleet(road, 3, name="may")
    after = simulate_fleet(repainted, 5, seed=1, name="june", started=datetime(2026, 6, 20, tzinfo=UTC))
    return [replace(drive, vehicle=("van", "bus ü", None)[i % 3]) for i, drive in enumerate(before + after)]


def main(folder):
    store = folder / "map.sqlite"
    rights = {"depot": "upload", "office": "admin", "stolen": "admin"}
    tokens = {name: b2fmap("token", "create", name, "--db", store, "--right", right) for name, right in rights.items()}
    b2fmap("token", "revoke", "stolen", "--db", store)
    client = create_app({"B2FMAP_DATABASE": store}).test_client()

    def ask(method, path, name="office", **options):
        answer = client.open(path, method=method, headers={"Authorization": f"Bearer {tokens[name]}"}, **options)
        assert answer.status_code < 300, answer.text
        return answer

    def work():
        b2fmap("build", files[0], "--db", store, "-o", folder / "map.geojson")

    drives = fleets()
    files = [folder / f"{drive.id}{('.json.gz', '.b2f', '.json')[i % 3]}" for i, drive in enumerate(drives)]
    for drive, file in zip(drives, files):
        write_drive(drive, file)
    for file in files[:-1]:
        ask("POST", "/api/drives", "depot" if "may" in file.name else "office", data=file.read_bytes())
    work()
    ask("DELETE", "/api/drives/june-03")
    work()
    ask("POST", "/api/drives", data=files[-1].read_bytes())  # its job is left waiting

    answers = {path: ask("GET", path).json for path in PATHS}
    ids = [drive["id"] for drive in answers["/api/drives"]["drives"]]
    b2fmap("backup", "--db", store, "-o", folder / "backup.sqlite")
    write_drive(read_drive(files[1]), folder / "compact.json")
    recorded = {
        "tokens": tokens,
        "answers": answers,
        "files": {id: hashlib.sha256(ask("GET", f"/api/drive-files/{id}").data).hexdigest() for id in ids},
        "compact_as_json": json.loads((folder / "compact.json").read_text()),
        "signatures": signatures(),
        "flags": flags(),
        "openapi": ask("GET", "/openapi.json").json,
    }
    (HERE / "drive.b2f").write_bytes(files[1].read_bytes())
    (HERE / "store.sqlite.xz").write_bytes(lzma.compress((folder / "backup.sqlite").read_bytes()))
    (HERE / "recorded.json.xz").write_bytes(lzma.compress(json.dumps(recorded).encode()))


if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
