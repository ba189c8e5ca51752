"""Correlating each received frame with the sent one, after demodulation.

`importing.search` finds the frames among the samples, and this module measures whether each one
is what was sent. A level is a power in the matched filter's range-Doppler map, scaled so that an
unrelated signal has a mean of 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from usrp_isac.estimation.fourier import to_cells
from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.importing.prefixes import ofdm_share
from usrp_isac.importing.sent import SentFrames
from usrp_isac.ofdm.modem import demodulate_pairs
from usrp_isac.support.arrays import ComplexArray, RealArray, energy, phasors, power

PADDING = 2
"""The points in a cell of the map, along each axis."""

FALSE_PATH = 1e-4
"""The probability that an unrelated signal shows a path anywhere in a map."""

# With fewer pairs of neighbouring elements, chance alone gives a coherence of 0.18 or more.
_MIN_PAIRS = 32
# Under this energy, a frame's powers have underflowed in single precision.
_SILENT_ENERGY = 1e-36


class Slot(NamedTuple):
    """The place of one sent frame in a recording.

    Attributes:
        frame: The sent frame's number.
        position: The sample of the file at which it begins.
        global_index: The index of that sample in the radio's stream, without the clocks' drift.
    """

    frame: int
    position: int
    global_index: int


@dataclass(frozen=True)
class Correlator:
    """The matched filter for the frames of a recording.

    Attributes:
        sent: The frames X that were sent.
        received: The recording.
        shift: The carrier frequency offset (CFO) to remove first, in cycles a sample.
    """

    sent: SentFrames
    received: Recording
    shift: float = 0.0

    def samples(self, slot: Slot) -> ComplexArray:
        """Return a frame's received samples, without their DC offset and CFO."""
        samples = self.received.read(slot.position, self.sent.waveform.frame_samples)
        samples -= samples.mean()
        if self.shift:
            samples *= self._derotation
        return samples

    def channel(self, slot: Slot) -> ComplexArray:
        """Return the matched product Y·X* at unit energy, shape (symbols, subcarriers)."""
        pairs = self.samples(slot).view(np.float32)
        product: ComplexArray = demodulate_pairs(pairs, self.sent.waveform)[0]
        product *= self.sent.grid(slot.frame).conj()
        total = energy(product)
        product *= np.float32(total**-0.5 if total > _SILENT_ENERGY else 0)
        return product

    def levels(self, slot: Slot, delays: Sequence[int] | None = None) -> RealArray:
        """Return a frame's range-Doppler map, shape (`PADDING` · symbols, delays).

        Args:
            slot: The frame.
            delays: The delays to compute, in steps of 1/`PADDING` range cells; by default all.
        """
        symbols, subcarriers = self.sent.waveform.grid_shape
        if delays is None:
            profiles = to_cells(self.channel(slot), PADDING * subcarriers)
        else:
            cycles = np.outer(np.arange(subcarriers), delays) / (PADDING * subcarriers)
            profiles = self.channel(slot) @ phasors(cycles)
        return power(to_cells(profiles, PADDING * symbols, axis=0))

    def chance(self, looks: int = 1) -> float:
        """Return the level that an unrelated signal exceeds with the probability `FALSE_PATH`.

        Args:
            looks: The number of maps that are averaged.
        """
        cells = PADDING**2 * math.prod(self.sent.waveform.grid_shape)
        return noise_ceiling(looks, cells, FALSE_PATH)

    def coherence(self, slot: Slot) -> float:
        """Return about what share of a frame's power is echoes of the sent one, however many.

        Echoes change little from one resource element to the next, and all else is independent.
        So the share is the correlation coefficient of Y·X* between neighbours, in time or in
        frequency, whichever is higher. It is 1 if too few elements have neighbours to tell.
        """
        channel = self.channel(slot)
        coefficients = []
        for later, earlier in ((channel[1:], channel[:-1]), (channel[:, 1:], channel[:, :-1])):
            both = (later != 0) & (earlier != 0)
            if both.sum() >= _MIN_PAIRS:
                scale = math.sqrt(power(later[both]).sum()) * math.sqrt(power(earlier[both]).sum())
                coefficients.append(abs(complex(np.vdot(later, earlier))) / max(scale, 1e-30))
        return max(coefficients, default=1.0)

    def ofdm_share(self, slot: Slot) -> float:
        """Return the share of a frame's power that has the waveform's prefix, or 0 if in doubt."""
        return ofdm_share(self.samples(slot), self.sent.waveform)

    def matched_share(self, slot: Slot) -> float:
        """Return about what share of the OFDM signal in a frame is echoes of the sent one.

        Noise does not lower it. It is far above 1 if the OFDM signal is too weak to measure.
        """
        return self.coherence(slot) / max(self.ofdm_share(slot), 1e-9)

    @cached_property
    def _derotation(self) -> ComplexArray:
        return phasors(-self.shift * np.arange(self.sent.waveform.frame_samples))
