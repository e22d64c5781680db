"""Raw CAN logs, whose signals the trip's DBC files name: candump, Vector's ASC and BLF, PCAN's TRC, and CSV."""

import io
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from b2fmap.errors import InputError
from b2fmap.formats.limits import check_limit
from b2fmap.importers import times
from b2fmap.importers.channels import MOST_SAMPLES, Assumption, needs_extra
from b2fmap.importers.contents import Contents, library_errors, naming
from b2fmap.importers.profile import Profile
from b2fmap.importers.sources import Source, file_source
from b2fmap.importers.tables.table import Column, Table, column

CanFrame = tuple[float, int, bytes | bytearray]  # the logger's time, the identifier and the data

_LARGEST_DBC_BYTES = 50_000_000
# python-can's reader for each kind of text.
_TEXT_READERS = {
    "CanutilsLogReader": re.compile(r"^\(\d+\.\d+\)\s+\S+\s+[0-9A-Fa-f]+#", re.MULTILINE),
    "ASCReader": re.compile(r"^base\s+(hex|dec)\s+timestamps", re.MULTILINE),
    "TRCReader": re.compile(r"\A;\$FILEVERSION|\A;#+\n;.*\.trc", re.IGNORECASE),
    "CSVReader": re.compile(r"\Atimestamp,arbitration_id,extended,"),
}
_IN_UNIX_TIME = ("CanutilsLogReader", "CSVReader")
_J1939_GROUP = 0x03FFFF00  # the bits of an identifier that hold its parameter group, without priority and sender


def recognises(source: Source) -> bool:
    return source.head.startswith(b"LOGG") or any(
        pattern.search(source.head_text) for pattern in _TEXT_READERS.values()
    )


def is_database(source: Source) -> bool:
    pattern = r"^\s*BO_ \d+ \w+\s*:|\A\s*VERSION \".*\"\s+NS_"
    return re.search(pattern, source.head_text, re.MULTILINE) is not None


def read(source: Source, profile: Profile, contents: Contents) -> None:
    decoder = Decoder(source, profile, contents)
    with library_errors("a CAN log"):
        decoder.add(_frames(source, profile))
    contents.tables.append(decoder.table())


def _frames(source: Source, profile: Profile) -> Iterator[CanFrame]:
    with needs_extra("reading CAN logs"):
        import can

    name = next((name for name, pattern in _TEXT_READERS.items() if pattern.search(source.head_text)), None)
    if re.search(r"^base .*timestamps\s+relative", source.head_text, re.MULTILINE):
        raise InputError("", "counts each time from the event before; save it with absolute timestamps")
    with source.open() as stream:
        binary: Any = stream
        reader = can.BLFReader(binary) if name is None else getattr(can, name)(_WholeLines(source))
        if isinstance(reader, can.ASCReader):
            reader.relative_timestamp = False
        shift_s = None
        for frame in reader:
            if shift_s is None:
                shift_s = 0.0 if name in _IN_UNIX_TIME else _to_utc_s(frame.timestamp, name == "ASCReader", profile)
            if not frame.is_error_frame and not frame.is_remote_frame:
                yield frame.timestamp + shift_s, frame.arbitration_id, frame.data


def _to_utc_s(read_s: float, read_as_local: bool, profile: Profile) -> float:
    """The file's date is a wall clock's. python-can reads it as UTC, or an ASC file's in this computer's zone."""
    wall_s = datetime.fromtimestamp(read_s).replace(tzinfo=UTC).timestamp() if read_as_local else read_s
    return round(float(times.from_local(np.array([wall_s]), profile)[0]) - read_s)


class _WholeLines(io.TextIOBase):
    """A source as the text file that python-can reads, without a last line that breaks off."""

    def __init__(self, source: Source) -> None:
        self._lines = (line for line in source.lines() if line.endswith("\n"))

    def __next__(self) -> str:  # type: ignore[override]
        return next(self._lines)


@dataclass(eq=False)
class _Message:
    definition: Any
    columns: dict[str, Column]  # by the signal's name
    t: array = field(default_factory=partial(array, "d"))
    values: array = field(default_factory=partial(array, "d"))


