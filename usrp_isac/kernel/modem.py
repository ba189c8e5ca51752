"""The binding of modem.c, which demodulates samples and looks up the symbols that were sent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.kernel import library
from usrp_isac.kernel.plan import LANES, aligned, can_plan
from usrp_isac.kernel.rows import Rows
from usrp_isac.support.arrays import ComplexArray, IntArray


def can_demodulate(symbols: int, fft_size: int, subcarriers: int) -> bool:
    """Return whether `Rows` of these sizes can be demodulated."""
    return min(symbols, subcarriers) >= LANES and can_plan(fft_size)


def demodulate(rows: Rows) -> ComplexArray:
    """Return the rows' subcarriers, shape (symbols, subcarriers)."""
    grid = np.empty((rows.count, rows.kept), np.complex64)
    library.call("demodulate", rows, rows.count, aligned((rows.size, LANES), np.complex64), grid)
    rows.require_read()
    return grid


def take(table: NDArray[Any], indices: IntArray) -> NDArray[Any]:
    """Return `table[indices]`, for indices that are known to lie within it."""
    if library.load() is None or indices.dtype not in ("u1", "u2") or table.itemsize not in (4, 8):
        return table.take(indices, mode="clip")
    table, out = np.ascontiguousarray(table), np.empty(indices.shape, table.dtype)
    indices = np.ascontiguousarray(indices)
    library.call("take", table, table.itemsize, indices, indices.itemsize, out.size, out)
    return out
