"""The viewer's page, as its tests handle it."""

import io
import math
from urllib.parse import parse_qs, urlsplit

import numpy as np
from PIL import Image
from playwright.sync_api import expect

TIMEOUT_MS = 30_000


def mercator(lon, lat):
    return np.array([lon / 360, -math.asinh(math.tan(math.radians(lat))) / (2 * math.pi)])


def find(site, type):
    """The map's feature of this type."""
    (feature,) = [each for each in site.features().values() if each["properties"].get("type") == type]
    return feature


def middle(feature):
    coordinates = np.reshape(feature["geometry"]["coordinates"], (-1, 3))
    return (coordinates[0] + coordinates[-1]) / 2 if len(coordinates) < 3 else coordinates[len(coordinates) // 2]


def view_of(position, zoom):
    return f"#map={zoom}/{position[1]:.9f}/{position[0]:.9f}"


class Viewer:
    def __init__(self, page, url):
        self.page, self.url = page, url
        self.errors, self.requests = [], []
        page.set_default_timeout(TIMEOUT_MS)
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("console", lambda line: "Content Security" in line.text and self.errors.append(line.text))
        page.on("request", lambda request: self.requests.append(request.url))
        self.details, self.notices = page.locator("#details"), page.locator("#notices")
        self.uploads, self.welcome = page.locator("#uploads"), page.locator("#welcome")

    def lines(self, type=None, stage="fused"):
        return self.page.locator(f".stage-{stage}:not([hidden]) .line" + (f"[data-type={type}]" if type else ""))

    def wait_for_lines(self, type=None, stage="fused"):
        expect(self.lines(type, stage).first).to_be_attached()

    def fragment(self):
        return {
            key: values[0] for key, values in parse_qs(urlsplit(self.page.evaluate("location.href")).fragment).items()
        }

    def view(self):
        """Zoom, latitude and longitude."""
        return tuple(map(float, self.fragment()["map"].split("/")))

    def pixel(self, position):
        """Where a position belongs in the window, going by the URL alone."""
        zoom, lat, lon = self.view()
        size = self.page.viewport_size
        from_centre = (mercator(*position[:2]) - mercator(lon, lat)) * 256 * 2**zoom
        return (from_centre + np.array([size["width"], size["height"]]) / 2).tolist()

    def click(self, position):
        """Clicks until the details open, since the position's tile may be the last to come."""
        for _ in range(100):
            self.page.mouse.click(*self.pixel(position))
            if self.details.is_visible():
                return
            self.page.wait_for_timeout(100)
        raise AssertionError(f"nothing to click at {position}")

    def column(self, x, y, reach):
        """The brightness, 0 to 255, of the pixels above and below a point."""
        clip = {"x": round(x), "y": round(y) - reach, "width": 1, "height": 2 * reach}
        return np.asarray(Image.open(io.BytesIO(self.page.screenshot(clip=clip))).convert("L"))[:, 0]

    def come_back(self):
        """Returning to the tab makes the page ask the server at once, which spares the wait for its timer."""
        self.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")

    def choose(self, name):
        self.page.get_by_role("radio", name=name).check()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()
        return self.page.get_by_role("tabpanel", name=name)

    def enter_token(self, token):
        self.page.get_by_label("Token", exact=True).fill(token)
        self.page.keyboard.press("Enter")

    def sign_in(self, token):
        self.page.get_by_role("button", name="Access token").click()
        self.enter_token(token)
        expect(self.page.get_by_role("dialog")).to_be_hidden()

    def drop(self, path):
        """Drags a file or folder in from outside the browser."""
        devtools = self.page.context.new_cdp_session(self.page)
        data = {"items": [], "files": [str(path)], "dragOperationsMask": 1}
        for type in ("dragEnter", "dragOver", "dragOver", "drop"):
            devtools.send("Input.dispatchDragEvent", {"type": type, "x": 600, "y": 300, "data": data})

    def pick(self, files):
        with self.page.expect_file_chooser() as chooser:
            self.page.get_by_role("button", name="Upload", exact=True).click()
        chooser.value.set_files([{"name": name, "mimeType": "", "buffer": data} for name, data in files.items()])