class Decoder:
    """Decodes the messages that have a signal with a meaning, and passes over the others."""

    def __init__(self, source: Source, profile: Profile, contents: Contents) -> None:
        self._table = Table(source.name, profile, [])
        self._left_out = contents.left_out
        self._messages: dict[int, _Message] = {}
        self._groups: dict[int, _Message] = {}
        for definition in _definitions(profile, contents.databases):
            found = {s.name: column(s.name, profile, definition.name, s.unit or "") for s in definition.signals}
            message = _Message(definition, {name: item for name, item in found.items() if item})
            if message.columns:
                self._messages[definition.frame_id] = message
                if definition.protocol == "j1939":
                    self._groups[definition.frame_id & _J1939_GROUP] = message
            self._table.others += [f"{definition.name}.{name}" for name, item in found.items() if item is None]

    def wants(self, identifier: int) -> _Message | None:
        return self._messages.get(identifier) or (
            self._groups.get(identifier & _J1939_GROUP) if identifier >> 11 else None
        )

    def add(self, frames: Iterable[CanFrame]) -> None:
        from cantools.database import DecodeError

        for t, identifier, data in frames:
            if (message := self.wants(identifier)) is None:
                continue
            try:
                signals = message.definition.decode(bytes(data), decode_choices=False)
            except DecodeError:
                self._table.skipped["damage"] += 1
                continue
            message.t.append(t)
            message.values.extend([signals.get(name, np.nan) for name in message.columns])
            check_limit(message.definition.name, len(message.t), MOST_SAMPLES, "frames", "split the log")

    def table(self) -> Table:
        for message in self._messages.values():
            if not message.t:
                continue
            t = np.array(message.t)
            for (name, found), cells in zip(message.columns.items(), np.reshape(message.values, (len(t), -1)).T):
                signal = message.definition.get_signal_by_name(name)
                found.labels = {int(code): str(label) for code, label in (signal.choices or {}).items()}
                found.cells = _in_range(cells, signal)
                found.t = t
                self._table.columns.append(found)
        if not self._table.columns:
            self._left_out.append(f"{self._table.origin}: no frame is a message of the DBC that has a known signal")
        return on_gnss_clock(self._table)


def _in_range(values: np.ndarray, signal: Any) -> np.ndarray:
    """A bus says "not available" with a value beyond the signal's range."""
    if signal.minimum is None or signal.maximum is None or signal.minimum >= signal.maximum:
        return values
    step = abs(signal.scale)
    return np.where((values < signal.minimum - step) | (values > signal.maximum + step), np.nan, values)


def _definitions(profile: Profile, found: list[Source]) -> Iterator[Any]:
    with needs_extra("decoding CAN frames"):
        import cantools.database

    sources = []
    for name in profile.dbc:
        with naming(name):
            sources.append(file_source(Path(name)))
    if not sources and not found:
        advice = profile.advice("dbc", '["car.dbc"]')
        raise InputError(
            "", f"holds raw CAN frames, which need their DBC file; put it in the trip's folder, or {advice}"
        )
    for source in sources or found:
        with naming(source.name), library_errors("a DBC file"):
            check_limit("", source.size, _LARGEST_DBC_BYTES, "bytes", "keep the messages that are needed")
            database: Any = cantools.database.load_string("".join(source.lines()), "dbc", strict=False)
        yield from database.messages


def on_gnss_clock(table: Table) -> Table:
    """A logger's clock is set by a signal that holds Unix time, if there is one."""
    offset_s = None
    for clock in table.candidates("time"):
        values = table.numbers(clock)
        if (scale := times.unix_scale(values)) and clock.t is not None:
            offset_s = float(np.nanmedian(np.where(values > 0, values, np.nan) * scale - clock.t))
            table.notes.append(f"the logger's clock is set by {clock.name!r}, which moves it by {offset_s:.2f} s")
            break
    else:
        table.notes.append(Assumption(f"the logger's clock is taken as right, in {table.profile.time.zone or 'UTC'}"))
    shifted: dict[int, np.ndarray] = {}  # the signals of one message go on sharing their times
    for item in table.columns:
        assert item.t is not None
        if id(item.t) not in shifted:
            t = item.t + (offset_s or 0.0)
            t = t if times.unix_scale(t) == 1 else times.since_start(t, table.profile, "the logger's time")
            shifted[id(item.t)] = t + table.profile.time.offset_s
    for item, t in zip(table.columns, [shifted[id(item.t)] for item in table.columns]):
        item.t = t
    return table
