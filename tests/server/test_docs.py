"""The docs name everything that there is, and their examples work."""

import dataclasses
import json
import re
import shutil
import socket
from contextlib import ExitStack
from pathlib import Path

import click
import pytest

from b2fmap.pipeline.reports import REASONS
from b2fmap.server.cli import main
from b2fmap.server.settings import Settings
from tests.support.processes import ROOT, Process, run, serve, session, wait_for_jobs, write_drives
from tests.support.stores import by_id, fleet, routes_of

PAGES = {
    name: (ROOT / "docs" / f"{name}.md").read_text()
    for name in ("api", "map-api", "clients", "commands", "deployment", "store")
}
DOCUMENTED_URL = "http://127.0.0.1:8000"


def examples(language, *pages):
    return [block for page in pages or PAGES for block in re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.S)]


def test_every_route_is_listed_and_no_other(empty):
    assert set(re.findall(r"^\| `((?:GET|POST|DELETE) \S+)`", PAGES["api"] + PAGES["map-api"], re.M)) == routes_of(
        empty.app
    )


def test_every_command_and_option_is_described():
    context = click.Context(main)
    assert set(re.findall(r"^\| `b2fmap (\w+)", PAGES["commands"], re.M)) == set(main.list_commands(context))
    all_docs = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    commands = [main.get_command(context, name) for name in main.list_commands(context)]
    commands += [sub for command in commands for sub in getattr(command, "commands", {}).values()]
    options = [p for command in commands for p in command.params if isinstance(p, click.Option) and not p.hidden]
    assert [option.opts for option in options if not any(name in all_docs for name in option.opts)] == []


def test_every_setting_metric_table_and_reason_is_described(fused):
    settings = {f"B2FMAP_{field.name.upper()}" for field in dataclasses.fields(Settings)}
    assert set(re.findall(r"^\| `(B2FMAP_\w+)`", PAGES["deployment"], re.M)) == settings
    metrics = set(re.findall(r"^# TYPE (\w+)(?<!_created) ", fused.http.get("/metrics").text, re.M))
    assert set(re.findall(r"`(b2fmap_\w+)`", PAGES["deployment"])) == metrics
    tables = set(re.findall(r"CREATE TABLE (\w+)", "".join(map(Path.read_text, ROOT.glob("migrations/m*.py")))))
    assert tables and [table for table in tables if f"`{table}`" not in PAGES["store"]] == []
    assert [reason for reason in REASONS if f"`{reason}`" not in PAGES["api"]] == []


def test_the_json_examples_have_the_members_of_real_answers(fused):
    line = next(id for id, feature in fused.features().items() if feature["geometry"]["type"] == "LineString")
    answers = [
        fused.http.get("/api/jobs?limit=0").json,
        fused.http.post("/api/drives", data=fleet(1, name="new")[0]).json,
        fused.get("/api/drives"),
        fused.get("/api/drives/car-00")["report"],
        fused.http.delete("/api/drives?vehicle=none").json,
        fused.get("/api/vehicles"),
        *map(fused.get, ["/api/jobs/1", "/api/status", "/api/config", f"/api/features/{line}", "/api/changes?since=0"]),
    ]
    shown = [json.loads(example) for example in examples("json", "api", "map-api")]
    assert list(map(set, shown)) == list(map(set, answers))
    assert set(shown[2]["drives"][0]) == set(answers[2]["drives"][0])
    assert set(shown[5]["vehicles"][0]) == set(answers[5]["vehicles"][0])


def test_the_shell_examples_run(fused, tmp_path):
    shutil.copy(write_drives(tmp_path / "drives", fleet(1, name="new")) / "0.json.gz", tmp_path / "drive.json.gz")
    (tmp_path / "map.sqlite").symlink_to(fused.path)
    with serve(fused.path, "--processes", 1) as server:
        variables = {"URL": server.url, "TOKEN": fused.token("docs", "admin")}
        for example in examples("sh"):
            run("sh", "-e", "-c", example.replace(DOCUMENTED_URL, server.url), cwd=tmp_path, env=variables)
    assert all((tmp_path / name).stat().st_size for name in ("lanes-utm.gpkg", "area.pmtiles", "map-backup.sqlite"))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return str(listener.getsockname()[1])


def test_gunicorn_and_dask_run_as_the_docs_start_them(open_map, tmp_path):
    map = open_map()
    (tmp_path / "map.sqlite").symlink_to(map.path)
    (web, local_worker), cluster = (re.findall(r"^\$ (.*)", example, re.M) for example in examples("console"))
    assert cluster[-1].startswith(local_worker)
    port = free_port()
    with ExitStack() as stack:
        lines = [line.replace("8000", "0").replace("8786", port) for line in (web, *cluster)]
        started = [Process("sh", "-c", f"exec env {line}", cwd=tmp_path, env={"HOME": str(tmp_path)}) for line in lines]
        url = [stack.enter_context(process) for process in started][0].url  # noqa: RUF015
        http = session(map.token("van", "upload"))
        assert http.post(f"{url}/api/drives", data=fleet()[0]).status_code == 202
        wait_for_jobs(url)
        assert map.features() and "stored drive" in started[0].output


def test_the_following_script_follows(fused, listening, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    script = {}
    exec(examples("python", "clients")[0].replace(DOCUMENTED_URL, listening(fused.app)), script)
    before = dict(script["features"])
    fused.http.delete("/api/drives/far-00")
    fused.work()
    script["catch_up"]()
    assert before != script["features"] == by_id(fused.get("/api/map.geojson"))


@pytest.mark.parametrize(("number", "upload_status"), [(1, 401), (2, 202)])
def test_the_flask_examples_serve_the_map(fused_store, tmp_path, monkeypatch, number, upload_status):
    monkeypatch.chdir(shutil.copy(fused_store, tmp_path / "map.sqlite").parent)
    script = {"__name__": "example"}
    exec(examples("python", "clients")[number], script)
    script["app"].secret_key = "test"
    client = script["app"].test_client()
    assert client.get("/roads/api/status").json["drives"] == 4
    with client.session_transaction() as login:
        login.update(user="ada", rights=["upload"])
    assert client.post("/roads/api/drives", data=fleet(1, name="new")[0]).status_code == upload_status


def test_the_maplibre_examples_name_what_is_served(fused):
    script = "".join(examples("js"))
    paths = re.findall(rf'"{DOCUMENTED_URL}(\S+?)"', script)
    style, tilejson = map(fused.get, paths)
    (layer,) = [each for each in tilejson["vector_layers"] if f'"source-layer": "{each["id"]}"' in script]
    assert style["version"] == 8 and set(re.findall(r'"get", "(\w+)"', script)) <= layer["fields"].keys()
