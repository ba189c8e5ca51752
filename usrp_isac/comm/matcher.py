"""Constant-composition distribution matching: uniform bytes to symbols of a given distribution.

Every block holds each symbol a fixed number of times, its composition. The M orders of those
symbols divide [0, 1) into intervals of width 1 / M, as in arithmetic coding. The data, read as a
binary fraction, picks an interval, and no two blocks of under log2 M bits pick the same one.

The interval is followed in a window of 48 bits, whose rounding costs less than one bit a block.
"""

import functools
import math

import numpy as np

from usrp_isac import kernel
from usrp_isac.support.arrays import BoolArray, IntArray

_WINDOW_BYTES = 6
_FULL_WIDTH, _LEAST_WIDTH = 2**48, 2**32
# How far the window may move beyond the data's last byte.
_SPARE_BYTES = 12


class Matcher:
    """Maps blocks of bytes to blocks of symbols, and back.

    Args:
        composition: How often each symbol occurs in a block, of at most 2**14 symbols in all.
    """

    def __init__(self, composition: IntArray) -> None:
        self.composition = composition

    @functools.cached_property
    def size(self) -> int:
        """Bytes in a block."""
        counts = self.composition.tolist()
        orders = math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
        return max(orders.bit_length() - 2, 0) // 8

    def symbols(self, data: IntArray) -> IntArray:
        """Return symbols of shape (blocks, length), for bytes of shape (blocks, size)."""
        padded = np.pad(data, ((0, 0), (0, _SPARE_BYTES)))
        return (kernel.match if kernel.can_code() else match)(padded, self.composition)

    def data(self, symbols: IntArray) -> IntArray:
        """Return the bytes that symbols stand for; zeros for a block of another composition."""
        data = np.zeros((len(symbols), self.size + _SPARE_BYTES), np.uint8)
        # The data is the interval's lower end, rounded up to whole bytes.
        data[:, self.size :] = 255
        valid = self._has_composition(symbols)
        add = kernel.add_interval if kernel.can_code() else add_interval
        data[valid] = add(data[valid], symbols[valid], self.composition)
        return data[:, : self.size]

    def _has_composition(self, symbols: IntArray) -> BoolArray:
        alphabet = len(self.composition)
        counts = [np.bincount(block, minlength=alphabet)[:alphabet] for block in symbols]
        return np.asarray((np.reshape(counts, (-1, alphabet)) == self.composition).all(axis=1))


def match(data: IntArray, composition: IntArray) -> IntArray:
    """Return the symbols whose interval holds each row of bytes, which ends in spare zeros."""
    intervals, data = _Intervals(len(data), composition), data.astype(np.int64)
    value = data[:, :_WINDOW_BYTES] @ 256 ** np.arange(_WINDOW_BYTES, dtype=np.int64)[::-1]
    symbols = np.empty((len(data), intervals.left), np.int16)
    for column in symbols.T:
        rank = ((value + 1) * intervals.left - 1) // intervals.width
        column[:] = (intervals.counts.cumsum(axis=1) <= rank[:, None]).sum(axis=1)
        low, moved = intervals.narrow(column)
        value -= low
        units = intervals.units[moved]
        value[moved] = value[moved] << 16 | data[moved, units - 1] << 8 | data[moved, units]
    return symbols


def add_interval(data: IntArray, symbols: IntArray, composition: IntArray) -> IntArray:
    """Return each row of bytes, as a binary fraction, plus the lower end of its interval."""
    intervals, digits = _Intervals(len(symbols), composition), data.astype(np.int64)
    for column in symbols.T:
        units = intervals.units.copy()
        digits[intervals.blocks, units] += intervals.narrow(column)[0]
    for place in range(digits.shape[1] - 1, 0, -1):
        digits[:, place - 1] += digits[:, place] >> 8
    return digits.astype(np.uint8)


class _Intervals:
    """Each block's interval: its width, in units of the last byte within the window."""

    def __init__(self, blocks: int, composition: IntArray) -> None:
        self.blocks = np.arange(blocks)
        self.counts = np.tile(composition.astype(np.int64), (blocks, 1))
        self.left = int(composition.sum())
        self.width = np.full(blocks, _FULL_WIDTH, np.int64)
        self.units = np.full(blocks, _WINDOW_BYTES - 1)

    def narrow(self, symbols: IntArray) -> tuple[IntArray, IntArray]:
        """Take one symbol in each block. Return the rise of the lower ends, and which moved on."""
        chosen = self.blocks, symbols
        through = self.counts.cumsum(axis=1)[chosen]
        low = self.width * (through - self.counts[chosen]) // self.left
        self.width = self.width * through // self.left - low
        self.counts[chosen] -= 1
        self.left -= 1
        moved = np.flatnonzero(self.width <= _LEAST_WIDTH)
        self.width[moved] <<= 16
        self.units[moved] += 2
        return low, moved
