"""The OFDM modulator and demodulator.

Both transforms are unitary, so white noise has the same power in a sample as in a resource element.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from usrp_isac import kernel
from usrp_isac.errors import require
from usrp_isac.ofdm.frames import as_frames, require_waveform
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, as_numbers, padded


def modulate(symbols: ArrayLike, waveform: Waveform) -> ComplexArray:
    """Return the samples s[n] = Σ X[k]·exp(j2πkn/N) / √N of each symbol, after its cyclic prefix.

    Args:
        symbols: X, shape ([frames,] symbols, subcarriers). Null subcarriers are not sent.
        waveform: The numerology, with N = `fft_size`.

    >>> waveform = isac.Waveform(fft_size=4, subcarriers=4, cyclic_prefix=1, symbols=1)
    >>> isac.modulate([[1, 1, 1, 1]], waveform).real.tolist()
    [0.0, 2.0, 0.0, 0.0, 0.0]
    """
    grids = as_frames("symbols", symbols, waveform)
    return modulate_grid(grids * waveform.used if waveform.null_subcarriers else grids, waveform)


def demodulate(samples: ArrayLike, waveform: Waveform) -> ComplexArray:
    """Return Y[k] = Σ s[n]·exp(−j2πkn/N) / √N of each symbol, shape (frames, symbols, subcarriers).

    Args:
        samples: Whole frames of complex samples, from the start of the first cyclic prefix.
        waveform: The numerology, with N = `fft_size`.

    >>> waveform = isac.Waveform(fft_size=4, subcarriers=4, cyclic_prefix=1, symbols=1)
    >>> isac.demodulate([0, 2j, 0, 0, 0], waveform).imag.tolist()
    [[[1.0, 1.0, 1.0, 1.0]]]
    """
    require_waveform(waveform)
    array, length = as_numbers("samples", samples, kinds="c"), waveform.frame_samples
    require(
        array.shape[-1] % length == 0 and (array.ndim == 1 or array.shape[1:] == (length,)),
        f"samples has the shape {array.shape}; give whole frames of {length} samples, in one row",
    )
    return demodulate_pairs(np.ascontiguousarray(array, np.complex64).view(np.float32), waveform)


def modulate_grid(grid: ComplexArray, waveform: Waveform) -> ComplexArray:
    """Do as `modulate` does, without its checks, for a transmitter that must keep pace."""
    if waveform.phase_compensation:
        grid = grid.reshape(-1, *waveform.grid_shape) * waveform.symbol_phases
    prefix, grid = max(waveform.prefix_pattern), grid.reshape(-1, waveform.subcarriers)
    size = waveform.fft_size
    allocate = np.empty if waveform.subcarriers == size else np.zeros
    spectrum = allocate((len(grid), size), np.complex64)
    for in_band, in_fft in _sidebands(waveform):
        np.multiply(grid[:, in_band], size**-0.5, out=spectrum[:, in_fft])
    # The cyclic prefix is the inverse DFT before its sample 0.
    symbols = kernel.dft(spectrum, range(prefix, -size, -1))
    if waveform.is_even:
        return symbols.ravel()
    sent = np.arange(symbols.shape[1]) >= prefix - waveform.prefixes[:, None]
    return symbols.reshape(-1, sent.size).compress(sent.ravel(), axis=1).ravel()


def demodulate_pairs(
    pairs: NDArray[Any], waveform: Waveform, full_scale: int = 1, margin: int = 0
) -> ComplexArray:
    """Do as `demodulate` does, for interleaved I and Q, with the FFT window `margin` early."""
    return RawFrames((pairs,), waveform, full_scale, margin).demodulate()[:, 0]


@dataclass(frozen=True, eq=False)
class RawFrames:
    """Whole frames that are still to be demodulated.

    Attributes:
        channels: Each receive channel's interleaved I and Q, or their place if `streams_from_file`.
        waveform: The numerology.
        full_scale: The value that stands for 1.
        margin: How many samples early the FFT window lies.
    """

    channels: Sequence[NDArray[Any] | kernel.InFile]
    waveform: Waveform
    full_scale: int = 1
    margin: int = 0

    def demodulate(self) -> ComplexArray:
        """Return Y, shape (frames, channels, symbols, subcarriers)."""
        waveform = self.waveform
        grids = [self._grid(each).reshape(-1, *waveform.grid_shape) for each in self.channels]
        grid = np.stack(grids, axis=1) if len(grids) > 1 else grids[0][:, None]
        if waveform.phase_compensation:
            grid *= waveform.symbol_phases.conj()
        return grid

    def rows(self, pairs: NDArray[Any] | kernel.InFile) -> kernel.Rows | None:
        """Return a channel's FFT windows for the kernel, if it can demodulate them."""
        waveform, first = self.waveform, int(self.waveform.band[0])
        band = range(first, first + waveform.subcarriers)
        if isinstance(pairs, kernel.InFile):
            start = waveform.shortest_prefix - self.margin
            shape = waveform.symbols, waveform.symbol_samples
            window = range(start, start + waveform.fft_size)
            return kernel.Rows.of_file(pairs, shape, window, self._scale, band)
        symbols = pairs.size // (2 * waveform.frame_samples) * waveform.symbols
        if not kernel.can_demodulate(symbols, waveform.fft_size, waveform.subcarriers):
            return None
        return kernel.Rows(self._windows(pairs), self._scale, band)

    @property
    def _scale(self) -> float:
        return 1 / (self.full_scale * math.sqrt(self.waveform.fft_size))

    def _grid(self, pairs: NDArray[Any] | kernel.InFile) -> ComplexArray:
        if (rows := self.rows(pairs)) is not None:
            return kernel.demodulate(rows)
        windows = self._windows(pairs.read() if isinstance(pairs, kernel.InFile) else pairs)
        body, values = padded(windows.shape[:2]), windows.reshape(len(windows), -1)
        np.multiply(values, self._scale, out=body.view(np.float32), dtype=np.float32)
        spectrum = scipy.fft.fft(body, overwrite_x=True)
        return np.hstack([spectrum[:, in_fft] for _, in_fft in _sidebands(self.waveform)])

    def _windows(self, pairs: NDArray[Any]) -> NDArray[Any]:
        """Return each symbol's FFT window, shape (symbols, fft_size, 2)."""
        waveform, size = self.waveform, self.waveform.fft_size
        if waveform.is_even:
            first = waveform.shortest_prefix - self.margin
            return pairs.reshape(-1, waveform.symbol_samples, 2)[:, first : first + size]
        frames = pairs.reshape(-1, 2 * waveform.frame_samples)
        windows = np.lib.stride_tricks.sliding_window_view(frames, 2 * size, 1)
        return windows[:, 2 * (waveform.body_starts - self.margin)].reshape(-1, size, 2)


def streams_from_file(waveform: Waveform) -> bool:
    """Return whether the kernel can take such frames from a file all the way to their maps."""
    is_plain = waveform.is_even and not waveform.phase_compensation
    return is_plain and kernel.can_plan(waveform.fft_size, *waveform.grid_shape)


def _sidebands(waveform: Waveform) -> list[tuple[slice, slice]]:
    """Return the band's and the FFT's slices for the subcarriers below the carrier, then above."""
    first, size = int(waveform.band[0]), waveform.fft_size
    end = first + waveform.subcarriers
    split = min(max(0, first), end)
    return [
        (slice(0, split - first), slice(size + first, size + split)),
        (slice(split - first, end - first), slice(max(split, 0), max(end, 0))),
    ]
