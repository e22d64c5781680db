"""Lane detections in a table: as points, as offsets or as polynomials, with a line in each row or several."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from b2fmap.arrays import Floats, Ints
from b2fmap.drive import LINE_COLOURS, LINE_TYPES
from b2fmap.errors import InputError
from b2fmap.importers.channels import NO_POINTS, Assumption, Markings, ragged
from b2fmap.importers.evidence import TrackEvidence
from b2fmap.importers.tables.headings import METRES, RADIANS, side_of, words_of
from b2fmap.importers.tables.table import Column, Table

_SPACING_M = 3.0  # of the points taken from a polynomial
_UNSTATED_RANGE_M = 30.0  # any lane camera sees this far
_FURTHEST_M = 150.0  # ahead
_WIDEST_M = 30.0  # to the side: a larger offset is a camera's code for "no line", or a pixel
_BEND_SPAN_M = 15.0  # a shorter line does not show which way it bends
_SAMPLE_LINES = 5_000  # enough to show the axes
_ABSENT = "absent"
_TYPE_WORDS = {
    _ABSENT: "none invalid no noline nolane notdetected",
    "solid": "continuous solidline singlesolid",
    "dashed": "broken dash dotted dashedline singledashed bottsdots",
    "solid_solid": "double doublesolid doublelanemark",
    "curbstone": "curb kerb kerbstone",
    "road_border": "roadedge edge border barrier guardrail",
    "unknown": "undecided",
}
_TYPES = {word: type for type, words in _TYPE_WORDS.items() for word in words.split()}
_QUALITY_WORDS = {"none": 0.0, "invalid": 0.0, "false": 0.0, "low": 1 / 3, "medium": 2 / 3, "high": 1.0, "true": 1.0}
_QUALITY_SCALES = (1, 3, 10, 100, 255)  # the best value on the usual scales


@dataclass(eq=False)
class _Rows:
    """What a table says of a line in each of its rows, apart from the shape."""

    t: Floats
    side: Floats  # 1 if named as left, −1 as right, else 0
    types: np.ndarray
    colours: np.ndarray
    quality: Floats

    @classmethod
    def joined(cls, parts: list["_Rows"]) -> "_Rows":
        return cls(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts))))

    def at(self, index: Ints) -> "_Rows":
        return _Rows(*(array[index] for array in vars(self).values()))


def may_have_lanes(table: Table) -> bool:
    meanings = {column.heading.meaning for column in table.columns}
    of_lines = {column.heading.meaning for column in table.columns if column.heading.line or meanings & {"line", "c2"}}
    return bool(of_lines & {"c0", "y", "y1"})


def table_lanes(table: Table, track: TrackEvidence) -> Markings | None:
    notes: list[str] = []
    has_line_column = bool(table.candidates("line"))
    offsets = [column for column in table.columns if column.heading.meaning == "c0"]
    one_a_row = has_line_column or table.candidates("c2")
    lines = [column.heading.line for column in offsets if column.heading.line or one_a_row]
    polylines = [column.heading.line for column in table.columns if column.heading.meaning == "y1"]
    if polylines := [line for line in polylines if line or has_line_column]:
        markings = _point_rows(table, polylines, track, notes)
    elif lines:
        markings = _polynomials(table, sorted(set(lines)), track, notes)
    elif has_line_column and (y := table.find("y")) and not _is_a_track(table, y):
        markings = _points(table, track, notes)
    else:
        return None
    markings.notes = list(dict.fromkeys([*table.notes, *notes]))
    markings.skipped += table.skipped
    return markings


def _is_a_track(table: Table, y: Column) -> bool:
    """Fixes may come with a map's x and y, and the lane that they are in. Then no two rows share a time."""
    return bool(table.candidates("lat")) and y.t is not None and len(np.unique(y.t)) == len(y.t)


def _curved(table: Table, line: str) -> bool:
    return bool(table.candidates("c1", line) or table.candidates("c2", line))


