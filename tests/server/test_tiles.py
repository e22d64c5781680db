import gzip
import json

import numpy as np
import pytest
import shapely

from b2fmap.geometry.geodesy import LocalFrame
from b2fmap.server.store.outline import snapped
from b2fmap.server.tiles import map_tiles
from tests.support.processes import run
from tests.support.stores import AWAY, HOME, decode, fleet, tile_of, tile_positions

FRAME = LocalFrame(HOME)


def metres(positions):
    return FRAME.to_local(np.column_stack([np.array(positions)[:, :2], np.full(len(positions), HOME[2])]))[:, :2]


def true_lines(map):
    lines = [feature for feature in map.features().values() if feature["properties"]["kind"] == "lane_line"]
    return shapely.MultiLineString([metres(line["geometry"]["coordinates"]) for line in lines])


def a_place(map):
    return map.get("/tiles.json")["center"][:2]


@pytest.mark.parametrize(("zoom", "tolerance_m"), [(12, 2.5), (15, 0.3), (18, 0.04), (20, 0.01)])
def test_tiles_show_the_lines_where_they_are(fused, zoom, tolerance_m):
    line = max(fused.features().values(), key=lambda feature: len(feature["geometry"]["coordinates"]))
    xyz = tile_of(line["geometry"]["coordinates"][20], zoom)
    layer = decode(fused.tile(xyz).data)["lane_lines"]
    assert (layer["extent"], layer["version"]) == (4096, 2)
    for feature in layer["features"]:
        assert set(feature["properties"]) == {
            "kind",
            "type",
            "drives",
            "sigma_m",
            "last_seen",
            "colour",
            "lane_uncertain",
        }
        assert feature["properties"]["lane_uncertain"] is False
        dense = shapely.get_coordinates(shapely.segmentize(shapely.geometry.shape(feature["geometry"]), 50))
        assert dense.min() >= -64 and dense.max() <= 4096 + 64
        points = shapely.points(metres(tile_positions(xyz, dense)))
        assert shapely.distance(points, true_lines(fused)).max() < tolerance_m + 0.007


def test_gdal_finds_a_tiles_signs_where_the_map_has_them(fused, tmp_path):
    z, x, y = xyz = tile_of(HOME, 16)
    file = tmp_path / f"{z}-{x}-{y}.mvt"
    file.write_bytes(fused.tile(xyz).data)
    signs = json.loads(run("ogr2ogr", "-f", "GeoJSON", "-t_srs", "CRS:84", "/vsistdout/", file, "signs").stdout)
    assert signs["features"]
    for sign in signs["features"]:
        expected = fused.features()[sign["properties"]["mvt_id"]]["geometry"]["coordinates"][:2]
        assert np.ravel(sign["geometry"]["coordinates"]) == pytest.approx(expected, abs=2e-6)


def test_tiles_are_revalidated_and_compressed_on_request(fused):
    xyz = tile_of(HOME, 15)
    plain, packed = fused.tile(xyz), fused.tile(xyz, **{"Accept-Encoding": "br, gzip"})
    assert plain.mimetype == "application/vnd.mapbox-vector-tile" and "Content-Encoding" not in plain.headers
    assert packed.headers["Content-Encoding"] == "gzip" and gzip.decompress(packed.data) == plain.data
    assert packed.headers["Vary"] == "Accept-Encoding" and packed.headers["ETag"] != plain.headers["ETag"]
    assert fused.tile(xyz, **{"Accept-Encoding": "gzip;q=0"}).data == plain.data
    again = fused.tile(xyz, **{"If-None-Match": f'"other", W/{plain.headers["ETag"]}'})
    assert (again.status_code, again.data) == (304, b"")


def test_a_tile_also_answers_as_pbf_and_with_chosen_layers(fused):
    path = "/tiles/{}/{}/{}".format(*tile_of(HOME, 15))
    whole = fused.http.get(f"{path}.mvt").data
    assert fused.http.get(f"{path}.pbf").data == whole
    chosen = decode(fused.http.get(f"{path}.mvt?layers=lanes,signs").data)
    assert chosen == {name: decode(whole)[name] for name in ("signs", "lanes")}
    assert fused.http.get(f"{path}.mvt?layers=roads").json["field"] == "layers"


def test_the_style_has_only_expressions_that_qgis_understands(fused):
    def operators(expression):
        if isinstance(expression, list) and isinstance(expression[0], str):
            operator, *arguments = expression
            labels = range(1, len(arguments) - 1, 2) if operator == "match" else ()
            return {operator}.union(*(operators(each) for i, each in enumerate(arguments) if i not in labels))
        return set()

    layers = fused.get("/style.json")["layers"]
    used = [operators(each) for layer in layers for each in (layer.get("filter"), *layer["paint"].values())]
    assert set().union(*used) == {"==", "all", "get", "interpolate", "linear", "match", "zoom"}


def test_empty_and_impossible_tiles(fused):
    assert fused.tile((14, 0, 0)).status_code == 204
    for xyz in [(21, 0, 0), (3, 8, 0), (3, 0, 8), (3, -1, 0), ("a", 0, 0), (10**30, 0, 0), (10**17, 0, 0)]:
        assert (fused.tile(xyz).status_code, fused.tile(xyz).mimetype) == (404, "application/problem+json")


