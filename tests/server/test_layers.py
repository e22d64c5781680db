"""Every layer in every output, on a junction that lies across the border of two work tiles."""

import json
import shutil
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import geopandas
import numpy as np
import pytest
import shapely

from b2fmap.formats import encode_drive
from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.geometry.grid import WorkTile, tile_keys
from b2fmap.server.exports.formats import export_map
from b2fmap.server.layers import BY_NAME, LANDMARKS, MAP_LAYERS
from b2fmap.server.store.backup import back_up
from b2fmap.server.store.published import landmarks
from b2fmap.simulation import NO_MISTAKES, signalled_crossroads, simulate_fleet
from tests.support.processes import run
from tests.support.stores import HOME, Map, assert_same_map, by_id, clean_build, decode, tile_of, tile_positions

# The border runs between the eastern arm's stop line and its light, beside its crosswalk.
_, _, BORDER, _ = WorkTile(int(tile_keys(np.array([HOME]))[0])).bounds
CENTRE = tuple(LocalFrame((BORDER, *HOME[1:])).to_geodetic([-19.5, 0, 0]).tolist())
ROAD = signalled_crossroads(60, origin=CENTRE)
SENSING = replace(NO_MISTAKES, junctions=True)
each_layer = pytest.mark.parametrize("layer", MAP_LAYERS, ids=lambda layer: layer.table)


def files(road, count, **options):
    return [encode_drive(each, ".json.gz") for each in simulate_fleet(road, count, sensing=SENSING, **options)]


@cache
def drives():
    return files(ROAD, 12, gnss_m=0.2)


@pytest.fixture(scope="module")
def junction_store(empty_store):
    """Made in two steps, so that its links have been through an update."""
    with closing(Map(shutil.copy(empty_store, empty_store.with_name("linking.sqlite")))) as map:
        map.fuse(*drives()[:8])
        first = map.get("/api/map.geojson")
        map.fuse(*drives()[8:])
        back_up(map.path, empty_store.with_name("junction.sqlite"))
    return empty_store.with_name("junction.sqlite"), first


@pytest.fixture
def junction(open_map, junction_store):
    path, _ = junction_store
    return open_map(path)


def of_layer(features, layer):
    found = {id: feature for id, feature in features.items() if feature["properties"]["kind"] == layer.kind}
    assert found
    return found


def links(features):
    """Each feature's id, with that of one that it refers to and the kind which that must have."""
    for layer in MAP_LAYERS:
        for id, feature in features.items():
            for field in layer.fields if feature["properties"]["kind"] == layer.kind else ():
                value = feature["properties"][field.name] if field.refers_to else None
                for other in value if isinstance(value, list) else filter(None, [value]):
                    yield id, other, BY_NAME[field.refers_to].kind


def test_the_store_holds_the_map_of_one_build_with_links_across_work_tiles(junction):
    features = junction.features()
    assert_same_map(features, clean_build(*drives()))
    assert all(features[other]["properties"]["kind"] == kind for _, other, kind in links(features))
    with junction.store.read() as db:
        tile = {row["id"]: row["tile"] for layer in MAP_LAYERS[1:] for row in db.table(layer.table).rows}
    landmark_links = [(id, other) for id, other, _ in links(features) if features[id]["properties"]["kind"] != "lane"]
    assert any(tile[id] != tile[other] for id, other in landmark_links)


def test_a_follower_of_the_changes_ends_with_the_same_links(junction, junction_store):
    _, first = junction_store
    changes = junction.get(f"/api/changes?since={first['revision']}")
    kept = {id: feature for id, feature in by_id(first).items() if id not in changes["removed"]}
    assert kept | by_id(changes) == junction.features()


def test_an_extract_refers_to_nothing_outside_itself(junction):
    lon, lat, _ = CENTRE
    whole = junction.features()
    part = by_id(junction.get(f"/api/map.geojson?bbox={lon - 1},{lat - 1},{BORDER},{lat + 1}"))
    assert set(links(part)) == {link for link in links(whole) if link[0] in part and link[1] in part}
    assert any(id in part and other not in part for id, other, kind in links(whole) if kind == "stop_line")


@each_layer
def test_its_features_have_the_described_fields_wherever_they_are_served(junction, layer):
    features = of_layer(junction.features(), layer)
    (described,) = [each for each in junction.get("/api/layers")["layers"] if each["name"] == layer.table]
    schema = junction.get("/openapi.json")["components"]["schemas"][layer.kind.title().replace("_", "")]
    items = by_id(junction.get(f"/ogc/collections/{layer.table}/items"))
    assert items.keys() == features.keys()
    for id, feature in features.items():
        assert list(feature["properties"]) == ["kind", *(field["name"] for field in described["fields"])]
        assert feature["geometry"]["type"] == described["geometry_type"]
        assert feature["properties"].keys() == set(schema["required"])
        assert items[id]["properties"] == feature["properties"] | {"id": id}
        assert junction.get(f"/api/features/{id}").items() >= feature.items()


