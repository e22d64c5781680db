"""A line's arrays are read by a shortcut, which must agree with reading them value by value."""

import json

import pytest

from b2fmap.errors import InputError
from b2fmap.formats import covariances, drive_digest, drive_from_dict, drive_to_dict, parse_drive, quantised
from tests.support.drives import document


def outcome(read, given):
    try:
        return drive_to_dict(read(given))
    except InputError as error:
        return error.field, error.problem


@pytest.mark.parametrize("key", ["control_points", "covariances"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda rows: rows,
        lambda rows: [],
        lambda rows: [[]],
        lambda rows: [rows],
        lambda rows: [rows[0][:-1], [rows[0][-1], *rows[1]], *rows[2:]],
        lambda rows: [*rows[:-1], [*rows[-1][:-1], str(rows[-1][-1])]],
        lambda rows: [*rows[:-1], [*rows[-1][:-1], None]],
        lambda rows: [*rows[:-1], [*rows[-1][:-1], True]],
        lambda rows: [*rows[:-1], [*rows[-1][:-1], 612]],
        lambda rows: [*rows[:-1], [*rows[-1][:-1], 1e300]],
        lambda rows: [*rows, 5],
    ],
)
def test_any_table_gives_the_same_drive_or_the_same_error(key, edit):
    values = json.loads(json.dumps(document()))
    values["lines"][0][key] = edit(values["lines"][0][key])
    for indent in (None, 1):
        assert outcome(parse_drive, json.dumps(values, indent=indent).encode()) == outcome(drive_from_dict, values)


def test_covariances_give_the_same_digest_and_errors_in_parts(monkeypatch):
    values = json.loads(json.dumps(document()))
    whole = drive_digest(drive_from_dict(values))
    monkeypatch.setattr(covariances, "AT_ONCE", 2)
    monkeypatch.setattr(quantised, "AT_ONCE", 2)
    assert drive_digest(drive_from_dict(values)) == whole
    values["lines"][0]["covariances"][2] = [-1, 0, 0, 1, 0, 1]
    assert outcome(drive_from_dict, values)[0] == "lines[0].covariances[2]"
