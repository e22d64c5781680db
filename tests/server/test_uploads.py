import codecs
import gzip
import io
import json
import tracemalloc
from urllib.parse import quote

import numpy as np
import pytest

from b2fmap.formats import drive_digest, encode_drive, parse_drive
from tests.support.stores import document, edited, fleet

DRIVE = fleet()[0]
TEXT = gzip.decompress(DRIVE)


def _respelt():
    drive = document(DRIVE)
    drive["started"] = "2026-05-04T09:00:00+02:00"
    for line in drive["lines"]:
        line["type"] = line["type"].upper()
        line["covariances"] = np.array(line["covariances"])[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]].tolist()
    return json.dumps(drive, indent=2).encode()


SENDINGS = {
    "as curl does": lambda: {"data": TEXT, "content_type": "application/x-www-form-urlencoded"},
    "JSON": lambda: {"data": TEXT, "content_type": "application/json"},
    "gzip, unannounced": lambda: {"data": DRIVE, "content_type": "application/json"},
    "gzip, announced": lambda: {"data": DRIVE, "headers": {"Content-Encoding": "gzip"}},
    "gzip announced, but plain": lambda: {"data": TEXT, "headers": {"Content-Encoding": "gzip"}},
    "a gzip file, gzipped again": lambda: {"data": gzip.compress(DRIVE), "headers": {"Content-Encoding": "gzip"}},
    "a form's file": lambda: {"data": {"note": "hello", "anything": (io.BytesIO(DRIVE), "a.json.gz")}},
    "a form's field": lambda: {"data": {"drive": TEXT.decode()}, "content_type": "multipart/form-data"},
    "a byte-order mark": lambda: {"data": codecs.BOM_UTF8 + TEXT},
    "UTF-16": lambda: {"data": TEXT.decode().encode("utf-16")},
    "capitals, an offset and full covariances": lambda: {"data": _respelt()},
    "compact": lambda: {"data": encode_drive(parse_drive(DRIVE), ".b2f")},
}


@pytest.mark.parametrize("sending", SENDINGS)
def test_every_way_of_sending_stores_the_same_drive(empty, sending):
    first = empty.http.post("/api/drives", **SENDINGS[sending]())
    again = empty.http.post("/api/drives", data=DRIVE)
    assert (first.status_code, again.status_code) == (202, 200)
    assert first.json == again.json == {"id": "car-00", "job": 1, "state": "queued"}
    assert first.location == "http://localhost/api/jobs/1"
    assert drive_digest(parse_drive(empty.http.get("/api/drive-files/car-00").data)) == drive_digest(parse_drive(DRIVE))


def _poses(**changes):
    poses = document(DRIVE)["poses"]
    return edited(
        DRIVE, poses=poses | {name: change(np.array(poses[name])).tolist() for name, change in changes.items()}
    )


BAD = {
    "nothing": (lambda: b"", 400, "body", "no content"),
    "cut short": (lambda: TEXT[:-50], 400, "body", "JSON"),
    "damaged gzip": (lambda: DRIVE[:-50], 400, "body", "gzip"),
    "an array": (lambda: b"[1]", 400, "body", "object"),
    "a log": (lambda: edited(DRIVE, format="b2f-log/1"), 400, "format", "track"),
    "no id": (lambda: edited(DRIVE, id=None), 400, "id", ""),
    "half a character": (lambda: edited(DRIVE, id="\ud800"), 400, "", ""),
    "no date": (lambda: edited(DRIVE, started="yesterday"), 400, "started", "8601"),
    "NaN": (lambda: _poses(position=lambda p: p * [1, np.nan, 1]), 400, "poses.position", "NaN"),
    "swapped": (lambda: _poses(position=lambda p: p[:, [1, 0, 2]] + [0, 130, 0]), 400, "poses.position", "swapped"),
    "metres": (lambda: _poses(position=lambda p: p * [1e5, 1e5, 1]), 400, "poses.position", "metres"),
    "backwards": (lambda: _poses(t=lambda t: t[::-1]), 400, "poses.t", "backwards"),
    "unequal": (lambda: _poses(t=lambda t: t[1:]), 400, "poses.position", "poses.t"),
    "askew": (lambda: _poses(quaternion_wxyz=lambda q: q * 0 + [1, 0, 0, 1] / np.sqrt(2)), 400, "poses.quat", "track"),
    "too deep": (lambda: b'{"a":' + b"[" * 100_000, 413, "body", "limit"),
    "too far": (lambda: _poses(position=lambda p: p + np.outer(range(len(p)), [3, 0, 0])), None, "poses", ""),
}


