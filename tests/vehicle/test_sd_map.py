import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame

from b2fmap.errors import InputError
from b2fmap.formats.log import log_from_dict
from b2fmap.simulation import paths, plain_road
from b2fmap.simulation.sensors import Devices, simulate_log
from b2fmap.simulation.sensors_camera import Camera
from b2fmap.vehicle import SDMap
from b2fmap.vehicle.pipeline import Pipeline
from b2fmap.vehicle.sdmap import links_near
from b2fmap.vehicle.tracker import replay
from benchmarks.localisation import NoLines, sd_map
from tests.support.tracking import CLEAN, pose_errors, without

HERE = np.array([5.0, 52.0, 0.0])
LINE = shapely.LineString([(4.999, 52.0), (5.001, 52.0)])
ROAD = plain_road(1200, sway_deg=3)  # eastwards, so north is sideways
CAMERA = replace(CLEAN, rate_hz=2)


def layer(*rows):
    return GeoDataFrame(list(rows), geometry=[LINE] * len(rows), crs=4326)


def layouts(source):
    return [(link.lanes, round(link.lane_width_m, 2), link.oneway) for link in links_near(SDMap(source), HERE, 10)]


@pytest.mark.parametrize(
    ("tags", "layout"),
    [
        ({"lanes": 3, "lane_width": 3.25, "oneway": True}, (3, 3.25, 1)),
        ({" LANES": "2 ", "Oneway": "No"}, (2, 3.5, 0)),
        ({"lanes": "2;3", "oneway": "-1", "width": "6,5 m"}, (2, 3.25, -1)),
        ({"lanes": "2", "width": "24'"}, (2, 3.66, 0)),
        ({"lanes:forward": "2", "lanes:backward": "1"}, (3, 3.5, 0)),
        ({"highway": "motorway", "lanes": None}, (2, 3.5, 1)),
        ({"highway": "primary", "junction": "roundabout"}, (1, 3.5, 1)),
        ({"highway": "trunk", "other_tags": '"lanes"=>"4","oneway"=>"yes"'}, (4, 3.5, 1)),
        ({"lanes": ["2", "3"], "lane_width": 350}, (2, 3.5, 0)),
        ({"highway": "primary", "lanes:forward": "2"}, (3, 3.5, 0)),
        ({"highway": "primary", "lanes:forward": "2", "oneway": "yes"}, (2, 3.5, 1)),
        ({"lanes:forward": "2", "lanes:backward": "2", "lanes:both_ways": "1"}, (5, 3.5, 0)),
        ({"highway": "tertiary", "oneway": "alternating"}, (1, 3.5, 0)),
        ({"highway": "motorway", "oneway": "reversible", "lanes": "3"}, (3, 3.5, 0)),
        ({"highway": "secondary", "junction": "circular"}, (1, 3.5, 1)),
        ({"highway": "residential", "width": "12", "width:carriageway": "19'6\""}, (2, 2.97, 0)),
        ({"highway": "service", "lanes": "1"}, (1, 3.5, 0)),
        ({"highway": "A2", "lanes": "3"}, (3, 3.5, 0)),
        ({"highway": "primary", "construction": "minor", "railway": "tram"}, (2, 3.5, 0)),
    ],
)
def test_attributes_are_read_as_people_write_them(tags, layout):
    assert layouts(layer(tags, {"highway": "footway"})) == [layout]


@pytest.mark.parametrize(
    "tags",
    [
        *({"highway": kind} for kind in ("proposed", "construction", "cycleway", "pedestrian", "raceway", "abandoned")),
        {"highway": "residential", "area": "yes"},
        {"leisure": "track"},
        {"other_tags": '"disused:highway"=>"primary"'},
    ],
)
def test_what_cars_cannot_drive_on_is_no_road_even_with_lanes(tags):
    assert layouts(layer(tags | {"lanes": 4}, {"lanes": 3})) == [(3, 3.5, 0)]


