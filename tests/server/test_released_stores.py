"""A store that the first release wrote opens whole. Never write `version-1.sqlite.xz` again: add a migration.

It holds three simulated drives, of which the third still waits for its job, and one token.
"""

import hashlib
import lzma
from collections import Counter
from contextlib import closing
from pathlib import Path

from b2fmap.server.store.opening import open_read_only
from tests.support.stores import HOME, Map, assert_same_map, clean_build, decode, tile_of

TOKEN = "b2f_ntZcmxP27vY5xAicwCc8Y3sWq9Hpnu8aqTr0sPAfF3w"  # opens this file only


def test_the_first_releases_store_keeps_its_map_drives_token_and_job(tmp_path):
    path = tmp_path / "old.sqlite"
    path.write_bytes(lzma.decompress(Path(__file__).with_name("version-1.sqlite.xz").read_bytes()))
    with closing(Map(path)) as map:
        features = map.features()
        assert Counter(f["properties"]["kind"] for f in features.values()) == {"lane_line": 3, "lane": 2, "sign": 1}
        assert sum(features) == 29583450389465169
        assert decode(map.tile(tile_of(HOME, 15)).data)["lane_lines"]["features"]

        drives = [map.client(TOKEN).get(f"/api/drive-files/car-0{number}").data for number in range(3)]
        assert hashlib.sha256(drives[0]).hexdigest().startswith("14a4afa7a34dceb6")
        assert map.work()
        assert_same_map(map.features(), clean_build(*drives))


def test_a_backup_of_the_first_release_is_read_without_a_trace(tmp_path):
    path = tmp_path / "old.sqlite"
    written = lzma.decompress(Path(__file__).with_name("version-1.sqlite.xz").read_bytes())
    path.write_bytes(written)
    with open_read_only(path) as store, store.read() as db:
        assert [line["colour"] for line in db.table("lane_lines").rows] == ["unknown"] * 3
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == written
