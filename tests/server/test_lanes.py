"""Lanes in the store: whatever they refer to exists, in every output and after every update."""

import json

import geopandas
import pytest
from click.testing import CliRunner

from b2fmap.formats import encode_drive, parse_drive
from b2fmap.server.boxes import parse_box
from b2fmap.server.cli import main
from b2fmap.server.exports.formats import export_map
from b2fmap.simulation import NO_MISTAKES, plain_road, simulate_drive
from benchmarks.lanes_routing import Router
from tests.support.lane_checks import assert_lanelet2_agrees
from tests.support.stores import HOME, assert_same_map, by_id, clean_build, decode, fleet, tile_of

BOX = "5.459,52.4700,5.461,52.4755"
LINKS = ("left", "right", "left_neighbour", "right_neighbour")


def lanes_of(features):
    """After checking that they refer to nothing that is missing."""
    kinds = {id: feature["properties"]["kind"] for id, feature in features.items()}
    lanes = {id: features[id]["properties"] for id in kinds if kinds[id] == "lane"}
    for lane in lanes.values():
        assert {kinds[lane[side]] for side in LINKS[:2] if lane[side]} <= {"lane_line"}
        assert {kinds[id] for id in (*lane["successors"], *map(lane.get, LINKS[2:])) if id} <= {"lane"}
    assert lanes
    return lanes


@pytest.mark.parametrize("box", [None, BOX])
def test_the_exported_lanelet2_map_is_the_served_one(fused, tmp_path, box):
    arguments = ["export", "--db", str(fused.path), "-o", str(tmp_path / "map.osm"), *(["--bbox", box] if box else [])]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    router = Router.load(tmp_path / "map.osm", HOME)
    features = by_id(fused.get(f"/api/map.geojson?bbox={box or ''}"))
    assert (len(lanes_of(features)) < len(lanes_of(fused.features()))) == bool(box)
    assert_lanelet2_agrees(router, features.values())
    signs = {int(line.attributes["b2fmap:id"]) for line in router.map.lineStringLayer if "b2fmap:id" in line.attributes}
    assert signs == {id for id, feature in features.items() if feature["properties"]["kind"] == "sign"}
    assert router.routes(parse_drive(fleet(3, 900, radius_m=2000)[0])) == (not box)


def test_a_box_inside_one_lane_brings_its_lines_and_forgets_the_other_lanes(fused):
    id = next(id for id, lane in lanes_of(fused.features()).items() if lane["left_neighbour"] and lane["successors"])
    lon, lat, _ = fused.features()[id]["geometry"]["coordinates"][2]
    features = by_id(fused.get(f"/api/map.geojson?bbox={lon},{lat},{lon},{lat}"))
    (lane,) = lanes_of(features).values()
    assert features.keys() == {id, lane["left"], lane["right"]}
    assert (lane["successors"], lane["left_neighbour"], lane["lane_change"]) == ([], None, "none")


def test_a_lane_in_a_tile_names_the_pieces_of_line_in_the_tiles(fused):
    layers, lanes = decode(fused.tile(tile_of(HOME, 14)).data), lanes_of(fused.features())
    fields = {layer["id"]: layer["fields"] for layer in fused.get("/tiles.json")["vector_layers"]}["lanes"]
    for feature in layers["lanes"]["features"]:
        shown, lane = feature["properties"], lanes[feature["id"]]
        assert shown.keys() == {name for name in fields if lane[name] is not None}
        assert json.loads(shown["successors"]) == lane["successors"]
        for side in shown.keys() & {"left", "right"}:
            assert fused.get(f"/api/features/{shown[side]}")["id"] == lane[side]
    assert "lanes" not in decode(fused.tile(tile_of(HOME, 13)).data)


def test_a_geopackage_keeps_every_digit_of_the_ids_beside_empty_ones(fused, tmp_path):
    export_map(fused.store, tmp_path / "map.gpkg", parse_box(BOX))
    lanes = lanes_of(by_id(fused.get(f"/api/map.geojson?bbox={BOX}")))
    frame = geopandas.read_file(tmp_path / "map.gpkg", layer="lanes").set_index("id")
    assert list(frame.index) == list(lanes)
    for id, row in frame.fillna(0).iterrows():
        assert [int(row[name]) for name in LINKS] == [lanes[id][name] or 0 for name in LINKS]
        assert json.loads(row["successors"]) == lanes[id]["successors"]


def test_lanes_far_from_an_upload_stay_and_learn_the_new_ids_of_their_lines(empty):
    road = plain_road(3600, 1, origin=HOME, sign_every_m=400)
    routes = road.routes[0], road.routes[0][:200], road.routes[0][-200:]
    drives = [simulate_drive(road, route, seed=seed, sensing=NO_MISTAKES) for seed, route in enumerate(routes)]
    files = [encode_drive(drive, ".json.gz") for drive in drives]
    empty.fuse(files[0])
    renamed = 0
    for file in files[1:]:
        before = empty.get("/api/map.geojson")
        empty.fuse(file)
        old, new = lanes_of(by_id(before)), lanes_of(empty.features())
        changed = by_id(empty.get(f"/api/changes?since={before['revision']}"))
        kept = old.keys() & new.keys()
        assert len(kept) > len(old) / 3 and {id for id in kept if old[id] != new[id]} <= changed.keys()
        assert sum(not lane["successors"] for lane in new.values()) == 1
        renamed += sum(old[id]["left"] != new[id]["left"] for id in kept)
    assert renamed
    assert_same_map(empty.features(), clean_build(*files))
