"""Looking at the map."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.stores import fleet
from tests.support.viewer_page import find, middle, view_of
from tests.support.viewer_scene import MARKUP

STROKE = "element => getComputedStyle(element).stroke"
LEGEND = """(items) =>
    Object.fromEntries(items.map((li) => [li.textContent, getComputedStyle(li.querySelector("g")).stroke]))"""
TEXT_COLOURS = """() => [...document.querySelectorAll(".card *")]
    .filter((each) => each.checkVisibility({ opacityProperty: true }))
    .filter((each) => [...each.childNodes].some((node) => node.nodeType === Node.TEXT_NODE && node.data.trim()))
    .map((each) => {
        let under = each;
        while (getComputedStyle(under).backgroundColor === "rgba(0, 0, 0, 0)") under = under.parentElement;
        return [getComputedStyle(each).color, getComputedStyle(under).backgroundColor];
    })"""


def contrast(*colours):
    """WCAG's ratio of two CSS `rgb(...)` colours."""
    rgb = np.array([re.findall(r"\d+", colour)[:3] for colour in colours], dtype=float) / 255
    luminance = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4) @ [0.2126, 0.7152, 0.0722]
    return (luminance.max() + 0.05) / (luminance.min() + 0.05)


def test_it_opens_on_the_data_under_a_prefix_and_a_clicked_line_tells_its_properties(open_site, visit):
    site = open_site(url_prefix="/maps/lanes")
    viewer = visit(site.url)
    viewer.wait_for_lines()
    features = site.get("/maps/lanes/api/map.geojson")["features"]
    (id,) = [each["id"] for each in features if each["properties"].get("type") == "dashed"]
    line = site.get(f"/maps/lanes/api/features/{id}")
    (west, _), (east, _) = (viewer.pixel(line["geometry"]["coordinates"][end]) for end in (0, -1))
    assert 344 < min(west, east) < max(west, east) < 1200 and abs(east - west) > 600

    viewer.click(middle(line))
    expect(viewer.details.get_by_role("heading", level=2)).to_have_text("Dashed")
    expect(viewer.details).to_contain_text(f"Drives{line['properties']['drives']}")
    shown_cm = re.search(r"Uncertainty σ(\d+) cm", viewer.details.text_content())[1]
    assert int(shown_cm) == pytest.approx(100 * line["properties"]["sigma_m"], abs=0.51)
    expect(viewer.page.locator(".control-point")).to_have_count(len(line["control_points"]))
    viewer.details.get_by_text(f"{len(line['control_points'])} control points").click()
    expect(viewer.details.get_by_role("row").nth(1)).to_contain_text(f"{line['control_points'][0][0]:.7f}")
    viewer.page.mouse.click(500, 620)
    expect(viewer.details).to_be_hidden()
    expect(viewer.page.locator(".control-point")).to_have_count(0)


def test_lines_have_their_types_strokes_and_signs_their_faces(site, viewer):
    def strokes(type):
        """From north to south, which is left to right on this road: whether each stroke is dashed."""
        paths = viewer.lines(type).first.locator("path").all()
        paths.sort(key=lambda path: path.bounding_box()["y"])
        return [path.get_attribute("stroke-dasharray") is not None for path in paths]

    eastwards = np.diff(find(site, "solid_solid")["geometry"]["coordinates"], axis=0)[0, 0] > 0
    assert eastwards
    assert strokes("dashed") == [True]
    assert strokes("solid_solid") == [False, False]
    assert strokes("solid_dashed") == [False, True]
    widths = {type: viewer.lines(type).first.locator("path").first for type in ("curbstone", "dashed")}
    assert float(widths["curbstone"].get_attribute("stroke-width")) > float(
        widths["dashed"].get_attribute("stroke-width")
    )

    face = viewer.page.locator(".sign .face", has_text="50")
    expect(face).to_be_visible()
    viewer.click(middle(find(site, MARKUP)))
    expect(viewer.details.get_by_role("heading", level=2)).to_have_text(MARKUP)
    expect(viewer.page.locator(".uncertainty")).to_have_count(1)
    viewer.page.get_by_role("switch", name="Signs").uncheck()
    expect(face).to_be_hidden()


