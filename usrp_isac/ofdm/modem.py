"""Resource grids to time samples and back.

Both transforms are unitary, so white noise has the same power in a sample as in a resource element.
"""

import ctypes
import math
import threading
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from usrp_isac.kernel import library
from usrp_isac.kernel.plan import LANES, Plan, can_plan
from usrp_isac.ofdm.fft import Fft, buffer
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, aligned

_this_thread = threading.local()


def modulate(grid: ComplexArray, waveform: Waveform) -> ComplexArray:
    """Return the samples of one frame, from its grid of shape (symbols, subcarriers)."""
    prefix = waveform.cyclic_prefix
    allocate = np.empty if waveform.subcarriers == waveform.fft_size else np.zeros
    symbols = allocate((waveform.symbols, waveform.symbol_samples), np.complex64)
    spectrum = symbols[:, prefix:]
    for in_band, in_fft in _sidebands(waveform):
        spectrum[:, in_fft] = grid[:, in_band]
    # Always scipy's, so that a seed gives the same capture with the extra `fast` and without.
    body = scipy.fft.ifft(spectrum, norm="ortho", overwrite_x=True)
    if not np.may_share_memory(body, symbols):
        spectrum[...] = body
    symbols[:, :prefix] = body[:, waveform.fft_size - prefix :]
    return symbols.ravel()


def demodulate(samples: ComplexArray, waveform: Waveform) -> ComplexArray:
    """Return the grid of shape (symbols, subcarriers), from the samples of one frame."""
    grid = np.empty(waveform.grid_shape, np.complex64)
    demodulate_into(grid, np.ascontiguousarray(samples, np.complex64).view(np.float32), waveform)
    return grid


def demodulate_into(
    grid: ComplexArray, pairs: NDArray[Any], waveform: Waveform, *, full_scale: float = 1
) -> None:
    """Fill a grid from one frame's interleaved I and Q, of any real type."""
    kind = _Compiled if _Compiled.takes(grid, pairs, waveform) else _Demodulator
    if getattr(_this_thread, "planned", None) != (kind, waveform):
        _this_thread.demodulator, _this_thread.planned = kind(waveform), (kind, waveform)
    _this_thread.demodulator(grid, pairs, 1 / (full_scale * math.sqrt(waveform.fft_size)))


class _Compiled:
    """The kernel's demodulator, for 16-bit samples."""

    def __init__(self, waveform: Waveform) -> None:
        self._plan, self._prefix = Plan(waveform.fft_size, waveform.band), waveform.cyclic_prefix
        self._spectra = aligned((waveform.fft_size, LANES), np.complex64)

    @staticmethod
    def takes(grid: ComplexArray, pairs: NDArray[Any], waveform: Waveform) -> bool:
        """Return whether these are just the arrays that modem.c expects."""
        return (
            (pairs.dtype, grid.dtype) == (np.dtype(np.int16), np.dtype(np.complex64))
            and (pairs.size, grid.shape) == (2 * waveform.frame_samples, waveform.grid_shape)
            and pairs.flags.c_contiguous
            and grid.flags.carray
            and min(grid.shape) >= LANES
            and can_plan(waveform.fft_size)
        )

    def __call__(self, grid: ComplexArray, pairs: NDArray[Any], scale: float) -> None:
        kernel: Any = library.load()
        kernel.demodulate(
            ctypes.addressof(self._plan),
            pairs.ctypes.data,
            len(grid),
            self._prefix,
            scale,
            self._spectra.ctypes.data,
            grid.ctypes.data,
        )


class _Demodulator:
    """A planned transform and its arrays, which a thread keeps from frame to frame."""

    def __init__(self, waveform: Waveform) -> None:
        shape = waveform.symbols, waveform.fft_size
        self._body, self._spectrum = buffer(*shape, scratch=0), buffer(*shape, scratch=1)
        self._fft = Fft(self._body, self._spectrum, axis=1, inverse=False)
        self._prefix, self._sidebands = waveform.cyclic_prefix, _sidebands(waveform)

    def __call__(self, grid: ComplexArray, pairs: NDArray[Any], scale: float) -> None:
        body = self._body.view(np.float32)
        body[...] = pairs.reshape(len(body), -1)[:, 2 * self._prefix :]
        body *= scale
        self._fft()
        for in_band, in_fft in self._sidebands:
            grid[:, in_band] = self._spectrum[:, in_fft]


def _sidebands(waveform: Waveform) -> list[tuple[slice, slice]]:
    """Return where the subcarriers below the carrier, then the rest, lie in band and in FFT."""
    first, size = int(waveform.band[0]), waveform.fft_size
    end = first + waveform.subcarriers
    split = min(max(0, first), end)
    return [
        (slice(0, split - first), slice(size + first, size + split)),
        (slice(split - first, end - first), slice(split, end)),
    ]
