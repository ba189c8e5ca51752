"""A first look at a few frames."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from usrp_isac.arrays import ComplexArray, RealArray
from usrp_isac.errors import CaptureError
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.processor.observations import Observations
from usrp_isac.processor.snr import Powers, estimate_powers

# Half a million resource elements give SNR_in to 0.03 dB at −10 dB.
_ELEMENTS = 2**19
_MAX_FRAMES = 512


@dataclass(frozen=True, eq=False)
class Survey:
    """A few frames spread over the capture, kept for what the one pass over all cannot give.

    The Wiener filter needs SNR_in before that pass, and the peaks are known only after it.
    """

    sent: ComplexArray
    received: ComplexArray
    times_s: RealArray
    powers: Powers

    @classmethod
    def of(cls, observations: Observations) -> "Survey":
        """Read the frames, and estimate their powers."""
        elements = observations.waveform.symbols * observations.waveform.subcarriers
        count = min(len(observations), _MAX_FRAMES, max(2, _ELEMENTS // elements))
        chosen = [round(at) for at in np.linspace(0, len(observations) - 1, count)]
        frames = [observations.frames[index] for index in chosen]
        sent = np.stack([frame.sent for frame in frames])
        received = np.stack([frame.received for frame in frames])
        try:
            powers = estimate_powers(sent, received)
        except CaptureError as error:
            raise CaptureError(f"{observations.name}: {error}") from None
        return cls(sent, received, observations.times_s[chosen], powers)

    @cached_property
    def symbols(self) -> ComplexArray:
        """The sent symbols of the used elements, in one row."""
        return np.asarray(self.sent[self.sent != 0])

    def channels(self, filter_name: str, snr: float) -> ComplexArray:
        """Return a filter's channel estimates, shape (frames, symbols, subcarriers)."""
        return np.asarray(self.received * FILTERS[filter_name](self.sent, snr=snr))

    def patterns(self, filter_name: str, snr: float) -> tuple[RealArray, RealArray]:
        """Return how much each symbol, and each subcarrier, adds to a target's peak.

        Nulls and boosted pilots show in these. What random data would explain is left out.
        """
        gains, used = (self.sent * FILTERS[filter_name](self.sent, snr=snr)).real, self.sent != 0

        def pattern(axes: tuple[int, int]) -> RealArray:
            total, counts = gains.sum(axis=axes, dtype=float), used.sum(axis=axes)
            means = total / np.maximum(counts, 1)
            usual = np.median(means[counts > 0]) * counts
            scatter = float(np.square(gains).sum(dtype=float) - means @ total) / counts.sum()
            systematic = np.square(total - usual) > 25 * scatter * counts
            return np.asarray(np.where(systematic, total, usual))

        return pattern((0, 2)), pattern((0, 1))