def test_at_zoom_23_a_line_is_sharp_in_its_place_and_its_band_reaches_two_sigmas(site, visit):
    line = find(site, "solid_solid")
    viewer = visit(site.url, view_of(middle(line), 23))
    viewer.click(middle(line))
    expect(viewer.page.locator(".uncertainty")).to_be_attached()
    assert viewer.view()[0] == 23
    px_per_m = 256 * 2**23 / (40_075_017 * np.cos(np.radians(middle(line)[1])))
    width_px = viewer.page.locator(".uncertainty").evaluate("""band => {
        const toBand = band.getScreenCTM().inverse();
        const inside = (_, y) => band.isPointInFill(new DOMPoint(600, y).matrixTransform(toBand));
        return Array.from({ length: 700 }).filter(inside).length;
    }""")
    assert width_px / px_per_m == pytest.approx(4 * line["properties"]["sigma_m"], rel=0.15)

    viewer.page.keyboard.press("Escape")
    viewer.page.mouse.click(500, 690)
    brightness = viewer.column(600, 350, 30)
    assert 8 <= (brightness > 190).sum() <= 14  # two strokes of 6 pixels
    assert ((brightness > 60) & (brightness < 190)).sum() <= 4  # at most one blended pixel at each edge
    assert np.flatnonzero(brightness > 120).mean() == pytest.approx(29.5, abs=2.5)


def test_each_colouring_agrees_with_its_legend_and_stands_out(site, viewer):
    assert 0.5 <= find(site, "dashed")["properties"]["sigma_m"] < 1
    surface = viewer.page.locator(".surface").first.evaluate(STROKE)
    for name, label in {"Uncertainty": "50 cm–1 m", "Drives": "5–9", "Age": "1–7 days", "Type": "Dashed"}.items():
        viewer.choose(name)
        legend = viewer.page.locator("#legend li").evaluate_all(LEGEND)
        assert viewer.lines("dashed").first.evaluate(STROKE) == legend[label]
        assert len(set(legend.values())) == 6
        assert min(contrast(colour, surface) for colour in legend.values()) >= 3


def test_the_stages_show_drives_as_they_came_and_aligned(site, admin):
    def spread_px(stage):
        admin.choose(stage.title())
        admin.wait_for_lines("solid_solid", stage)
        tops = admin.lines("solid_solid", stage).evaluate_all("all => all.map((g) => g.getBoundingClientRect().top)")
        return np.ptp(tops)

    assert spread_px("uploaded") > 2 * spread_px("aligned")
    expect(admin.lines()).to_have_count(0)
    track = admin.page.locator(".stage-aligned .track").first
    expect(track).to_have_css("display", "none")
    admin.page.get_by_role("switch", name="Vehicle tracks").check()
    expect(track).not_to_have_css("display", "none")
    admin.click(middle(find(site, "dashed")))
    expect(admin.details).to_contain_text("Alignment report")
    admin.page.keyboard.press("Escape")

    admin.page.goto(site.url + view_of(middle(find(site, "dashed")), 10) + "&stage=aligned")
    admin.notices.get_by_role("button", name="Zoom in").click()
    admin.wait_for_lines(stage="aligned")
    admin.choose("Fused map")
    admin.wait_for_lines()


def test_road_changes_are_listed_drawn_and_dated(site, viewer):
    (change,) = site.get("/api/road-changes")["features"]
    viewer.page.get_by_role("switch", name="Road changes").check()
    expect(viewer.page.locator(".change.sign_removed")).to_be_visible()
    viewer.tab("Changes").get_by_role("button", name="Sign removed").click()
    expect(viewer.details).to_contain_text(re.compile(f"Stop.*First seen changed.*{change['properties']['date'][:4]}"))
    assert viewer.pixel(middle(change))[0] == pytest.approx(600, abs=30)
    viewer.page.keyboard.press("Escape")
    viewer.click(middle(change))
    expect(viewer.details).to_contain_text("Sign removed")


