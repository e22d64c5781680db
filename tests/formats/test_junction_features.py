"""Colours, stop lines, crosswalks and traffic lights in a drive's JSON and in `.b2f`."""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest

from b2fmap.errors import InputError, LimitError
from b2fmap.formats import Limits, drive_digest, drive_to_dict, encode_drive, parse_drive
from tests.support.drives import changed, document, parse

KINDS = ("stop_lines", "crosswalks", "traffic_lights")
CORNERS = [[11.2499, 47.501, 612], [11.2501, 47.501, 612], [11.2501, 47.50104, 612], [11.2499, 47.50104, 612]]
# Version 2 as first released. Neither the file nor the digest may ever be regenerated.
FROZEN = Path(__file__).parent / "version-2.b2f"
FROZEN_DIGEST = "4b40e24d35db95fa4f489708a0d935b32aa4c2c520d8cf269932a505fdeefb9b"


def junction(**members):
    return changed("lines.0.colour", " Yellow") | {
        "stop_lines": [
            {"ends": CORNERS[:2], "t": 5.0, "covariance": [0.04, 0, 0, 0.09, 0, 0.01]},
            {"ends": CORNERS[2:]},
        ],
        "crosswalks": [{"corners": CORNERS}, {"corners": CORNERS[::-1], "t": 5.5}],
        "traffic_lights": [{"position": [11.2501, 47.5011, 616], "t": 6}, {"position": [11.2499, 47.5011, 616]}],
        **members,
    }


@pytest.mark.parametrize("suffix", [".json", ".json.gz", ".b2f"])
def test_they_come_back_from_every_encoding(suffix):
    drive = parse(junction())
    back = parse_drive(encode_drive(drive, suffix))
    assert [line.colour for line in back.lines] == ["yellow", "unknown"]
    assert [one.t for kind in KINDS for one in getattr(back, kind)] == [5, None, None, 5.5, 6, None]
    assert back.stop_lines[1].ends == pytest.approx(np.array(CORNERS[2:]), abs=1e-7)
    assert back.crosswalks[1].corners == pytest.approx(np.array(CORNERS[::-1]), abs=1e-7)
    assert back.traffic_lights[0].position == pytest.approx([11.2501, 47.5011, 616], abs=1e-7)
    assert np.diag(back.stop_lines[0].covariance) == pytest.approx([0.04, 0.09, 0.01], rel=0.02)
    assert back.crosswalks[0].covariance == pytest.approx(0.25 * np.eye(3))
    assert drive_digest(back) == drive_digest(drive)


def test_the_second_version_decodes_for_ever():
    assert drive_digest(parse_drive(FROZEN.read_bytes())) == drive_digest(parse(junction())) == FROZEN_DIGEST


@pytest.mark.parametrize("suffix", [".json", ".b2f"])
@pytest.mark.parametrize("kind", KINDS)
def test_no_detector_differs_from_having_seen_none(kind, suffix):
    drive = parse_drive(encode_drive(parse(changed(kind, [])), suffix))
    assert [getattr(drive, other) for other in KINDS] == [() if other == kind else None for other in KINDS]
    assert drive_digest(drive) != drive_digest(parse(document()))


def test_a_drive_without_them_is_written_as_it_always_was():
    drive = parse(changed("lines.0.colour", "unknown") | {"stop_lines": None})
    written = encode_drive(drive, ".b2f")
    released = (FROZEN.parent / "version-1.b2f").read_bytes()
    assert written[:5] == released[:5]
    assert zlib.decompress(written[9:-4], -15) == zlib.decompress(released[9:-4], -15)  # DEFLATE's own bytes may vary
    assert "colour" not in json.dumps(drive_to_dict(drive))
    assert not set(KINDS) & set(drive_to_dict(drive))


def test_a_closed_ring_is_its_four_corners():
    ring = parse(junction(crosswalks=[{"corners": [*CORNERS, CORNERS[0]]}]))
    assert ring.crosswalks[0].corners.tolist() == CORNERS


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (changed("lines.1.colour", "mauve"), r"lines\[1\].colour: 'mauve' is no line colour"),
        ({"stop_lines": {"ends": CORNERS[:2]}}, "stop_lines: must be an array"),
        ({"stop_lines": [{"ends": CORNERS}]}, r"stop_lines\[0\].ends: has 4 positions; give exactly 2"),
        ({"stop_lines": [{"ends": [CORNERS[0], [11.25, 47.504, 612]]}]}, r"stop_lines\[0\].ends: 334 metres between"),
        ({"crosswalks": [{"ends": CORNERS}]}, r"crosswalks\[0\].corners: is missing"),
        ({"crosswalks": [{"corners": CORNERS}, {"corners": [[47.5, 11.25, 612]] * 4}]}, r"crosswalks\[1\].*swapped"),
        ({"traffic_lights": [{"position": CORNERS[0], "t": 1e9}]}, r"traffic_lights\[0\].t: .* outside the poses"),
        ({"traffic_lights": [{"position": CORNERS[0], "covariance": [-1] * 6}]}, r"lights\[0\].covariance: .*negative"),
    ],
)
def test_a_fault_is_named(members, message):
    with pytest.raises(InputError, match=message):
        parse(junction(**members))


@pytest.mark.parametrize("suffix", [".json", ".b2f"])
@pytest.mark.parametrize("kind", KINDS)
def test_their_number_is_limited(kind, suffix):
    data = encode_drive(parse(junction()), suffix)
    assert len(getattr(parse_drive(data, Limits(**{kind: 2})), kind)) == 2
    with pytest.raises(LimitError, match=f"{kind}: 2 .* limit of 1"):
        parse_drive(data, Limits(**{kind: 1}))
