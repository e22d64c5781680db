"""The map as features: GeoJSON, splines, OGC API - Features and exports."""

import gzip
import json

import geopandas
import numpy as np
import pytest
import shapely
from pmtiles.reader import MmapSource, Reader, all_tiles

from b2fmap.errors import B2FMapError
from b2fmap.features import spline_coordinates
from b2fmap.server.boxes import parse_box
from b2fmap.server.exports import geopackage
from b2fmap.server.exports.formats import export_map
from tests.support.processes import run
from tests.support.stores import HOME, by_id, tile_of

HOME_BOX = "5.4551,52.4749,5.4565,52.4751"


def of_kind(features, kind):
    return {id: feature for id, feature in features.items() if feature["properties"]["kind"] == kind}


def test_the_map_is_streamed_and_compressed_on_request(fused):
    answer = fused.http.get("/api/map.geojson", headers={"Accept-Encoding": "gzip"})
    assert answer.mimetype == "application/geo+json" and "Content-Length" not in answer.headers
    assert by_id(json.loads(gzip.decompress(answer.data))) == fused.features()


def test_a_box_gives_whole_features_that_touch_it(fused):
    features = fused.features()
    near = by_id(fused.get(f"/api/map.geojson?bbox={HOME_BOX}"))
    assert 3 <= len(near) < len(features) and near.keys() <= features.keys()
    assert all(feature["geometry"] == features[id]["geometry"] for id, feature in near.items())
    # Inside the bend's bounding box, but off the road.
    assert fused.get("/api/map.geojson?bbox=5.4551,52.4763,5.4555,52.4765")["features"] == []
    id, sign = of_kind(features, "sign").popitem()
    lon, lat, _ = sign["geometry"]["coordinates"]
    assert list(by_id(fused.get(f"/api/map.geojson?bbox={lon},{lat},{lon},{lat}"))) == [id]
    for bad in ("1,2,3", "a,b,c,d", "0,5,1,4", "nan,0,1,1", "500000,0,500001,1"):
        assert fused.http.get(f"/api/map.geojson?bbox={bad}").json["field"] == "bbox"


def test_splines_and_details_carry_the_curve_and_its_uncertainty(fused):
    area = fused.get(f"/api/splines?bbox={HOME_BOX}")
    assert area["lines"] and area["signs"]
    for piece in area["lines"]:
        line = fused.get(f"/api/features/{piece['id']}")
        assert line["id"] == piece["line"] and piece["control_points"][2] in line["control_points"]
        drawn = spline_coordinates(np.array(line["control_points"]))
        assert drawn[[0, -1], :2] == pytest.approx(np.array(line["geometry"]["coordinates"])[[0, -1], :2], abs=1e-7)
        covariances = np.array(piece["covariances"])
        assert covariances.shape == (len(piece["control_points"]), 6)
        assert np.sqrt(np.median(covariances[:, 3])) == pytest.approx(piece["sigma_m"], rel=0.5)
    sign = area["signs"][0]
    assert fused.get(f"/api/features/{sign['id']}")["covariance"] == sign["covariance"]
    assert fused.http.get("/api/features/1").status_code == 404
    assert fused.http.get("/api/splines").json["field"] == "bbox"


def test_gdal_reads_every_feature_over_several_pages(fused, listening):
    pages = []
    fused.app.before_request(lambda: pages.append(1))
    source = f"OAPIF:{listening(fused.app)}/ogc"
    for collection, kind in (("lane_lines", "lane_line"), ("signs", "sign"), ("lanes", "lane")):
        read = run("ogr2ogr", "-f", "GeoJSON", "-preserve_fid", "-oo", "PAGE_SIZE=2", "/vsistdout/", source, collection)
        features, expected = by_id(json.loads(read.stdout)), of_kind(fused.features(), kind)
        assert len(expected) > 4 and features.keys() == expected.keys()
        for id, feature in features.items():
            assert np.allclose(feature["geometry"]["coordinates"], expected[id]["geometry"]["coordinates"], 0, 1e-8)
    assert len(pages) > len(fused.features()) / 2


def test_ogc_links_all_work_and_filters_survive_paging(fused):
    for path in ("/ogc", "/ogc/collections", "/ogc/collections/signs", "/ogc/collections/signs/items?limit=1"):
        for link in fused.get(path)["links"]:
            with fused.http.get(link["href"], headers={"Accept": link["type"]}) as answer:
                assert answer.content_type.removesuffix("; charset=utf-8") == link["type"]
    found, url = {}, f"/ogc/collections/lane_lines/items?limit=1&bbox={HOME_BOX}"
    while url:
        page = fused.get(url)
        assert page["numberReturned"] == 1
        found |= by_id(page)
        url = next((link["href"] for link in page["links"] if link["rel"] == "next"), None)
    lines = of_kind(by_id(fused.get(f"/api/map.geojson?bbox={HOME_BOX}")), "lane_line")
    assert found == {id: line | {"properties": line["properties"] | {"id": id}} for id, line in lines.items()}
    id = next(iter(found))
    assert fused.get(f"/ogc/collections/lane_lines/items/{id}").items() >= found[id].items()


def test_ogc_filters_by_date_and_refuses_what_it_does_not_know(fused):
    def count(query):
        return fused.get(f"/ogc/collections/lane_lines/items?{query}")["numberReturned"]

    early, late = count("datetime=../2026-05-04T09:30:00%2B02:00"), count("datetime=2026-05-04T07:30:00Z/..")
    assert early and late and early + late == count("limit=99999")
    for query in ("colour=red", "datetime=today", "limit=0", "f=html"):
        assert fused.http.get(f"/ogc/collections/signs/items?{query}").json["field"] == query.partition("=")[0]
    assert fused.http.get("/ogc/collections/roads").status_code == 404