def _polynomials(table: Table, lines: list[str], track: TrackEvidence, notes: list[str]) -> Markings:
    """y = c0 + c1 x + c2 x² + c3 x³. An offset alone is one point beside the vehicle."""
    shapes, labels = [], []
    for line in lines:
        lead = table.find("c0", line)
        assert lead is not None
        shapes.append(_shape(table, line, lead, notes))
        labels.append(_rows(table, line, lead, notes))
    rows = _Rows.joined(labels)
    coefficients, near_m, far_m = (np.concatenate(arrays) for arrays in zip(*shapes))
    confidence = _confidence(table, rows.quality, notes)
    seen = np.isfinite(coefficients).all(axis=1) & coefficients.any(axis=1) & (rows.types != _ABSENT)
    seen &= confidence != 0
    _check_metres(table, coefficients[seen, 0], "c0")
    seen &= np.abs(coefficients[:, 0]) < _WIDEST_M
    curved = any(_curved(table, line) for line in lines)
    notes.insert(0, f"{'polynomials' if curved else 'offsets'} of {', '.join(filter(None, lines)) or 'a line a row'}")

    bend_ratio = track.curvature_ratio(rows.t[seen], coefficients[seen, 2])
    signs = _leftward(table, coefficients[seen, 0], rows.side[seen], bend_ratio, notes)
    if signs is None:
        coefficients[:, 0] = np.abs(coefficients[:, 0]) * rows.side
        coefficients[:, 1:] *= np.sign(bend_ratio or 1)
    else:
        coefficients *= signs
    if coefficients[seen, 2].any() and _is_curvature(table, bend_ratio, notes):
        coefficients /= [1, 1, 2, 6]

    points = [NO_POINTS] * len(seen)
    counts = np.ceil((far_m - near_m) / _SPACING_M).astype(int) + 1
    for count in np.unique(counts[seen]):
        alike = np.flatnonzero(seen & (counts == count))
        x = np.linspace(near_m[alike], far_m[alike], count)
        y = polynomial.polyval(x, coefficients[alike].T, tensor=False)
        for row, line_points in zip(alike, np.stack([x.T, y.T, np.zeros_like(x.T)], axis=-1)):
            points[row] = line_points
    return _markings(table, rows, points, confidence)


def _shape(table: Table, line: str, lead: Column, notes: list[str]) -> tuple[Floats, Floats, Floats]:
    """The coefficients (n, 4), and from where to where ahead they hold."""

    def values(meaning: str, units: Mapping[str, float] | None, default: float = 0.0) -> Floats:
        if (column := table.find(meaning, line)) is None:
            return np.full(len(lead.cells), default)
        if units is None:  # 1/m and 1/m² have many spellings, and no rivals
            factor = table.profile.units.get(meaning, 1.0)
            return table.numbers(column, lead) * (factor if isinstance(factor, float) else 1.0)
        return table.measures(column, units, lead)

    slope = values("c1", {**RADIANS, "mm": 1.0, "1": 1.0})
    coefficients = np.column_stack([values("c0", METRES), slope, values("c2", None), values("c3", None)])
    range_m = table.profile.lanes.range_m
    if _curved(table, line) and not table.candidates("range", line) and range_m is None:
        notes.append(Assumption(f"no range is stated, so the lines are followed for {_UNSTATED_RANGE_M:g} m"))
    far_m = values("range", METRES, range_m or _UNSTATED_RANGE_M) if _curved(table, line) else values("start", METRES)
    far_m = np.clip(np.nan_to_num(far_m), 0, range_m or _FURTHEST_M)
    return coefficients, np.clip(np.nan_to_num(values("start", METRES)), 0, far_m), far_m


def _points(table: Table, track: TrackEvidence, notes: list[str]) -> Markings:
    """A row for each point. Those of one time and one `line` are a marking."""
    lead = table.find("y")
    assert lead is not None
    points = _point(table, "", "", lead)
    rows = _rows(table, "", lead, notes)
    line_ids = np.unique(_line_names(table, lead), return_inverse=True)[1]
    order = np.lexsort((line_ids, rows.t))
    starts = np.flatnonzero((np.diff(rows.t[order], prepend=np.nan) != 0) | (np.diff(line_ids[order], prepend=-1) != 0))
    return _polylines(table, rows.at(order[starts]), np.split(points[order], starts)[1:], track, notes)