def test_the_url_brings_the_view_back_and_nonsense_in_it_is_ignored(site, visit):
    viewer = visit(site.url, "#map=x/91&stage=constructor&colour=%&feature=../config")
    viewer.wait_for_lines()
    viewer.click(middle(find(site, "dashed")))
    viewer.choose("Age")
    viewer.page.get_by_role("switch", name="Signs").uncheck()
    zoom = viewer.view()[0]
    viewer.page.get_by_role("button", name="Zoom out").click()
    expect(viewer.page).to_have_url(re.compile(f"#map={zoom - 1:g}/"))
    fragment = viewer.fragment()
    assert fragment.keys() == {"map", "colour", "signs", "feature"}

    viewer.page.reload()
    expect(viewer.details).to_contain_text("Dashed")
    expect(viewer.page.get_by_role("radio", name="Age")).to_be_checked()
    expect(viewer.page.get_by_role("switch", name="Signs")).not_to_be_checked()
    assert viewer.fragment() == fragment


def test_the_keyboard_alone_selects_a_line_and_reads_the_lists(site, visit):
    viewer = visit(site.url, view_of(middle(find(site, "curbstone")), 20))
    keys = viewer.page.keyboard
    viewer.wait_for_lines("curbstone")
    keys.press("Tab")
    expect(viewer.page.locator("#crosshair")).to_be_visible()
    keys.press("Enter")
    expect(viewer.details).to_contain_text("Kerb")
    expect(viewer.details).to_be_focused()
    assert min(contrast(*pair) for pair in viewer.page.evaluate(TEXT_COLOURS)) >= 4.5
    keys.press("Escape")
    expect(viewer.page.locator("#map")).to_be_focused()
    for key in ["Tab"] * 4 + ["ArrowRight"] * 2:
        keys.press(key)
    expect(viewer.page.get_by_role("tabpanel", name="Jobs")).to_contain_text("done")
    assert min(contrast(*pair) for pair in viewer.page.evaluate(TEXT_COLOURS)) >= 4.5


def test_on_a_phone_everything_fits_and_a_tapped_line_stays_in_sight(site, visit):
    place = middle(find(site, "curbstone"))
    phone = {
        "viewport": {"width": 360, "height": 700},
        "is_mobile": True,
        "has_touch": True,
        "reduced_motion": "reduce",
    }
    viewer = visit(site.url, view_of(place + np.array([0, 1.2e-4, 0]), 20), **phone)
    viewer.wait_for_lines("curbstone")
    for card in viewer.page.locator(".card:visible").all():
        box = card.bounding_box()
        assert box["x"] >= 0 and box["x"] + box["width"] <= 360 and box["height"] < 140
    x, y = viewer.pixel(place)
    viewer.page.touchscreen.tap(x, y + 8)
    expect(viewer.details).to_contain_text("Kerb")
    assert viewer.pixel(place)[1] < viewer.details.bounding_box()["y"] < y


def test_a_road_across_the_antimeridian_is_drawn_and_selected_on_both_sides(site, visit):
    site.fuse(*fleet(1, 120, origin=(179.9995, -17.0, 10.0), name="fiji"))
    line = site.get("/api/map.geojson?bbox=179,-18,-179,-16")["features"][0]
    viewer = visit(site.url, view_of((-179.9999, -17), 19))
    for lon, lat, _ in (line["geometry"]["coordinates"][end] for end in (1, -2)):
        viewer.click((lon % 360 - 360, lat))
        box = viewer.page.locator(".highlight").bounding_box()
        assert box["x"] < 550 and box["x"] + box["width"] > 650
        viewer.page.keyboard.press("Escape")


def test_a_base_map_shows_only_if_configured_and_its_credit_is_text(open_site, visit):
    site = open_site(basemap_url="static/icon.svg?{z}/{x}/{y}", basemap_attribution=MARKUP)
    page = visit(site.url).page
    expect(page.locator(".basemap .leaflet-tile-loaded").first).to_be_visible()
    expect(page.locator(".leaflet-control-attribution")).to_have_text(MARKUP)
    page.get_by_role("switch", name="Base map").uncheck()
    expect(page.locator(".basemap")).to_have_count(0)
