"""Tables in delimited text, however a logger or a spreadsheet saved them. TUM trajectories are such tables too."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from b2fmap.errors import InputError
from b2fmap.formats.limits import check_limit
from b2fmap.importers.channels import MOST_SAMPLES
from b2fmap.importers.contents import Contents
from b2fmap.importers.profile import Profile
from b2fmap.importers.sources import Source
from b2fmap.importers.tables.headings import is_unit
from b2fmap.importers.tables.table import Table, column, key_of

MOST_CELLS = 30_000_000  # in the columns that are read; each takes 16 bytes or more
_DELIMITERS = ",;\t| "
_HEADER_ROWS = 100  # titles and comments may stand above the header
_CONTROL_SHARE = 0.02  # of the characters of text; 8 % of compressed bytes are such
_CHUNK_ROWS = 10_000
_MISSHAPEN_SHARE = 0.05  # more rows with too many cells are no accident
_TUM = ("timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw")
_KITTI_WIDTH = 12
_NUMBER = re.compile(r"[-+−NSEW]?[\d.,][-+\d.,:/ '’\"°eETZNSW]*")  # or a date, or an angle
_TEXT = np.dtypes.StringDType()


@dataclass(frozen=True)
class _Header:
    headings: Sequence[str]
    delimiter: str
    lines: int  # above the first row


def recognises(source: Source) -> bool:
    """Any text but XML and JSON may be a table."""
    text = source.head_text
    is_binary = len(re.findall(r"\x00+|[\x01-\x08\x0e-\x19]", text)) > _CONTROL_SHARE * len(text) + 1
    return not is_binary and not text.lstrip().startswith(("<", "{", "[{", "[\n"))


def read(source: Source, profile: Profile, contents: Contents) -> None:
    header = _find_header(source.head_text.split("\n"), profile)
    if header is None:
        start = source.head_text.strip().partition("\n")[0][:80]
        contents.left_out.append(
            f"{source.name}: " + (f"no table with known headings follows {start!r}" if start else "is empty")
        )
        return
    lines = itertools.islice(source.lines(), header.lines, None)
    contents.tables.append(table_from_rows(source.name, profile, header.headings, _rows(lines, header)))


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip("\n ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(lines: list[str], profile: Profile) -> _Header | None:
    """The row that names the most, with the delimiter that shows them."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    if profile.header and filled:
        delimiter = min(_DELIMITERS, key=lambda mark: abs(len(_split(filled[0], mark)) - len(profile.header)))
        return _Header(profile.header, delimiter, 0)
    best = None
    most = 1  # one known name may be chance
    for number, line in enumerate(lines[:_HEADER_ROWS]):
        for delimiter in (mark for mark in _DELIMITERS if mark in line):
            headings = [heading.strip() for heading in _split(re.sub(r"^#+\s*", "", line), delimiter)]
            found = [column(heading, profile) for heading in headings if re.search(r"[^\d\W]", heading)]
            count = len({key_of(item.heading) for item in found if item})
            if count > most and _heads_numbers(lines[number + 1 :][:_HEADER_ROWS], delimiter):
                best = _Header(headings, delimiter, number + 1)
                most = count
    if best is not None:
        return _with_units(best, lines)
    widths = {len(line.split()) for line in filled[:-1] or filled if re.fullmatch(r"[-+.\deE\s]+", line)}
    if widths == {len(_TUM)}:
        return _Header(_TUM, "\t" if "\t" in filled[0] else " ", 0)
    if widths == {_KITTI_WIDTH}:
        problem = "looks like KITTI's poses, which have no times or place and are in camera axes (z forward)"
        raise InputError("", f"{problem}; turn them into vehicle_to_world for b2fmap.importers.from_matrices")
    return None


def _heads_numbers(below: list[str], delimiter: str) -> bool:
    """Prose has words like "time" and "speed" too, but no rows of numbers beneath them."""
    rows = [_split(line, delimiter) for line in below if re.search(r"\w", line) and not line.startswith("#")]
    counts = [(sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in row), len(row)) for row in rows]
    numeric = [numbers >= (max(3, cells / 2) if delimiter == " " else 2) for numbers, cells in counts]
    return sum(numeric) > len(rows) / 2 if delimiter == " " else any(numeric) or not rows


