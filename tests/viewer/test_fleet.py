"""The fleet page, in a real browser."""

import re
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from b2fmap.formats import encode_drive
from b2fmap.simulation import WIDE, plain_road, simulate_fleet
from tests.support.stores import HOME, edited, fleet

PAGE = "static/fleet.html"
ODD_NAME = "<img src=x> van & #1"


@pytest.fixture
def depot(open_site):
    """Two owners with a vehicle of the same name, and a drive that names none. Nothing is fused yet."""
    site = open_site(empty=True, url_prefix="/roads")
    site.tokens = {name: site.token(name, "upload") for name in ("ann", "bob")} | {"boss": site.token("boss", "admin")}
    uploads = [("ann", ODD_NAME), ("ann", ODD_NAME), ("bob", ODD_NAME), ("bob", None)]
    for data, (owner, vehicle) in zip(fleet(4), uploads):
        site.client(site.tokens[owner]).post("/roads/api/drives", data=edited(data, vehicle=vehicle))
    return site


def signed_in(site, visit, name):
    viewer = visit(site.url, PAGE)
    viewer.enter_token(site.tokens[name])
    expect(viewer.page.get_by_role("article").first).to_be_visible()
    return viewer


def stored(site):
    return [drive["id"] for drive in site.get("/roads/api/drives")["drives"]]


def test_an_owner_needs_a_token_and_sees_only_their_own_vehicles(depot, visit):
    viewer = visit(depot.url, PAGE)
    viewer.enter_token("wrong")
    expect(viewer.page.get_by_text("This token cannot see drives")).to_be_visible()
    viewer.enter_token(depot.tokens["bob"])
    cards = viewer.page.get_by_role("article")
    expect(cards.get_by_role("heading", level=2)).to_have_text([ODD_NAME, "No vehicle named"])
    expect(viewer.page.get_by_text("1 vehicle, 2 drives")).to_be_visible()
    expect(viewer.page.get_by_role("button", name="Remove its drives")).to_have_count(0)
    viewer.page.get_by_role("button", name="Forget token").click()
    expect(cards).to_have_count(0)


def test_an_admin_removes_one_owners_vehicle_but_only_after_confirming(depot, visit):
    page = signed_in(depot, visit, "boss").page
    remove = page.get_by_role("article").filter(has_text="Uploaded by ann").get_by_role("button")
    remove.click()
    expect(page.get_by_role("dialog")).to_contain_text(f"Remove 2 drives of “{ODD_NAME}”, uploaded by “ann”?")
    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert len(stored(depot)) == 4

    remove.click()
    page.get_by_role("button", name="Remove", exact=True).click()
    expect(page.get_by_role("article")).to_have_count(2)
    assert stored(depot) == ["car-03", "car-02"]

    page.get_by_role("article", name="No vehicle named").get_by_role("button").click()
    page.get_by_role("button", name="Remove", exact=True).click()
    expect(page.get_by_role("article")).to_have_count(1)
    assert stored(depot) == ["car-02"]


def test_a_vehicles_drives_open_on_the_map_with_the_same_token(depot, visit):
    viewer = signed_in(depot, visit, "boss")
    viewer.page.get_by_role("article").filter(has_text="Uploaded by ann").get_by_role("link").click()
    viewer.wait_for_lines(stage="uploaded")
    drives = viewer.tab("Drives")
    expect(drives).to_contain_text("car-01")
    expect(drives).not_to_contain_text("car-02")
    viewer.page.get_by_role("link", name="Fleet").click()
    expect(viewer.page.get_by_role("article")).to_have_count(3)


def test_a_vehicles_faults_are_told_in_plain_words_once_its_drives_are_fused(open_site, visit):
    site = open_site(empty=True)
    road = plain_road(400, 2, origin=HOME, sign_every_m=60)
    sound = simulate_fleet(road, 5, name="car", vehicles=[f"car {number}" for number in range(5)])
    long_ago = datetime(1980, 1, 6, tzinfo=UTC)
    faulty = simulate_fleet(road, 2, seed=1, name="van", vehicles=["van"], sensing=WIDE, started=long_ago)
    site.upload(*(encode_drive(drive, ".json.gz") for drive in sound + faulty))
    viewer = visit(site.url, PAGE)
    viewer.enter_token(site.token("boss", "admin"))
    van = viewer.page.get_by_role("article", name="van")
    expect(van).to_contain_text("waiting")

    site.work()
    expect(van).to_contain_text(re.compile(r"Its camera sees lanes (9|10|11) % wider"))
    for words in ("Its camera needs calibrating", "Its clock is wrong", "In 2 of 2 drives"):
        expect(van).to_contain_text(words)
    expect(viewer.page.get_by_role("article").first).to_have_accessible_name("van")
    expect(viewer.page.get_by_text("1 needs a look")).to_be_visible()
