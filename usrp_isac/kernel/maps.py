"""The binding of maps.c, which takes frames from a capture's files to summed power maps."""

import ctypes
import math
import threading
from typing import Any

import numpy as np

from usrp_isac.kernel import library
from usrp_isac.kernel.plan import LANES, Plan, aligned
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray

_NUMBERS = "samples_file indices_file prefix margin index_bytes points filters shown"
_ARRAYS = "over_band over_time weights samples indices received channel strips"


class _Job(ctypes.Structure):
    _fields_ = (
        *((name, Plan) for name in ("symbol", "band", "time")),
        *((name, ctypes.c_long) for name in _NUMBERS.split()),
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
    )


class MapSummer:
    """Demodulates, filters and transforms frames, and sums their power. Threads may share it.

    Args:
        files: Open descriptors of the 16-bit samples and of the sent symbols' indices.
        fft_size: Samples in a symbol. `can_plan` must allow it, and the two windows' lengths.
        prefix: Samples in its cyclic prefix.
        margin: How many of those the FFT window begins early.
        band: Each subcarrier's DFT bin.
        weights: Each filter's weight for each point of the codebook, shape (filters, points).
        windows: The factors of each symbol and of each subcarrier.
        cells: The velocity cells and the range cells to keep.
        shown: How many of those range cells count for a frame's peak and floor.
    """

    def __init__(
        self,
        files: tuple[int, int],
        *,
        fft_size: int,
        prefix: int,
        margin: int,
        band: IntArray,
        weights: ComplexArray,
        windows: tuple[RealArray, ComplexArray],
        cells: tuple[IntArray, IntArray],
        shown: int,
    ) -> None:
        (filters, points), (symbols, subcarriers) = weights.shape, map(len, windows)
        self._ranges, index_bytes = len(cells[1]), 1 + (points > 256)
        self._strips = filters, math.ceil(self._ranges / LANES), symbols, LANES
        self._shared = {
            "symbol": Plan(fft_size, band),
            "band": Plan(subcarriers, -cells[1][0] - np.arange(self._strips[1] * LANES)),
            "time": Plan(symbols, -cells[0]),
            "over_time": windows[0].astype(np.float32),
            "over_band": windows[1].astype(np.complex64),
            "weights": np.ascontiguousarray(weights, np.complex64),
        }
        numbers = *files, prefix, margin, index_bytes, points, filters, shown
        self._shared |= dict(zip(_NUMBERS.split(), numbers, strict=True))
        self._scratch = {
            "samples": ((LANES, prefix + fft_size, 2), "i2"),
            "indices": ((symbols, subcarriers, index_bytes), "u1"),
            "received": ((fft_size, LANES), "c8"),
            "channel": ((subcarriers, LANES), "c8"),
            "strips": (self._strips, "c8"),
        }
        self._this_thread = threading.local()

    def __call__(self, positions: IntArray, numbers: IntArray) -> tuple[RealArray, ...] | None:
        """Return the summed maps, and (frames, filters) of peaks and of `geometric_floor`s.

        A damaged frame gives None.

        Args:
            positions: The sample at which each frame begins in its file.
            numbers: Each frame's place in the file of indices.
        """
        own = self._this_thread
        if not hasattr(own, "job"):
            own.fields = self._shared | {key: aligned(*kind) for key, kind in self._scratch.items()}
            addresses = {name: own.fields[name].ctypes.data for name in _ARRAYS.split()}
            own.job = _Job(**own.fields | addresses)
        frames = np.column_stack([positions, numbers]).astype(np.int64, order="C")
        totals = aligned(self._strips, np.float32)
        looks = np.empty((len(frames), len(totals), 2))
        totals.fill(0)
        kernel: Any = library.load()
        arrays = frames.ctypes.data, len(frames), totals.ctypes.data, looks.ctypes.data
        if kernel.add_frames(ctypes.addressof(own.job), *arrays) < len(frames):
            return None
        maps = totals.transpose(0, 2, 1, 3).reshape(len(totals), self._strips[2], -1)
        return (
            maps[..., : self._ranges],
            looks[..., 0],
            np.exp(np.log(2) * looks[..., 1] + np.euler_gamma),
        )
