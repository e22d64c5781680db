"""Drives as bytes and files, in any of their encodings."""

import gzip
import os
import secrets
from collections.abc import Iterable
from pathlib import Path

import msgspec

from b2fmap.drive import Drive
from b2fmap.errors import B2FMapError, InputError
from b2fmap.formats.compact import MAGIC, decode_compact, encode_compact
from b2fmap.formats.document import decompress, parse_members
from b2fmap.formats.drive_json import drive_from_dict, drive_to_dict
from b2fmap.formats.landmarks import JUNCTION_SHAPES
from b2fmap.formats.limits import DEFAULT_LIMITS, Limits, check_limit

SUFFIXES = (".json", ".json.gz", ".b2f")
PathLike = str | os.PathLike[str]


def parse_drive(data: bytes, limits: Limits = DEFAULT_LIMITS) -> Drive:
    """Read JSON, gzipped JSON or `.b2f`, told apart by content."""
    data = decompress(data, limits)
    if data and MAGIC.startswith(data[: len(MAGIC)]):
        return decode_compact(data, limits)
    lists = ("lines", "signs", *JUNCTION_SHAPES)
    members = parse_members(data, limits, ("format", "id", "vehicle", "started", "poses"), lists)
    return drive_from_dict(members, limits)


def read_drive(path: PathLike, limits: Limits = DEFAULT_LIMITS) -> Drive:
    """`parse_drive` for a file. Errors start with its name."""
    try:
        return parse_drive(read_file(path, limits), limits)
    except InputError as error:
        raise in_file(path, error) from None


def read_file(path: PathLike, limits: Limits = DEFAULT_LIMITS) -> bytes:
    try:
        check_limit("", Path(path).stat().st_size, limits.bytes, "bytes")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError("", f"cannot be read: {error.strerror}") from None


def in_file(path: PathLike, error: InputError) -> InputError:
    """The same error with the file's name before its field."""
    return type(error)(f"{path}: {error.field}" if error.field else str(path), error.problem)


def encode_drive(drive: Drive, name: str) -> bytes:
    """The bytes for a file of this name or suffix. The same drive always gives the same bytes."""
    if not name.lower().endswith(SUFFIXES):
        raise InputError(name, f"cannot tell the format; end the name with {', '.join(SUFFIXES)}")
    if name.lower().endswith(".b2f"):
        return encode_compact(drive)
    text = msgspec.json.encode(drive_to_dict(drive)) + b"\n"
    return gzip.compress(text, 6, mtime=0) if name.lower().endswith(".gz") else text


def write_drive(drive: Drive, path: PathLike) -> None:
    """Write `.json`, `.json.gz` or `.b2f`, by suffix."""
    write_atomically(Path(path), encode_drive(drive, str(path)))


def write_atomically(path: Path, data: bytes) -> None:
    """Create or replace a file, and its folder, so that nobody ever sees a part of it."""
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise B2FMapError(f"{path}: cannot be written: {error.strerror}") from None


def input_files(paths: Iterable[PathLike], suffixes: tuple[str, ...] = SUFFIXES) -> list[Path]:
    """The files named, and those with a known suffix in and below the folders named: sorted, and each once."""
    files: dict[Path, Path] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(str(path), "there is no such file or folder")
        found = _files_below(path, suffixes) if path.is_dir() else [path]
        if not found:
            raise InputError(str(path), f"this folder holds no {', '.join(suffixes)} files")
        for file in found:
            files.setdefault(file.resolve(), file)
    if not files:
        raise InputError("", "no input was given; name at least one file or folder")
    return sorted(files.values())


def _files_below(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    # Hidden names are editors' leftovers and macOS's `._` companions.
    return [
        file
        for file in folder.rglob("*")
        if file.name.lower().endswith(suffixes)
        and file.is_file()
        and not any(part.startswith(".") for part in file.relative_to(folder).parts)
    ]
