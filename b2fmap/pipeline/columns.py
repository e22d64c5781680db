"""A table as few bytes, without loss.

Each column becomes whole numbers, and then its first or second differences if those are smaller. Bytes of equal
significance are put side by side, and each such plane is compressed by its own statistics.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import zstandard
from numpy.typing import NDArray

from b2fmap.arrays import Ints

_FRACTION_BITS = 32  # floats that are multiples of 2⁻³² count as whole numbers; all others go by their bits
_LARGEST_WHOLE = 2.0**62
_SAMPLE_ROWS = 64  # enough to choose a column's order of differences
_LEVEL = 1  # higher levels only look harder for repeats, which differences do not have


class PackedTable(NamedTuple):
    rows: int
    whole: list[bool]  # by column: whether it holds multiples of 2⁻³²
    zero_bits: list[int]  # low bits that are zero in all of its values
    orders: list[int]  # how often it was differenced
    widths: list[int]  # bytes of its largest difference
    starts: list[int]  # its first value
    planes: bytes


@cache
def _as_doubles(dtype: np.dtype) -> np.dtype:
    """The same fields, so that a table can be viewed as a matrix. They are floats, or integers below 2⁵³."""
    return np.dtype([(name, float, dtype[name].shape) for name in dtype.names or ()])


def _best_orders(numbers: Ints) -> Ints:
    sample = numbers[:, :_SAMPLE_ROWS]
    bits = [np.log2(np.abs(np.diff(sample, order).astype(float)) + 1).sum(axis=1) for order in (1, 2)]
    return 1 + np.argmin(bits, axis=0)


def _plane_mask(widths: list[int]) -> NDArray[np.bool_]:
    return np.arange(8) < np.array(widths)[:, None]


def pack_table(table: NDArray[np.void]) -> PackedTable:
    if not len(table):
        return PackedTable(0, [], [], [], [], [], b"")
    values = table.astype(_as_doubles(table.dtype)).view(float).reshape(len(table), -1).T.copy()
    with np.errstate(invalid="ignore", over="ignore"):
        scaled = values * 2.0**_FRACTION_BITS
        numbers = scaled.astype(np.int64)
    whole = (numbers == scaled).all(axis=1) & (np.abs(scaled).max(axis=1) < _LARGEST_WHOLE)
    numbers[~whole] = values[~whole].view(np.int64)
    used_bits = np.bitwise_or.reduce(numbers, axis=1).tolist()
    zero_bits = [max((bits & -bits).bit_length() - 1, 0) for bits in used_bits]
    numbers >>= np.array(zero_bits)[:, None]

    starts = numbers[:, 0].tolist()
    orders = _best_orders(numbers)
    steps = np.zeros_like(numbers)
    np.subtract(numbers[:, 1:], numbers[:, :-1], out=steps[:, 1:])
    steps[orders == 2, 1:] = np.diff(steps[orders == 2])
    unsigned = ((steps << 1) ^ (steps >> 63)).view(np.uint64)  # zigzag: 0, -1, 1, -2 become 0, 1, 2, 3
    widths = [(largest.bit_length() + 7) // 8 for largest in unsigned.max(axis=1).tolist()]

    planes = unsigned.view(np.uint8).reshape(*unsigned.shape, 8).transpose(0, 2, 1)[_plane_mask(widths)]
    compressor = zstandard.ZstdCompressor(_LEVEL).compressobj(planes.size)
    blocks = [compressor.compress(plane) + compressor.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK) for plane in planes]
    data = b"".join([*blocks, compressor.flush()])
    return PackedTable(len(table), whole.tolist(), zero_bits, orders.tolist(), widths, starts, data)


def unpack_table(dtype: np.dtype, packed: PackedTable) -> NDArray[np.void]:
    """The inverse of `pack_table`, except that -0.0 may come back as 0.0."""
    if not packed.rows:
        return np.zeros(0, dtype)
    unsigned = np.zeros((len(packed.widths), packed.rows), np.uint64)
    planes = np.frombuffer(zstandard.decompress(packed.planes), np.uint8).reshape(-1, packed.rows)
    unsigned.view(np.uint8).reshape(*unsigned.shape, 8).transpose(0, 2, 1)[_plane_mask(packed.widths)] = planes
    steps = ((unsigned >> 1) ^ -(unsigned & 1)).view(np.int64)
    twice = np.equal(packed.orders, 2)
    steps[twice] = steps[twice].cumsum(axis=1)
    steps[:, 0] = packed.starts
    numbers = steps.cumsum(axis=1, out=steps)
    numbers <<= np.array(packed.zero_bits)[:, None]
    values = numbers * 2.0**-_FRACTION_BITS
    by_bits = np.logical_not(packed.whole)
    values[by_bits] = numbers[by_bits].view(float)
    return values.T.ravel().view(_as_doubles(dtype)).astype(dtype)
