import shutil
import threading
from contextlib import ExitStack, closing, contextmanager

import pytest
from werkzeug.serving import make_server

from b2fmap.server.store import queue
from b2fmap.server.store.backup import back_up
from b2fmap.server.store.opening import open_store
from tests.support.stores import AWAY, Map, fleet


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    return open_store(tmp_path_factory.mktemp("stores") / "empty.sqlite").path


@pytest.fixture(scope="session")
def fused_store(empty_store):
    """Three drives on a bend that crosses a work tile's border, and one far from them. It has no token."""
    with closing(Map(shutil.copy(empty_store, empty_store.with_name("fusing.sqlite")))) as map:
        map.fuse(*fleet(3, 900, radius_m=2000), *fleet(1, origin=AWAY, name="far"))
        with map.store.write() as db:
            db.execute("DELETE FROM tokens")
        back_up(map.path, empty_store.with_name("fused.sqlite"))
    return empty_store.with_name("fused.sqlite")


@pytest.fixture
def open_map(tmp_path, empty_store):
    """Opens a copy of a store, by default an empty one, with some settings."""
    with ExitStack() as stack:

        def open(store=empty_store, **config):
            path = shutil.copy(store, tmp_path / f"map{len(list(tmp_path.iterdir()))}.sqlite")
            return stack.enter_context(closing(Map(path, **config)))

        yield open


@pytest.fixture
def empty(open_map):
    return open_map()


@pytest.fixture
def fused(open_map, fused_store):
    return open_map(fused_store)


@pytest.fixture
def quick_retries(monkeypatch):
    monkeypatch.setattr(queue, "RETRY_DELAYS_S", (0, 0))


@pytest.fixture
def listening():
    """Puts a WSGI app on a loopback port for clients in other processes, and gives its URL."""

    @contextmanager
    def serving(app):
        server = make_server("127.0.0.1", 0, app, threaded=True)
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield f"http://127.0.0.1:{server.port}"
        server.shutdown()

    with ExitStack() as stack:
        yield lambda app: stack.enter_context(serving(app))
