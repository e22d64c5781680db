"""The rivals: a PostGIS of its own on loopback that holds a store's features, and tipg in front of it."""

import os
import pwd
import shutil
import signal
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import shapely

from b2fmap.server.layers import MAP_LAYERS, Layer
from b2fmap.server.store.database import Store
from b2fmap.server.store.spatialite import blob_shape
from b2fmap.server.tiles.map_tiles import VALUE_TYPES, tile_columns
from b2fmap.server.xyz import BUFFER
from tests.support.processes import Process, run

_SQL_TYPES = {int: "bigint", float: "double precision", str: "text", bool: "boolean"}
# Everything fits in memory. JIT compilation costs more than a tile does.
_SETTINGS = ("listen_addresses=127.0.0.1", "unix_socket_directories=", "shared_buffers=512MB", "jit=off")


def _program(name: str) -> Path:
    """Debian keeps the server's programs off the path."""
    found = shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)
    if not found:
        raise FileNotFoundError(f"PostgreSQL's {name} is missing; `make bench` installs it")
    return Path(found)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@dataclass(frozen=True)
class PostGIS:
    url: str

    def sql(self, script: str) -> str:
        return run("psql", "-XqAt", "-v", "ON_ERROR_STOP=1", self.url, input=script, env={"LC_ALL": "C"}).stdout

    def load(self, store: Store, layer: Layer) -> None:
        """As it suits PostGIS best: the same short pieces, flat, in Web Mercator already, indexed and clustered."""
        name = layer.table
        with store.read() as db:
            rows = list(db.table(layer.tile_table).rows)
        columns = "".join(f'"{field.name}" {_SQL_TYPES[VALUE_TYPES[field.type]]}, ' for field in layer.fields)
        table = [(row["id"], layer.kind, *map(row.get, tile_columns(layer)), _wkb(row)) for row in rows]
        values = "".join("\t".join(map(_copied, row)) + "\n" for row in table)
        self.sql(f"""
            CREATE TABLE {name} (id bigint PRIMARY KEY, kind text, {columns} geom geometry);
            COPY {name} FROM STDIN;\n{values}\\.
            ALTER TABLE {name} ALTER geom TYPE geometry({layer.geometry_type}, 3857)
                USING ST_Transform(ST_SetSRID(geom, 4326), 3857);
            ALTER TABLE {name} ALTER geom SET STORAGE MAIN;
            CREATE INDEX {name}_geom ON {name} USING gist (geom);
            CLUSTER {name} USING {name}_geom;
            VACUUM ANALYZE {name};
        """)


def _copied(value: object) -> str:
    return "\\N" if value is None else str(value).replace("\\", "\\\\")


def _wkb(row: dict[str, Any]) -> str:
    return shapely.force_2d(blob_shape(row["geometry"])).wkb_hex


@contextmanager
def running_postgis(path: Path) -> Iterator[PostGIS]:
    with tempfile.TemporaryDirectory(prefix="b2fmap-postgis-") as folder:
        owner: dict[str, Any] = {"cwd": folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            account = pwd.getpwnam("postgres")
            os.chown(folder, account.pw_uid, account.pw_gid)
            owner |= {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []}
        # A password, for every user of the machine can reach loopback.
        password = os.urandom(16).hex()
        port = _free_port()
        Path(folder, "password").write_text(password)
        login = "--username=bench", "--auth=scram-sha-256", "--pwfile=password"
        run(_program("initdb"), "data", *login, "--encoding=UTF8", "--no-locale", "--no-sync", **owner)
        settings = [f"--{setting}" for setting in (*_SETTINGS, f"port={port}")]
        with Process(_program("postgres"), "-D", "data", *settings, **owner) as server:
            server.expect("ready to accept connections")
            postgis = PostGIS(f"postgresql://bench:{password}@127.0.0.1:{port}/postgres")
            postgis.sql("CREATE EXTENSION postgis")
            with Store(path) as store:
                for layer in MAP_LAYERS:
                    postgis.load(store, layer)
            try:
                yield postgis
            finally:
                server.popen.send_signal(signal.SIGINT)  # the shutdown that does not wait for clients


@contextmanager
def running_tipg(environment: Path, postgis: PostGIS, processes: int) -> Iterator[str]:
    """Gives the template of the lane lines' tile URLs."""
    port = _free_port()
    options = "--host", "127.0.0.1", "--port", port, "--workers", processes, "--no-access-log"
    settings = {"DATABASE_URL": postgis.url, "TIPG_TILE_BUFFER": str(BUFFER)}
    with Process(environment / "bin/python", "-m", "uvicorn", "tipg.main:app", *options, env=settings) as server:
        server.expect(rf"(?s)(Application startup complete.*){{{processes}}}")
        yield f"http://127.0.0.1:{port}/collections/public.lane_lines/tiles/WebMercatorQuad/{{}}/{{}}/{{}}"
