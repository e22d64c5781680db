"""Uploads, lists, tokens, and a server that changes or fails while the page is open."""

import re

from playwright.sync_api import expect

from b2fmap.server.store.tokens import revoke_token
from tests.support.processes import serve, write_drives
from tests.support.stores import AWAY, HOME, edited, fleet
from tests.support.viewer_page import middle, view_of
from tests.support.viewer_scene import MARKUP, ODD_ID

NEARBY = (HOME[0], HOME[1] + 0.0003, HOME[2])


def test_an_empty_server_explains_uploading_and_a_dropped_drive_becomes_the_map(tmp_path, visit):
    with serve(tmp_path / "new.sqlite", "--processes", 1) as server:
        viewer = visit(server.url + "/")
        expect(viewer.welcome).to_contain_text(f"{server.url}/api/drives")
        expect(viewer.welcome).not_to_contain_text("TOKEN")
        viewer.drop(write_drives(tmp_path / "drives", fleet(1, 100)) / "0.json.gz")
        expect(viewer.uploads).to_contain_text("1 drive done", timeout=180_000)  # the worker may have to compile
        viewer.wait_for_lines("dashed")
        expect(viewer.welcome).to_be_hidden()
        line = viewer.page.request.get(f"{server.url}/api/map.geojson").json()["features"][0]
        viewer.click(middle(line))
        expect(viewer.details).to_contain_text("Drives1")
        assert viewer.requests.count(viewer.url) == 1


def test_a_dropped_folder_keeps_to_the_rate_limit_and_shows_before_it_is_fused(tmp_path, open_site, visit):
    site = open_site(empty=True, uploads_per_minute=1)
    viewer = visit(site.url)
    expect(viewer.welcome).to_contain_text("Bearer $TOKEN")
    viewer.sign_in(site.token("van", "upload"))
    folder = write_drives(tmp_path / "drives", fleet(2, 100))
    (folder / "notes.txt").write_text("no drive")
    viewer.drop(folder)
    expect(viewer.uploads).to_contain_text(re.compile(r"Uploading 2 of 2.*Trying again in \d+ s", re.DOTALL))
    expect(viewer.welcome).to_contain_text("Waiting for a worker")
    viewer.choose("Uploaded")
    viewer.wait_for_lines("dashed", "uploaded")


def test_somebody_elses_upload_shows_in_the_jobs_and_on_the_map_without_a_reload(site, viewer):
    view, jobs = viewer.view(), viewer.tab("Jobs")
    expect(viewer.lines("solid")).to_have_count(0)
    site.upload(*fleet(1, 100, origin=NEARBY))
    expect(jobs).to_contain_text("queued")
    expect(jobs).to_contain_text("No worker is running")
    expect(viewer.page.locator("#status")).to_have_text("1 job to go")
    site.work()
    viewer.wait_for_lines("solid")
    expect(jobs).not_to_contain_text("queued")
    expect(viewer.page.locator(".stage-fused")).to_have_count(1)
    assert viewer.view() == view
    assert viewer.requests.count(viewer.url) == 1


def test_picked_files_ask_for_a_token_and_each_gets_its_own_answer(open_site, visit):
    site = open_site(max_upload_bytes=100_000)
    viewer = visit(site.url)
    viewer.wait_for_lines()
    (good,) = fleet(1, 100, origin=AWAY)
    files = {"good.gz": good, "again.gz": good, MARKUP: edited(good, id="x", started=MARKUP), "big": bytes(100_001)}
    viewer.pick(files)
    viewer.enter_token(site.token("van", "upload"))
    rows = viewer.uploads.get_by_role("listitem")
    expect(rows.filter(has_text="big")).to_contain_text("limit of 100,000 bytes")
    expect(rows.filter(has_text="again.gz")).to_contain_text("already had")
    expect(rows.filter(has_text=MARKUP)).to_contain_text(re.compile("started.*refused"))
    site.work()
    expect(rows.filter(has_text="good.gz")).to_contain_text("done")
    rows.filter(has_text="good.gz").get_by_role("button").click()
    expect(viewer.page).to_have_url(re.compile(r"/51\.47\d+/6\.45\d+&drive=car-00"))


