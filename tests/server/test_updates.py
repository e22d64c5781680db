"""The map is a function of the set of drives, and an update touches only what is near it."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from b2fmap.formats import encode_drive, parse_drive
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.geometry.grid import WorkTile
from b2fmap.simulation import NO_MISTAKES, RoadLine, paths, plain_road, simulate_drive, simulate_fleet
from tests.support.stores import AWAY, HOME, assert_same_map, by_id, clean_build, decode, edited, fleet, tile_of

BEND, FAR = fleet(3, 900, radius_m=2000), fleet(1, origin=AWAY, name="far")


def files(drives):
    return [encode_drive(drive, ".json.gz") for drive in drives]


def test_uploading_one_by_one_in_another_order_gives_the_map_of_one_build(empty, fused):
    for drive in (BEND[2], FAR[0], BEND[0], BEND[1]):
        empty.fuse(drive)
    assert empty.features() == fused.features()
    assert_same_map(empty.features(), clean_build(*BEND, *FAR))
    assert empty.get("/api/drives/car-01")["report"] == fused.get("/api/drives/car-01")["report"]
    assert empty.tile(tile_of(HOME, 15)).data == fused.tile(tile_of(HOME, 15)).data


def test_deleting_a_drive_gives_the_map_built_without_it(fused):
    assert fused.http.delete("/api/drives/car-01").status_code == 202
    fused.work()
    assert_same_map(fused.features(), clean_build(BEND[0], BEND[2], *FAR))


def test_the_same_recording_under_a_second_id_adds_no_confidence(fused):
    before = fused.features()
    fused.fuse(edited(FAR[0], id="far-copy"))
    assert fused.features() == before and fused.status()["revision"] == 1
    (finding,) = fused.get("/api/drives/far-copy")["report"]["findings"]
    assert finding["reason"] == "duplicate"


def test_an_upload_at_one_end_of_a_long_line_leaves_the_other_end_alone(empty):
    road = plain_road(4400, 1, origin=HOME, sign_every_m=400)
    empty.fuse(*files(simulate_fleet(road, 2, gnss_m=0.3, sensing=NO_MISTAKES)))
    far_end = LocalFrame(HOME).to_geodetic([4200, 0, 0])
    tiles = {xyz: empty.tile(xyz) for xyz in (tile_of(far_end, 16), tile_of(HOME, 16))}
    before = empty.get("/api/map.geojson")
    lines = [feature for feature in before["features"] if feature["properties"]["kind"] == "lane_line"]
    assert len(lines) == 2  # whole across four borders
    for line in lines:
        sideways = LocalFrame(HOME).to_local(line["geometry"]["coordinates"])[:, 1]
        assert np.abs(np.diff(sideways)).max() < 0.15

    ran = empty.fuse(*files([simulate_drive(road, road.routes[0][:200], seed=7)]))

    assert max(WorkTile(tile).bounds[0] for stage, tile in ran if stage == "align") < HOME[0] + 0.02
    assert max(WorkTile(tile).bounds[2] for stage, tile in ran if stage == "fuse") < far_end[0]
    far, near = (empty.tile(xyz, **{"If-None-Match": old.headers["ETag"]}) for xyz, old in tiles.items())
    assert (far.status_code, near.status_code) == (304, 200)
    assert 'b2fmap_tile_cache_total{result="hit"} 1.0' in empty.http.get("/metrics").text
    changed = empty.get(f"/api/changes?since={before['revision']}&features=false")
    assert list(tile_of(HOME, 14)) in changed["tiles"] and list(tile_of(far_end, 14)) not in changed["tiles"]
    far_signs = {f["id"] for f in decode(empty.tile(tile_of(far_end, 14)).data)["signs"]["features"]}
    assert far_signs and far_signs <= by_id(before).keys()

    piece = decode(tiles[tile_of(far_end, 16)].data)["lane_lines"]["features"][0]["id"]
    line = empty.get(f"/api/features/{piece}")
    assert piece in line["pieces"] and len(line["pieces"]) >= 4
    assert line["geometry"] == empty.features()[line["id"]]["geometry"]


def test_a_client_that_follows_the_changes_ends_with_the_servers_map(fused):
    snapshot = fused.get("/api/map.geojson")
    followers = {"eager": (snapshot["revision"], by_id(snapshot)), "late": (snapshot["revision"], by_id(snapshot))}
    followers["new"] = (0, {})

    def follow(name):
        since, features = followers[name]
        changes = fused.get(f"/api/changes?since={since}")
        kept = {id: feature for id, feature in features.items() if id not in changes["removed"]}
        followers[name] = changes["revision"], kept | by_id(changes)
        assert followers[name][1] == fused.features()

    more = fleet(2, origin=AWAY, name="far")[1]
    # The far road's features go, come back under their old ids, change, and return again.
    for step in ("far-00", FAR[0], more, "far-01", "far-00"):
        fused.http.delete(f"/api/drives/{step}") if isinstance(step, str) else fused.upload(step)
        fused.work()
        follow("eager")
    follow("late")
    follow("new")
    assert len(followers["eager"][1]) < len(snapshot["features"])
    ahead = fused.http.get("/api/changes?since=99")
    assert (ahead.status_code, ahead.json["field"]) == (409, "since")


def test_fusing_a_region_again_computes_only_there_and_changes_nothing(fused):
    before = fused.get("/api/map.geojson")
    answer = fused.http.post("/api/jobs", data='{"bbox": [6.4, 51.4, 6.5, 51.5]}')
    assert (answer.status_code, answer.json["kind"], answer.json["state"]) == (202, "region", "queued")
    ran = fused.work()
    assert {stage for stage, _ in ran} == {"align", "fuse", "lanes", "stitch"}
    assert all(WorkTile(tile).bounds[1] < 52 for _, tile in ran)
    assert fused.get("/api/map.geojson") == before
    for bad in ("", "[]", '{"bbox": [1, 2, 3]}', '{"bbox": [0, 100, 1, 101]}', '{"bbox": [NaN, 0, 1, 1]}'):
        assert fused.http.post("/api/jobs", data=bad).json["field"] == "bbox"


def test_a_drive_that_does_not_fit_is_told_where_and_why(empty):
    odd = parse_drive(fleet(4)[3])
    lifted = replace(
        odd,
        poses=replace(odd.poses, position=odd.poses.position + np.array([0, 0, 45])),
        lines=tuple(replace(line, control_points=line.control_points + np.array([0, 0, 45])) for line in odd.lines),
        signs=(),
    )
    empty.fuse(*fleet(), *files([lifted]))
    drive = empty.get("/api/drives/car-03")
    finding = next(each for each in drive["report"]["findings"] if each["reason"] == "height_offset")
    assert "sea level" in finding["detail"]
    assert finding["bbox"] == pytest.approx(drive["bbox"], abs=3e-4)
    assert "height_offset" not in str(empty.get("/api/drives/car-00"))


def test_new_paint_is_recorded_with_its_place_and_date(empty):
    road = plain_road(300, 2, origin=HOME, sign_every_m=90)
    left, middle, right = road.lines
    repainted = replace(road, lines=(left, RoadLine("solid", paths.offset(middle.points, 1.3)), right))
    june = datetime(2026, 6, 20, tzinfo=UTC)
    empty.fuse(*files(simulate_fleet(road, 4, sensing=NO_MISTAKES)))
    assert empty.get("/api/road-changes")["features"] == []
    empty.fuse(*files(simulate_fleet(repainted, 5, seed=1, started=june, sensing=NO_MISTAKES)))
    changes = empty.get("/api/road-changes?bbox=5.45,52.47,5.46,52.48")["features"]
    removed = next(each for each in changes if each["properties"]["change"] == "line_removed")
    assert removed["properties"]["last_before"] < "2026-06" < removed["properties"]["date"]
    assert removed["geometry"]["coordinates"][0][1] == pytest.approx(HOME[1], abs=1e-4)
    assert empty.get("/api/road-changes?bbox=0,0,1,1")["features"] == []
