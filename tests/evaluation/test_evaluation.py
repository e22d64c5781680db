import gzip
import json
import math
import sys
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
import shapely
from click.testing import CliRunner

from b2fmap import simulation as sim
from b2fmap.cli.evaluate import evaluate as command
from b2fmap.errors import InputError
from b2fmap.evaluation import EvaluationSettings, evaluate, read_layer
from b2fmap.simulation import RoadLine, paths

ROAD = sim.plain_road(300, 3)


def layer(road, **properties):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": road.frame.to_geodetic(line.points).tolist()},
            "properties": {"kind": "lane_line", "type": line.type, **properties},
        }
        for line in road.lines
    ]
    return {"type": "FeatureCollection", "features": features}


def with_lines(*lines):
    return layer(replace(ROAD, lines=lines))


TRUTH, SHIFTED = layer(ROAD), layer(ROAD.moved((0, 0.4, 0)))


@pytest.mark.parametrize("north_m", [0, 0.4, 1.75, 3.5, -6])
def test_a_shift_is_absolute_error_only_even_by_a_whole_lane(north_m):
    result = evaluate(layer(ROAD.moved((0, north_m, 45))), TRUTH)
    assert result.absolute_m == pytest.approx(abs(north_m), abs=0.002)
    assert max(result.relative_m, result.lane_width_m) < 0.003
    figures = result.coverage, result.precision, result.redundancy, result.type_accuracy, result.map_km
    assert figures == pytest.approx((1, 1, 1, 1, 1.2), abs=0.003)


@pytest.mark.parametrize("layout", [sim.motorway, sim.roundabout, sim.island, sim.bridge])
def test_the_fit_undoes_a_rigid_motion_on_any_road(layout):
    result = evaluate(layer(layout().moved((2, -3, 1), 0.1)), layer(layout()))
    assert result.relative_m < 0.01
    assert min(result.coverage, result.precision, result.type_accuracy) > 0.98


@pytest.mark.parametrize("origin", [(179.998, 0.0, 0.0), (5.998, 70.0, 3000.0), (40.0, -89.999, 0.0)])
def test_the_figures_are_the_same_anywhere_on_earth(origin):
    road = replace(ROAD, origin=origin)
    result = evaluate(layer(road.moved((0, 0.4, 0))), layer(road))
    assert (result.absolute_m, result.coverage, result.truth_km) == pytest.approx((0.4, 1, 1.2), abs=0.002)


def test_a_wavy_road_has_relative_error_but_the_right_widths():
    wave = 0.2 * np.sin(np.arange(301) * 2 * np.pi / 20)
    result = evaluate(with_lines(*(RoadLine(x.type, paths.offset(x.points, wave)) for x in ROAD.lines)), TRUTH)
    assert result.relative_m == pytest.approx(0.2 * 2 / np.pi, rel=0.05)
    assert result.lane_width_m < 0.005


def test_lanes_that_are_too_wide_have_that_width_error():
    assert evaluate(layer(sim.plain_road(300, lane_width_m=3.62)), TRUTH).lane_width_m == pytest.approx(0.12, abs=0.002)


def test_missing_false_doubled_and_mistyped_lines_each_move_their_own_figure():
    def figures(*lines):
        result = evaluate(with_lines(*lines), TRUTH)
        return pytest.approx((result.coverage, result.precision, result.redundancy, result.type_accuracy), abs=0.004)

    first, *others = ROAD.lines
    assert figures(RoadLine("solid", first.points[:151]), *others) == (0.875, 1, 1, 1)
    assert figures(*ROAD.lines, RoadLine("solid", paths.offset(first.points, -1.7))) == (1, 0.8, 1, 1)
    assert figures(*ROAD.lines, RoadLine("solid", first.points[::-1])) == (1, 1, 1.25, 1)
    assert figures(RoadLine("dashed", first.points), *others) == (1, 1, 1, 0.75)


def test_a_deck_above_is_not_covered_by_the_road_below():
    decks = ROAD + ROAD.moved((0, 0, 8))
    assert evaluate(TRUTH, layer(decks)).coverage == pytest.approx(0.5)
    assert evaluate(layer(decks.moved((0, 0, 30))), layer(decks)).coverage == pytest.approx(1)


def test_sigma_is_judged_where_the_map_states_it():
    moved = ROAD.moved((0, 0.4, 0))
    assert [evaluate(layer(moved, sigma_m=sigma), TRUTH).within_2_sigma for sigma in (0.19, 0.21)] == [0, 1]
    assert evaluate(SHIFTED, TRUTH).figures()["within_2_sigma"] is None


