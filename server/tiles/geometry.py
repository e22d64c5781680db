"""Compiled: clipping and simplifying one shape, and its commands (Vector Tile Specification 2.1, section 4.3).

Points are rows of x and y in a tile's units. `pen` is where the last command left off.
Each `draw_` function fills `commands` from the start, and returns their length: 0 if nothing shows.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from b2fmap.arrays import Floats, Ints
from b2fmap.compiled import compiled
from b2fmap.server.xyz import BUFFER, EXTENT

Octets = NDArray[np.uint8]

ZERO: Any = np.int64(0)  # for a literal 0, Numba would compile a second copy of the kernels that are given it
CLIPPING_GROWTH = 6  # each of four sides adds at most half to a ring's vertices, and 1.5⁴ < 6
_LOW = -float(BUFFER)
_HIGH = float(EXTENT + BUFFER)
_MOVE_TO, _LINE_TO, _CLOSE_PATH = 1, 2, 7
_ONCE = 1 << 3  # a command's count stands above its three bits


@compiled
def zigzag(number: Any) -> int:
    return number << 1 ^ number >> 63


@compiled
def _mark_corners(points: Floats, count: int, tolerance: float, keep: Octets) -> None:
    """Douglas and Peucker. Marked points wait as the ends of the next chords, so it needs no stack."""
    for i in range(count):
        keep[i] = i == 0 or i == count - 1
    first = 0
    while first < count - 1:
        last = first + 1
        while not keep[last]:
            last += 1
        chord_x = points[last, 0] - points[first, 0]
        chord_y = points[last, 1] - points[first, 1]
        inverse = 1 / (chord_x * chord_x + chord_y * chord_y + 1e-30)
        worst = tolerance * tolerance
        furthest = 0
        for i in range(first + 1, last):
            x = points[i, 0] - points[first, 0]
            y = points[i, 1] - points[first, 1]
            along = (x * chord_x + y * chord_y) * inverse
            along = 0.0 if along < 0 else 1.0 if along > 1 else along
            x -= along * chord_x
            y -= along * chord_y
            if x * x + y * y > worst:
                worst = x * x + y * y
                furthest = i
        if furthest:
            keep[furthest] = 1
        else:
            first = last


@compiled
def _add_path(points: Floats, count: int, keep: Octets, commands: Ints, used: int, pen: Ints) -> int:
    """Append a line through the marked points. The format forbids steps of no length, and lines without a step."""
    x = pen[0]
    y = pen[1]
    written = 0
    at = used + 1
    for i in range(count):
        if keep[i]:
            step_x = np.int64(np.rint(points[i, 0])) - x
            step_y = np.int64(np.rint(points[i, 1])) - y
            if step_x or step_y or not written:
                commands[at] = zigzag(step_x)
                commands[at + 1] = zigzag(step_y)
                at += 2 if written else 3  # the first point is followed by the command for all others
                x += step_x
                y += step_y
                written += 1
    if written < 2:
        return used
    commands[used] = _MOVE_TO | _ONCE
    commands[used + 3] = _LINE_TO | (written - 1) * _ONCE
    pen[0] = x
    pen[1] = y
    return at


@compiled
def draw_point(points: Floats, commands: Ints) -> int:
    if not (_LOW <= points[0, 0] <= _HIGH and _LOW <= points[0, 1] <= _HIGH):
        return 0
    commands[0] = _MOVE_TO | _ONCE
    for axis in range(2):
        commands[1 + axis] = zigzag(np.int64(np.rint(points[0, axis])))
    return 3


@compiled
def draw_line(
    points: Floats, count: int, tolerance: float, part: Floats, keep: Octets, commands: Ints, pen: Ints
) -> int:
    """Clipped after Liang and Barsky. NaN separates the line's parts. `part`, `keep` and `pen` are room to work in."""
    used = filled = ZERO
    pen[0] = pen[1] = 0
    for i in range(count - 1):
        enter = 0.0  # the shares of this step at which it enters and leaves the tile
        leave = 1.0
        for axis in range(2):
            start = points[i, axis]
            end = points[i + 1, axis]
            if (start < _LOW and end < _LOW) or (start > _HIGH and end > _HIGH) or np.isnan(start + end):
                leave = -1.0
                break
            if start < _LOW or start > _HIGH:
                share = ((_LOW if start < _LOW else _HIGH) - start) / (end - start)
                enter = share if share > enter else enter
            if end < _LOW or end > _HIGH:
                share = ((_LOW if end < _LOW else _HIGH) - start) / (end - start)
                leave = share if share < leave else leave
        if enter < leave:
            for axis in range(2):
                step = points[i + 1, axis] - points[i, axis]
                if not filled:
                    part[0, axis] = points[i, axis] + enter * step
                part[filled or 1, axis] = points[i, axis] + leave * step
            filled += 1 if filled else 2
        if filled and (leave < 1 or enter >= leave or i == count - 2):
            _mark_corners(part, filled, tolerance, keep)
            used = _add_path(part, filled, keep, commands, used, pen)
            filled = ZERO
    return used


@compiled
def _clip_ring(ring: Floats, count: int, axis: int, side: float, clipped: Floats) -> int:
    """One side's step of Sutherland and Hodgman, on a ring that does not repeat its first point."""
    inward = 1.0 if side == _LOW else -1.0
    filled = 0
    for i in range(count):
        after = (i + 1) % count
        depth = (ring[i, axis] - side) * inward
        next_depth = (ring[after, axis] - side) * inward
        if depth >= 0:
            clipped[filled, 0] = ring[i, 0]
            clipped[filled, 1] = ring[i, 1]
            filled += 1
        if depth * next_depth < 0:
            share = depth / (depth - next_depth)
            for each in range(2):
                clipped[filled, each] = ring[i, each] + share * (ring[after, each] - ring[i, each])
            filled += 1
    return filled


@compiled
def draw_polygon(points: Floats, count: int, ring: Floats, keep: Octets, commands: Ints, pen: Ints) -> int:
    """Of one closed ring, which is overwritten. It comes out clockwise on the screen, as an outer ring must."""
    count -= 1
    for axis in range(2):
        count = _clip_ring(points, count, axis, _LOW, ring)
        count = _clip_ring(ring, count, axis, _HIGH, points)
    area = 0.0
    for i in range(count):
        after = (i + 1) % count
        area += np.rint(points[i, 0]) * np.rint(points[after, 1]) - np.rint(points[after, 0]) * np.rint(points[i, 1])
    if not area:
        return 0
    for i in range(count):
        keep[i] = 1
        for axis in range(2):
            ring[i, axis] = np.rint(points[i if area > 0 else count - 1 - i, axis])
    while ring[count - 1, 0] == ring[0, 0] and ring[count - 1, 1] == ring[0, 1]:
        count -= 1
    pen[0] = pen[1] = 0
    used = _add_path(ring, count, keep, commands, ZERO, pen)
    commands[used] = _CLOSE_PATH | _ONCE
    return used + 1
