import gzip
import json
import tracemalloc

import numpy as np
import pytest

from b2fmap.errors import LimitError
from b2fmap.formats import Limits, drive_from_dict, encode_drive, parse_drive
from b2fmap.formats.document import decompress, parse_document
from tests.support.drives import changed, document, parse


@pytest.mark.parametrize("suffix", [".json.gz", ".b2f"])
@pytest.mark.parametrize(
    ("name", "enough", "too_little"),
    [
        ("bytes", 5000, 700),
        ("poses", 21, 20),
        ("lines", 2, 1),
        ("control_points", 10, 9),
        ("signs", 2, 1),
        ("time_s", 20, 19),
        ("extent_m", 450, 440),
        ("track_m", 450, 440),
        ("spacing_m", 23, 22),
        ("line_m_per_track_m", 0.1, 0.05),
        ("reach_m", 100, -19),
    ],
)
def test_each_limit_holds_in_each_encoding(suffix, name, enough, too_little):
    data = encode_drive(parse(document()), suffix)
    assert parse_drive(data, Limits(**{name: enough})).id == "Bus 12/Süd"
    with pytest.raises(LimitError, match="limit"):
        parse_drive(data, Limits(**{name: too_little}))


def test_deep_nesting_is_refused_before_parsing():
    with pytest.raises(LimitError, match="nesting"):
        parse_drive(b'{"extra":' + b"[" * 3_000_000)
    assert parse_document(b'{"a":' + b"[" * 31 + b"]" * 31 + b"}")


def test_brackets_in_a_long_string_are_no_nesting():
    assert parse(changed("note", "[{" * 1_000_000)).lines


def peak_while_refusing(data, limits):
    tracemalloc.start()
    try:
        with pytest.raises(LimitError):
            parse_drive(data, limits)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_gzip_bomb_is_refused_without_being_kept():
    assert peak_while_refusing(gzip.compress(b" " * 10_000_000) * 30, Limits(bytes=150_000_000)) < 50_000_000


def test_content_larger_than_the_first_read_comes_back_whole():
    assert decompress(gzip.compress(b"ab" * 500_000) * 20) == b"ab" * 10_000_000


@pytest.mark.parametrize("path", ["poses.t", "lines", "lines.0.control_points"])
def test_a_flood_of_values_is_refused_before_it_becomes_objects(path):
    data = json.dumps(changed(path, "FLOOD")).replace('"FLOOD"', "[" + "[]," * 2_000_000 + "[]]").encode()
    assert peak_while_refusing(data, Limits(values=100_000)) < 5 * len(data)


def test_ten_hours_at_motorway_speed_are_within_the_limits():
    t = np.arange(0, 36_000, 0.1)
    position = np.column_stack([np.full(len(t), 11.25), 40 + t * 36 / 111_000, np.zeros(len(t))])
    lines = [{"control_points": position[::2] + np.array([side * 4e-5, 0, 0])} for side in (-1, 0, 1)]
    drive = drive_from_dict(document() | {"poses": {"t": t, "position": position}, "lines": lines, "signs": []})
    assert sum(len(line.control_points) for line in drive.lines) == 540_000
