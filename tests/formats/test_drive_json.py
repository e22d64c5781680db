import gzip
import json
import math
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from b2fmap.errors import InputError
from b2fmap.formats import drive_digest, drive_from_dict, drive_to_dict, parse_drive
from tests.support.drives import changed, document, parse

TEXT = json.dumps(document(), ensure_ascii=False)
CLEAN = drive_to_dict(parse(document()))


def test_every_field_is_read():
    drive = parse(document())
    assert (drive.id, drive.vehicle) == ("Bus 12/Süd", "Käfer")
    assert drive.started == datetime(2027, 3, 9, 14, 5, 0, 250_000, UTC)
    assert drive.poses.position[5].tolist() == [11.25, 47.501, 612.25]
    assert np.flatnonzero(np.isnan(drive.poses.sigma[:, 0])).tolist() == [8, 9, 10]
    assert (drive.lines[0].type, drive.lines[0].t) == ("solid_dashed", (1.0, 3.5))
    assert drive.lines[0].covariances[0].tolist() == [[0.01, 0.02, 0.001], [0.02, 0.2, -0.003], [0.001, -0.003, 0.02]]
    assert [sign.type for sign in drive.signs] == ["give_way", "Ortstafel Mühlau"]
    assert drive_to_dict(drive_from_dict(CLEAN)) == CLEAN


def test_optional_fields_get_their_defaults():
    values = changed("lines.1.type", ...)
    del values["vehicle"], values["poses"]["sigma"], values["poses"]["quaternion_wxyz"], values["signs"][1]["type"]
    drive = parse(values)
    line, sign = drive.lines[1], drive.signs[1]
    assert drive.vehicle is drive.poses.quaternion_wxyz is line.t is sign.t is None
    assert (drive.poses.sigma == [2, 4]).all()
    assert line.type == sign.type == "unknown"
    assert (line.covariances == 0.04 * np.eye(3)).all()
    assert (sign.covariance == 0.25 * np.eye(3)).all()


def test_having_no_sign_detector_differs_from_seeing_no_signs():
    blind, saw_none = parse(changed("signs", ...)), parse(changed("signs", []))
    assert not blind.detects_signs and saw_none.detects_signs
    assert not parse(drive_to_dict(blind)).detects_signs and parse(drive_to_dict(saw_none)).detects_signs
    assert drive_digest(blind) != drive_digest(saw_none)


ENCODED = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be")},
    "gzip": gzip.compress(TEXT.encode()),
    "gzip twice": gzip.compress(gzip.compress(TEXT.encode("utf-16"))),
    "gzip in two members": gzip.compress(TEXT[:500].encode()) + gzip.compress(TEXT[500:].encode()),
    "sorted and indented": json.dumps(document(), indent="\t", sort_keys=True).replace("\n", "\r\n").encode(),
}


@pytest.mark.parametrize("name", ENCODED)
def test_the_encoding_does_not_matter(name):
    assert drive_to_dict(parse_drive(ENCODED[name])) == CLEAN


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("format", " B2F-Drive/1"),
        ("vehicle", "Ka\u0308fer "),
        ("started", "2027-03-09T16:05:00.25+02:00"),
        ("started", "2027-03-09 09:05:00,25 -0500"),
        ("started", "2027-03-09t14:05:00.25z"),
        ("started", "2027-03-09 14:05:00.25 UTC"),
        ("started", "20270309T140500.25"),
        ("lines.0.type", "Solid-Dashed "),
        ("signs.0.type", "GIVE_WAY"),
        ("lines.0.covariances.0", [[0.01, 0.02, 0.001], [0.02, 0.2, -0.003], [0.001, -0.003, 0.02]]),
        ("lines.1.covariances", [[[0.04, 0, 0], [0, 0.04, 0], [0, 0, 0.04]]] * 3),
        ("signs.0.covariance", [0.06, 0, 0, 0, 0.3, 0, 0, 0, 0.04]),
        ("lines.1.t", None),
        ("poses.t.3", "3"),
        ("poses.position.0.0", 11.25 - 360),
        ("poses.sigma.8", [None, None]),
        ("weather", {"rain": math.nan, "note": '\\"' + "[" * 100}),
    ],
)
def test_other_spellings_mean_the_same(path, value):
    assert drive_to_dict(parse(changed(path, value))) == CLEAN


