"""The files of a trip as streams, whatever folder, archive, compression or text encoding they are in."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import zstandard

from b2fmap.errors import InputError, LimitError
from b2fmap.formats.limits import check_limit

MOST_FILES = 100_000
MOST_TEXT_BYTES = 2_000_000_000  # an hour of a busy CAN bus as text is 0.7 GB
MOST_BYTES = 200_000_000_000  # of one binary file once decompressed; it may hold video
MOST_LINES = 30_000_000
LONGEST_LINE = 1_000_000  # characters
_HEAD_BYTES = 1 << 16  # a file's kind, and a table's header, show within these
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True),
}
_DAMAGE = (OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError, zipfile.BadZipFile, tarfile.TarError)


def _as_windows_text(error: Any) -> tuple[str, int]:
    """A byte that is not UTF-8 is read as Windows writes it. Only names and units can differ by code page."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("b2fmap-cp1252", _as_windows_text)


@dataclass(eq=False)
class Source:
    name: str  # its path within the trip
    size: int  # bytes as stored
    open_stored: Callable[[], IO[bytes]]
    path: Path | None = None  # None within an archive
    cut_short: bool = False  # whether its compressed data was found to end early
    progress: Callable[[int], object] | None = None  # hears each further stored byte that is done with
    _done: int = 0

    def advance(self, position: float) -> None:
        """Tell `progress` how many of the stored bytes are read by now."""
        if self.progress is not None and (done := min(round(position), self.size)) > self._done:
            self.progress(done - self._done)
            self._done = done

    @contextmanager
    def open(self, most_bytes: int = MOST_BYTES) -> Iterator[IO[bytes]]:
        """The decompressed bytes. A stream that ends early gives what it has."""
        try:
            stored = self.open_stored()
        except (*_DAMAGE, RuntimeError) as error:  # zipfile raises the last for a password
            raise InputError("", f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
        with stored:
            stream = io.BufferedReader(_Guarded(stored, self, most_bytes, is_stored=True))
            if decompressor := _decompressor(stream.peek(8)):
                stream = io.BufferedReader(_Guarded(decompressor(stream), self, most_bytes))
            yield stream

    @cached_property
    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(_HEAD_BYTES)

    @cached_property
    def head_text(self) -> str:
        text = self.head.decode(self._encoding, "b2fmap-cp1252")
        return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")

    @property
    def _encoding(self) -> str:
        return json.detect_encoding(self.head)

    def lines(self, whole: bool = True) -> Iterator[str]:
        """The lines of text, each with its line feed. Unless `whole`, a long one comes in parts."""
        check_limit("", self.size, MOST_TEXT_BYTES, "bytes of text", "split the file")
        with self.open(MOST_TEXT_BYTES) as stream:
            text = io.TextIOWrapper(stream, self._encoding, "b2fmap-cp1252")
            for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE), ""), 1):
                if number > MOST_LINES:
                    check_limit("", number, MOST_LINES, "lines", "split the file")
                # A logger that loses power leaves zeros, and joined files leave byte-order marks.
                line = line.strip("\x00\x1a\ufeff")
                if whole and len(line) == LONGEST_LINE:
                    raise LimitError("", f"has a line over the limit of {LONGEST_LINE:,} characters")
                yield line

    @contextmanager
    def on_disk(self, suffix: str) -> Iterator[Path]:
        """A plain file with this suffix, for a library that needs to seek and goes by the name."""
        with self.open_stored() as stored:
            plain = self.path if _decompressor(stored.read(8)) is None else None
        if plain is not None and plain.suffix == suffix:
            yield plain
            return
        with tempfile.TemporaryDirectory(prefix="b2fmap-") as folder:
            path = Path(folder) / f"recording{suffix}"
            if plain is not None:
                path.symlink_to(plain.resolve())
            else:
                with self.open() as stream, path.open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
            yield path


def _decompressor(start: bytes) -> Callable[[Any], Any] | None:
    return next((opener for magic, opener in _DECOMPRESSORS.items() if start.startswith(magic)), None)


class _Guarded(io.RawIOBase):
    """Counts a stream's bytes against a limit, and turns its failures into messages."""

    def __init__(self, stream: Any, source: Source, most_bytes: int, is_stored: bool = False) -> None:
        self._is_stored = is_stored
        self._read = getattr(stream, "read1", stream.read)
        self._source = source
        self._most_bytes = most_bytes
        self._count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._read(len(buffer))
        except EOFError:
            self._source.cut_short = True
            return 0
        except _DAMAGE as error:
            raise InputError("", f"is damaged ({error}); copy it from the device again") from None
        self._count += len(data)
        check_limit("", self._count, self._most_bytes, "bytes, once decompressed,", "split the file")
        if self._is_stored:
            self._source.advance(self._count)
        buffer[: len(data)] = data
        return len(data)


def file_source(path: Path, name: str | None = None) -> Source:
    try:
        return Source(name or path.name, path.stat().st_size, lambda: path.open("rb"), path)
    except OSError as error:
        raise InputError("", f"cannot be read: {error.strerror}") from None


@contextmanager
def trip_sources(path: Path) -> Iterator[list[Source]]:
    """A file, or the files in and below a folder, by name. Zip and tar archives count as folders."""
    if not path.exists():
        raise InputError("", "there is no such file or folder")
    with ExitStack() as archives:
        sources = []
        for source in _below(path) if path.is_dir() else [file_source(path)]:
            sources += _members(source, archives) or [source]
            check_limit("", len(sources), MOST_FILES, "files", "name each trip's own folder")
        yield sorted(sources, key=lambda source: source.name)


def _below(folder: Path) -> Iterator[Source]:
    for file in folder.rglob("*"):
        name = file.relative_to(folder).as_posix()
        if file.is_file() and not _is_hidden(name):
            yield file_source(file, name)


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)


def _members(source: Source, archives: ExitStack) -> list[Source]:
    """The files in an archive. Anything else, and a damaged archive, has none."""
    assert source.path is not None
    found: list[tuple[str, int, Any]] = []
    try:
        if source.head.startswith(b"PK\x03\x04"):
            archive = archives.enter_context(zipfile.ZipFile(source.path))
            files = [info for info in archive.infolist() if not info.is_dir()]
            found = [(info.filename, info.file_size, partial(archive.open, info)) for info in files]
        elif source.head.startswith(b"ustar", 257):
            tar = archives.enter_context(tarfile.open(source.path))  # noqa: SIM115
            found = [(info.name, info.size, partial(tar.extractfile, info)) for info in tar if info.isfile()]
    except (*_DAMAGE, EOFError, InputError):
        return []
    return [Source(f"{source.name}/{name}", size, opener) for name, size, opener in found if not _is_hidden(name)]
