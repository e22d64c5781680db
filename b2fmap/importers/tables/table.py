"""Named columns, as a CSV file, the messages of a CAN log or the fields of a ROS topic give them."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from b2fmap.arrays import Floats, Ints
from b2fmap.errors import InputError
from b2fmap.formats.fields import shown
from b2fmap.importers.channels import Assumption
from b2fmap.importers.profile import Profile
from b2fmap.importers.tables.headings import (
    LINE_NAMES,
    NAMES,
    Heading,
    read_heading,
    split_unit,
    stated_meaning,
    unit_of,
)

_NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_SAMPLE = 1_000  # rows that are enough to show a file's decimal mark
_COMPANION_S = 1.0  # the furthest that a signal of another message may be from the one that it goes with


@dataclass(eq=False)
class Column:
    name: str  # as the file writes it
    heading: Heading
    cells: np.ndarray  # text or numbers
    t: Floats | None = None  # None if the table's time column holds for it
    labels: Mapping[int, str] = field(default_factory=dict)  # what a DBC calls its values
    stated: bool = False  # whether the profile named it


def column(name: str, profile: Profile, message: str = "", unit: str = "") -> Column | None:
    """A column that is yet without cells, if the profile or its own name gives it a meaning."""
    full_name = f"{message}.{name}" if message else name
    heading = read_heading(name, message)
    spellings = {unit_of(text) or text for text in (name, full_name, split_unit(name)[0])}
    keys = [key for key, wanted in profile.columns.items() if wanted and (unit_of(wanted) or wanted) in spellings]
    if keys:
        heading = replace(meaning_of_key(keys[0]), unit=heading.unit if heading else split_unit(name)[1])
    if heading is None or (not keys and profile.columns.get(key_of(heading)) == ""):
        return None
    return Column(full_name, replace(heading, unit=unit_of(unit) or heading.unit), np.empty(0), stated=bool(keys))


def meaning_of_key(key: str) -> Heading:
    if (heading := stated_meaning(key)) is None:
        known = f"{', '.join(NAMES)}, or for a line like left_c0: {', '.join(LINE_NAMES)}"
        raise InputError("columns", f"{key!r} means nothing; use {known}")
    return heading


def key_of(heading: Heading) -> str:
    return f"{heading.line}_{heading.meaning}".lstrip("_")


@dataclass(eq=False)
class Table:
    origin: str
    profile: Profile
    columns: list[Column]
    others: list[str] = field(default_factory=list)  # the names that mean nothing here
    skipped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)  # the names of the columns that were read

    def candidates(self, meaning: str, line: str = "") -> list[Column]:
        """The columns of this meaning, the preferred first. One that the profile names has no rivals."""
        found = [item for item in self.columns if (item.heading.meaning, item.heading.line) == (meaning, line)]
        return sorted([item for item in found if item.stated] or found, key=lambda item: item.heading.rank)

    def find(self, meaning: str, line: str = "") -> Column | None:
        found = self.candidates(meaning, line)
        if len(found) > 1:
            raise self.ambiguity(*found[:2])
        return found[0] if found else None

    def ambiguity(self, one: Column, other: Column) -> InputError:
        key = key_of(one.heading)
        advice = self.profile.advice(f"columns.{key}", f'"{one.name}"')
        return InputError("", f"both {one.name!r} and {other.name!r} could be the {key}; {advice}, or the other")

    def scale(self, column: Column, units: Mapping[str, float]) -> float | None:
        """What turns the column into the unit that `units` count in, or None if no unit is stated."""
        key = key_of(column.heading)
        given = self.profile.units.get(key, self.profile.units.get(re.sub(r"_[xyz]$", "", column.heading.meaning)))
        if isinstance(given, float):
            return given
        unit = column.heading.unit if given is None else unit_of(given)
        if unit and unit not in units:
            advice = self.profile.advice(f"units.{key}", f'"{next(iter(units), 1)}"')
            raise InputError(f"column {column.name!r}", f"the unit {unit!r} is not known here; {advice}, or a factor")
        return units.get(unit)

    def measures(self, column: Column, units: Mapping[str, float], beside: Column | None = None) -> Floats:
        """`numbers`, scaled by the unit if one is stated."""
        return self.numbers(column, beside) * (self.scale(column, units) or 1.0)

    def numbers(self, column: Column, beside: Column | None = None) -> Floats:
        """NaN where there is none. With `beside`, one for each row of that column."""
        self.used.add(column.name)
        try:
            values = column.cells.astype(float)
            if self._decimal_mark == "," and column.cells.dtype.kind == "T":
                raise ValueError("its points may group thousands")
        except ValueError:
            values = self._spelled_numbers(column)
        values[~np.isfinite(values)] = np.nan
        return np.append(values, np.nan)[_rows_beside(column, beside)]

    def texts(self, column: Column, beside: Column | None = None) -> np.ndarray:
        """(n,) of str, with a DBC's names in place of its codes."""
        self.used.add(column.name)
        cells, index = np.unique(column.cells, return_inverse=True)
        names = [cell if isinstance(cell, str) else column.labels.get(cell, f"{cell:g}") for cell in cells.tolist()]
        return np.array([*names, ""], object)[np.append(index, -1)[_rows_beside(column, beside)]]

    def require_numbers(self, column: Column, values: Floats) -> None:
        """Refuse a column that has entries, none of which is a number."""
        if np.isnan(values).all() and (stated := [c for c in self.texts(column) if c.lower() not in _NO_VALUE]):
            raise InputError(f"column {column.name!r}", f"must hold numbers, not {shown(stated[0])}")

    @cached_property
    def _decimal_mark(self) -> str | None:
        """That of the numbers which can be read in only one way: the positions, if there are any."""
        if self.profile.decimal is not None:
            return self.profile.decimal
        textual = [item for item in self.columns if item.cells.dtype.kind == "T"]
        places = [item for item in textual if item.heading.meaning in ("lon", "lat")]
        for columns in (places, textual):
            cells = [cell for item in columns for cell in item.cells[:: len(item.cells) // _SAMPLE + 1].tolist()]
            found = [re.fullmatch(r"[-+]?\d*([.,])\d+([eE][-+]?\d+)?", cell) for cell in cells]
            marks = Counter(f[1] for f in found if f and (columns is places or not _grouped(f[1]).fullmatch(f[0])))
            if marks:
                return marks.most_common(1)[0][0]
        return None

    def _spelled_numbers(self, column: Column) -> Floats:
        cells = pd.Series(column.cells.tolist(), dtype=object).str.normalize("NFKC").str.replace("−", "-")
        cells = cells.str.replace(r"[\s'’]|(?<=[\d\s])[mM]$", "", regex=True)
        cells = cells.str.replace(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", regex=True)  # a spreadsheet's negatives
        # With both marks, the first one groups thousands.
        cells = cells.str.replace(r",(?=.*\.)|\.(?=.*,)", lambda _: "", regex=True)
        for mark in ",.":
            marked = cells[cells.str.contains(mark, regex=False)]
            if mark == self._decimal_mark or marked.empty or not marked.str.fullmatch(_grouped(mark)).all():
                continue
            if self._decimal_mark is not None:
                self._note(f"in {column.name!r}, {mark!r} groups thousands, as in {marked.iloc[0]}")
                cells = cells.str.replace(mark, "", regex=False)
            elif mark == ",":
                advice = self.profile.advice("decimal", '","')
                problem = f"the comma in {marked.iloc[0]!r} may group thousands or start the decimals"
                raise InputError(f"column {column.name!r}", f'{problem}; {advice}, or "."')
        plain = cells.str.replace(",", ".", regex=False)
        damaged = plain.str.contains("\0", regex=False)  # pandas 2 reads a number up to a zero byte
        readable = pd.to_numeric(plain, errors="coerce").notna() & ~damaged
        strange = plain[~readable & ~plain.str.lower().isin(_NO_VALUE)]
        if 0 < len(strange) < readable.sum() and column.heading.meaning not in ("lon", "lat"):
            self._note(f"{len(strange)} cells of {column.name!r} are no numbers, like {shown(strange.iloc[0])}")
        return plain.where(readable, "nan").to_numpy(float, copy=True)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(Assumption(text))


def _grouped(mark: str) -> re.Pattern[str]:
    return re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+")


def _rows_beside(column: Column, other: Column | None) -> Ints:
    """For each row of the other column, this one's that is nearest in time, or −1 if none is near."""
    if other is None or other.t is column.t or other.t is None or column.t is None:
        return np.arange(len(column.cells))
    order = np.argsort(column.t, kind="stable")
    t = column.t[order]
    nearest = np.searchsorted((t[1:] + t[:-1]) / 2, other.t)
    return np.where(np.abs(t[nearest] - other.t) <= _COMPANION_S, order[nearest], -1)