def _point_rows(table: Table, lines: list[str], track: TrackEvidence, notes: list[str]) -> Markings:
    """A line's points side by side, as x1, y1, x2, y2."""
    polylines, labels = [], []
    for line in lines:
        lead = table.find("y1", line)
        assert lead is not None
        meanings = [column.heading.meaning for column in table.columns if column.heading.line == line]
        numbers = sorted((meaning[1:] for meaning in meanings if re.fullmatch(r"y\d+", meaning)), key=int)
        polylines += list(np.stack([_point(table, line, number, lead) for number in numbers], axis=1))
        labels.append(_rows(table, line, lead, notes))
    return _polylines(table, _Rows.joined(labels), polylines, track, notes)


def _point(table: Table, line: str, number: str, lead: Column) -> Floats:
    """(n, 3). An axis without a column is 0."""
    x, y, z = (
        table.measures(column, METRES, lead)
        if (column := table.find(axis + number, line))
        else np.zeros(len(lead.cells))
        for axis in "xyz"
    )
    return np.column_stack([x, y, np.nan_to_num(z)])


def _polylines(table: Table, rows: _Rows, lines: list[Floats], track: TrackEvidence, notes: list[str]) -> Markings:
    notes.insert(0, "points, with x forward")
    confidence = _confidence(table, rows.quality, notes)
    absent = (rows.types == _ABSENT) | (confidence == 0)
    lines = [
        NO_POINTS if gone else line[np.isfinite(line).all(axis=1) & line.any(axis=1)]
        for line, gone in zip(lines, absent)
    ]
    seen = np.flatnonzero([len(line) for line in lines])
    sample = seen[:: len(seen) // _SAMPLE_LINES + 1]
    nearest_y = np.array([lines[row][np.abs(lines[row][:, 0]).argmin(), 1] for row in sample])
    _check_metres(table, nearest_y, "y")
    if len(sample) and (longest := np.median([np.ptp(lines[row], axis=0) for row in sample], axis=0).argmax()):
        advice = table.profile.advice("columns.x", f'"{"xyz"[longest]}"')
        raise InputError("", f"its lines run along {'xyz'[longest]}, but x must be forward; {advice}, and y likewise")
    bend_ratio = track.curvature_ratio(rows.t[sample], np.array([_bend(lines[row]) for row in sample]))
    sign = _leftward(table, nearest_y, rows.side[sample], bend_ratio, notes)
    signs = rows.side if sign is None else np.full(len(lines), sign)
    lines = [line[np.abs(line).max(axis=1) <= _FURTHEST_M] * [1, sign, 1] for line, sign in zip(lines, signs)]
    return _markings(table, rows, lines, confidence)


def _bend(points: Floats) -> float:
    """The c2 of a line's points, if they show it."""
    x, y, _ = points[np.abs(points).max(axis=1) <= _FURTHEST_M].T
    return polynomial.polyfit(x, y, 2)[2] if len(np.unique(x.round())) > 2 and np.ptp(x) > _BEND_SPAN_M else np.nan


def _markings(table: Table, rows: _Rows, points: list[Floats], confidence: Floats) -> Markings:
    return Markings(
        origin=table.origin,
        t=rows.t,
        points=ragged(points),
        types=rows.types,
        colours=np.where(rows.colours == _ABSENT, "unknown", rows.colours),
        confidence=confidence,
    )


def _check_metres(table: Table, offsets: Floats, meaning: str) -> None:
    if len(offsets) and np.quantile(np.abs(offsets), 0.1) > _WIDEST_M:
        advice = table.profile.advice(f"units.{meaning}", '"cm"')
        problem = f"its lines lie about {np.median(np.abs(offsets)):,.0f} m to the side"
        raise InputError("", f"{problem}; give metres on the road and not pixels, or {advice}")


def _rows(table: Table, line: str, lead: Column, notes: list[str]) -> _Rows:
    assert lead.t is not None
    count = len(lead.cells)
    side = np.full(count, float(side_of(line)))
    if not line and table.candidates("line"):
        distinct, index = np.unique(_line_names(table, lead), return_inverse=True)
        side = np.array([float(side_of(name)) for name in distinct])[index]
    quality = np.full(count, np.nan)
    if column := table.find("quality", line):
        quality = table.numbers(column, lead)
        if np.isnan(quality).all():
            quality = np.array([_QUALITY_WORDS.get(text.lower(), np.nan) for text in table.texts(column, lead)])
    types = _labels(table, table.find("type", line), lead, "types", LINE_TYPES, notes)
    colours = _labels(table, table.find("colour", line), lead, "colours", LINE_COLOURS, notes)
    return _Rows(lead.t, side, types, colours, quality)


def _line_names(table: Table, lead: Column) -> np.ndarray:
    """Several columns may name a row's line together, such as its side and its number."""
    return np.sum([table.texts(column, lead) + " " for column in table.candidates("line")], axis=0)


def _labels(
    table: Table, column: Column | None, lead: Column, key: str, known: Collection[str], notes: list[str]
) -> np.ndarray:
    """A line's type or colour, from the camera's words for it or the profile's table of them."""
    if column is None:
        return np.full(len(lead.cells), "unknown", object)
    stated = getattr(table.profile.lanes, key)
    spellings = {word: label for word, label in _TYPES.items() if label in (*known, _ABSENT)}
    spellings |= {label.replace("_", ""): label for label in known} | {"": "unknown"}
    distinct, index = np.unique(table.texts(column, lead), return_inverse=True)
    labels = [spellings.get("".join(words_of(stated.get(text, text)))) for text in distinct]
    if strange := [text for text, label in zip(distinct, labels) if label is None]:
        advice = table.profile.advice(f"lanes.{key}", f'{{"{strange[0]}" = "{next(iter(known))}"}}')
        notes.append(Assumption(f"the {key} {', '.join(strange[:8])} are read as unknown; to name them, {advice}"))
    return np.array([label or "unknown" for label in labels], object)[index]


def _confidence(table: Table, quality: Floats, notes: list[str]) -> Floats:
    if np.isnan(quality).all():
        return quality
    highest = np.nanmax(quality)
    best = table.profile.lanes.best_quality or next((scale for scale in _QUALITY_SCALES if highest <= scale), highest)
    notes.append(f"quality runs from 0 to {best:g}")
    return np.clip(quality / best, 0, 1)


def _leftward(table: Table, offsets: Floats, sides: Floats, bend_ratio: float | None, notes: list[str]) -> int | None:
    """1 if y is to the left and −1 if to the right. None if both sides' offsets are distances without a sign."""
    medians = [np.median(offsets[sides == side]) * side for side in (1, -1) if (sides == side).any()]
    if len(medians) == 2 and medians[0] * medians[1] < 0 and sides.all():
        notes.append("offsets are distances to either side")
        return None
    if table.profile.lanes.y is not None:
        return 1 if table.profile.lanes.y == "left" else -1
    if not medians and bend_ratio is None:
        advice = table.profile.advice("lanes.y", '"right"')
        notes.append(Assumption(f"y is taken as to the left, though nothing shows it; if it is not, {advice}"))
        return 1
    sign = 1 if (medians[0] if medians else bend_ratio or 0) > 0 else -1
    if bend_ratio is not None and sign * bend_ratio < 0:
        advice = table.profile.advice("lanes.y", '"left"')
        problem = "its lines bend to one side where the track turns to the other"
        raise InputError("", f"{problem}; {advice}, and if c2 has another sign than c0, `c2 = -1` under [units]")
    notes.append(f"y is to the {'left' if sign > 0 else 'right'}, as the {'names' if medians else 'bends'} show")
    return sign


def _is_curvature(table: Table, bend_ratio: float | None, notes: list[str]) -> bool:
    """Whether c2 and c3 are the curvature and its rate, which are 2 and 6 times the coefficients."""
    if table.profile.lanes.polynomial is not None:
        return table.profile.lanes.polynomial == "curvature"
    if bend_ratio is not None:
        is_curvature = abs(bend_ratio) > np.sqrt(0.5)
        reason = "as the track's bends show"
    else:
        words = {word for column in table.columns if column.heading.meaning == "c2" for word in words_of(column.name)}
        is_curvature = not words & {"c2", "a2"}
        other = "coefficients" if is_curvature else "curvature"
        reason = "going by their names; if not, " + table.profile.advice("lanes.polynomial", f'"{other}"')
    note = f"c2 and c3 are {'the curvature and its rate' if is_curvature else 'coefficients'}, {reason}"
    notes.append(Assumption(note) if bend_ratio is None else note)
    return bool(is_curvature)
