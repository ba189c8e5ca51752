"""The range-Doppler map: its axes, its windows, its transform and its pedestal."""

import math
import threading
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from usrp_isac.errors import require
from usrp_isac.ofdm.fft import Fft, buffer, padded
from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.radar.windows import unit_window
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

_CELLS_BELOW_ZERO = 8
_ALIGNED_CELLS = 8


class Workspace:
    """One thread's planned transforms.

    `channel` and the results lie in scratch memory, which the next transform or demodulation uses.
    Delay and a receding target both turn the phase backwards, so both transforms are inverse.

    Attributes:
        received: Room for a frame's Y, shape (symbols, subcarriers).
        channel: The windowed channel estimate to transform, in the same shape.
        cells: Where the complex map goes, shape (velocities, ranges).
    """

    def __init__(self, symbols: int, subcarriers: int, range_cells: IntArray) -> None:
        self.received = buffer(symbols, subcarriers)
        self.channel = buffer(symbols, subcarriers, scratch=0)
        # The cells below zero are copied round to before the others, so the range gate is a slice.
        first, count = int(range_cells[0]), len(range_cells)
        zero = math.ceil(-first / _ALIGNED_CELLS) * _ALIGNED_CELLS
        rows = buffer(symbols, padded(zero + subcarriers), scratch=1)
        ranges = rows[:, zero : zero + subcarriers]
        self._below, self._wrapped = rows[:, zero + first : zero], ranges[:, subcarriers + first :]
        self._lines = rows[:, zero + first :][:, :count]
        self.cells = buffer(symbols, count, axis=0, scratch=0)
        self._over_band = Fft(self.channel, ranges, axis=1, inverse=True)
        self._over_time = Fft(self._lines, self.cells, axis=0, inverse=True)

    def range_lines(self) -> ComplexArray:
        """Return each symbol's complex range profile, shape (symbols, ranges)."""
        self._over_band()
        self._below[...] = self._wrapped
        return self._lines

    def spectrum(self) -> ComplexArray:
        """Return the complex map, with zero velocity in its first row."""
        self.range_lines()
        self._over_time()
        return self.cells


class RangeDoppler:
    """Turns channel estimates into power maps of shape (velocities, ranges).

    The scale leaves white noise at its power in a resource element, under any window.

    Attributes:
        range_cells: Each column's range in cells. The map is circular, and begins a little below
            zero so that a path at zero range is shown whole, or further where symbols were read
            `advance_samples` early for paths before that one.
        velocity_cells: Each row's velocity in cells.
        shown: How many columns lie within the maximum range. A `margin` of more follows them, so
            that a detector can tell a target at the edge from the skirt of one beyond it.
        window: The window's name.
        over_time: Its weights for the symbols, of unit energy.
        over_band: Likewise for the subcarriers.
    """

    def __init__(
        self,
        waveform: Waveform,
        *,
        window: str,
        max_range_m: float | None,
        margin: int = 0,
        advance_samples: int = 0,
    ) -> None:
        symbols, subcarriers = waveform.grid_shape
        early = min(advance_samples * subcarriers // waveform.fft_size, subcarriers // 2)
        cells = np.arange(subcarriers) - min(_CELLS_BELOW_ZERO, subcarriers // 8) - early
        self.window, self.shown = window, subcarriers
        if max_range_m is not None:
            require(
                0 < max_range_m < math.inf, f"the maximum range is {max_range_m}; use more than 0 m"
            )
            self.shown = int(np.count_nonzero(cells * waveform.range_cell_m <= max_range_m))
        self.range_cells = cells[: self.shown + margin]
        self.velocity_cells = np.arange(symbols) - symbols // 2
        self.over_time = unit_window(window, symbols)
        self.over_band = unit_window(window, subcarriers)
        self._this_thread = threading.local()

    @property
    def workspace(self) -> Workspace:
        """The calling thread's own."""
        if not hasattr(self._this_thread, "workspace"):
            shape = len(self.over_time), len(self.over_band)
            self._this_thread.workspace = Workspace(*shape, self.range_cells)
        return cast(Workspace, self._this_thread.workspace)

    @cached_property
    def taper(self) -> ComplexArray:
        """The window, shape (symbols, subcarriers). Complex factors multiply faster than real."""
        return np.outer(self.over_time, self.over_band).astype(np.complex64)

    @cached_property
    def band_taper(self) -> ComplexArray:
        """The window over the band alone, in the same shape."""
        return np.tile(self.over_band.astype(np.complex64), (len(self.over_time), 1))

    def noise_share(self, usage: RealArray) -> float:
        """Return the share of the window's energy on used elements, given how often each is."""
        return float(self.over_time**2 @ usage @ self.over_band**2)

    def centre(self, cells: NDArray[Any]) -> NDArray[Any]:
        """Return a copy of a workspace's map, with zero velocity in the middle row."""
        return np.roll(cells, len(cells) // 2, axis=0)

    def power_map(self, channel: ComplexArray) -> RealArray:
        """Return the map of one channel estimate, of shape (symbols, subcarriers)."""
        np.multiply(channel, self.taper, out=self.workspace.channel)
        return self.centre(power(self.workspace.spectrum()))


def pedestal(power_map: RealArray, *, looks: int) -> float:
    """Return the mean level of a map's floor, from its median, which the targets hardly move.

    A floor cell averaged over several looks is gamma distributed.
    """
    # One partition finds both middle cells, which is quicker than `np.median`.
    cells, middle = power_map.astype(np.float32).ravel("K"), power_map.size // 2
    cells.partition(middle)
    median = (float(cells[: (cells.size + 1) // 2].max()) + float(cells[middle])) / 2
    return float(median * looks / gammaincinv(looks, 0.5))
