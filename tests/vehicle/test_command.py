import json
import re
from pathlib import Path

import mapbox_vector_tile
import numpy as np
import pytest
from click.testing import CliRunner
from flask import Flask
from geopandas import GeoDataFrame
from shapely import LineString

from b2fmap.evaluation import evaluate
from b2fmap.formats import read_drive
from b2fmap.server import B2FMap
from b2fmap.server.cli import main
from b2fmap.simulation import plain_road, truth_geojson
from b2fmap.simulation.sensors import simulate_log

TINY = {
    "format": "b2f-log/1",
    "started": "2026-05-04T07:00:00Z",
    "poses": {"t": [0, 1], "position": [[5, 52, 40], [5.0001, 52, 40]]},
    "frames": [],
}


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def write(folder, name, document):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(json.dumps(document))


def test_logs_become_served_tiles(tmp_path):
    road = plain_road(400, lanes=2, sway_deg=5)
    for seed in range(3):
        write(tmp_path / "logs", f"{seed}.json", simulate_log(road, seed % 2, seed=seed).document)
    centre = LineString(road.frame.to_geodetic(road.lines[1].points[::40]))
    GeoDataFrame({"lanes": ["2"], "highway": "motorway"}, geometry=[centre], crs=4326).to_file(tmp_path / "sd.gpkg")

    tracking = run("track", tmp_path / "logs", "-o", tmp_path / "drives", "--sd", tmp_path / "sd.gpkg")
    assert re.search(r"\[3/3\] .*log-2\.json\.gz: \d+ poses, 3 lines, \d signs, [1-9]\d* matches", tracking.output)
    assert run("build", tmp_path / "drives", "-o", tmp_path / "map.geojson", "--db", tmp_path / "map.db").exit_code == 0

    app = Flask(__name__)
    B2FMap(app, database=tmp_path / "map.db")
    client = app.test_client()
    figures = evaluate(client.get("/api/map.geojson").json, truth_geojson(road))
    assert figures.relative_m < 0.06
    assert min(figures.coverage, figures.precision) > 0.93
    lon, lat = np.radians(centre.centroid.coords[0])
    x, y = (int(2**14 * (1 + turn / np.pi) / 2) for turn in (lon, -np.arcsinh(np.tan(lat))))
    lines = mapbox_vector_tile.decode(client.get(f"/tiles/14/{x}/{y}.mvt").data)["lane_lines"]["features"]
    assert {(line["properties"]["type"], line["properties"]["drives"]) for line in lines} == {
        ("solid", 3),
        ("dashed", 3),
    }


@pytest.mark.parametrize(
    ("id", "name"),
    [
        ("van 3-Öland", r"van 3-Öland"),
        ("../up", r"%2E\.%2Fup"),
        ("a/b\\c:d%", "a%2Fb%5Cc%3Ad%25"),
        ("NUL", "%4EUL"),
        ("道" * 200, "道{66}-[0-9a-f]{16}"),
    ],
    ids=["plain", "parent", "separators", "device", "long"],
)
def test_an_id_never_leaves_the_folder_and_is_kept_in_the_drive(tmp_path, id, name):
    write(tmp_path / "logs", "log.json", {**TINY, "id": id})
    assert run("track", tmp_path / "logs", "-o", tmp_path / "out" / "drives").exit_code == 0
    (written,) = tmp_path.rglob("*.gz")
    assert written.parent == tmp_path / "out" / "drives"
    assert re.fullmatch(name + r"\.json\.gz", written.name)
    assert read_drive(written).id == id


def test_bad_logs_are_reported_and_the_rest_are_tracked(tmp_path):
    for name, id in (("a.json", "one"), ("b.json", None), ("c.json", "one"), ("d.json", "two")):
        write(tmp_path / "logs", name, {**TINY, "id": id})
    result = run("track", tmp_path / "logs", "-o", tmp_path / "out")
    assert result.exit_code == 1
    assert re.search(r"b\.json: id: is missing.*c\.json: id: is also that of .*2 of 4 logs", result.output, re.DOTALL)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["one.json.gz", "two.json.gz"]


def test_a_log_is_never_replaced_by_a_drive(tmp_path):
    write(tmp_path, "one.json.gz", {**TINY, "id": "one"})
    result = run("track", tmp_path / "one.json.gz", "-o", tmp_path)
    assert result.exit_code == 1
    assert "would replace the log" in result.output
    assert json.loads((tmp_path / "one.json.gz").read_text())["format"] == "b2f-log/1"


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "vehicle.md").read_text()
    Path("trip.json").write_text(re.search(r"```json\n(.*?)```", page, re.DOTALL)[1])
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, {})
    assert [line.type for line in read_drive("streamed.json.gz").lines] == ["solid"]
    assert len(read_drive("trip.b2f").poses.t) == 3