@each_layer
def test_a_tile_has_its_features_in_their_places_with_their_properties(junction, layer):
    xyz = tile_of(CENTRE, 16)
    for shown in decode(junction.tile(xyz).data)[layer.table]["features"]:
        feature = junction.get(f"/api/features/{shown['id']}")
        drawn = shapely.transform(shapely.geometry.shape(shown["geometry"]), lambda units: tile_positions(xyz, units))
        assert drawn.geom_type.endswith(layer.geometry_type)
        assert shapely.geometry.shape(feature["geometry"]).buffer(3e-6).covers(drawn)
        # Lines come in pieces, which have figures of their own and which lanes refer to.
        for field in [each for each in layer.fields if each.refers_to != "lane_lines" and not layer.pieces_table]:
            value = shown["properties"].get(field.name)
            assert (json.loads(value) if field.type == "ids" else value) == feature["properties"][field.name]


def test_a_geopackage_has_every_layer(junction, tmp_path):
    export_map(junction.store, tmp_path / "map.gpkg")
    for layer in MAP_LAYERS:
        frame = geopandas.read_file(tmp_path / "map.gpkg", layer=layer.table).set_index("id")
        features = of_layer(junction.features(), layer)
        assert list(frame.columns) == ["kind", *(field.name for field in layer.fields), "geometry"]
        assert frame.geometry.to_dict() == {
            id: shapely.geometry.shape(each["geometry"]) for id, each in features.items()
        }
    assert geopandas.read_file(tmp_path / "map.gpkg", layer="lane_lines")["lane_uncertain"].dtype == bool


@pytest.mark.parametrize("layer", LANDMARKS, ids=lambda layer: layer.table)
def test_landmarks_come_back_with_their_covariances(junction, layer):
    lon, lat, _ = CENTRE
    served = junction.get(f"/api/splines?bbox={lon - 1},{lat - 1},{lon + 1},{lat + 1}")[layer.table]
    with junction.store.read() as db:
        stored = landmarks(db, layer)
    assert {each.id: each.geojson() for each in stored} == of_layer(junction.features(), layer)
    for landmark, estimate in zip(stored, served, strict=True):
        assert estimate["covariance"] == pytest.approx(landmark.covariance[np.triu_indices(3)], abs=1e-8)


@pytest.mark.parametrize("layer", LANDMARKS, ids=lambda layer: layer.table)
def test_spatialite_and_gdal_use_the_index_of_a_table_that_a_migration_added(junction, layer):
    features = of_layer(junction.features(), layer)
    shapes = {id: shapely.geometry.shape(feature["geometry"]) for id, feature in features.items()}
    box = shapes[min(shapes)].buffer(1e-6).bounds
    indexed = f"SELECT rowid FROM SpatialIndex WHERE f_table_name = '{layer.table}' AND search_frame = BuildMbr{box}"
    sql = f"SELECT CheckSpatialIndex('{layer.table}', 'geometry'); {indexed}; SELECT AsWKT(geometry) FROM {layer.table}"
    valid, found, *texts = run("sqlite3", "-cmd", ".load mod_spatialite", junction.path, sql).stdout.splitlines()
    assert (valid, int(found), len(texts)) == ("1", min(shapes), len(shapes))
    command = "ogr2ogr", "-f", "GeoJSON", "-preserve_fid", "-spat", *box, "/vsistdout/", junction.path, layer.table
    (read,) = json.loads(run(*command).stdout)["features"]
    assert np.allclose(read["geometry"]["coordinates"], features[read["id"]]["geometry"]["coordinates"], 0, 1e-9)


def test_a_crosswalk_that_has_gone_is_a_road_change_with_its_outline(empty):
    straight = max(ROAD.routes, key=lambda route: np.linalg.norm(route[-1] - route[0]))
    before = replace(ROAD, routes=(straight,))
    later = files(replace(before, crosswalks=()), 4, seed=1, started=datetime(2026, 6, 20, tzinfo=UTC))
    empty.fuse(*files(before, 3), *later)
    lon, lat, _ = CENTRE
    changes = empty.get(f"/api/road-changes?bbox={lon - 1},{lat - 1},{lon + 1},{lat + 1}")["features"]
    assert {(each["properties"]["change"], each["geometry"]["type"]) for each in changes} == {
        ("crosswalk_removed", "Polygon")
    }