def test_any_format_projection_and_encoding_gives_the_same_map(tmp_path):
    roads = layer({"lanes": 3, "name": "Straße"})
    GeoDataFrame(geometry=[shapely.Point(5, 52)], crs=4326).to_file(tmp_path / "roads.gpkg", layer="a_points")
    roads.to_crs(28992).to_file(tmp_path / "roads.gpkg", layer="lines")
    roads.set_geometry([shapely.MultiLineString([LINE])], crs=4326).to_crs(32631).to_file(tmp_path / "roads.shp")
    (tmp_path / "roads.geojson").write_text(roads.to_json(), encoding="utf-16")
    (tmp_path / "roads.osm").write_text(
        '<osm version="0.6"><node id="1" lon="4.999" lat="52"/><node id="2" lon="5.001" lat="52"/><way id="3">'
        '<nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/><tag k="lanes" v="3"/></way></osm>'
    )
    for suffix in ("gpkg", "shp", "geojson", "osm"):
        assert layouts(tmp_path / f"roads.{suffix}") == [(3, 3.5, 0)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (layer({"name": "x"}).to_json(), "lanes: no line has a lane count"),
        (json.dumps({"type": "Point", "coordinates": [5, 52]}), "holds no lines"),
        (layer({"lanes": 2}).to_crs(28992).to_json(drop_id=True).replace('"crs"', '"x"'), "coordinate system"),
        (layer({"lanes": 2}, {"lanes": 3}).to_json().replace('"Feature"', '"Road"', 1), "1 of 2 cannot be read"),
        ("", "is empty"),
        ("{", "cannot be read as a line layer"),
        (None, "no such file"),
    ],
)
def test_a_layer_that_cannot_serve_says_why(tmp_path, text, message):
    if text is not None:
        (tmp_path / "sd.geojson").write_text(text)
    with pytest.raises(InputError, match=rf"sd\.geojson: .*{message}"):
        SDMap(tmp_path / "sd.geojson")


def test_a_way_that_was_cut_to_one_node_is_passed_over(tmp_path):
    roads = json.loads(layer({"lanes": 2}, {"lanes": 3}).to_json())
    del roads["features"][0]["geometry"]["coordinates"][1]
    (tmp_path / "roads.geojson").write_text(json.dumps(roads))
    assert layouts(tmp_path / "roads.geojson") == [(3, 3.5, 0)]


def test_utf16_that_gdal_cannot_read_is_named(tmp_path):
    (tmp_path / "roads.gml").write_text("<FeatureCollection/>", encoding="utf-16")
    with pytest.raises(InputError, match="save it as UTF-8"):
        SDMap(tmp_path / "roads.gml")


def localise(log, document, sd):
    """Sideways errors, sigmas and the number of registrations."""
    pipeline = Pipeline(NoLines(None), sd)
    drive = replay(log_from_dict(document), pipeline)
    return pose_errors(ROAD, log, drive)[:, 1], drive.poses.sigma, sd and pipeline.matcher.matches


@pytest.fixture(scope="module")
def open_sky():
    log = simulate_log(ROAD, 1, camera=CAMERA)
    return log, *localise(log, log.document, None)


@pytest.mark.parametrize(("lanes", "shift_m"), [(3, 3.0), (2, 0.0)], ids=["3 m off", "a wrong lane count"])
def test_beside_gnss_a_wrong_map_hardly_moves_the_track_and_never_makes_it_surer(open_sky, lanes, shift_m):
    log, alone, sigma_alone, _ = open_sky
    error, sigma, matches = localise(log, log.document, sd_map(ROAD, lanes, shift_m))
    assert matches > 15
    assert abs((error - alone).mean()) < 0.15
    assert (sigma >= 0.99 * sigma_alone).all()


@pytest.fixture(scope="module")
def blind_after_six_seconds():
    log = simulate_log(ROAD, 1, seed=2, devices=Devices(gnss_m=0.5), camera=CAMERA)
    return log, without(log.document, "gnss", 6, 999)


def test_dead_reckoning_alone_leaves_the_road(blind_after_six_seconds):
    assert np.abs(localise(*blind_after_six_seconds, None)[0]).max() > 5


@pytest.mark.parametrize(("lanes", "shift_m"), [(3, 2.0), (4, 0.0)], ids=["2 m off", "a wrong lane count"])
def test_in_an_outage_the_maps_shape_holds_the_track_though_the_map_is_wrong(blind_after_six_seconds, lanes, shift_m):
    assert np.abs(localise(*blind_after_six_seconds, sd_map(ROAD, lanes, shift_m))[0]).max() < 1.3


def test_a_drifting_track_does_not_hop_between_two_lanes_that_fit_alike():
    road = plain_road(1900, sway_deg=8, tunnel_m=(400, 1900))
    log = simulate_log(road, 1, seed=7, camera=Camera(rate_hz=3))  # the middle of three lanes, on a map of two
    drive = replay(log_from_dict(log.document), Pipeline(NoLines(None), sd_map(road, 2, 0.0)))
    assert np.abs(pose_errors(road, log, drive)[:, 1]).max() < 3.5


def test_the_opposite_carriageway_and_a_crossing_road_are_not_matched(open_sky):
    centre = ROAD.routes[1]
    lines = [paths.resample(centre[::-1], 40), centre[600] + np.array([[0, -50, 0], [0, 50, 0]])]
    geometry = [shapely.LineString(ROAD.frame.to_geodetic(line)) for line in lines]
    sd = SDMap(GeoDataFrame({"lanes": 3, "oneway": ["yes", "no"]}, geometry=geometry, crs=4326))
    assert localise(open_sky[0], open_sky[0].document, sd)[2] == 0