def test_a_bare_date_is_its_whole_day_and_a_reversed_interval_is_refused(fused):
    def answer(period):
        return fused.http.get(f"/ogc/collections/lane_lines/items?datetime={period}").json

    lines = len(of_kind(fused.features(), "lane_line"))
    counts = [answer(each)["numberReturned"] for each in ("2026-05-04", "../2026-05-04", "2026-05-03", "2026-05-05/..")]
    assert counts == [lines, lines, 0, 0]
    for period in ("2026-05-05/2026-05-04", "2026-05-04T08:00:00Z/2026-05-04T07:00:00Z"):
        assert answer(period)["field"] == "datetime"


def test_an_offset_skips_features_and_the_next_page_goes_on_from_there(fused):
    ids = sorted(of_kind(fused.features(), "sign"))
    page = fused.get("/ogc/collections/signs/items?offset=2&limit=2")
    following = next(link["href"] for link in page["links"] if link["rel"] == "next")
    assert [*by_id(page), *by_id(fused.get(following))] == ids[2:6]
    assert fused.get(f"/ogc/collections/signs/items?offset={len(ids)}")["features"] == []


def test_a_box_with_heights_gives_only_what_lies_between_them(fused):
    def found(collection, low, high):
        return fused.http.get(f"/ogc/collections/{collection}/items?bbox=5.45,52.47,{low},5.47,52.48,{high}").json

    signs = by_id(fused.get("/ogc/collections/signs/items?bbox=5.45,52.47,5.47,52.48"))
    heights = {id: sign["geometry"]["coordinates"][2] for id, sign in signs.items()}
    middle = np.median(list(heights.values()))
    assert by_id(found("signs", middle, 500)).keys() == {id for id in heights if heights[id] >= middle} != signs.keys()
    assert found("lane_lines", 30, 50)["features"] and not found("lane_lines", 100, 200)["features"]
    assert found("signs", 50, 30)["field"] == "bbox"


def test_the_landing_page_links_the_api_for_programs_and_for_people(fused):
    assert {"service-desc", "service-doc"} <= {link["rel"] for link in fused.get("/ogc/")["links"]}


def test_the_bounds_hold_every_vertex_of_the_map_and_little_more(fused):
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in fused.features().values()]
    extents = [each["extent"]["spatial"]["bbox"][0] for each in fused.get("/ogc/collections")["collections"]]
    for bounds in (fused.get("/tiles.json")["bounds"], *extents):
        assert shapely.covers(shapely.box(*bounds), shapes).all()
        assert bounds == pytest.approx(shapely.total_bounds(shapes), abs=1e-5)


def test_a_geopackage_holds_the_map(fused, empty, tmp_path, monkeypatch):
    monkeypatch.setattr(geopackage, "_ROWS_AT_ONCE", 3)
    export_map(fused.store, tmp_path / "map.gpkg")
    for layer, kind in (("lane_lines", "lane_line"), ("signs", "sign"), ("lanes", "lane")):
        frame = geopandas.read_file(tmp_path / "map.gpkg", layer=layer)
        expected = of_kind(fused.features(), kind)
        assert frame.crs == "EPSG:4326" and list(frame["id"]) == list(expected)
        for row in frame.itertuples():
            assert np.array_equal(np.squeeze(row.geometry.coords), expected[row.id]["geometry"]["coordinates"])
            assert row.last_seen.strftime("%Y-%m-%dT%H:%M:%SZ") == expected[row.id]["properties"]["last_seen"]
    export_map(empty.store, tmp_path / "map.gpkg")
    assert geopandas.read_file(tmp_path / "map.gpkg", layer="signs").empty


def test_a_pmtiles_archive_holds_the_servers_tiles(fused, tmp_path):
    export_map(fused.store, tmp_path / "map.pmtiles")
    with (tmp_path / "map.pmtiles").open("rb") as file:
        reader = Reader(MmapSource(file))
        tiles = dict(all_tiles(reader.get_bytes))
        assert (reader.header()["min_zoom"], reader.header()["max_zoom"], reader.header()["clustered"]) == (0, 20, True)
        assert reader.metadata()["vector_layers"] == fused.get("/tiles.json")["vector_layers"]
    assert all(gzip.decompress(data) == fused.tile(xyz).data for xyz, data in tiles.items())
    for line in of_kind(fused.features(), "lane_line").values():
        assert {tile_of(position, 20) for position in line["geometry"]["coordinates"]} <= tiles.keys()
    assert tile_of(HOME, 0) in tiles


def test_a_pmtiles_extract_opens_on_its_own_part_of_the_map(fused, tmp_path):
    box = parse_box(HOME_BOX)
    export_map(fused.store, tmp_path / "part.pmtiles", box)
    with (tmp_path / "part.pmtiles").open("rb") as file:
        reader = Reader(MmapSource(file))
        header = reader.header()
        bounds = shapely.box(*(header[f"{side}_e7"] / 1e7 for side in ("min_lon", "min_lat", "max_lon", "max_lat")))
        centre = header["center_lon_e7"] / 1e7, header["center_lat_e7"] / 1e7
        assert shapely.box(*box).buffer(1e-7).covers(bounds) and bounds.covers(shapely.Point(centre))
        assert reader.get(*tile_of(centre, 20)) and header["center_zoom"] >= 17


@pytest.mark.parametrize(("name", "word"), [("a.shp", ".gpkg"), ("a.pmtiles", "empty")])
def test_a_failed_export_says_why_and_leaves_the_old_file(empty, tmp_path, name, word):
    (tmp_path / name).write_text("old")
    with pytest.raises(B2FMapError, match=word):
        export_map(empty.store, tmp_path / name)
    assert (tmp_path / name).read_text() == "old" and not list(tmp_path.glob(".*"))
