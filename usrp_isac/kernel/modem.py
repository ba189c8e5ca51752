"""The binding of modem.c, which demodulates 16-bit samples."""

import ctypes
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from usrp_isac.kernel import library
from usrp_isac.kernel.plan import LANES, Plan, aligned, can_plan
from usrp_isac.support.arrays import ComplexArray


def can_demodulate(pairs: NDArray[Any], size: int, band: range) -> bool:
    """Return whether `demodulate` takes these arguments."""
    return pairs.dtype == np.int16 and min(len(pairs), len(band)) >= LANES and can_plan(size)


def demodulate(
    pairs: NDArray[Any], size: int, band: range, margin: int, scale: float
) -> ComplexArray:
    """Return the scaled DFT bins `band` of (symbols, samples, 2), ending `margin` samples early."""
    pairs, grid = np.ascontiguousarray(pairs), np.empty((len(pairs), len(band)), np.complex64)
    plan, scratch = _plan(size, band), aligned((size, LANES), np.complex64)
    kernel: Any = library.load()
    kernel.demodulate(
        *(ctypes.addressof(plan), pairs.ctypes.data, len(pairs), pairs.shape[1] - size, margin),
        *(scale, scratch.ctypes.data, grid.ctypes.data),
    )
    return grid


@functools.lru_cache(maxsize=8)
def _plan(size: int, band: range) -> Plan:
    return Plan(size, np.array(band))
