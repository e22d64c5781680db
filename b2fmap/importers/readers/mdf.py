"""ASAM MDF files, with raw CAN frames or with signals that are decoded already."""

from collections.abc import Iterator
from datetime import UTC
from typing import Any

import numpy as np

from b2fmap.formats.limits import check_limit
from b2fmap.importers.channels import MOST_SAMPLES, needs_extra
from b2fmap.importers.contents import Contents, library_errors
from b2fmap.importers.profile import Profile
from b2fmap.importers.readers.can_bus import CanFrame, Decoder, on_gnss_clock
from b2fmap.importers.sources import Source
from b2fmap.importers.tables.table import Table, column
from b2fmap.importers.times import from_local

_FRAMES = "CAN_DataFrame"
_CHUNK_FRAMES = 500_000
_OPTIONS: dict[str, Any] = {"process_bus_logging": False}  # or it would decode all frames as it opens the file
_IDENTIFIER_BITS = 0x1FFFFFFF


def recognises(source: Source) -> bool:
    return source.head.startswith((b"MDF     ", b"UnFinMF "))


def read(source: Source, profile: Profile, contents: Contents) -> None:
    with needs_extra("reading MDF files"):
        from asammdf import MDF

    with source.on_disk(".mf4") as path, library_errors("MDF"), MDF(path, **_OPTIONS) as mdf:
        start = mdf.header.start_time
        start_s = start.replace(tzinfo=start.tzinfo or UTC).timestamp()
        if start.tzinfo is None:
            start_s = float(from_local(np.array([start_s]), profile)[0])
        raw = [group for group, _ in mdf.channels_db.get(_FRAMES, ())]
        signals = _signals(mdf, raw, start_s, Table(source.name, profile, []))
        if signals.columns or not raw:
            contents.tables.append(on_gnss_clock(signals))
        # A file that has both was decoded already, unless the user brings a DBC.
        if raw and (not signals.columns or profile.dbc or contents.databases):
            decoder = Decoder(source, profile, contents)
            for group in raw:
                decoder.add(_frames(mdf, group, start_s, decoder))
            contents.tables.append(decoder.table())


def _frames(mdf: Any, group: int, start_s: float, decoder: Decoder) -> Iterator[CanFrame]:
    for offset in range(0, mdf.groups[group].channel_group.cycles_nr, _CHUNK_FRAMES):
        frames = mdf.get(_FRAMES, group, record_offset=offset, record_count=_CHUNK_FRAMES)
        identifiers = frames[f"{_FRAMES}.ID"].astype(np.int64) & _IDENTIFIER_BITS
        wanted = np.isin(identifiers, [known for known in np.unique(identifiers).tolist() if decoder.wants(known)])
        data = frames[f"{_FRAMES}.DataBytes"][wanted]
        lengths = frames[f"{_FRAMES}.DataLength"][wanted].tolist()
        t = (frames.timestamps[wanted] + start_s).tolist()
        yield from zip(t, identifiers[wanted].tolist(), (row[:length].tobytes() for row, length in zip(data, lengths)))


def _signals(mdf: Any, raw_groups: list[int], start_s: float, table: Table) -> Table:
    for number, group in enumerate(mdf.groups):
        if number in raw_groups or group.channel_group.cycles_nr == 0:
            continue
        t = None
        for index, channel in enumerate(group.channels):
            if index == mdf.masters_db.get(number):
                continue
            path, _, name = channel.name.rpartition(".")
            message = path.rpartition(".")[2]
            found = column(name, table.profile, message, mdf.get_channel_unit(group=number, index=index))
            if found is None:
                table.others.append(channel.name)
                continue
            check_limit(channel.name, group.channel_group.cycles_nr, MOST_SAMPLES, "samples", "split the file")
            signal = mdf.get(group=number, index=index, ignore_invalidation_bits=True)
            if signal.samples.ndim != 1 or signal.samples.dtype.kind not in "biufS":
                continue
            t = signal.timestamps + start_s if t is None else t
            if signal.samples.dtype.kind == "S":
                found.cells = np.char.decode(signal.samples, "latin-1").astype(np.dtypes.StringDType())
            else:
                invalid = False if signal.invalidation_bits is None else np.asarray(signal.invalidation_bits)
                found.cells = np.where(invalid, np.nan, signal.samples.astype(float))
            found.t = t
            table.columns.append(found)
    return table
