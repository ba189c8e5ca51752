"""The binding of modem.c, which transforms rows and grids, and looks up the sent symbols."""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from usrp_isac.kernel import library
from usrp_isac.kernel.plan import LANES, aligned, can_plan, plan_for
from usrp_isac.kernel.rows import Rows, as_pairs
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


def dft(rows: ComplexArray, bins: range, scale: float = 1.0) -> ComplexArray:
    """Return these bins k of scale·Σ x[n]·exp(−j2πkn/N) for each row, by scipy if need be.

    The bins wrap round, and those of the inverse DFT are negative.
    """
    count, size = rows.shape
    if can_demodulate(count, size, len(bins)):
        return demodulate(Rows(as_pairs(rows), scale, bins))
    spectra = scipy.fft.fft(rows.astype(np.complex64, copy=False))
    kept = spectra.take(np.arange(bins.start, bins.stop, bins.step) % size, axis=1)
    return np.asarray(kept if scale == 1 else np.multiply(kept, scale, out=kept))


def dft2(grid: ComplexArray) -> ComplexArray:
    """Return the unitary DFT of a matrix along both axes, by scipy if need be."""
    if not can_plan(*grid.shape):
        return np.asarray(scipy.fft.fft2(grid, norm="ortho"))
    (height, width), cells = grid.shape, np.empty(grid.shape, np.complex64)
    rows = Rows(as_pairs(grid), grid.size**-0.5, range(width))
    time = plan_for(height, range(height))
    spectra = aligned((width, LANES), np.complex64)
    strips = aligned((math.ceil(width / LANES), height, LANES), np.complex64)
    library.call("transform_grid", rows, time, spectra, strips, cells)
    return cells


def take(table: NDArray[Any], indices: IntArray) -> NDArray[Any]:
    """Return `table[indices]`, for indices that are known to lie within it."""
    if library.load() is None or indices.dtype not in ("u1", "u2") or table.itemsize not in (4, 8):
        return table.take(indices, mode="clip")
    table, out = np.ascontiguousarray(table), np.empty(indices.shape, table.dtype)
    indices = np.ascontiguousarray(indices)
    library.call("take", table, table.itemsize, indices, indices.itemsize, out.size, out)
    return out
