"""Compiled: from records to a layer's features and values (Vector Tile Specification 2.1, sections 4.2 and 4.4).

`records.py` says what a record is.
"""

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.compiled import compiled
from b2fmap.server.tiles.geometry import CLIPPING_GROWTH, ZERO, Octets, draw_line, draw_point, draw_polygon, zigzag
from b2fmap.server.tiles.records import CELL_END, FLAG, INTEGER, NUMBER, NUMBER_SCALE, TEXT

_FEATURE, _VALUE = 0x12, 0x22  # field keys in a layer
_ID, _TAGS, _TYPE, _GEOMETRY = 0x08, 0x12, 0x18, 0x22  # in a feature
_STRING, _DOUBLE, _INT, _SINT, _BOOL = 0x0A, 0x19, 0x20, 0x30, 0x38  # in a value
_POINT, _LINESTRING = 1, 2
_ID_CELL, _SIZE_CELL, _FIRST_VALUE_CELL = range(3)
_MINUS, _DIGIT_ZERO = b"-0"
_DOUBLE_BYTES = 8
_VERTEX_BYTES = 3 * _DOUBLE_BYTES
_COMMANDS_PER_VERTEX = 6  # at worst every step is a part of its own: two commands and two points
_COMMAND_BYTES = 3  # at most, since no step is longer than the tile is wide
_CELL_BYTES = 24  # at most, of what a cell adds to a feature, or beside its text to a value


@compiled
def _put(out: Octets, at: int, number: int) -> int:
    """Write a varint, and return where it ends."""
    while number > 127:
        out[at] = number & 127 | 128
        number >>= 7
        at += 1
    out[at] = number
    return at + 1


@compiled
def _size(number: int) -> int:
    size = 1
    while number > 127:
        number >>= 7
        size += 1
    return size


@compiled
def _put_packed(out: Octets, at: int, numbers: Ints, count: int, size: int) -> int:
    at = _put(out, at, size)
    for i in range(count):
        at = _put(out, at, numbers[i])
    return at


@compiled
def _packed_size(numbers: Ints, count: int) -> int:
    size = 0
    for i in range(count):
        size += _size(numbers[i])
    return size


@compiled
def _put_feature(
    out: Octets, at: int, id: int, tags: Ints, tagged: int, geometry_type: int, commands: Ints, used: int
) -> int:
    tag_bytes = _packed_size(tags, tagged)
    geometry_bytes = _packed_size(commands, used)
    id_field = 1 + _size(id) if id else 0
    tags_field = 1 + _size(tag_bytes) + tag_bytes
    geometry_fields = 3 + _size(geometry_bytes) + geometry_bytes
    out[at] = _FEATURE
    at = _put(out, at + 1, id_field + tags_field + geometry_fields)
    if id:
        out[at] = _ID
        at = _put(out, at + 1, id)
    out[at] = _TAGS
    at = _put_packed(out, at + 1, tags, tagged, tag_bytes)
    out[at] = _TYPE
    out[at + 1] = geometry_type
    out[at + 2] = _GEOMETRY
    return _put_packed(out, at + 3, commands, used, geometry_bytes)


@compiled
def _integer(records: Octets, bounds: Ints, cell: int) -> int:
    negative = records[bounds[cell]] == _MINUS
    number = 0
    for i in range(bounds[cell] + negative, bounds[cell + 1] - 1):
        number = 10 * number + (int(records[i]) - _DIGIT_ZERO)
    return -number if negative else number


@compiled
def _put_value(out: Octets, at: int, kind: int, records: Octets, bounds: Ints, cell: int) -> int:
    out[at] = _VALUE
    if kind == TEXT:
        length = bounds[cell + 1] - 1 - bounds[cell]
        at = _put(out, at + 1, 1 + _size(length) + length)
        out[at] = _STRING
        at = _put(out, at + 1, length)
        for i in range(length):
            out[at + i] = records[bounds[cell] + i]
        return at + length
    number = _integer(records, bounds, cell)
    if kind == NUMBER:
        bits = np.float64(number / NUMBER_SCALE).view(np.int64)
        out[at + 1] = 1 + _DOUBLE_BYTES
        out[at + 2] = _DOUBLE
        for i in range(_DOUBLE_BYTES):
            out[at + 3 + i] = bits >> 8 * i & 255
        return at + 3 + _DOUBLE_BYTES
    out[at + 2] = _BOOL if kind == FLAG else _INT if kind == INTEGER and number >= 0 else _SINT
    number = number if number >= 0 else zigzag(number)
    out[at + 1] = 1 + _size(number)
    return _put(out, at + 3, number)


@compiled
def _number_of_value(values: Octets, starts: Ints, count: int, slots: Ints) -> int:
    """The number of the first value that equals the one after the `count` known ones. `slots` is a hash table."""
    start = starts[count]
    size = starts[count + 1] - start
    digest = 0
    for i in range(size):
        digest = (digest * 31 + int(values[start + i])) & 0xFFFFFFF
    slot = digest % len(slots)
    while slots[slot] >= 0:
        other = starts[slots[slot]]
        same = 0
        while same < size and values[other + same] == values[start + same]:  # each begins with its length
            same += 1
        if same == size:
            return slots[slot]
        slot = (slot + 1) % len(slots)
    slots[slot] = count
    return count