def test_a_listed_drive_opens_with_its_report_and_the_map_goes_to_it(site, admin):
    admin.page.goto(site.url + view_of(AWAY, 16))
    drives = admin.tab("Drives")
    expect(drives.get_by_role("listitem")).to_have_count(8)
    drives.get_by_role("button", name="old-01").click()
    expect(admin.details).to_contain_text(re.compile(r"Used in map\d+ mMean shift[\d.]+ c?mRelative error[\d.]+ cm"))
    expect(admin.page.locator(".leaflet-drive-pane .track").first).to_be_attached()
    west, south, east, north = site.get("/api/drives/old-01")["bbox"]
    assert 344 < admin.pixel((west, south))[0] < 500 < 700 < admin.pixel((east, north))[0] < 856

    drives.get_by_role("button", name=ODD_ID).click()
    expect(admin.details.get_by_role("heading", level=2)).to_have_text(ODD_ID)
    admin.page.reload()
    expect(admin.details).to_contain_text(f"Vehicle{MARKUP}")
    copy = max(ODD_ID, "new-03")  # of two equal recordings, the first by id is kept
    admin.tab("Drives").get_by_role("button", name=copy).click()
    admin.details.get_by_role("button", name="Duplicate").click()
    expect(admin.page.locator(".finding")).to_be_attached()


def test_long_lists_come_a_page_at_a_time_and_failed_jobs_say_why(site, admin):
    for number in range(45):
        site.upload(edited(fleet(1, 100)[0], id=f"copy{number}"))
    with site.store.write() as db:
        db.execute("UPDATE jobs SET state = 'failed', error = ? WHERE id = 1", [MARKUP])
    jobs = admin.tab("Jobs")
    expect(jobs.locator(".badge")).to_have_count(50)
    jobs.get_by_role("button", name="Show more").click()
    expect(jobs.locator(".badge")).to_have_count(53)
    expect(jobs.get_by_role("listitem").last).to_contain_text(f"{MARKUP}failed")


def test_drives_stay_hidden_without_the_right(site, viewer):
    viewer.sign_in(site.token("reader", "read"))
    viewer.choose("Uploaded")
    expect(viewer.notices).to_contain_text("needs the right to upload")
    expect(viewer.tab("Drives")).to_contain_text("needs the right to upload")
    viewer.pick({"drive.json.gz": fleet(1, 100)[0]})
    viewer.page.get_by_role("button", name="Cancel").click()
    expect(viewer.uploads).to_contain_text("Not sent")
    assert not [url for url in viewer.requests if "drive-tiles" in url]


def test_a_private_map_takes_a_token_that_never_enters_a_url_and_locks_when_it_is_revoked(open_site, visit):
    site = open_site(private=True)
    token = site.token("guest", "read")
    viewer = visit(site.url)
    viewer.welcome.get_by_role("button", name="Enter a token").click()
    for wrong, objection in {"tökén": "not a token", "wrong": "does not know this token"}.items():
        viewer.enter_token(wrong)
        expect(viewer.page.get_by_role("dialog")).to_contain_text(objection)
    viewer.enter_token(f" Bearer {token} ")
    viewer.wait_for_lines()
    viewer.page.reload()
    viewer.wait_for_lines()
    assert token not in "".join([viewer.page.url, *viewer.requests])
    with site.store.write() as db:
        revoke_token(db, "guest")
    viewer.come_back()
    expect(viewer.welcome).to_contain_text("unknown or revoked")
    expect(viewer.lines()).to_have_count(0)
    viewer.page.get_by_role("button", name="Access token").click()
    viewer.page.get_by_role("button", name="Forget token").click()
    expect(viewer.welcome).to_contain_text("Enter a token to see it")
    assert viewer.page.evaluate("sessionStorage.length + localStorage.length") == 0


def test_it_says_when_the_server_is_gone_or_refuses_and_recovers(site, viewer):
    site.stop()
    viewer.come_back()
    expect(viewer.notices).to_contain_text("cannot be reached")
    assert viewer.lines().count() > 0
    viewer.page.route("**/api/status", lambda route: route.fulfill(status=503, json={"detail": MARKUP}))
    site.start()
    viewer.notices.get_by_role("button", name="Try now").click()
    expect(viewer.notices).to_contain_text(f"refuses (503): {MARKUP}")
    viewer.page.unroute("**/api/status")
    viewer.come_back()
    expect(viewer.notices).to_be_empty()
    expect(viewer.page.locator("#status")).to_contain_text("8 drives")
