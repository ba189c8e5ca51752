"""The range-Doppler map: its axes, its windows, its transform and its pedestal."""

import math

import numpy as np
import scipy.fft
from scipy.special import gammaincinv

from usrp_isac.arrays import ComplexArray, RealArray, power
from usrp_isac.errors import require
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.processor.windows import window_weights

_CELLS_BELOW_ZERO = 8


class RangeDoppler:
    """Turns channel estimates into power maps of shape (velocities, ranges).

    The scale leaves white noise at its power in a resource element, under any window.

    Attributes:
        range_cells: Each column's range in cells. The map is circular, and begins a little below
            zero so that a path at zero range is shown whole.
        velocity_cells: Each row's velocity in cells.
        shown: How many columns lie within the maximum range. A `margin` of more follows them, so
            that a detector can tell a target at the edge from the skirt of one beyond it.
        window: The window's name.
    """

    def __init__(
        self, waveform: Waveform, *, window: str, max_range_m: float | None, margin: int = 0
    ) -> None:
        symbols, subcarriers = waveform.grid_shape
        cells = np.arange(subcarriers) - min(_CELLS_BELOW_ZERO, subcarriers // 8)
        self.window, self.shown = window, subcarriers
        if max_range_m is not None:
            require(
                0 < max_range_m < math.inf, f"the maximum range is {max_range_m}; use more than 0 m"
            )
            self.shown = int(np.count_nonzero(cells * waveform.range_cell_m <= max_range_m))
        self.range_cells = cells[: self.shown + margin]
        self.velocity_cells = np.arange(symbols) - symbols // 2
        weights = window_weights(window, symbols), window_weights(window, subcarriers)
        self._taper = np.outer(*weights).astype("f4")
        self._taper /= np.linalg.norm(self._taper.astype(float))
        self._band_taper = (weights[1] / np.linalg.norm(weights[1])).astype("f4")

    def taper(self, channel: ComplexArray) -> ComplexArray:
        """Return channel estimates of shape (..., symbols, subcarriers), windowed and scaled."""
        return np.asarray(channel * self._taper)

    def noise_share(self, sent: ComplexArray) -> float:
        """Return the share of the window's energy that falls on used elements of these frames."""
        return float((np.square(self._taper) * (sent != 0).mean(axis=0)).sum())

    def range_lines(self, channel: ComplexArray) -> ComplexArray:
        """Return each symbol's complex range profile, shape (symbols, ranges)."""
        return self._over_band(channel * self._band_taper)

    def spectrum(self, channel: ComplexArray) -> ComplexArray:
        """Return the complex map of one channel estimate, of shape (symbols, subcarriers)."""
        return np.asarray(self._over_both(channel).take(self.velocity_cells, axis=0))

    def power_map(self, channel: ComplexArray) -> RealArray:
        """Return the map of one channel estimate, of shape (symbols, subcarriers)."""
        return power(self._over_both(channel)).take(self.velocity_cells, axis=0)

    def _over_band(self, tapered: ComplexArray) -> ComplexArray:
        ranges = scipy.fft.ifft(tapered, norm="forward", overwrite_x=True)
        return np.asarray(ranges.take(self.range_cells, axis=1))

    def _over_both(self, channel: ComplexArray) -> ComplexArray:
        # Delay and a receding target both turn the phase backwards, so both transforms are inverse.
        lines = self._over_band(self.taper(channel))
        return np.asarray(scipy.fft.ifft(lines, axis=0, norm="forward", overwrite_x=True))


def pedestal(power_map: RealArray, *, looks: int) -> float:
    """Return the mean level of a map's floor, from its median, which the targets hardly move.

    A floor cell averaged over several looks is gamma distributed.
    """
    return float(np.median(power_map) * looks / gammaincinv(looks, 0.5))
