"""Symbols as the kernel reads them: one row of samples or of subcarriers for each."""

import ctypes
import os
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from usrp_isac.errors import CaptureError
from usrp_isac.kernel.plan import LANES, plan_for
from usrp_isac.support.arrays import ComplexArray, IntArray


class InFile(NamedTuple):
    """Frames of 16-bit I and Q that have not been read yet.

    Attributes:
        path: Their file.
        positions: The sample at which each begins.
        read: Returns them all, or raises an error that says why it cannot.
    """

    path: Path
    positions: IntArray
    read: Callable[[], NDArray[Any]]


class Rows(ctypes.Structure):
    """Rows laid out as in symbols.h, for one thread.

    Args:
        pairs: I and Q as int16 or float32, shape (symbols, size, 2). The rows need not adjoin.
        scale: What the values are multiplied by.
        band: The DFT bins to demodulate them to; None if they are subcarriers already.
    """

    _fields_ = (
        ("first", ctypes.c_void_p),
        *((name, ctypes.c_long) for name in ("size", "stride", "run", "are_floats")),
        *((name, ctypes.c_void_p) for name in ("plan", "places", "positions")),
        *((name, ctypes.c_long) for name in ("file", "failed")),
        ("scale", ctypes.c_float),
    )
    _frames: InFile

    def __init__(self, pairs: NDArray[Any], scale: float = 1, band: range | None = None) -> None:
        if pairs.dtype != np.int16:
            pairs = pairs.astype(np.float32, copy=False)
        self.count, size, pair = len(pairs), pairs.shape[1], 2 * pairs.itemsize
        if pairs.strides[1:] != (pair, pairs.itemsize) or pairs.strides[0] % pair:
            pairs = np.ascontiguousarray(pairs)
        plan = plan_for(size, band) if band else None
        self.kept = plan.kept if plan else size
        # They are kept here, since the structure holds only their addresses.
        self._held: list[object] = [pairs, plan, order := np.arange(size, dtype=np.int32)]
        super().__init__(
            *(pairs.ctypes.data, size, pairs.strides[0] // pair, len(pairs)),
            pairs.dtype != np.int16,
            *((ctypes.addressof(plan), plan.places) if plan else (None, order.ctypes.data)),
            scale=scale,
        )

    @classmethod
    def of_grid(cls, grid: ComplexArray) -> "Rows":
        """Return the rows of demodulated symbols, shape (..., subcarriers)."""
        return cls(as_pairs(grid))

    @classmethod
    def of_file(
        cls, frames: InFile, shape: tuple[int, int], window: range, scale: float, band: range
    ) -> "Rows":
        """Return the `window` of each symbol, for frames of the shape (symbols, samples)."""
        rows = cls(np.zeros((LANES, shape[1], 2), np.int16)[:, : len(window)], scale, band)
        positions = np.asarray(frames.positions + window.start, np.int64)
        rows._held.append(positions)
        rows._frames, rows.positions = frames, positions.ctypes.data
        rows.run, rows.count = shape[0], shape[0] * len(positions)
        try:
            rows.file = os.open(frames.path, os.O_RDONLY)
            weakref.finalize(rows, os.close, rows.file)
        except OSError:
            rows.failed = True
        return rows

    def require_read(self) -> None:
        """Refuse what the kernel has made of a file that it could not read."""
        if self.failed:
            self._frames.read()
            raise CaptureError(f"{self._frames.path}: could not be read; check the disk")


def as_pairs(values: ComplexArray) -> NDArray[Any]:
    """Return I and Q of complex rows, shape (rows, size, 2)."""
    pairs = np.ascontiguousarray(values, np.complex64).view(np.float32)
    return pairs.reshape(-1, values.shape[-1], 2)
