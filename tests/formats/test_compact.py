import contextlib
import io
import json
import struct
import zlib
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from b2fmap.arrays import arc_length
from b2fmap.drive import Sign
from b2fmap.errors import InputError, LimitError
from b2fmap.formats import drive_digest, encode_drive, parse_drive
from b2fmap.geometry.geodesy import to_ecef
from b2fmap.simulation import plain_road, simulate_drive
from tests.support.drives import changed, document, parse

# Version 1 as first released. Neither the file nor the digest may ever be regenerated.
FROZEN = (Path(__file__).parent / "version-1.b2f").read_bytes()
FROZEN_DIGEST = "7eebad8ff094736ec5fac508eb0716bcc6507432b3dfbcb77b0555f03952cafd"
BODY = zlib.decompress(FROZEN[9:-4], -15)
seeded = settings(max_examples=200, derandomize=True, deadline=None, database=None)


def packed(body):
    deflated = zlib.compress(body, wbits=-15)
    content = b"\x89B2F\x01" + struct.pack("<I", len(deflated)) + deflated
    return content + struct.pack("<I", zlib.crc32(content))


def positions(drive):
    signs = [sign.position for sign in drive.signs]
    return to_ecef(np.vstack([drive.poses.position, *(line.control_points for line in drive.lines), *signs]))


def covariances(drive):
    return np.vstack([*(line.covariances for line in drive.lines), *([sign.covariance] for sign in drive.signs)])


def assert_same(drive, back):
    for name in ("id", "vehicle", "started", "detects_signs"):
        assert getattr(back, name) == getattr(drive, name)
    assert [(x.type, x.t) for x in back.lines + back.signs] == [(x.type, x.t) for x in drive.lines + drive.signs]
    assert back.poses.t == pytest.approx(drive.poses.t, abs=1e-6)
    np.testing.assert_allclose(back.poses.sigma, drive.poses.sigma, rtol=0.011)
    assert np.linalg.norm(positions(back) - positions(drive), axis=1).max() < 0.01
    turns = [Rotation.from_quat(one.poses.quaternion_wxyz, scalar_first=True) for one in (drive, back)]
    assert (turns[0] * turns[1].inv()).magnitude().max() < 1.1e-4
    ratios = np.linalg.eigvals(np.linalg.solve(covariances(drive), covariances(back)))
    assert np.abs(ratios - 1).max() < 0.03
    assert drive_digest(back) == drive_digest(drive)


def test_the_first_version_decodes_for_ever():
    assert_same(parse(document()), parse_drive(FROZEN))
    assert drive_digest(parse(document())) == FROZEN_DIGEST


@pytest.mark.parametrize("origin", [(179.998, 0.0, 0.0), (-70.0, -89.9, 2800.0), (25.0, 70.0, -400.0)])
def test_a_drive_comes_back_within_a_centimetre_anywhere(origin):
    drive = simulate_drive(plain_road(500, radius_m=90, tunnel_m=(100, 200), origin=origin))
    assert_same(drive, parse_drive(encode_drive(drive, ".b2f")))


def test_covariances_of_any_shape_keep_their_variance_in_every_direction():
    rng, drive = np.random.default_rng(0), parse(document())
    axes = Rotation.from_quat(rng.normal(size=(1000, 4))).as_matrix() * 10 ** rng.uniform(-3, 1, (1000, 1, 3))
    drive = replace(drive, signs=tuple(Sign("x", None, drive.signs[0].position, a @ a.T) for a in axes))
    assert_same(drive, parse_drive(encode_drive(drive, ".b2f")))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("lines", []),
        ("signs", []),
        ("signs", ...),
        ("vehicle", ...),
        ("poses.quaternion_wxyz", ...),
        ("poses.sigma", [None] * 21),
        ("poses.sigma", [[0, 0]] * 21),
        ("poses.t.1", 1e-6),
        ("lines.1.covariances", [[0] * 6, [1, 1, 1, 1, 1, 1], [1e6, 0, 0, 1e6, 0, 1e6]]),
    ],
)
def test_absent_and_extreme_values_keep_the_digest(path, value):
    drive = parse(changed(path, value))
    assert drive_digest(parse_drive(encode_drive(drive, ".b2f"))) == drive_digest(drive)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("id", "other"),
        ("vehicle", "other"),
        ("started", "2027-03-09T14:05:01Z"),
        ("poses.t.3", 3.001),
        ("poses.position.3.2", 612.27),
        ("poses.sigma.3", None),
        ("poses.quaternion_wxyz.3.0", 0.71),
        ("lines.1.type", "solid"),
        ("lines.1.t", [5, 7]),
        ("lines.0.covariances.3.1", 0.025),
        ("lines.1.control_points.1.0", 11.2499752),
        ("signs.1", ...),
    ],
)
def test_other_content_has_another_digest(path, value):
    assert drive_digest(parse(changed(path, value))) != FROZEN_DIGEST


