"""The extension among a host's logins, error pages and hooks."""

import pytest
from flask import Flask, abort, redirect, request
from flask_jwt_extended import JWTManager, create_access_token, get_jwt_identity, verify_jwt_in_request
from flask_wtf import CSRFProtect

from b2fmap.server import B2FMap
from tests.support.stores import fleet

DRIVE = fleet()[0]
AS_CURL = {"data": DRIVE, "content_type": "application/x-www-form-urlencoded"}


@pytest.fixture
def host():
    app = Flask("host")
    app.secret_key = "a key that is long enough for HMAC-SHA256"
    return app


def mounted(host, map, authorize):
    B2FMap(host, map.path, "/roads", authorize=authorize)
    return host.test_client()


def status_by_user(client, *users):
    return [client.get("/roads/api/status", query_string={"as": user}).status_code for user in users]


def test_a_private_map_stays_private_if_the_host_lets_everybody_read(host, empty):
    host.config["B2FMAP_PRIVATE"] = True
    client = mounted(host, empty, lambda right: right == "read" or request.args.get("as"))
    assert status_by_user(client, "", "ada") == [403, 200]
    assert "private" in client.get("/roads/tiles/0/0/0.mvt").json["detail"]


@pytest.mark.parametrize("refuse", [lambda: False, lambda: abort(403)])
def test_a_private_map_opens_to_readers_whom_the_host_tells_from_strangers(host, empty, refuse):
    host.config["B2FMAP_PRIVATE"] = True
    client = mounted(host, empty, lambda right: right == "read" if request.args.get("as") else refuse())
    assert status_by_user(client, "", "ada") == [403, 200]


def test_a_numeric_user_id_owns_its_uploads(host, empty):
    client = mounted(host, empty, lambda right: right != "admin" and int(request.args["as"]))
    assert client.post("/roads/api/drives?as=1", data=DRIVE).status_code == 202
    assert [client.get(f"/roads/api/drives/car-00?as={user}").status_code for user in (1, 2)] == [200, 404]
    assert empty.get("/api/drives/car-00")["owner"] == "1"


def test_what_the_hosts_login_raises_gets_the_hosts_answer_and_only_where_it_is_needed(host, empty):
    def authorize(right):
        if right == "read":
            return True
        verify_jwt_in_request()
        return right == "upload" and get_jwt_identity()

    JWTManager(host)
    client = mounted(host, empty, authorize)
    refused = client.post("/roads/api/drives", data=DRIVE)
    assert (refused.status_code, refused.json) == (401, {"msg": "Missing Authorization Header"})
    assert [client.get(f"/roads/api/{path}").status_code for path in ("status", "config", "jobs")] == [200] * 3
    with host.app_context():
        headers = {"Authorization": f"Bearer {create_access_token('ada')}"}
    assert client.post("/roads/api/drives", data=DRIVE, headers=headers).status_code == 202


def test_a_redirect_to_the_login_is_passed_on_and_grants_nothing(host, empty):
    answer = mounted(host, empty, lambda right: redirect("/login")).post("/roads/api/drives", data=DRIVE)
    assert (answer.status_code, answer.location, empty.status()["drives"]) == (302, "/login", 0)


def test_the_hosts_error_pages_are_for_its_own_errors(host, empty):
    for status in (400, 403, 404, 405, 500):
        host.register_error_handler(status, lambda error: ("the host's page", error.code))
    host.before_request(lambda: abort(403) if "banned" in request.args else None)
    client = mounted(host, empty, lambda right: right == "read")
    ours = {"/roads/api/drives": 403, "/roads/api/jobs/9": 404, "/roads/nothing": 404, "/roads/api/jobs?limit=x": 400}
    for path, status in ours.items():
        assert (client.get(path).status_code, client.get(path).mimetype) == (status, "application/problem+json")
    assert client.get("/nothing").text == client.get("/roads/api/status?banned").text == "the host's page"


def test_one_line_exempts_every_route_from_flask_wtfs_csrf_protection(host, empty):
    csrf = CSRFProtect(host)
    host.add_url_rule("/form", "form", lambda: "sent", methods=["POST"])
    client = mounted(host, empty, lambda right: True)
    assert client.post("/roads/api/drives", **AS_CURL).status_code == 400

    csrf.exempt(host.blueprints["b2fmap"])

    assert client.post("/roads/api/drives", **AS_CURL).status_code == 202
    assert client.post("/roads/api/jobs", json={"bbox": [5, 52, 6, 53]}).status_code == 202
    assert client.delete("/roads/api/drives/car-00").status_code == 202
    assert client.post("/form").status_code == 400
    assert client.post("/roads/api/drives", **AS_CURL, headers={"Origin": "https://pages.example"}).status_code == 403


@pytest.mark.parametrize("read", [lambda: request.values, lambda: request.get_data()])
def test_a_hook_that_reads_the_request_does_not_swallow_the_body(host, empty, read):
    @host.before_request
    def hook():
        read()

    host.config["MAX_CONTENT_LENGTH"] = 10
    client = mounted(host, empty, lambda right: True)
    assert client.post("/roads/api/drives", **AS_CURL).status_code == 202
    assert client.post("/roads/api/jobs", **AS_CURL | {"data": '{"bbox": [5, 52, 6, 53]}'}).status_code == 202


def test_a_hook_that_drains_the_stream_is_named_as_the_cause(host, empty):
    @host.before_request
    def hook():
        request.stream.read()

    answer = mounted(host, empty, lambda right: True).post("/roads/api/drives", **AS_CURL)
    assert answer.status_code == 400 and "the application read the body" in answer.json["detail"]
