import shutil

import pytest
from flask import Flask, request

from b2fmap.server import B2FMap
from b2fmap.server.extension import standalone_app
from b2fmap.server.store.database import Store
from b2fmap.server.store.tokens import create_token, revoke_token
from tests.support.stores import HOME, InlineRunner, fleet, tile_of

DRIVE_TILE = "/api/drive-tiles/uploaded/{}/{}/{}.mvt".format(*tile_of(HOME, 15))
ABOUT_DRIVES = ("/api/drives", "/api/drives/car-00", "/api/drive-files/car-00", DRIVE_TILE, "/api/vehicles")
NEW = fleet(1, name="new")[0]


def test_without_a_token_only_the_map_is_open(fused):
    for method, path in [("POST", "/api/drives"), ("DELETE", "/api/drives/car-00"), ("POST", "/api/jobs")] + [
        ("GET", path) for path in ABOUT_DRIVES
    ]:
        for client in (fused.public, fused.client("wrong")):
            answer = client.open(path, method=method, data=NEW)
            assert (answer.status_code, answer.www_authenticate.type) == (401, "bearer")
    assert fused.public.get("/api/map.geojson").status_code == 200
    assert "car-0" not in fused.public.get("/api/jobs").text
    assert fused.public.get("/api/config").json.items() >= {"token_needed": True, "rights": ["read"]}.items()


def test_an_upload_token_sees_only_its_own_drives_and_cannot_administer(fused):
    van = fused.client(fused.token("van", "upload"))
    assert van.post("/api/drives", data=NEW).status_code == 202
    assert [drive["id"] for drive in van.get("/api/drives").json["drives"]] == ["new-00"]
    assert {job["drive"] for job in van.get("/api/jobs").json["jobs"]} == {"new-00", None}
    assert [van.get(path).status_code for path in ABOUT_DRIVES] == [200, 404, 404, 200, 200]
    assert b"new-00" in van.get(DRIVE_TILE).data and b"car-" not in van.get(DRIVE_TILE).data
    assert van.delete("/api/drives/new-00").status_code == van.post("/api/jobs").status_code == 403


def test_tokens_are_stored_hashed_and_revoked_at_once(empty):
    token = empty.token("van", "upload")
    assert not any(token.encode() in file.read_bytes() for file in empty.path.parent.glob(f"{empty.path.name}*"))
    assert empty.client(token).get("/api/drives").status_code == 200
    with empty.store.write() as db:
        revoke_token(db, "van")
    assert "revoked" in empty.client(token).get("/api/drives").json["detail"]


def test_a_private_map_opens_only_what_the_viewer_needs_to_ask_for_a_token(open_map):
    map = open_map(private="true")
    open_paths = set()
    for rule in map.app.url_map.iter_rules():
        values = {"stage": "aligned", "collection": "signs"} | dict.fromkeys(
            rule.arguments - {"stage", "collection"}, 1
        )
        if map.public.open(rule.build(values, False)[1], method=min(rule.methods - {"OPTIONS"})).status_code != 401:
            open_paths.add(rule.rule)
    assert open_paths == {"/", "/static/<path:file>", "/health", "/api/config", "/openapi.json"}
    assert map.client(map.token("reader", "read")).post("/api/drives", data=NEW).status_code == 403


def test_a_token_in_the_query_only_reads_and_is_passed_on(open_map, fused_store):
    map = open_map(fused_store, private=True)
    token = map.token("boss", "admin")
    (template,) = map.public.get(f"/tiles.json?access_token={token}").json["tiles"]
    answer = map.public.get(template.format(z=0, x=0, y=0))
    assert answer.status_code == 200 and "private" in answer.headers["Cache-Control"]
    assert map.public.post(f"/api/drives?access_token={token}", data=NEW).status_code == 403