def test_a_cached_tile_goes_at_every_zoom_when_its_road_goes(fused):
    place = next(f for f in fused.features().values() if f["geometry"]["type"] == "LineString" and _is_far(f))
    tiles = [tile_of(place["geometry"]["coordinates"][3], zoom) for zoom in range(21)]
    before = [fused.tile(xyz) for xyz in tiles]
    assert {answer.status_code for answer in before} == {200}
    fused.http.delete("/api/drives/far-00")
    fused.work()
    assert {fused.tile(xyz).status_code for xyz in tiles[8:]} == {204}
    assert all(fused.tile(xyz).data != old.data for xyz, old in zip(tiles[2:], before[2:]))


def _is_far(feature):
    return feature["geometry"]["coordinates"][0][1] < 52


def test_low_zooms_and_crowded_tiles_show_one_small_outline(fused, monkeypatch):
    monkeypatch.setattr(map_tiles, "CROWDED_PIECES", 2)
    for zoom in (0, 5, 11, 13):
        data = fused.tile(tile_of(HOME, zoom)).data
        (feature,) = decode(data)["lane_lines"]["features"]
        assert feature["properties"]["overview"] is True
        assert zoom == 13 or len(data) < 200


def test_an_outline_is_bounded_by_its_grid_however_many_lines_there_are():
    lines = shapely.linestrings(np.random.default_rng(0).uniform(0, 16, (3000, 2, 2)))
    assert 16**2 < shapely.get_num_coordinates(snapped(lines, 1.0)) <= 2 * 4 * 16**2


def test_tilejson_and_style_open_on_the_data(open_map, fused_store, empty):
    map = open_map(fused_store, basemap_url="https://{s}.tiles.example/{z}/{x}/{y}.png", basemap_attribution="Us")
    described, style = map.get("/tiles.json"), map.get("/style.json")
    assert described["tilejson"] == "3.0.0" and described["tiles"] == ["http://localhost/tiles/{z}/{x}/{y}.mvt"]
    assert described["bounds"] == pytest.approx([HOME[0], AWAY[1], AWAY[0], HOME[1]], abs=0.005)
    assert map.tile(tile_of(described["center"], 20)).status_code == 200
    assert style["center"] == described["center"][:2] and style["sources"]["b2fmap"]["tiles"] == described["tiles"]
    assert style["sources"]["basemap"]["tiles"] == ["https://a.tiles.example/{z}/{x}/{y}.png"]
    layers = {layer["id"] for layer in described["vector_layers"]}
    assert {layer["source-layer"] for layer in style["layers"] if layer.get("source") == "b2fmap"} == layers
    assert "bounds" not in empty.get("/tiles.json") and empty.get("/api/config")["basemap"] is None


def test_a_road_over_the_antimeridian_shows_on_both_sides(empty):
    empty.fuse(*fleet(2, 300, origin=(179.998, -16.805, 10.0)))
    for lon in (179.999, -179.9995):
        for zoom in (9, 14, 17):
            assert empty.tile(tile_of((lon, -16.805), zoom)).status_code == 200
        assert empty.http.get("/api/drive-tiles/aligned/{}/{}/{}.mvt".format(*tile_of((lon, -16.805), 17))).data
        assert empty.get(f"/api/map.geojson?bbox={lon - 1e-4},-17,{lon + 1e-4},-16")["features"]
    assert len(empty.get("/api/map.geojson?bbox=179,-17,-179,-16")["features"]) == len(empty.features())
    assert abs(a_place(empty)[0]) > 179.99 and empty.get("/tiles.json")["bounds"][::2] == [-180, 180]
    west, _, east, _ = empty.get("/api/drives/car-00")["bbox"]
    assert east < -179.9 and west > 179.9


def test_aligned_drives_lie_closer_to_the_map_than_the_uploads(fused):
    xyz, distance_m = tile_of(HOME, 16), {}
    for stage in ("uploaded", "aligned"):
        layers = decode(fused.http.get("/api/drive-tiles/{}/{}/{}/{}.mvt".format(stage, *xyz)).data)
        assert {track["properties"]["drive"] for track in layers["tracks"]["features"]} == {f"car-0{i}" for i in "012"}
        shapes = [shapely.geometry.shape(line["geometry"]) for line in layers["lines"]["features"]]
        points = shapely.points(metres(tile_positions(xyz, shapely.get_coordinates(shapes))))
        distance_m[stage] = np.median(shapely.distance(points, true_lines(fused)))
    assert distance_m["aligned"] < 0.5 * distance_m["uploaded"]


def test_drive_tiles_forget_a_deleted_drive_at_once(fused):
    path = "/api/drive-tiles/uploaded/{}/{}/{}.mvt".format(*tile_of(HOME, 14))
    assert b"car-01" in fused.http.get(path).data and b"car-01" not in fused.http.get(f"{path}?drive=car-00").data
    fused.http.delete("/api/drives/car-01")
    assert b"car-01" not in fused.http.get(path).data
    assert fused.http.get(path).headers["Cache-Control"].startswith("private")
