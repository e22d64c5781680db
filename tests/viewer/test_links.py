"""Pages that other pages and programs link to."""

from urllib.parse import urlencode

from playwright.sync_api import expect

from tests.support.viewer_scene import MARKUP

DRIVE_COLOURS = "all => all.map((line) => line.style.getPropertyValue('--drive'))"


def test_a_link_to_one_vehicle_opens_on_its_drives_alone(site, visit):
    viewer = visit(site.url, "#" + urlencode({"vehicle": MARKUP}))
    viewer.sign_in(site.token("office", "admin"))
    viewer.wait_for_lines(stage="uploaded")
    listed = viewer.page.get_by_role("tabpanel", name="Drives").get_by_role("listitem")
    expect(listed).to_have_count(1)
    expect(viewer.notices).to_contain_text(MARKUP)
    assert len(set(viewer.lines(stage="uploaded").evaluate_all(DRIVE_COLOURS))) == 1
    viewer.notices.get_by_role("button", name="Show all").click()
    expect(listed).to_have_count(8)


def test_the_page_that_ogc_clients_are_sent_to_lists_the_routes(site, visit):
    page = visit(site.url, "static/api.html").page
    expect(page.locator("section", has_text="GET /api/splines")).to_contain_text("bbox (required)")