@pytest.fixture
def local(empty_store, tmp_path):
    path = shutil.copy(empty_store, tmp_path / "local.sqlite")
    return standalone_app({"B2FMAP_DATABASE": path, "B2FMAP_CORS_ORIGINS": "*"}, on_loopback=True).test_client(), path


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "127.0.0.1:8000"}, 202),
        ({"Host": "[::1]:8000"}, 202),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 202),
        ({"Host": "localhost:8000", "Origin": "http://localhost:3000"}, 403),
        ({"Origin": "https://pages.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "pages.example", "Origin": "http://pages.example"}, 403),
        ({"Host": "localhost.pages.example"}, 403),
        ({"X-Forwarded-For": "192.0.2.1"}, 403),
        ({"X-Forwarded-Prefix": "/lanes"}, 403),
        ({"Via": "1.1 proxy"}, 403),
        ({"Referer": "https://maps.example/lanes/"}, 403),
        ({"Referer": "http://localhost/static/fleet.html"}, 202),
    ],
)
def test_a_loopback_server_without_tokens_trusts_this_machine_but_no_web_page(local, headers, status):
    client, _ = local
    assert client.post("/api/drives", data=NEW, headers=headers).status_code == status
    assert client.get("/api/drives", headers=headers).status_code == (200 if status == 202 else 403)


def test_a_request_as_nginx_passes_it_on_bare_is_not_local(local):
    client, _ = local
    bare = {"headers": {"Host": "127.0.0.1:8000", "Connection": "close"}}
    assert client.get("/api/drives", **bare).status_code == 200
    assert client.get("/api/drives", **bare, environ_overrides={"SERVER_PROTOCOL": "HTTP/1.0"}).status_code == 403


@pytest.mark.parametrize("setting", [{"B2FMAP_PROXIES": 1}, {"B2FMAP_PUBLIC_URL": "https://maps.example"}])
def test_a_loopback_server_that_is_set_up_for_a_proxy_trusts_nobody(local, setting):
    client = standalone_app({"B2FMAP_DATABASE": local[1]} | setting, on_loopback=True).test_client()
    assert client.post("/api/drives", data=NEW).status_code == 401
    assert client.get("/api/status").status_code == 200


def test_a_failed_jobs_place_is_told_only_to_those_who_see_its_drive(empty, quick_retries):
    van = empty.client(empty.token("van", "upload"))
    van.post("/api/drives", data=NEW)
    empty.work(InlineRunner(lambda task: 1 / 0))
    for path in ("/api/jobs", "/api/jobs/1"):
        assert all("near 5.4" in client.get(path).text for client in (van, empty.http))
        for client in (empty.public, empty.client(empty.token(path, "upload"))):
            assert "an attempt failed" in client.get(path).text and "near" not in client.get(path).text


def test_the_first_token_closes_a_loopback_server_for_good(local):
    client, path = local
    assert client.get("/api/config").json["token_needed"] is False
    with Store(path) as store, store.write() as db:
        create_token(db, "van", "upload")
        revoke_token(db, "van")
    assert client.post("/api/drives", data=NEW).status_code == 401


def test_a_host_app_can_decide_instead(empty):
    rights = {"ada": {"admin"}, "van": {"upload"}, "guest": {"read"}}
    app = Flask("host")
    B2FMap(
        app, empty.path, authorize=lambda right: right in rights.get(request.args.get("as"), ()) and request.args["as"]
    )
    client = app.test_client()
    assert [client.get(f"/api/status?as={name}").status_code for name in ("", "guest", "ada")] == [403, 200, 200]
    assert client.post("/api/drives?as=guest", data=NEW).status_code == 403
    assert client.post("/api/drives?as=van", data=NEW, headers={"Origin": "https://pages.example"}).status_code == 403
    assert client.post("/api/drives?as=van", data=NEW).status_code == 202
    assert client.get("/api/drives?as=van").json["total"] == 1
    assert [client.delete(f"/api/drives/new-00?as={name}").status_code for name in ("van", "ada")] == [403, 202]


def test_other_origins_are_let_in_only_as_configured(open_map):
    def allowed(map, origin, method="GET"):
        return map.public.open("/tiles/0/0/0.mvt", method=method, headers={"Origin": origin}).headers

    assert "Access-Control-Allow-Origin" not in allowed(open_map(), "https://a.example")
    assert allowed(open_map(cors_origins="*"), "https://a.example")["Access-Control-Allow-Origin"] == "*"
    listed = open_map(cors_origins="https://a.example/, https://b.example")
    assert allowed(listed, "https://a.example")["Access-Control-Allow-Origin"] == "https://a.example"
    assert "Origin" in allowed(listed, "https://c.example")["Vary"]
    assert "Access-Control-Allow-Origin" not in allowed(listed, "https://c.example")
    assert "Authorization" in allowed(listed, "https://b.example", "OPTIONS")["Access-Control-Allow-Headers"]