@pytest.mark.parametrize("id", ["007", " padded ", "'; DROP TABLE drives;--", "../<b>x</b>", "東京 🚗"])
def test_an_id_stays_the_text_it_was(id):
    assert parse(changed("id", id)).id == id


@pytest.mark.parametrize(
    ("path", "value", "field", "cause"),
    [
        ("format", ..., "format", "missing"),
        ("format", "b2f-drive/2", "format", "reads only"),
        ("format", "b2f-log/1", "format", "b2fmap track"),
        ("id", 7, "id", "text"),
        ("id", " ", "id", "blank"),
        ("id", "a\nb", "id", "control character"),
        ("id", "..", "id", "URL"),
        ("started", "09/03/2027", "started", "ISO 8601"),
        ("started", 1804600000, "started", "ISO 8601"),
        ("started", "0001-01-01T00:00:00+05:00", "started", "ISO 8601"),
        ("poses", [], "poses", "object"),
        ("poses.t.4", 2.5, "poses.t[4]", "backwards"),
        ("poses.t.4", 3.0, "poses.t[4]", "repeats"),
        ("poses.t", [1.8e9 + t for t in range(21)], "poses.t[0]", "since `started`"),
        ("poses.t.4", True, "poses.t[4]", "not true"),
        ("poses.position.20", ..., "poses.position", "lengths must be equal"),
        ("poses.sigma.20", ..., "poses.sigma", "lengths must be equal"),
        ("poses.position.2.1", math.nan, "poses.position[2][1]", "NaN"),
        ("poses.position.2.1", "47,5", "poses.position[2][1]", "decimal point"),
        ("poses.position.2", [11.25, 47.5], "poses.position[2]", "height"),
        ("poses.position.0", [35.7, 139.7, 40], "poses.position[0]", "swapped"),
        ("poses.position.0", [669_450, 5_263_200, 612], "poses.position[0]", "projected metres"),
        ("poses.position.7", [0, 0, 0], "poses.position[7]", "jumps"),
        ("poses.position", [[t, 0.1, 0] for t in range(21)], "poses.position[1]", "not metres"),
        ("poses.position.7.2", 612_250, "poses.position[7]", "height"),
        ("poses.sigma.1", [-1, 2], "poses.sigma[1]", "null"),
        ("poses.sigma.1", 1.5, "poses.sigma[1]", "horizontal, vertical"),
        ("poses.quaternion_wxyz.3", [0, 0, 0, 0], "poses.quaternion_wxyz[3]", "unit"),
        ("poses.quaternion_wxyz", [[0, 0, 0.707, 0.707]] * 21, "poses.quaternion_wxyz", "x, y, z, w"),
        ("poses.quaternion_wxyz", [[0.707, 0, 0, -0.707]] * 21, "poses.quaternion_wxyz", "inverse"),
        ("poses.quaternion_wxyz", [[1, 0, 0, 0]] * 21, "poses.quaternion_wxyz", "north-east-down"),
        ("poses.quaternion_wxyz", [[0, 0.707, 0.707, 0]] * 21, "poses.quaternion_wxyz", "upside down"),
        ("lines", ..., "lines", "[]"),
        ("lines.1", None, "lines[1]", "object"),
        ("lines.1.type", "dotted", "lines[1].type", "road_border"),
        ("lines.1.control_points.2", ..., "lines[1].control_points", "three"),
        ("lines.1.control_points.0", [47.501, 11.25, 612], "lines[1].control_points[0]", "swapped"),
        ("lines.1.control_points.0.0", 11.5, "lines[1].control_points[0]", "from the track"),
        ("lines.1.control_points.2.1", 47.6, "lines[1].control_points[2]", "from the point before"),
        ("lines.0.control_points.4.2", math.inf, "lines[0].control_points[4][2]", "infinite"),
        ("lines.0.t.1", 1.8e9, "lines[0].t[1]", "outside the poses"),
        ("lines.0.covariances.6", ..., "lines[0].covariances", "lengths must be equal"),
        ("lines.0.covariances.2", [1, 1, 1], "lines[0].covariances[2]", "3×3"),
        ("lines.0.covariances.2", [-1, 0, 0, 1, 0, 1], "lines[0].covariances[2]", "negative"),
        ("lines.0.covariances.2", [1, 1, 1, 0, 0, 0], "lines[0].covariances[2]", "order"),
        ("lines.0.covariances.2", [1e9, 0, 0, 1, 0, 1], "lines[0].covariances[2]", "m²"),
        ("signs.1.covariance", [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]], "signs[1].covariance", "symmetric"),
        ("signs.1.position", ..., "signs[1].position", "missing"),
        ("signs.1.position.1", 48, "signs[1].position", "from the track"),
    ],
)
def test_a_fault_is_named_with_its_field(path, value, field, cause):
    with pytest.raises(InputError) as caught:
        parse(changed(path, value))
    assert caught.value.field == field
    assert cause in caught.value.problem


