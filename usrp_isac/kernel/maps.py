"""The Python side of kernel/chain.c. It makes every array that is read or written there."""

import ctypes
import io
import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from usrp_isac.capture.reader import StoredFrames
from usrp_isac.capture.samples import INT16_FULL_SCALE
from usrp_isac.kernel import library
from usrp_isac.kernel.plan import LANES, Plan
from usrp_isac.radar.range_doppler import RangeDoppler
from usrp_isac.support.arrays import ComplexArray, RealArray, aligned

_NUMBERS = "samples_file indices_file prefix index_bytes points filters shown"
_ARRAYS = "over_band over_time weights samples indices received channel strips"


class _Layout(ctypes.Structure):
    _fields_ = (
        *((name, Plan) for name in ("symbol", "band", "time")),
        *((name, ctypes.c_long) for name in _NUMBERS.split()),
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
    )


class Sums(NamedTuple):
    """What a batch adds up to.

    Attributes:
        frames: How many of its frames went in: all, or those before one that is damaged.
        power: The sum of their maps, in the `shape` of the chain.
        best_looks: For each filter, the strongest shown cell that any of them held.
    """

    frames: int
    power: RealArray
    best_looks: RealArray


class Chain:
    """Sums the power maps of a capture's frames, for several filters. Threads may share it.

    Args:
        stored: The frames, whose three transforms `can_plan` must allow.
        files: Their samples and their indices, open for as long as this is used.
        transform: The window and the range gate.
        weights: Each filter's weight for each point, shape (filters, points).
        kept: The frames whose complex maps are wanted too.

    Attributes:
        shape: That of the sums, whose range axis is cut into strips; see `as_map`.
    """

    def __init__(
        self,
        stored: StoredFrames,
        files: tuple[io.FileIO, io.FileIO],
        transform: RangeDoppler,
        weights: ComplexArray,
        kept: Sequence[int],
    ) -> None:
        waveform, (filters, points) = stored.waveform, weights.shape
        symbols, subcarriers = waveform.grid_shape
        self._stored, self._ranges = stored, len(transform.range_cells)
        self.shape = filters, math.ceil(self._ranges / LANES), symbols, LANES
        cells = transform.range_cells[0] + np.arange(self.shape[1] * LANES)
        scale = 1 / (INT16_FULL_SCALE * math.sqrt(waveform.fft_size))
        self._shared = {
            "symbol": Plan(waveform.fft_size, waveform.band),
            "band": Plan(subcarriers, -cells),
            "time": Plan(symbols, -transform.velocity_cells),
            "samples_file": files[0].fileno(),
            "indices_file": files[1].fileno(),
            "prefix": waveform.cyclic_prefix,
            "index_bytes": stored.index_bytes,
            "points": points,
            "filters": filters,
            "shown": transform.shown,
            "over_band": (transform.over_band * stored.correction).astype(np.complex64),
            "over_time": (transform.over_time * scale).astype(np.float32),
            "weights": np.ascontiguousarray(weights, np.complex64),
        }
        self._spectra = aligned((len(kept), filters, symbols, len(cells)), np.complex64)
        # A row is a `Frame` of chain.c.
        self._frames = np.zeros((len(stored.positions), 3), np.int64)
        self._frames[:, 0], self._frames[:, 1] = stored.positions, stored.numbers
        self._frames[list(kept), 2] = [maps.ctypes.data for maps in self._spectra]
        self._this_thread = threading.local()

    def sum(self, batch: range) -> Sums:
        """Add up some consecutive frames."""
        frames = self._frames[batch.start : batch.stop]
        totals, best = aligned(self.shape, np.float32), np.zeros(self.shape[0], np.float32)
        totals.fill(0)
        kernel: Any = library.load()
        done = kernel.add_frames(
            self._layout(), frames.ctypes.data, len(frames), totals.ctypes.data, best.ctypes.data
        )
        return Sums(done, totals, best)

    def as_map(self, strips: RealArray) -> RealArray:
        """Return one filter's sum in the shape (velocities, ranges)."""
        return np.ascontiguousarray(
            strips.transpose(1, 0, 2).reshape(self.shape[2], -1)[:, : self._ranges]
        )

    def spectra(self, number: int) -> ComplexArray:
        """Return a filter's complex maps of the kept frames, shape (frames, velocities, ranges)."""
        return self._spectra[:, number, :, : self._ranges]

    def _layout(self) -> int:
        """Return the address of the calling thread's `Chain` of chain.c."""
        own = self._this_thread
        if not hasattr(own, "layout"):
            own.arrays = self._scratch()
            own.layout = _Layout(
                **{
                    name: value.ctypes.data if isinstance(value, np.ndarray) else value
                    for name, value in (self._shared | own.arrays).items()
                }
            )
        return ctypes.addressof(own.layout)

    def _scratch(self) -> dict[str, NDArray[Any]]:
        waveform = self._stored.waveform
        return {
            "samples": aligned((waveform.frame_samples, 2), np.int16),
            "indices": aligned((*waveform.grid_shape, self._stored.index_bytes), np.uint8),
            "received": aligned((waveform.fft_size, LANES), np.complex64),
            "channel": aligned((waveform.subcarriers, LANES), np.complex64),
            "strips": aligned(self.shape, np.complex64),
        }
