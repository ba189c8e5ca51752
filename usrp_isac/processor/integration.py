"""The pass over all frames, which adds each filter's channel estimates into a map."""

from collections.abc import Mapping

import numpy as np
import scipy.fft

from usrp_isac.arrays import ComplexArray, RealArray, power
from usrp_isac.errors import require
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.processor.observations import Observations
from usrp_isac.processor.range_doppler import RangeDoppler
from usrp_isac.processor.windows import window_weights

MAX_DWELL_BYTES = 4 * 2**30
# For each cell of a dwell's map: what a filter holds, and the copies made of one map at a time.
_BYTES_A_FILTER, _WORKING_BYTES = 12, 24


class Average:
    """The mean of the frames' power maps, as in the paper.

    Attributes:
        best_look: The strongest cell that any one frame held, among the columns that are shown.
    """

    def __init__(self, observations: Observations, transform: RangeDoppler) -> None:
        self._transform, self.looks = transform, len(observations)
        self._total = np.zeros((len(transform.velocity_cells), len(transform.range_cells)))
        self.time_weights = window_weights(transform.window, observations.waveform.symbols)
        self.best_look = 0.0

    def add(self, index: int, channel: ComplexArray) -> None:
        """Take one frame's channel estimate."""
        look = self._transform.power_map(channel)
        self._total += look
        self.best_look = max(self.best_look, float(look[:, : self._transform.shown].max()))

    def finish(self, channels: ComplexArray) -> tuple[RealArray, ComplexArray]:
        """Return the map, and the complex maps of a few frames, given their channel estimates."""
        spectra = np.stack([self._transform.spectrum(channel) for channel in channels])
        return self._total / self.looks, spectra


class Dwell:
    """One map of back-to-back frames, with zeros in the place of those that were lost."""

    looks, best_look = 1, 0.0

    def __init__(self, observations: Observations, transform: RangeDoppler) -> None:
        self._transform, self._slots = transform, observations.slots
        weights = dwell_weights(observations, transform.window)
        self._lines = np.zeros((*weights.shape, len(transform.range_cells)), np.complex64)
        self.time_weights = weights.ravel()

    def add(self, index: int, channel: ComplexArray) -> None:
        """Take one frame's channel estimate."""
        self._lines[self._slots[index]] = self._transform.range_lines(channel)

    def finish(self, channels: ComplexArray) -> tuple[RealArray, ComplexArray]:
        """Return the map, and the one complex map, which takes over the dwell's memory."""
        size = len(self.time_weights)
        # Turning the phase puts zero velocity in the middle row without a copy.
        centring = np.exp(-2j * np.pi * (size // 2) * np.arange(size) / size)
        weights = centring * self.time_weights / np.linalg.norm(self.time_weights)
        lines = self._lines.reshape(size, -1)
        lines *= weights.astype(np.complex64)[:, None]
        spectrum = scipy.fft.ifft(lines, axis=0, norm="forward", overwrite_x=True)
        return power(spectrum), spectrum[None]


def integrate(
    observations: Observations, maps: Mapping[str, Average | Dwell], *, snr: float
) -> None:
    """Add every frame to each filter's map."""
    for index, frame in observations.read("process"):
        for name, total in maps.items():
            total.add(index, frame.received * FILTERS[name](frame.sent, snr=snr))


def dwell_weights(observations: Observations, window: str) -> RealArray:
    """Return the window over a whole dwell, shape (slots, symbols), zero for a lost frame."""
    slots, symbols = observations.slots, observations.waveform.symbols
    weights = window_weights(window, (int(slots[-1]) + 1) * symbols).reshape(-1, symbols)
    weights[~np.isin(np.arange(len(weights)), slots)] = 0
    return weights


def require_dwell_fits(observations: Observations, *, columns: int, filters: int) -> None:
    """Refuse a dwell that would take more than `MAX_DWELL_BYTES`."""
    frames = int(observations.slots[-1]) + 1
    cells = frames * observations.waveform.symbols * columns
    needed = cells * (filters * _BYTES_A_FILTER + _WORKING_BYTES)
    require(
        needed <= MAX_DWELL_BYTES,
        f"{observations.name}: a coherent dwell of {frames} frames and {columns} range cells needs "
        f"{needed / 2**30:.1f} GiB of memory, over the limit of {MAX_DWELL_BYTES // 2**30} GiB; "
        "give a shorter --max-range or a single --filter, or record fewer frames",
    )
