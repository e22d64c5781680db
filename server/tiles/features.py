"""Compiled: projecting a layer's features and writing them as protobuf (Vector Tile Specification 2.1, section 4.2)."""

import numpy as np

from b2fmap.arrays import Floats, Ints
from b2fmap.compiled import compiled
from b2fmap.server.tiles.geometry import CLIPPING_GROWTH, ZERO, Octets, draw_line, draw_point, draw_polygon

_FEATURE, _ID, _TAGS, _TYPE, _GEOMETRY = 0x12, 0x08, 0x12, 0x18, 0x22  # field keys
_POINT, _LINESTRING = 1, 2
_ID_ROW, _SIZE_ROW, _FIRST_KEY_ROW = 0, 1, 2
_VERTEX_BYTES = 24
_COMMANDS_PER_VERTEX = 6  # at worst every step is a part of its own: two commands and two points
_COMMAND_BYTES = 3  # at most, since no step is longer than the tile is wide
_FRAME_BYTES = 32  # at most, of a feature's id, type, field keys and lengths
_TAG_BYTES = 10  # at most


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
    at = _put(out, at + 1, tag_bytes)
    for i in range(tagged):
        at = _put(out, at, tags[i])
    out[at] = _TYPE
    out[at + 1] = geometry_type
    out[at + 2] = _GEOMETRY
    at = _put(out, at + 3, geometry_bytes)
    for i in range(used):
        at = _put(out, at, commands[i])
    return at


@compiled
def _project(vertices: Floats, start: int, count: int, projection: tuple[float, ...], points: Floats) -> None:
    origin_x, origin_y, period, x_scale, left, top, linear, quadratic, cubic = projection
    origin_x += period * np.rint((vertices[start] - origin_x) / period)  # the nearest copy of the world
    for i in range(count):
        y = vertices[start + 3 * i + 1] - origin_y
        points[i, 0] = left + (vertices[start + 3 * i] - origin_x) * x_scale
        points[i, 1] = top + y * (linear + y * (quadratic + y * cubic))


@compiled
def write_features(
    table: Ints, vertices: Floats, geometry_type: int, projection: tuple[float, ...], tolerance: float, values: int
) -> tuple[Octets, Ints]:
    """The `features` fields of a layer, and the values that they use, in the order in which they number them.

    A column of `table` is an id (0 for none), its vertices' bytes, and for each key a value below `values`, or -1.
    `vertices` has three numbers a vertex, and `projection` is an `xyz.Projection`.
    """
    rows, features = table.shape
    keys = rows - _FIRST_KEY_ROW
    most = 1
    for feature in range(features):
        most = max(most, table[_SIZE_ROW, feature] // _VERTEX_BYTES)
    growth = 1 if geometry_type == _LINESTRING else CLIPPING_GROWTH
    points = np.empty((growth * most, 2))
    part = np.empty((growth * most, 2))
    keep = np.empty(growth * most, np.uint8)
    commands = np.empty(_COMMANDS_PER_VERTEX * growth * most, np.int64)
    pen = np.empty(2, np.int64)
    tags = np.empty(2 * keys, np.int64)
    number_of = np.empty(values, np.int64)
    order = np.empty(values, np.int64)
    for value in range(values):
        number_of[value] = -1
    geometry_bytes = _COMMAND_BYTES * _COMMANDS_PER_VERTEX * growth * len(vertices) // 3
    out = np.empty(features * (_FRAME_BYTES + _TAG_BYTES * keys) + geometry_bytes, np.uint8)
    at = start = numbered = ZERO
    for feature in range(features):
        count = table[_SIZE_ROW, feature] // _VERTEX_BYTES
        _project(vertices, start, count, projection, points)
        start += 3 * count
        if geometry_type == _POINT:
            used = draw_point(points, commands)
        elif geometry_type == _LINESTRING:
            used = draw_line(points, count, tolerance, part, keep, commands, pen)
        else:
            used = draw_polygon(points, count, part, keep, commands, pen)
        if not used:
            continue
        tagged = ZERO
        for key in range(keys):
            value = table[_FIRST_KEY_ROW + key, feature]
            if value >= 0:
                if number_of[value] < 0:
                    number_of[value] = numbered
                    order[numbered] = value
                    numbered += 1
                tags[tagged] = key
                tags[tagged + 1] = number_of[value]
                tagged += 2
        at = _put_feature(out, at, table[_ID_ROW, feature], tags, tagged, geometry_type, commands, used)
    return out[:at], order[:numbered]
