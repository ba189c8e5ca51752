"""Correlating each received frame with the sent one.

`importing/alignment.py` finds the frames among the samples; this checks them once demodulated.
Levels are powers in the matched filter's map, scaled so that an unrelated signal has a mean of 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.estimation.tones import to_cells
from usrp_isac.importing.formats.recording import Recording
from usrp_isac.importing.prefixes import ofdm_share
from usrp_isac.importing.sent import SentFrames
from usrp_isac.ofdm.modem import demodulate_pairs
from usrp_isac.support.arrays import ComplexArray, RealArray, energy, phasors, power

PADDING = 2
FALSE_PATH = 1e-4


class Slot(NamedTuple):
    """A sent frame's number, where it begins in the file, and its global index without drift."""

    frame: int
    position: int
    global_index: int


@dataclass(frozen=True)
class Correlator:
    """Correlates a recording with what was sent, after undoing a CFO in cycles a sample."""

    sent: SentFrames
    received: Recording
    shift: float = 0.0

    def samples(self, slot: Slot) -> ComplexArray:
        """Return a frame's received samples, without DC offset or shift."""
        samples = self.received.read(slot.position, self.sent.waveform.frame_samples)
        samples -= samples.mean()
        if self.shift:
            samples *= self._turns
        return samples

    def channel(self, slot: Slot) -> ComplexArray:
        """Return Y X* at unit energy, shape (symbols, subcarriers)."""
        pairs = self.samples(slot).view(np.float32)
        product: ComplexArray = demodulate_pairs(pairs, self.sent.waveform)[0]
        product *= self.sent.grid(slot.frame).conj()
        total = energy(product)
        product *= np.float32(total**-0.5 if total > 1e-36 else 0)
        return product

    def levels(self, slot: Slot, delays: Sequence[int] | None = None) -> RealArray:
        """Return a frame's map by Doppler and delay, at all delays or some, `PADDING` to a cell."""
        symbols, subcarriers = self.sent.waveform.grid_shape
        if delays is None:
            profiles = to_cells(self.channel(slot), PADDING * subcarriers)
        else:
            cycles = np.outer(np.arange(subcarriers), delays) / (PADDING * subcarriers)
            profiles = self.channel(slot) @ phasors(cycles)
        return power(to_cells(profiles, PADDING * symbols, axis=0))

    def chance(self, looks: int = 1) -> float:
        """Return the level that an unrelated signal does not reach in a mean of maps."""
        return noise_ceiling(
            looks, PADDING**2 * math.prod(self.sent.waveform.grid_shape), FALSE_PATH
        )

    def coherence(self, slot: Slot) -> float:
        """Return about what share of a frame's power is echoes of the sent one, however many.

        Echoes change little from one element to the next, in time or in frequency. The result is
        1 where too few elements have neighbours to tell.
        """
        channel, shares = self.channel(slot), []
        for one, other in ((channel[1:], channel[:-1]), (channel[:, 1:], channel[:, :-1])):
            both = (one != 0) & (other != 0)
            if both.sum() >= 32:
                scale = math.sqrt(power(one[both]).sum()) * math.sqrt(power(other[both]).sum())
                shares.append(abs(complex(np.vdot(one, other))) / max(scale, 1e-30))
        return max(shares, default=1.0)

    def ofdm_share(self, slot: Slot) -> float:
        """Return the share of a frame's power that has the waveform's prefix, or 0 if in doubt."""
        return ofdm_share(self.samples(slot), self.sent.waveform)

    def matched_share(self, slot: Slot) -> float:
        """Return about what share of a frame's OFDM signal was sent; large if that is weak."""
        return self.coherence(slot) / max(self.ofdm_share(slot), 1e-9)

    @cached_property
    def _turns(self) -> ComplexArray:
        return phasors(-self.shift * np.arange(self.sent.waveform.frame_samples))
