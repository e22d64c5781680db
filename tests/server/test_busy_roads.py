"""On a busy road the stages read a shortlist of the passes, and the others can be pruned."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest

from b2fmap.formats import encode_drive
from b2fmap.pipeline import shortlist
from b2fmap.pipeline.shortlist import Quota
from b2fmap.server.store.database import column
from b2fmap.server.store.queue import around
from b2fmap.simulation import plain_road, simulate_fleet
from tests.support.stores import AWAY, HOME, InlineRunner, assert_same_map, b2fmap, clean_build, fleet

ROAD = plain_road(150, 2, origin=HOME)
BUSY = [
    encode_drive(replace(drive, vehicle="van"), ".json.gz")
    for drive in simulate_fleet(ROAD, 6, name="busy", interval=timedelta(minutes=1))
]
QUIET = fleet(1, origin=AWAY, name="far")


@pytest.fixture
def busy(empty, monkeypatch):
    """The shortlist is simply the three newest passes."""
    monkeypatch.setattr(shortlist, "TILE", Quota(3, 3))
    monkeypatch.setattr(shortlist, "CELL", ())
    monkeypatch.setattr(shortlist, "EACH_AGE", Quota(0, 0))
    empty.upload(*reversed(BUSY), *QUIET)
    return empty


def test_stages_read_only_the_shortlist_and_the_others_are_told_so(busy):
    read = []
    busy.work(InlineRunner(lambda task: read.append(len(task.arguments[1]))))
    assert max(read) == 3
    assert_same_map(busy.features(), clean_build(*BUSY[3:], *QUIET))
    report = busy.get("/api/drives/busy-00")["report"]
    assert [(each["reason"], round(each["length_m"] / 150)) for each in report["findings"]] == [("surplus", 1)]
    (van,) = busy.get("/api/vehicles?vehicle=van")["vehicles"]
    assert {each["reason"]: each["drives"] for each in van["findings"]}["surplus"] == 3


def test_a_pass_comes_back_when_one_on_the_shortlist_is_deleted(busy):
    busy.work()
    busy.http.delete("/api/drives/busy-05")
    busy.work()
    assert_same_map(busy.features(), clean_build(*BUSY[2:5], *QUIET))


def test_a_drive_that_displaces_a_pass_has_all_that_the_pass_reached_computed_again(busy):
    busy.work()
    (job,) = busy.upload(fleet(1, name="new")[0])
    with busy.store.read() as db:
        (home,) = column(db, "SELECT DISTINCT tile FROM passes WHERE drive = 1")
        assert set(json.loads(db.table("jobs").get(job)["tiles"])) == around([home])


def test_pruning_takes_only_what_no_stage_reads_and_leaves_the_map_as_it_is(busy):
    assert b2fmap("prune", "--db", busy.path).stdout == ""  # nothing is fused yet
    busy.work()
    before = busy.get("/api/map.geojson")
    trial = b2fmap("prune", "--db", busy.path, "--dry-run")
    assert trial.stdout.split() == ["busy-02", "busy-01", "busy-00"] and "Would prune 3 drives" in trial.stderr
    assert busy.status()["drives"] == 7
    assert b2fmap("prune", "--db", busy.path).stdout == trial.stdout
    busy.work()
    assert busy.status()["drives"] == 4 and busy.get("/api/map.geojson") == before
    busy.http.post("/api/jobs", json={"bbox": [5, 51, 7, 53]})
    assert busy.work() and busy.get("/api/map.geojson") == before