def test_a_simulated_motorway_takes_under_five_kilobytes_a_kilometre():
    drive = simulate_drive(plain_road(3000, sway_deg=15), 1)
    assert len(encode_drive(drive, ".b2f")) / arc_length(to_ecef(drive.poses.position))[-1] < 5


def test_every_truncation_and_every_damaged_byte_is_noticed():
    for at in range(1, len(FROZEN)):
        with pytest.raises(InputError, match="cut short"):
            parse_drive(FROZEN[:at])
        with pytest.raises(InputError, match="damaged" if at >= 4 else None):
            parse_drive(FROZEN[:at] + bytes([FROZEN[at] ^ 1 << at % 8]) + FROZEN[at + 1 :])


def test_a_later_version_is_named():
    with pytest.raises(InputError, match="version 3; this release reads"):
        parse_drive(FROZEN[:4] + b"\x03" + FROZEN[5:])


def test_a_claimed_size_is_refused_before_it_is_allocated():
    header = BODY[: 4 + int.from_bytes(BODY[:4], "little")]
    with pytest.raises(LimitError, match="4,000,000,000 poses"):
        parse_drive(packed(header + struct.pack("<I", 4_000_000_000)))
    with pytest.raises(InputError, match="does not end"):
        parse_drive(packed(BODY + bytes(1_000_000)))


@pytest.mark.filterwarnings("error")
@seeded
@given(st.lists(st.tuples(st.integers(0, len(BODY) - 1), st.binary(min_size=1, max_size=9)), min_size=1, max_size=3))
def test_nonsense_under_a_right_checksum_is_refused_or_is_a_valid_drive(edits):
    body = bytearray(BODY)
    for at, replacement in edits:
        body[at : at + len(replacement)] = replacement
    with contextlib.suppress(InputError):
        drive = parse_drive(packed(bytes(body)))
        assert np.isfinite(positions(drive)).all()
        assert np.linalg.eigvalsh(covariances(drive)).min() > -1e-6


@seeded
@given(st.binary(max_size=60))
def test_random_bytes_are_refused(data):
    for wrapped in (data, b"\x89B2F\x01" + data, packed(data)):
        with pytest.raises(InputError):
            parse_drive(wrapped)


def test_the_specification_is_enough_for_a_second_decoder():
    specification = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    rows = [row.split("|") for row in specification.split("### Tables")[1].split("\n\n")[3].splitlines()[2:]]
    stream = io.BytesIO(BODY)

    def count():
        return int.from_bytes(stream.read(4), "little")

    def column(order):
        numbers, value, shift = [], 0, 0
        for byte in stream.read(count()):
            value, shift = value | (byte & 127) << shift, shift + 7
            if byte < 128:
                numbers.append(-(value + 1) // 2 if value % 2 else value // 2)
                value = shift = 0
        factor, *values = numbers
        for _ in range(order):
            values = accumulate(values)
        return [factor * value for value in values]

    header, tables = json.loads(stream.read(count())), {}
    for _, name, _, columns, order, _ in rows:
        count()
        tables[name.strip(" `")] = list(zip(*(column(int(order)) for _ in columns.split(","))))
    assert stream.read() == b""
    assert header["started_us"] == 1_804_601_100_250_000
    assert tables["pose_positions"][5] == (112_500_000, 475_010_000, 61_225)
    assert [header["line_types"][row[0]] for row in tables["lines"]] == ["solid_dashed", "curbstone"]
    *sizes, ne, ue, un = tables["control_covariances"][0]
    root = np.diag(np.sqrt(2 ** (np.array(sizes) / 32 - 24))) @ [[1, 0, 0], [ne / 64, 1, 0], [ue / 64, un / 64, 1]]
    assert root @ root.T == pytest.approx(parse_drive(FROZEN).lines[0].covariances[0])
