"""The range-Doppler transform: the windowed inverse DFT of a channel estimate along both axes."""

import math

import numpy as np
import scipy.fft

from usrp_isac.errors import require
from usrp_isac.estimation.tones import steering, to_cells
from usrp_isac.ofdm.timing import Timing
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radar.windows import unit_window, window_weights
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, padded

_CELLS_BELOW_ZERO = 8
_CELLS_BEYOND_GATE = 16
_FEW_ROWS = 24
_COLUMNS_AT_ONCE = 64


def check_max_range(max_range_m: float | None) -> None:
    """Refuse a range at which no map can end."""
    if max_range_m is not None:
        is_positive = hasattr(max_range_m, "__float__") and 0 < max_range_m < math.inf
        require(is_positive, f"the maximum range is {max_range_m}; use more than 0 m")


class RangeDoppler:
    """Turns channel estimates (..., symbols, subcarriers) into maps (..., velocities, ranges).

    The scale leaves white noise at its power in a resource element, under any window.

    Attributes:
        range_cells: Each column's range in cells. The map is circular, and begins a little below
            zero so that a path at zero range is shown whole, or further where symbols were read
            `advance_samples` early for paths before that one.
        velocity_cells: Each row's velocity in cells, with zero in the middle.
        shown: How many columns lie within the maximum range. A few more follow them, so that a
            detector can tell a target at the edge from the sidelobes of one beyond it.
        waveform: The numerology.
        window: The window's name.
        over_time: Its weights for the symbols, of unit energy.
        over_band: Likewise for the subcarriers.
    """

    def __init__(
        self,
        waveform: Waveform,
        window: str = "none",
        max_range_m: float | None = None,
        advance_samples: int = 0,
    ) -> None:
        symbols, subcarriers = waveform.grid_shape
        early = min(advance_samples * subcarriers // waveform.fft_size, subcarriers // 2)
        cells = np.arange(subcarriers) - min(_CELLS_BELOW_ZERO, subcarriers // 8) - early
        self.shown = int(np.count_nonzero(cells * waveform.range_cell_m <= (max_range_m or np.inf)))
        self.window, self.range_cells = window, cells[: self.shown + _CELLS_BEYOND_GATE]
        self.velocity_cells = np.arange(symbols) - symbols // 2
        self.over_time, self.over_band = (unit_window(window, n) for n in waveform.grid_shape)
        self._in_time, self._in_band = _centring(self.over_time), steering(cells[0], subcarriers)
        self._in_band *= self.over_band
        self.waveform = waveform

    def __call__(self, channel: ComplexArray) -> ComplexArray:
        """Return each frame's complex map."""
        return self.doppler(self.range_profiles(channel))

    def doppler(self, profiles: ComplexArray) -> ComplexArray:
        """Return each frame's complex map, from range profiles whose memory it takes over."""
        profiles = at_even_times(profiles, self.waveform)
        profiles *= self._in_time
        return to_cells(profiles, axis=-2, overwrite=True)

    def cells(self, channels: ComplexArray, rows: IntArray, columns: IntArray) -> ComplexArray:
        """Return `self(channels)[:, rows, columns]`, sparing the rest if it can."""
        if not self.waveform.is_even:
            return self(channels)[:, rows, columns]
        if columns.size == 1:
            beam = steering(float(self.range_cells[columns.item()]), len(self.over_band))
            lines = channels @ (beam * self.over_band.astype("f4")) * self._in_time[:, 0]
            return to_cells(lines)[:, rows]
        wanted, where = np.unique(rows, return_inverse=True)
        if len(wanted) > _FEW_ROWS:
            return self(channels)[:, rows, columns]
        beams = steering(self.velocity_cells[wanted].astype(float), len(self.over_time))
        beams *= self.over_time
        return self.range_profiles(beams @ channels)[:, where.reshape(rows.shape), columns]

    def range_profiles(self, channel: ComplexArray) -> ComplexArray:
        """Return each symbol's complex range profile, shape (..., symbols, ranges)."""
        tapered = np.multiply(channel, self._in_band, out=padded(channel.shape))
        return to_cells(tapered, overwrite=True)[..., : len(self.range_cells)]


def dwell_weights(timing: Timing, window: str) -> RealArray:
    """Return the window over a coherent processing interval, (slots, symbols), zero where lost."""
    slots, symbols = timing.slots, timing.waveform.symbols
    weights = window_weights(window, (int(slots[-1]) + 1) * symbols).reshape(-1, symbols)
    weights[~np.isin(np.arange(len(weights)), slots)] = 0
    return weights


def dwell_map(profiles: ComplexArray, weights: RealArray, waveform: Waveform) -> ComplexArray:
    """Return the one complex map of a dwell's range profiles, whose memory it takes over."""
    lines = profiles.reshape(weights.size, -1)
    for first in range(0, 0 if waveform.is_even else lines.shape[1], _COLUMNS_AT_ONCE):
        some = lines[:, first : first + _COLUMNS_AT_ONCE]
        some[...] = at_even_times(some, waveform)
    lines *= _centring(weights.ravel() / np.linalg.norm(weights))
    return to_cells(lines, axis=0, overwrite=True)


def at_even_times(series: ComplexArray, waveform: Waveform) -> ComplexArray:
    """Return values of shape (..., symbols, any) as evenly spaced symbols would have given them.

    With a list of prefixes, symbol m is late by a small share δ[m] of the mean spacing, and
    h(m) ≈ h(m + δ) − δ·h′(m + δ). A DFT of the uneven samples, whether at their true times or at
    even ones, would give strong paths false copies at multiples of the list's repetition rate.
    """
    if waveform.is_even:
        return series
    count, symbols = series.shape[-2], waveform.symbols
    late = waveform.body_starts * symbols / waveform.frame_samples - np.arange(symbols)
    spectrum = scipy.fft.fft(series, axis=-2)
    spectrum *= (2j * np.pi * scipy.fft.fftfreq(count)).astype(np.complex64)[:, None]
    slope = scipy.fft.ifft(spectrum, axis=-2, overwrite_x=True)
    slope *= np.resize(late - late.mean(), count).astype(np.float32)[:, None]
    return np.asarray(np.subtract(series, slope, out=slope))


def _centring(weights: RealArray) -> ComplexArray:
    """Return a window as a column, with the phase ramp that puts zero velocity in the middle."""
    return (weights * steering(-(len(weights) // 2), len(weights))).astype(np.complex64)[:, None]
