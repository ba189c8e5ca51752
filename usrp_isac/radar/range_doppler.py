"""The range-Doppler transform: the windowed inverse DFT of a channel estimate along both axes."""

import math

import numpy as np
import scipy.fft

from usrp_isac.errors import require
from usrp_isac.estimation.fourier import steering, to_cells
from usrp_isac.ofdm.timing import Timing
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radar.windows import unit_window, window_weights
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, padded

# The map begins this far below zero range, so that a path at zero has its main lobe and its
# training cells. A short range axis gives up only an eighth of its length for that.
_CELLS_BELOW_ZERO = 8
# Columns kept past the maximum range, so that the detector knows the targets just beyond it.
_CELLS_BEYOND_GATE = 16
# Up to this many rows are quicker by a direct DFT than by the FFT of the whole map.
_FEW_ROWS = 24
# This bounds the memory for resampling a long coherent processing interval.
_COLUMNS_AT_ONCE = 64


def check_max_range(max_range_m: float | None) -> None:
    """Refuse a range at which no map can end."""
    if max_range_m is not None:
        is_positive = hasattr(max_range_m, "__float__") and 0 < max_range_m < math.inf
        require(is_positive, f"the maximum range is {max_range_m}; use more than 0 m")


class RangeDoppler:
    """Turns channel estimates (..., symbols, subcarriers) into maps (..., velocities, ranges).

    For M symbols and K subcarriers, the cell at p velocity cells and q range cells is
    Σ w[m]·w[k]·H[m, k]·exp(j2π·(m·p/M + k·q/K)). The windows w have unit energy, so white noise
    keeps the power that it has in a resource element.

    Args:
        waveform: The OFDM numerology.
        window: The window's name.
        max_range_m: Where the map ends; by default at the unambiguous range.
        advance_samples: How early the symbols were read, for paths before the one at zero range.
            The map begins that much further below zero.

    Attributes:
        range_cells: Each column's range in cells. The axis is circular, and begins a little below
            zero so that a path at zero range is shown whole.
        velocity_cells: Each row's velocity in cells, with zero in the middle.
        shown: How many columns lie within the maximum range. A few more follow them, so that a
            detector can tell a target at the edge from the sidelobes of one beyond it.
        over_time: The window's weights for the symbols, shape (M,).
        over_band: Its weights for the subcarriers, shape (K,).
    """

    def __init__(
        self,
        waveform: Waveform,
        window: str = "none",
        max_range_m: float | None = None,
        advance_samples: int = 0,
    ) -> None:
        symbols, subcarriers = waveform.grid_shape
        self.waveform = waveform
        self.window = window

        advance_cells = min(advance_samples * subcarriers // waveform.fft_size, subcarriers // 2)
        first_cell = -min(_CELLS_BELOW_ZERO, subcarriers // 8) - advance_cells
        cells = first_cell + np.arange(subcarriers)
        self.shown = int(np.count_nonzero(cells * waveform.range_cell_m <= (max_range_m or np.inf)))
        self.range_cells = cells[: self.shown + _CELLS_BEYOND_GATE]
        self.velocity_cells = np.arange(symbols) - symbols // 2

        self.over_time = unit_window(window, symbols)
        self.over_band = unit_window(window, subcarriers)
        # A phase ramp on each window shifts its axis, which spares rolling the map afterwards.
        self._in_time = _centring(self.over_time)
        self._in_band = steering(first_cell, subcarriers)
        self._in_band *= self.over_band

    def __call__(self, channel: ComplexArray) -> ComplexArray:
        """Return each frame's complex map, shape (..., velocities, ranges)."""
        return self.doppler(self.range_profiles(channel))

    def doppler(self, profiles: ComplexArray) -> ComplexArray:
        """Return each frame's complex map from its `range_profiles`, which are overwritten."""
        profiles = at_even_times(profiles, self.waveform)
        profiles *= self._in_time
        return to_cells(profiles, axis=-2, overwrite=True)

    def cells(self, channels: ComplexArray, rows: IntArray, columns: IntArray) -> ComplexArray:
        """Return `self(channels)[:, rows, columns]`, without the whole map if that is quicker.

        Args:
            channels: Channel estimates, shape (frames, symbols, subcarriers).
            rows: The cells' rows.
            columns: Their columns, in a shape that broadcasts with that of the rows.
        """
        if not self.waveform.is_even:
            return self(channels)[:, rows, columns]
        if columns.size == 1:
            beam = steering(float(self.range_cells[columns.item()]), len(self.over_band))
            slow_time = channels @ (beam * self.over_band.astype(np.float32))
            return to_cells(slow_time * self._in_time[:, 0])[:, rows]
        distinct_rows, row_index = np.unique(rows, return_inverse=True)
        if len(distinct_rows) > _FEW_ROWS:
            return self(channels)[:, rows, columns]
        beams = steering(self.velocity_cells[distinct_rows].astype(float), len(self.over_time))
        beams *= self.over_time
        return self.range_profiles(beams @ channels)[:, row_index.reshape(rows.shape), columns]

    def range_profiles(self, channel: ComplexArray) -> ComplexArray:
        """Return each symbol's complex range profile, shape (..., symbols, ranges)."""
        tapered = np.multiply(channel, self._in_band, out=padded(channel.shape))
        return to_cells(tapered, overwrite=True)[..., : len(self.range_cells)]


def dwell_weights(timing: Timing, window: str) -> RealArray:
    """Return the window over a coherent processing interval (CPI), shape (frames, symbols).

    A frame that was lost keeps its place in time, with weights of zero.
    """
    frames = int(timing.slots[-1]) + 1
    symbols = timing.waveform.symbols
    weights = window_weights(window, frames * symbols).reshape(frames, symbols)
    weights[~np.isin(np.arange(frames), timing.slots)] = 0
    return weights


def dwell_map(profiles: ComplexArray, weights: RealArray, waveform: Waveform) -> ComplexArray:
    """Return the complex map of a coherent processing interval, shape (frames · symbols, ranges).

    Args:
        profiles: The range profiles, shape (frames, symbols, ranges). They are overwritten.
        weights: The window in time at any scale, shape (frames, symbols).
        waveform: The OFDM numerology.
    """
    lines = profiles.reshape(weights.size, -1)
    if not waveform.is_even:
        for first in range(0, lines.shape[1], _COLUMNS_AT_ONCE):
            columns = lines[:, first : first + _COLUMNS_AT_ONCE]
            columns[...] = at_even_times(columns, waveform)
    lines *= _centring(weights.ravel() / np.linalg.norm(weights))
    return to_cells(lines, axis=0, overwrite=True)


def at_even_times(series: ComplexArray, waveform: Waveform) -> ComplexArray:
    """Return values of shape (..., symbols, any) as evenly spaced symbols would have given them.

    With cyclic prefixes of several lengths, as in LTE and 5G NR, symbol m is late by a small share
    δ[m] of the mean spacing. A DFT of those samples, whether at their true times or at even ones,
    would give strong paths false copies at multiples of the pattern's repetition rate. So they are
    resampled to first order, h(m) ≈ h(m + δ) − δ·h′(m + δ), with the derivative taken by FFT.
    """
    if waveform.is_even:
        return series
    count = series.shape[-2]
    symbols = waveform.symbols
    late = waveform.body_starts * symbols / waveform.frame_samples - np.arange(symbols)
    spectrum = scipy.fft.fft(series, axis=-2)
    spectrum *= (2j * np.pi * scipy.fft.fftfreq(count)).astype(np.complex64)[:, None]
    slope = scipy.fft.ifft(spectrum, axis=-2, overwrite_x=True)
    slope *= np.resize(late - late.mean(), count).astype(np.float32)[:, None]
    return np.asarray(np.subtract(series, slope, out=slope))


def _centring(weights: RealArray) -> ComplexArray:
    """Return a window as a column, with the phase ramp that puts zero velocity in the middle."""
    return (weights * steering(-(len(weights) // 2), len(weights))).astype(np.complex64)[:, None]