def test_swapping_every_latitude_and_longitude_shows_in_the_heading():
    values = document() | {"lines": [], "signs": []}
    values["poses"]["position"] = [[lat, lon, height] for lon, lat, height in values["poses"]["position"]]
    with pytest.raises(InputError, match="latitude and longitude are swapped"):
        parse(values)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "no content"),
        (b"[1]", "one JSON object"),
        (TEXT.encode()[:-40], "truncated"),
        (b'{\n"id": 1,}', "line 2"),
        (TEXT.encode("cp1252"), "UTF-8"),
        (TEXT.encode("utf-16")[:-1], "UTF-16"),
        (ENCODED["gzip"][:-9], "gzip"),
        (b"PK\x03\x04", "zip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_bytes_are_explained(data, cause):
    with pytest.raises(InputError, match=cause):
        parse_drive(data)


def test_zero_and_rounded_covariances_are_accepted_and_valid():
    values = changed("lines.1.covariances", [[0] * 6, [1e-14, 0, 0, 1e-14, 0, 1e-14], [0.2, 0.1001, 0, 0.05, 0, 0]])
    values["poses"]["sigma"] = [[0, 0]] * 21
    drive = parse(values)
    assert not drive.lines[1].covariances[0].any() and not drive.poses.sigma.any()
    assert np.linalg.eigvalsh(drive.lines[1].covariances).min() >= 0
    assert drive.lines[1].covariances[2, 0, 1] == pytest.approx(0.1, rel=0.01)


def test_a_parked_receiver_that_wanders_contradicts_no_heading():
    wander = np.random.default_rng(0).normal(0, 1.5e-5, (600, 3))
    poses = {"t": np.arange(600.0), "position": wander + np.array([11.25, 47.5, 612])}
    poses["quaternion_wxyz"] = [[1, 0, 0, 0]] * 600
    assert len(drive_from_dict(document() | {"poses": poses, "lines": []}).poses.t) == 600


def test_lines_seen_while_poses_are_missing_are_kept():
    poses = {"t": [-200, 200], "position": [[11.25, 47.46, 612], [11.25, 47.54, 612]]}
    assert len(parse(changed("poses", poses)).lines) == 2


def paths(value, prefix=""):
    members = value.items() if isinstance(value, dict) else enumerate(value[:2]) if isinstance(value, list) else ()
    for key, member in members:
        yield f"{prefix}{key}"
        yield from paths(member, f"{prefix}{key}.")


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("a1 ,.:\\\ud800", max_size=4),
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(st.sampled_from(["t", "0"]), inner),
    max_leaves=9,
)


@pytest.mark.filterwarnings("error")
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(paths(document()))), JSON)
def test_any_value_anywhere_is_refused_clearly_or_survives_a_round_trip(path, value):
    try:
        drive = parse(changed(path, value))
    except InputError as error:
        assert 0 < len(str(error).encode()) < 500
    else:
        assert drive_digest(parse(drive_to_dict(drive))) == drive_digest(drive)