def test_a_partial_survey_can_be_judged_alone():
    part = layer(sim.plain_road(100, 3))
    assert evaluate(SHIFTED, part).precision == pytest.approx(1 / 3, abs=0.01)
    assert evaluate(SHIFTED, part, EvaluationSettings(within_m=3)).precision > 0.97


def test_an_empty_or_distant_map_covers_nothing_and_an_empty_survey_is_an_error():
    for nothing in (with_lines(), layer(ROAD.moved((0, 5000, 0)))):
        result = evaluate(nothing, TRUTH)
        assert result.coverage == 0 and math.isnan(result.absolute_m)
    with pytest.raises(InputError, match="truth: holds no lines"):
        evaluate(TRUTH, with_lines())


def test_signs_and_lanes_are_no_lane_lines():
    lanes = with_lines(*(RoadLine("x", route) for route in ROAD.routes))["features"]
    everything = sim.truth_geojson(ROAD)["features"] + [lane | {"properties": {"kind": "lane"}} for lane in lanes]
    assert evaluate({"features": everything}, TRUTH).precision == 1
    assert evaluate({"features": everything[-3:]}, TRUTH).map_km == 0


def survey(crs=32631):
    return gpd.GeoDataFrame.from_features(TRUTH, crs=4326).to_crs(crs)


WRITERS = {
    "utm.gpkg": lambda path: survey().to_file(path),
    "feet.shp": lambda path: survey("+proj=utm +zone=31 +datum=WGS84 +units=us-ft").to_file(path),
    "mercator.geojson": lambda path: survey(3857).to_file(path),
    "flat-multi.fgb": lambda path: gpd.GeoSeries([shapely.force_2d(survey().union_all())], crs=32631).to_file(path),
    "windows.geojson.gz": lambda path: path.write_bytes(gzip.compress(json.dumps(TRUTH).encode("utf-16"))),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_survey_in_any_format_and_system_gives_the_same_figures(tmp_path, name):
    WRITERS[name](tmp_path / name)
    result = evaluate(SHIFTED, read_layer(tmp_path / name))
    assert (result.absolute_m, result.coverage, result.precision) == pytest.approx((0.4, 1, 1), abs=0.002)


def test_an_unclear_survey_is_refused_until_it_is_explained(tmp_path):
    survey().to_csv(tmp_path / "wkt.csv", header=["WKT", "kind", "type"], index=False)
    (tmp_path / "metres.geojson").write_text(survey().set_crs(None, allow_override=True).to_json())
    for name in ("old", "new"):
        survey().to_file(tmp_path / "two.gpkg", layer=name)
    for name, cause, cure in (
        ("wkt.csv", "no coordinate reference system", {"crs": "EPSG:32631"}),
        ("metres.geojson", "projected metres", {"crs": "EPSG:32631"}),
        ("two.gpkg", "several line layers", {"layer": "new"}),
    ):
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_layer(tmp_path / name)
        assert evaluate(SHIFTED, read_layer(tmp_path / name, **cure)).absolute_m == pytest.approx(0.4, abs=0.002)
    (tmp_path / "junk.gpkg").write_text("no database")
    with pytest.raises(InputError, match="cannot be read as a line layer"):
        read_layer(tmp_path / "junk.gpkg")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "map.geojson").write_text(json.dumps(SHIFTED))
    (tmp_path / "truth.geojson").write_text(json.dumps(TRUTH))
    return ["map.geojson", "truth.geojson"]


def test_the_command_prints_a_table_or_json_and_plots(files, tmp_path):
    assert "absolute error    0.400 m" in CliRunner().invoke(command, files).stdout
    result = CliRunner().invoke(command, [*files, "--json", "--plot", "errors.png"])
    assert json.loads(result.stdout)["absolute_m"] == pytest.approx(0.4, abs=0.001)
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_plotting_without_matplotlib_names_the_cure(files, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in str(CliRunner().invoke(command, [*files, "--plot", "errors.png"]).exception)


def test_lines_that_the_survey_does_not_want_are_not_missed():
    truth = layer(ROAD)
    truth["features"][0]["properties"]["wanted"] = False
    assert evaluate(with_lines(*ROAD.lines[1:]), truth).coverage == evaluate(TRUTH, truth).precision == 1


def test_no_layer_need_be_named_if_only_one_has_lines(tmp_path):
    survey().iloc[:0].to_file(tmp_path / "survey.gpkg", layer="empty", geometry_type="LineString")
    survey().to_file(tmp_path / "survey.gpkg", layer="paint")
    assert len(read_layer(tmp_path / "survey.gpkg")) == len(ROAD.lines)
