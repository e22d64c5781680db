"""Looking at lanes."""

from playwright.sync_api import expect

from tests.support.stores import fleet
from tests.support.viewer_page import find, middle, view_of

TIPS = """(path) => path.getAttribute("d").split("M").slice(1)
    .map((head) => head.split("L").map((point) => parseFloat(point)))"""


def test_lanes_point_their_way_and_a_clicked_one_shows_its_neighbour_and_successor(open_site, visit):
    site = open_site(empty=True)
    site.fuse(*fleet(2, 300))
    lanes = {id: each for id, each in site.features().items() if each["properties"]["kind"] == "lane"}
    linked = [
        each for each in lanes.values() if each["properties"]["left_neighbour"] and each["properties"]["successors"]
    ]
    lane = max(linked, key=lambda each: len(each["geometry"]["coordinates"]))
    viewer = visit(site.url, view_of(middle(lane), 20))
    viewer.click(middle(lane))
    arrows = viewer.page.locator(".lane .arrows")
    heads = [head for path in arrows.all() for head in path.evaluate(TIPS)]
    assert len(heads) > 10 and all(tip > max(left, right) for left, tip, right in heads)  # the road runs east

    expect(viewer.details).to_contain_text("Width3.")
    expect(viewer.details.get_by_role("button", name="Left neighbour")).to_contain_text("A change is allowed")
    for role in ("chosen", "neighbour", "successor"):
        expect(viewer.page.locator(f".lane-area.{role}")).to_have_count(1)
    (successor,) = lane["properties"]["successors"]
    viewer.details.get_by_role("button", name="Successor").click()
    expect(viewer.details).to_contain_text(f"Id{successor}")
    viewer.details.get_by_role("button", name="Right line").click()
    expect(viewer.details).to_contain_text(f"Id{lanes[successor]['properties']['right']}")
    expect(viewer.page.locator(".lane-area")).to_have_count(0)

    viewer.page.get_by_role("switch", name="Lanes").uncheck()
    expect(viewer.page.locator(".lane:visible")).to_have_count(0)


def test_a_line_whose_lane_is_uncertain_is_hatched_in_every_colouring_and_says_so(site, visit):
    with site.store.write() as db:
        for table in ("lane_lines", "line_pieces"):
            db.execute(f"UPDATE {table} SET lane_uncertain = (type = 'dashed')")
    line = find(site, "dashed")
    viewer = visit(site.url, view_of(middle(line), 19) + "&colour=age")
    viewer.click(middle(line))
    expect(viewer.details).to_contain_text("may lie a lane to one side")
    expect(viewer.lines("dashed").first.locator(".doubt")).to_be_visible()
    expect(viewer.lines("solid_solid").locator(".doubt")).to_have_count(0)
