import copy
import json

import geopandas as gpd
import numpy as np
import pytest
from click.testing import CliRunner

from b2fmap import simulation as sim
from b2fmap.cli.evaluate import evaluate as command
from b2fmap.evaluation import evaluate, read_layer

ROAD = sim.signalled_crossroads(60)
TRUTH = sim.truth_geojson(ROAD)
SHARES = [f"{kind}_{figure}" for kind in ("stop_line", "crosswalk", "light") for figure in ("recall", "precision")]


def of_kind(collection, kind):
    return [feature for feature in collection["features"] if feature["properties"]["kind"] == kind]


def test_landmarks_move_with_the_lines_so_a_map_that_is_off_as_a_whole_has_them_all():
    figures = evaluate(sim.truth_geojson(ROAD.moved((3, -2, 0))), TRUTH).figures()
    assert [figures[name] for name in (*SHARES, "sign_recall", "sign_precision", "light_links")] == [1] * 9
    assert figures["stop_line_m"] < 0.02


def test_missing_doubled_misplaced_and_mislinked_landmarks_each_move_their_own_figure():
    map = copy.deepcopy(TRUTH)
    map["features"].remove(of_kind(map, "crosswalk")[0])
    first, *_, last = lights = of_kind(map, "traffic_light")
    first["properties"]["stop_line"] = None
    map["features"].append(last)
    geometry = of_kind(map, "stop_line")[0]["geometry"]
    ends = ROAD.frame.to_local(geometry["coordinates"])
    across = (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0])
    geometry["coordinates"] = ROAD.frame.to_geodetic(ends + across + np.cross(across, [0, 0, 0.8])).tolist()

    result = evaluate(map, TRUTH)
    assert [getattr(result, name) for name in SHARES] == [1, 1, 0.75, 1, 1, len(lights) / (len(lights) + 1)]
    assert result.light_links == 1 - 1 / len(lights)
    assert result.stop_line_m == pytest.approx(0.8 / 4, abs=0.01)


def test_a_map_without_landmarks_has_none_of_them_and_a_survey_without_asks_for_none():
    lines = {"features": of_kind(TRUTH, "lane_line")}
    missing = evaluate(lines, TRUTH).figures()
    assert [missing[name] for name in SHARES] == [0, None] * 3
    assert {evaluate(TRUTH, lines).figures()[name] for name in SHARES} == {None}


def test_a_geopackage_with_a_layer_for_each_kind_gives_the_same_figures(tmp_path):
    for kind in ("lane_line", "stop_line", "crosswalk", "traffic_light"):
        table = gpd.GeoDataFrame.from_features(of_kind(TRUTH, kind), crs=4326).drop(columns="kind")
        table["id"] = [feature["id"] for feature in of_kind(TRUTH, kind)]
        table.to_crs(32631).to_file(tmp_path / "survey.gpkg", layer=f"{kind}s")
    result = evaluate(TRUTH, read_layer(tmp_path / "survey.gpkg"))
    assert [getattr(result, name) for name in (*SHARES, "light_links")] == [1] * 7


def test_the_command_prints_the_landmarks_figures(tmp_path):
    path = tmp_path / "map.geojson"
    path.write_text(json.dumps(TRUTH))
    assert "light links          100.0%" in CliRunner().invoke(command, [str(path), str(path)]).stdout
