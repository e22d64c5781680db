import json
import os

import pytest
from click.testing import CliRunner

from b2fmap.cli.convert import convert
from b2fmap.errors import B2FMapError, InputError
from b2fmap.formats import drive_digest, input_files, read_drive, write_drive
from tests.support.drives import document, parse

DRIVE = parse(document())


@pytest.mark.parametrize("suffix", [".json", ".JSON.GZ", ".b2f"])
def test_a_written_drive_reads_back_and_always_has_the_same_bytes(tmp_path, suffix):
    one, other = tmp_path / f"one{suffix}", tmp_path / "new" / f"other{suffix}"
    write_drive(DRIVE, one)
    write_drive(read_drive(one), other)
    assert one.read_bytes() == other.read_bytes()
    assert drive_digest(read_drive(other)) == drive_digest(DRIVE)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "drive.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(B2FMapError, match="No space"):
        write_drive(DRIVE, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_errors_name_the_file(tmp_path):
    (tmp_path / "bad.json").write_text('{"format": "b2f-drive/1"}')
    with pytest.raises(InputError, match=r"bad\.json: id: is missing"):
        read_drive(tmp_path / "bad.json")
    with pytest.raises(InputError, match=r"gone\.json: cannot be read"):
        read_drive(tmp_path / "gone.json")
    with pytest.raises(InputError, match=r"drive\.txt: cannot tell the format"):
        write_drive(DRIVE, tmp_path / "drive.txt")


def test_folders_are_expanded_in_order_and_each_file_comes_once(tmp_path):
    (tmp_path / "day").mkdir()
    for name in ("b.json.gz", "a.B2F", "day/c.json", "._a.json", "notes.txt", "map.geojson"):
        (tmp_path / name).touch()
    found = input_files([tmp_path / "notes.txt", tmp_path, str(tmp_path / "day" / ".." / "a.B2F")])
    assert [file.name for file in found] == ["a.B2F", "b.json.gz", "c.json", "notes.txt"]


def test_finding_nothing_is_an_error(tmp_path):
    for paths, cause in (([tmp_path], "holds no"), ([tmp_path / "gone"], "no such"), ([], "no input")):
        with pytest.raises(InputError, match=cause):
            input_files(paths)


def test_convert_takes_a_file_or_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_drive(DRIVE, "in/a.1.json.gz")
    assert CliRunner().invoke(convert, ["in/a.1.json.gz", "-o", "in/b.b2f"]).exit_code == 0
    assert (tmp_path / "in/b.b2f").read_bytes().startswith(b"\x89B2F")
    assert CliRunner().invoke(convert, ["in", "-o", "out", "--to", "json"]).exit_code == 0
    assert {drive_digest(read_drive(name)) for name in ("out/a.1.json", "out/b.json")} == {drive_digest(DRIVE)}
    assert "--to" in str(CliRunner().invoke(convert, ["in", "-o", "both.json"]).exception)
    assert not (tmp_path / "both.json").exists()


def test_the_documented_drive_is_valid(pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "formats.md").read_text(encoding="utf-8")
    assert len(parse(json.loads(page.split("```json")[1].split("```")[0])).lines) == 1
