"""The fleet, and drives listed and deleted by filter."""

import pytest

from tests.support.stores import assert_same_map, clean_build, edited, fleet

ODD_NAME = "<b>Ä 車</b> & 'co'?"
DRIVES = {  # id: owner, vehicle, started
    "a": ("ann", "van", "2026-01-10T08:00:00Z"),
    "b": ("ann", "van", "2026-02-10T08:00:00Z"),
    "c": ("bob", "van", "2026-03-10T08:00:00Z"),
    "d": ("bob", ODD_NAME, "2026-04-10T08:00:00Z"),
    "e": ("bob", None, "2026-05-10T08:00:00Z"),
}


def file_of(id):
    _, vehicle, started = DRIVES[id]
    return edited(fleet(5)[list(DRIVES).index(id)], id=id, vehicle=vehicle, started=started)


@pytest.fixture
def owners(empty):
    clients = {name: empty.client(empty.token(name, "upload")) for name in ("ann", "bob")}
    for id, (owner, _, _) in DRIVES.items():
        assert clients[owner].post("/api/drives", data=file_of(id)).status_code == 202
    return clients


def listed(client, name, **query):
    """All pages."""
    page = client.get(f"/api/{name}", query_string=query | {"limit": 2}).json
    items = page[name]
    while page["next"]:
        page = client.get(page["next"]).json
        items += page[name]
    assert page["total"] == len(items)
    return items


def ids(client, **query):
    return "".join(drive["id"] for drive in listed(client, "drives", **query))


def test_drives_are_listed_by_vehicle_owner_and_date(empty, owners):
    assert ids(empty.http, vehicle="van") == "cba"
    assert ids(empty.http, vehicle="van", owner="ann", before="") == "ba"
    assert ids(empty.http, vehicle=ODD_NAME) == "d"
    assert ids(empty.http, without="vehicle") == "e"
    assert ids(empty.http, before="2026-04-10") == ids(empty.http, before="2026-04-10T10:00:00 02:00") == "cba"
    assert ids(empty.http, before="2026-04-10T08:00:01Z", owner="bob") == "dc"
    assert [drive["id"] for drive in empty.get("/api/drives?before=3")["drives"]] == ["b", "a"]
    assert empty.http.get("/api/drives?before=May").json["field"] == "before"


def test_an_owner_sees_only_their_own_and_only_an_admin_sees_owners(empty, owners):
    assert (ids(owners["bob"], vehicle="van"), ids(owners["bob"], owner="ann")) == ("c", "")
    assert [(each["vehicle"], each["drives"]) for each in listed(owners["ann"], "vehicles")] == [("van", 2)]
    for path in ("/api/drives", "/api/drives/a", "/api/vehicles"):
        assert '"owner":"ann"' in empty.http.get(path).text and "owner" not in owners["ann"].get(path).text
    assert owners["ann"].delete("/api/drives?owner=ann").status_code == 403


def test_each_owners_use_of_a_name_is_a_vehicle_and_unnamed_drives_come_last(empty, owners):
    assert {each["assessed_drives"] for each in listed(empty.http, "vehicles")} == {0}
    empty.work()
    vehicles = listed(empty.http, "vehicles")
    assert [(each["vehicle"], each["owner"], each["drives"]) for each in vehicles] == [
        (ODD_NAME, "bob", 1),
        ("van", "ann", 2),
        ("van", "bob", 1),
        (None, "bob", 1),
    ]
    van = vehicles[1]
    assert (van["first_started"], van["last_started"]) == (DRIVES["a"][2], DRIVES["b"][2])
    assert van["length_m"] == pytest.approx(400, abs=40) and van["used_m"] == pytest.approx(400, abs=40)
    assert 0 < van["calibration"]["relative_error_m"] < 0.3


def test_a_vehicles_findings_are_summed_by_reason(empty):
    copies = [edited(fleet()[0], id=f"copy-{day}", vehicle="echo", started=f"2026-06-0{day}T08:00:00Z") for day in "12"]
    empty.fuse(fleet()[0], *copies)
    (echo,) = empty.get("/api/vehicles?vehicle=echo")["vehicles"]
    (finding,) = echo["findings"]
    assert finding.items() >= {"reason": "duplicate", "drives": 2, "latest_drive": "copy-2"}.items()
    assert finding["length_m"] == pytest.approx(400, abs=40)


def test_deleting_by_filter_gives_the_map_of_the_other_drives(empty, owners):
    empty.work()
    answer = empty.http.delete("/api/drives?vehicle=van&owner=ann&before=")
    assert (answer.status_code, answer.json) == (202, {"deleted": 2, "drives": ["a", "b"], "job": 6})
    empty.work()
    assert_same_map(empty.features(), clean_build(*map(file_of, "cde")))
    again = empty.http.delete("/api/drives?vehicle=van&owner=ann")
    assert (again.status_code, again.json["deleted"]) == (200, 0)


def test_a_deletion_whose_filter_is_missing_or_misread_deletes_nothing(empty, owners):
    queries = [
        "",
        "vehicle=&owner=&before=",
        "before=2027",
        "vehicel=van&owner=bob",
        "owner=ann&owner=bob",
        "without=x",
    ]
    for query in [*queries, "before=soon&owner=ann", "before=2027&owner=ann"]:
        assert empty.http.delete(f"/api/drives?{query}").status_code == 400, query
    assert empty.status()["drives"] == 5
