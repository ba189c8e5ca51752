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
    """

    def __init__(self, waveform: Waveform, *, window: str, max_range_m: float | None) -> None:
        symbols, subcarriers = waveform.grid_shape
        self.range_cells = np.arange(subcarriers) - min(_CELLS_BELOW_ZERO, subcarriers // 8)
        if max_range_m is not None:
            require(
                0 < max_range_m < math.inf, f"the maximum range is {max_range_m}; use more than 0 m"
            )
            self.range_cells = self.range_cells[
                self.range_cells * waveform.range_cell_m <= max_range_m
            ]
        self.velocity_cells = np.arange(symbols) - symbols // 2
        weights = window_weights(window, symbols), window_weights(window, subcarriers)
        self._taper = np.outer(*weights).astype("f4")
        self._taper /= np.linalg.norm(self._taper.astype(float))

    def taper(self, channel: ComplexArray) -> ComplexArray:
        """Return channel estimates of shape (..., symbols, subcarriers), windowed and scaled."""
        return np.asarray(channel * self._taper)

    def noise_share(self, sent: ComplexArray) -> float:
        """Return the share of the window's energy that falls on used elements of these frames."""
        return float((np.square(self._taper) * (sent != 0).mean(axis=0)).sum())

    def power_map(self, channel: ComplexArray) -> RealArray:
        """Return the map of one channel estimate, of shape (symbols, subcarriers)."""
        # Delay and a receding target both turn the phase backwards, so both transforms are inverse.
        ranges = scipy.fft.ifft(self.taper(channel), norm="forward", overwrite_x=True)
        gated = ranges.take(self.range_cells, axis=1)
        cells = scipy.fft.ifft(gated, axis=0, norm="forward", overwrite_x=True)
        return power(cells).take(self.velocity_cells, axis=0)


def pedestal(power_map: RealArray, *, looks: int) -> float:
    """Return the mean level of a map's floor, from its median, which the targets hardly move.

    A floor cell averaged over several looks is gamma distributed.
    """
    return float(np.median(power_map) * looks / gammaincinv(looks, 0.5))
