import os
import shutil
import threading
from contextlib import ExitStack, closing

import pytest
from playwright.sync_api import expect, sync_playwright
from werkzeug.serving import WSGIRequestHandler, make_server

from b2fmap.server.store.backup import back_up
from b2fmap.server.store.opening import open_store
from tests.support import viewer_scene as scene
from tests.support.stores import Map
from tests.support.viewer_page import TIMEOUT_MS, Viewer

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    """Not for the session: Playwright's event loop would stay in the way of other folders' tests."""
    wanted = os.environ.get("B2FMAP_CHROMIUM", "chromium")
    if not (chromium := shutil.which(wanted)):
        pytest.fail(f"{wanted} was not found. Install Chromium, or name it in B2FMAP_CHROMIUM.", pytrace=False)
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=FLAGS) as browser:
        yield browser


@pytest.fixture(scope="session")
def scene_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("viewer")
    open_store(folder / "fusing.sqlite").close()
    with closing(Map(folder / "fusing.sqlite")) as map:
        map.fuse(*scene.drives())
        back_up(map.path, folder / "scene.sqlite")
    return folder / "scene.sqlite"


class Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


class Site(Map):
    """The real app on a loopback port. Its jobs wait until the test calls `work`."""

    def __init__(self, path, **config):
        super().__init__(path, **config)
        self.port = 0
        self.start()
        self.url = f"http://127.0.0.1:{self.port}{config.get('url_prefix', '')}/"

    def start(self):
        self.server = make_server("127.0.0.1", self.port, self.app, threaded=True, request_handler=Quiet)
        self.port = self.server.port
        self.thread = threading.Thread(target=self.server.serve_forever, args=[0.02])
        self.thread.start()

    def stop(self):
        self.server.shutdown()
        self.thread.join()

    def close(self):
        self.stop()
        super().close()


@pytest.fixture
def open_site(scene_store, tmp_path):
    with ExitStack() as stack:

        def open(empty=False, **config):
            path = tmp_path / "map.sqlite"
            if not empty:
                shutil.copy(scene_store, path)
            return stack.enter_context(closing(Site(path, **config)))

        yield open


@pytest.fixture
def site(open_site):
    return open_site()


@pytest.fixture
def visit(browser):
    """Opens a page. Every test also checks that it threw nothing, ran no user's text and stayed below its URL."""
    viewers = []

    def open(url, fragment="", **options):
        context = browser.new_context(**{"viewport": {"width": 1200, "height": 700}} | options)
        viewers.append(Viewer(context.new_page(), url))
        viewers[-1].page.goto(url + fragment)
        return viewers[-1]

    yield open
    for viewer in viewers:
        injected = viewer.page.locator("img[src=x]").count()
        viewer.page.context.close()
        assert not injected
        assert viewer.errors == []
        assert [url for url in viewer.requests if not url.startswith(viewer.url)] == []


@pytest.fixture
def viewer(site, visit):
    """The scene as everybody sees it."""
    viewer = visit(site.url)
    viewer.wait_for_lines()
    return viewer


@pytest.fixture
def admin(site, viewer):
    viewer.sign_in(site.token("office", "admin"))
    return viewer
