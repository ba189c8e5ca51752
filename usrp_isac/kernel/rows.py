"""Symbols as the kernel reads them: one row of samples or of subcarriers for each."""

import ctypes
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.kernel.plan import Plan
from usrp_isac.support.arrays import ComplexArray


class Rows(ctypes.Structure):
    """Rows laid out as in symbols.h.

    Args:
        pairs: I and Q as int16 or float32, shape (symbols, size, 2). The rows need not adjoin.
        scale: What the values are multiplied by.
        band: The DFT bins to demodulate them to; None if they are subcarriers already.
    """

    _fields_ = (
        ("first", ctypes.c_void_p),
        *((name, ctypes.c_long) for name in ("size", "stride", "are_floats")),
        ("plan", ctypes.c_void_p),
        ("places", ctypes.c_void_p),
        ("scale", ctypes.c_float),
    )

    def __init__(self, pairs: NDArray[Any], scale: float = 1, band: range | None = None) -> None:
        if pairs.dtype != np.int16:
            pairs = pairs.astype(np.float32, copy=False)
        self.count, size, pair = len(pairs), pairs.shape[1], 2 * pairs.itemsize
        if pairs.strides[1:] != (pair, pairs.itemsize) or pairs.strides[0] % pair:
            pairs = np.ascontiguousarray(pairs)
        plan = _plan(size, band) if band else None
        self.kept = plan.kept if plan else size
        # They are kept here, since the structure holds only their addresses.
        self._held = pairs, plan, (order := np.arange(size, dtype=np.int32))
        super().__init__(
            *(pairs.ctypes.data, size, pairs.strides[0] // pair, pairs.dtype != np.int16),
            *((ctypes.addressof(plan), plan.places) if plan else (None, order.ctypes.data)),
            scale,
        )

    @classmethod
    def of_grid(cls, grid: ComplexArray) -> "Rows":
        """Return the rows of demodulated symbols, shape (..., subcarriers)."""
        values = np.ascontiguousarray(grid, np.complex64).view(np.float32)
        return cls(values.reshape(-1, grid.shape[-1], 2))


@functools.lru_cache(maxsize=8)
def _plan(size: int, band: range) -> Plan:
    return Plan(size, np.array(band))
