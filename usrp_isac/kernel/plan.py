"""The kernel's DFT plans, and its aligned arrays."""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from usrp_isac.kernel import library
from usrp_isac.support.arrays import IntArray

# As in lanes.h and fft.h. A radix costs in proportion to its size, so greater primes go to numpy.
LANES, _MAX_RADIX = 8, 61


def can_plan(*sizes: int) -> bool:
    """Return whether there is a kernel, and it has DFTs of these sizes."""
    return library.load() is not None and all(
        size >= LANES and math.prod(_radices(size)) == size for size in sizes
    )


def aligned(
    shape: tuple[int, ...], dtype: DTypeLike, make: Callable[..., Any] = np.empty
) -> NDArray[Any]:
    """Return an array that begins on a cache line, as the kernel's vectors need."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw: NDArray[Any] = make(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


class Plan(ctypes.Structure):
    """An unscaled DFT, laid out as in fft.h. Threads may share it.

    Args:
        size: The number of inputs, which `can_plan` must allow.
        bins: The outputs to keep, which wrap round. The inverse DFT's bin k is bin −k.

    Attributes:
        where: The place of each kept bin after the transform.
    """

    _fields_ = (
        ("size", ctypes.c_long),
        ("kept", ctypes.c_long),
        ("radices", ctypes.c_void_p),
        ("roots", ctypes.c_void_p),
        ("places", ctypes.c_void_p),
    )

    def __init__(self, size: int, bins: IntArray) -> None:
        if not can_plan(size):
            raise ValueError(f"the kernel has no DFT of size {size}")
        radices = _radices(size)
        digits_reversed = np.arange(size, dtype=np.int32).reshape(radices).T.ravel()
        # They are kept here, since the structure holds only their addresses.
        self._radices = np.array(radices, np.int32)
        self._roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
        self.where = digits_reversed[bins % size]
        arrays = self._radices, self._roots, self.where
        super().__init__(size, len(bins), *map(library.address, arrays))


@functools.lru_cache(maxsize=32)
def plan_for(size: int, bins: range) -> Plan:
    """Return a plan that is kept for the next caller."""
    return Plan(size, np.array(bins))


@functools.cache
def _radices(size: int) -> tuple[int, ...]:
    """Return those of a size's factors that the kernel has butterflies for."""
    radices = []
    for radix in (4, 2, *range(3, _MAX_RADIX + 1, 2)):
        while size % radix == 0:
            radices.append(radix)
            size //= radix
    if 2 in radices[1:]:
        # One pass over the values is quicker than two.
        radices[radices.index(2) - 1 : radices.index(2) + 1] = [8]
    return tuple(radices)