@compiled
def _cell_bounds(records: Octets) -> Ints:
    """Where each cell starts, and where one more would."""
    bounds = np.empty(len(records) + 1, np.int64)
    bounds[0] = cells = 0
    for i in range(len(records)):
        if records[i] == CELL_END:
            cells += 1
            bounds[cells] = i + 1
    return bounds[: cells + 1]


@compiled
def _project(vertices: Floats, count: int, projection: tuple[float, ...], points: Floats) -> None:
    origin_x, origin_y, period, x_scale, left, top, linear, quadratic, cubic = projection
    origin_x += period * np.rint((vertices[0] - origin_x) / period)  # the nearest copy of the world
    for i in range(count):
        y = vertices[3 * i + 1] - origin_y
        points[i, 0] = left + (vertices[3 * i] - origin_x) * x_scale
        points[i, 1] = top + y * (linear + y * (quadratic + y * cubic))


@compiled
def _sort(order: Ints, ids: Ints) -> None:
    """Shell's sort of the indices in `order`. NumPy's sorts take Numba seconds to compile."""
    gap = len(order)
    while gap > 1:
        gap = gap // 3 + 1
        for i in range(gap, len(order)):
            moving = order[i]
            while i >= gap and ids[order[i - gap]] > ids[moving]:
                order[i] = order[i - gap]
                i -= gap
            order[i] = moving


@compiled
def write_features(
    records: Octets,
    shapes: Octets,
    first_vertex: int,
    kinds: Ints,
    geometry_type: int,
    projection: tuple[float, ...],
    tolerance: float,
) -> tuple[Octets, Octets]:
    """A layer's `features` fields, in order of id, and its `values` fields.

    A shape's vertices begin at its byte `first_vertex`. `projection` is an `xyz.Projection`.
    """
    bounds = _cell_bounds(records)
    cells = len(bounds) - 1
    cells_per_record = _FIRST_VALUE_CELL + len(kinds)
    ids = np.empty(cells // cells_per_record, np.int64)
    order = np.empty(len(ids), np.int64)
    shape_starts = np.empty(len(ids) + 1, np.int64)
    shape_starts[0] = longest = 0
    for record in range(len(ids)):
        size = _integer(records, bounds, record * cells_per_record + _SIZE_CELL)
        shape_starts[record + 1] = shape_starts[record] + size
        longest = max(longest, size)
        ids[record] = _integer(records, bounds, record * cells_per_record + _ID_CELL)
        order[record] = record
    _sort(order, ids)

    growth = 1 if geometry_type == _LINESTRING else CLIPPING_GROWTH
    most = growth * longest // _VERTEX_BYTES
    points = np.empty((most, 2))
    part = np.empty((most, 2))
    keep = np.empty(most, np.uint8)
    commands = np.empty(_COMMANDS_PER_VERTEX * most, np.int64)
    pen = np.empty(2, np.int64)
    tags = np.empty(2 * len(kinds), np.int64)
    geometry_bytes = _COMMAND_BYTES * _COMMANDS_PER_VERTEX * growth * len(shapes) // _VERTEX_BYTES
    features = np.empty(_CELL_BYTES * cells + geometry_bytes, np.uint8)
    values = np.empty(_CELL_BYTES * cells + len(records), np.uint8)
    value_starts = np.empty(cells + 1, np.int64)
    slots = np.empty(2 * cells + 1, np.int64)
    for slot in range(len(slots)):
        slots[slot] = -1

    value_starts[0] = written = known_values = ZERO
    for rank in range(len(order)):
        record = int(order[rank])
        start = shape_starts[record] + first_vertex
        count = (shape_starts[record + 1] - start) // _VERTEX_BYTES
        _project(shapes[start : start + count * _VERTEX_BYTES].view(np.float64), count, projection, points)
        if geometry_type == _POINT:
            used = draw_point(points, commands)
        elif geometry_type == _LINESTRING:
            used = draw_line(points, count, tolerance, part, keep, commands, pen)
        else:
            used = draw_polygon(points, count, part, keep, commands, pen)
        if not used:
            continue
        tagged = ZERO
        for key in range(len(kinds)):
            cell = record * cells_per_record + _FIRST_VALUE_CELL + key
            if records[bounds[cell]] != CELL_END:
                at = value_starts[known_values]
                value_starts[known_values + 1] = _put_value(values, at, kinds[key], records, bounds, cell)
                number = _number_of_value(values, value_starts, known_values, slots)
                known_values += number == known_values
                tags[tagged] = key
                tags[tagged + 1] = number
                tagged += 2
        written = _put_feature(features, written, ids[record], tags, tagged, geometry_type, commands, used)
    return features[:written], values[: value_starts[known_values]]