def _with_units(header: _Header, lines: list[str]) -> _Header:
    """Measurement software writes the units in a row of their own."""
    units = [cell.strip(" []()") for cell in _split("".join(lines[header.lines :][:1]), header.delimiter)]
    if len(units) != len(header.headings) or any(re.match(r"[-+]?\d[\d.,:]", cell) for cell in units):
        return header
    if not any(map(is_unit, units)):
        return header
    headings = [f"{name} [{unit}]" if is_unit(unit) else name for name, unit in zip(header.headings, units)]
    return _Header(headings, header.delimiter, header.lines + 1)


def _rows(lines: Iterator[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """Each with its line's number."""
    names = [heading.lower() for heading in header.headings[:2]]
    stripped = (line.strip("\n ") + "\n" for line in lines) if header.delimiter == " " else lines
    reader = csv.reader(stripped, delimiter=header.delimiter, skipinitialspace=True)
    try:
        for row in reader:
            is_header = len(row) > 1 and [cell.strip().lower() for cell in row[:2]] == names
            if "".join(row).strip() and not is_header and not row[0].startswith("#"):
                if header.delimiter == " " and len(row) == len(header.headings) + 1:
                    row = _with_date_joined(row)
                yield header.lines + reader.line_num, row
    except csv.Error as error:
        raise InputError(f"line {header.lines + reader.line_num}", f"is not valid CSV: {error}") from None


def _with_date_joined(row: list[str]) -> list[str]:
    """Where spaces part the cells, they also part a date from its time of day."""
    clock = next((index for index, cell in enumerate(row) if index and ":" in cell), None)
    return row if clock is None else [*row[: clock - 1], f"{row[clock - 1]} {row[clock]}", *row[clock + 1 :]]


def table_from_rows(
    origin: str, profile: Profile, headings: Sequence[str], rows: Iterable[tuple[int, list[str]]]
) -> Table:
    """Only the columns that have a meaning are kept."""
    columns = {index: found for index, heading in enumerate(headings) if (found := column(heading, profile))}
    others = [heading for index, heading in enumerate(headings) if index not in columns and heading]
    table = Table(origin, profile, list(columns.values()), others)
    chunks: dict[int, list[np.ndarray]] = {index: [np.empty(0, _TEXT)] for index in columns}
    whole_rows = _whole(rows, len(headings), table.skipped)
    count = 0
    while chunk := list(itertools.islice(whole_rows, _CHUNK_ROWS)):
        count += len(chunk)
        check_limit("", count, MOST_SAMPLES, "rows", "split the file")
        check_limit("", count * len(columns), MOST_CELLS, "cells", "split the file")
        for index, parts in chunks.items():
            parts.append(np.array([row[index].strip() for row in chunk], _TEXT))
    for index, found in columns.items():
        found.cells = np.concatenate(chunks.pop(index))
    return table


def _whole(rows: Iterable[tuple[int, list[str]]], width: int, skipped: Counter[str]) -> Iterator[list[str]]:
    """Rows filled to the header's width. Those with cells to spare, and a last one that breaks off, are skipped."""
    first_misshapen = None
    count = 0
    held: list[str] | None = None  # a short row waits until it is known not to be the last
    narrowest = width
    for number, row in rows:
        count += 1
        if held is not None:
            narrowest = min(narrowest, len(held))
            yield held + [""] * width
            held = None
        if len(row) < width:
            held = row
        elif len(row) > width and "".join(row[width:]).strip():
            first_misshapen = first_misshapen or (number, len(row))
            skipped["too many cells"] += 1
        else:
            yield row
    if held is not None and len(held) >= narrowest:
        yield held + [""] * width
    elif held is not None:
        skipped["its end missing"] += 1
    if first_misshapen and skipped["too many cells"] > _MISSHAPEN_SHARE * count:
        number, cells = first_misshapen
        problem = f"has {cells} cells under {width} headings"
        raise InputError(f"line {number}", f"{problem}; quote numbers that have a decimal comma")