@pytest.mark.parametrize("fault", BAD)
def test_a_bad_upload_names_its_cause_and_stores_nothing(empty, fault):
    make, status, field, word = BAD[fault]
    answer = empty.http.post("/api/drives", data=make())
    assert answer.status_code in ([status] if status else [400, 413])
    assert answer.mimetype == "application/problem+json"
    assert answer.json["field"].startswith(field) and word in answer.json["detail"], answer.json
    assert (empty.status()["drives"], empty.get("/api/jobs")["total"]) == (0, 0)


def test_forms_and_encodings_that_cannot_be_read_say_so(empty):
    two = empty.http.post("/api/drives", data={name: (io.BytesIO(DRIVE), name) for name in "ab"})
    assert two.status_code == 400 and "2 files" in two.json["detail"]
    assert empty.http.post("/api/drives", data=DRIVE, headers={"Content-Encoding": "br"}).status_code == 415
    mangled = empty.http.post("/api/drives", data=DRIVE[:9], content_type="application/x-www-form-urlencoded")
    assert "--data-binary" in mangled.json["detail"]


def test_other_content_under_a_known_id_is_a_conflict(empty):
    empty.upload(DRIVE)
    answer = empty.http.post("/api/drives", data=edited(fleet()[1], id="car-00"))
    assert (answer.status_code, answer.json["field"]) == (409, "id")
    assert empty.http.get("/api/drive-files/car-00").data == DRIVE


def test_oversized_uploads_are_refused_in_bounded_memory(open_map):
    map = open_map(max_upload_bytes=100_000)
    bomb = gzip.compress(b" " * 80_000_000)
    tracemalloc.start()
    answers = [map.http.post("/api/drives", data=data) for data in (bomb, b" " * 200_000)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [answer.status_code for answer in answers] == [413, 413]
    assert all("100,000 bytes" in answer.json["detail"] for answer in answers)
    assert peak < 20e6


def test_each_token_has_its_own_upload_rate(open_map):
    map = open_map(uploads_per_minute=2)
    map.upload(*fleet()[:2])
    refused = map.http.post("/api/drives", data=fleet()[2])
    assert refused.status_code == 429 and 0 < int(refused.headers["Retry-After"]) <= 60
    assert map.client(map.token("other", "upload")).post("/api/drives", data=fleet()[2]).status_code == 202


@pytest.mark.parametrize("id", ["/a//b/", "'; DROP TABLE drives; --", "<b>Ä 車</b>?x=%41#", "../../etc", '"q"'])
def test_any_id_stays_text(empty, id):
    empty.upload(edited(DRIVE, id=id))
    address = quote(id, safe="")
    assert empty.get(f"/api/drives/{address}")["id"] == id
    assert not set("/<'") & set(empty.http.get(f"/api/drive-files/{address}").headers["Content-Disposition"][:45])
    assert empty.http.delete(f"/api/drives/{address}").json["id"] == id
    assert empty.http.get(f"/api/drives/{address}").status_code == 404


@pytest.mark.parametrize("name", ["drives", "jobs"])
def test_lists_come_in_pages_newest_first(empty, name):
    empty.upload(*(edited(DRIVE, id=str(number)) for number in range(1, 6)))
    pages, url = [], f"/api/{name}?limit=2"
    while url:
        page = empty.get(url)
        pages.append([int(item["id"]) for item in page[name]])
        url = page["next"]
    assert (pages, page["total"]) == ([[5, 4], [3, 2], [1]], 5)
    assert empty.http.get(f"/api/{name}?limit=0").json["field"] == "limit"


def test_a_drive_and_its_job_tell_their_state(empty):
    (job,) = empty.upload(DRIVE)
    drive = empty.get("/api/drives/car-00")
    assert (drive["state"], drive["job"], drive["report"]) == ("queued", job, None)
    assert drive["length_m"] == pytest.approx(200, abs=20) and drive["bbox"][0] == pytest.approx(5.455, abs=2e-4)
    assert empty.status() == {"revision": 0, "drives": 1, "pending_jobs": 1, "failed_jobs": 0, "workers": 0}
    empty.work()
    assert empty.get("/api/drives/car-00")["report"]["used_m"] == pytest.approx(200, abs=20)
    assert empty.get(f"/api/jobs/{job}").items() >= {"state": "done", "drive": "car-00", "revision": 1}.items()
    assert empty.get("/api/jobs?state=queued")["jobs"] == []
