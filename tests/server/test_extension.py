"""The extension in other people's apps, behind proxies, and as it describes itself."""

import re
import sys
from collections import Counter

import pytest
from flask import Flask
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from b2fmap.errors import InputError
from b2fmap.server import B2FMap, create_app
from b2fmap.server.layers import MAP_LAYERS
from b2fmap.server.web.service_routes import VIEWER_FOLDER
from tests.support.processes import run, write_drives
from tests.support.stores import fleet, routes_of


def test_two_maps_mount_under_prefixes_and_leave_the_host_alone(fused, empty):
    app = Flask("host")
    app.config.update(B2FMAP_DATABASE=empty.path, B2FMAP_URL_PREFIX="other/", MAX_CONTENT_LENGTH=10)
    app.add_url_rule("/", "home", lambda: "home")
    B2FMap(app, database=fused.path, url_prefix="/maps/lanes")
    B2FMap().init_app(app)
    client = app.test_client()
    assert [client.get(f"{prefix}/api/status").json["drives"] for prefix in ("/maps/lanes", "/other")] == [4, 0]
    assert client.get("/maps/lanes/tiles.json").json["tiles"] == ["http://localhost/maps/lanes/tiles/{z}/{x}/{y}.mvt"]
    assert client.get("/maps/lanes").location == "http://localhost/maps/lanes/"
    assert client.get("/maps/lanes/").data == (VIEWER_FOLDER / "index.html").read_bytes()
    assert (
        client.get("/other/nothing").mimetype == client.put("/other/api/drives").mimetype == "application/problem+json"
    )
    assert (client.get("/").text, client.get("/nothing").mimetype) == ("home", "text/html")
    assert "X-Content-Type-Options" not in client.get("/").headers
    headers = {"Authorization": f"Bearer {empty.token('van', 'upload')}"}
    assert client.post("/other/api/drives", data=fleet()[0], headers=headers).status_code == 202


def test_at_the_root_the_hosts_static_files_and_the_viewers_are_both_served(empty, tmp_path):
    (tmp_path / "static").mkdir()
    (tmp_path / "static" / "own.txt").write_text("own")
    app = Flask("host", root_path=tmp_path)
    B2FMap(app, empty.path)
    client = app.test_client()
    assert client.get("/static/own.txt").text == "own"
    assert client.get("/static/index.html").data == (VIEWER_FOLDER / "index.html").read_bytes()
    assert client.get("/static/missing.js").status_code == empty.public.get("/static/../wsgi.py").status_code == 404


def test_links_follow_a_proxy_only_if_it_is_trusted(open_map):
    headers = {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "maps.example", "X-Forwarded-Prefix": "/lanes"}

    def roots(map):
        text = "".join(map.http.get(path, headers=headers).text for path in ("/tiles.json", "/style.json", "/ogc/"))
        found = set(re.findall(r'"(https?://[^"]*?)/(?:tiles|ogc|openapi)', text))
        return found | {map.http.get("/openapi.json", headers=headers).json["servers"][0]["url"]}

    assert roots(open_map()) == {"http://localhost"}
    assert roots(open_map(proxies="1")) == {"https://maps.example/lanes"}
    assert roots(open_map(public_url="https://cdn.example/a/")) == {"https://cdn.example/a"}


@pytest.mark.parametrize(("name", "value"), [("DATABASE", ""), ("PRIVATE", "maybe"), ("PROXIES", "-1")])
def test_a_bad_setting_is_named(empty, name, value):
    with pytest.raises(InputError, match=f"B2FMAP_{name}"):
        create_app({"B2FMAP_DATABASE": empty.path, f"B2FMAP_{name}": value})


def test_a_web_process_loads_no_solver_and_leaves_geopandas_working(tmp_path):
    script = """
import sys
from collections import Counter
from b2fmap.server import create_app
client = create_app({"B2FMAP_DATABASE": "new.sqlite", "B2FMAP_AUTHORIZE": bool}).test_client()
assert client.post("/api/drives", data=open("0.json.gz", "rb").read()).status_code == 202
assert "numba" not in sys.modules
assert client.get("/api/drive-tiles/uploaded/13/4220/2688.mvt").status_code == 200
assert "gtsam" not in sys.modules
import geopandas, shapely
geopandas.GeoSeries([shapely.Point(0, 0).buffer(1)], crs=4326).to_crs(3857).to_file("own.gpkg")
assert client.get("/api/status").json["drives"] == 1
"""
    run(sys.executable, "-c", script, cwd=write_drives(tmp_path, fleet()))


def test_metrics_describe_the_store_and_the_requests(fused):
    fused.tile((0, 0, 0))
    families = text_string_to_metric_families(fused.public.get("/metrics").text)
    samples = {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}
    assert samples["b2fmap_drives",] == samples["b2fmap_jobs", "done"] == 4
    kinds = Counter(feature["properties"]["kind"] for feature in fused.features().values())
    assert Counter({layer.kind: samples["b2fmap_features", layer.kind] for layer in MAP_LAYERS}) == kinds
    assert samples["b2fmap_requests_total", "200", "GET", "map_tile"] == 1


def test_the_openapi_description_is_valid_and_has_every_route(empty):
    described = empty.get("/openapi.json")
    validate(described)
    operations = {f"{method.upper()} {path}" for path, item in described["paths"].items() for method in item}
    assert operations == routes_of(empty.app) - {"GET /", "GET /static/{file}"}
    example = described["components"]["schemas"]["Upload"]["example"]
    assert empty.http.post("/api/drives", json=example).status_code == 202


def test_schemathesis_finds_no_server_error_and_no_undescribed_answer(fused, listening, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    options = f"--checks {checks} --phases examples,fuzzing --max-examples 8 --seed 1 --suppress-health-check all"
    header = f"Authorization: Bearer {fused.token('tester', 'admin')}"
    run("schemathesis", "run", f"{listening(fused.app)}/openapi.json", "-H", header, *options.split(), cwd=tmp_path)
