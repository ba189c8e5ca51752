"""Correlating each received frame with the sent one.

Levels are powers in the matched filter's map, scaled so that an unrelated signal has a mean of 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from usrp_isac.capture.importing.formats.recording import Recording
from usrp_isac.capture.importing.sent import SentFrames
from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.estimation.tones import to_cells
from usrp_isac.ofdm.modem import demodulate
from usrp_isac.support.arrays import ComplexArray, RealArray, power

PADDING = 2
FALSE_PATH = 1e-4


class Slot(NamedTuple):
    """A sent frame's number, and where it begins in the file and in the radio's stream."""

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
            samples *= np.exp(-2j * np.pi * self.shift * np.arange(len(samples)))
        return samples

    def channel(self, slot: Slot) -> ComplexArray:
        """Return Y X* at unit energy, shape (symbols, subcarriers)."""
        product: ComplexArray = demodulate(self.samples(slot), self.sent.waveform)[0]
        product *= self.sent.grid(slot.frame).conj()
        largest = float(np.abs(product).max())
        if largest < 1e-30:
            return np.zeros_like(product)
        product /= largest
        return product / math.sqrt(power(product).sum(dtype=float))

    def levels(self, slot: Slot, delays: Sequence[int] | None = None) -> RealArray:
        """Return a frame's map by Doppler and delay, at all delays or some, `PADDING` to a cell."""
        symbols, subcarriers = self.sent.waveform.grid_shape
        profiles = to_cells(self.channel(slot), PADDING * subcarriers)
        if delays is not None:
            profiles = profiles.take(delays, axis=1, mode="wrap")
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
                energy = math.sqrt(power(one[both]).sum()) * math.sqrt(power(other[both]).sum())
                shares.append(abs(complex(np.vdot(one, other))) / max(energy, 1e-30))
        return max(shares, default=1.0)

    def ofdm_share(self, slot: Slot) -> float:
        """Return the share of a frame's power that has the waveform's prefix, or 0 if in doubt."""
        waveform, samples = self.sent.waveform, self.samples(slot).astype(complex)
        width, prefix, symbols = (
            waveform.symbol_samples,
            waveform.cyclic_prefix,
            waveform.symbols - 1,
        )
        if not (prefix and symbols and samples.any()):
            return 0.0
        products = samples[waveform.fft_size :] * samples[: -waveform.fft_size].conj()
        folded = products[: symbols * width].reshape(symbols, width).mean(axis=0)
        # A tone is like itself everywhere, and an OFDM signal only in the prefix.
        folded = (folded - folded.mean()) / (1 - prefix / width)
        running = np.cumsum(np.concatenate([folded, folded[:prefix]]))
        share = np.abs(running[prefix:] - running[:-prefix]).max() / prefix / power(samples).mean()
        independent = symbols * prefix * waveform.subcarriers / waveform.fft_size
        return float(share) if share > 5 / math.sqrt(independent) else 0.0
