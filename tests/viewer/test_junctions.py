"""Looking at a junction, and at the marks on its lines and lanes."""

import numpy as np
from playwright.sync_api import expect

from tests.support.stores import HOME
from tests.support.viewer_page import middle, view_of
from tests.support.viewer_scene import junction_drives

STROKE = "element => getComputedStyle(element).stroke"


def test_a_junction_shows_its_landmarks_links_colours_turns_and_limits(open_site, visit):
    site = open_site(empty=True)
    site.fuse(*junction_drives())
    features = site.features()
    viewer = visit(site.url, view_of(HOME, 20), viewport={"width": 1600, "height": 900})
    page = viewer.page

    def first(kind, link):
        return next(
            each for each in features.values() if each["properties"]["kind"] == kind and each["properties"][link]
        )

    light = first("traffic_light", "stop_line")
    viewer.click(middle(light))
    expect(viewer.details.get_by_role("heading", level=2)).to_have_text("Traffic light")
    expect(page.locator(".highlight.linked")).to_have_count(1)
    viewer.details.get_by_role("button", name="Stop line").click()
    expect(viewer.details).to_contain_text(f"Id{light['properties']['stop_line']}")
    expect(page.locator(".lane-area.linked")).to_have_count(1)
    viewer.details.get_by_role("button", name="Lane that stops here").click()
    expect(viewer.details).to_contain_text("Speed limit30 km/h")
    page.keyboard.press("Escape")

    crosswalk = first("crosswalk", "lanes")
    (ring,) = crosswalk["geometry"]["coordinates"]
    viewer.click(np.mean(ring[:-1], axis=0))
    expect(viewer.details.get_by_role("heading", level=2)).to_have_text("Crosswalk")

    for label, selector in {"Yellow paint": ".line", "Left turn": "[data-turn=left]"}.items():
        legend = page.locator("#marks li", has_text=label).locator("g").evaluate(STROKE)
        assert legend in page.locator(f"#map {selector}").evaluate_all(f"all => all.map({STROKE})")
    expect(page.locator("#map .limit", has_text="30").first).to_be_visible()

    expect(page.locator("#map [data-layer=crosswalks]").first).to_be_visible()
    page.get_by_role("switch", name="Crosswalks").uncheck()
    expect(page.locator("#map [data-layer=crosswalks]:visible")).to_have_count(0)
    assert viewer.fragment()["crosswalks"] == "0"
