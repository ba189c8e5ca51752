"""A first look at a few frames."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from usrp_isac.capture.reference import Symbols
from usrp_isac.errors import CaptureError
from usrp_isac.estimation.snr import Powers, estimate_powers
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.processor.stream import Observations
from usrp_isac.shaping.metrics import FilterMoments, filter_moments
from usrp_isac.support.arrays import ComplexArray, RealArray

# Half a million resource elements give SNR_in to 0.03 dB at −10 dB.
_ELEMENTS = 2**19
_MAX_FRAMES = 512  # `usage` counts them in 16 bits.


@dataclass(frozen=True, eq=False)
class Survey:
    """A few frames spread over the capture, kept for what the one pass over all cannot give.

    The Wiener filter needs SNR_in before that pass, and the peaks are known only after it.

    They are read when they are first needed, which may be on another thread during that pass.

    Attributes:
        observations: All the frames.
        chosen: The numbers of the few.
    """

    observations: Observations
    chosen: tuple[int, ...]

    @classmethod
    def of(cls, observations: Observations) -> "Survey":
        """Choose the frames."""
        elements = observations.waveform.symbols * observations.waveform.subcarriers
        count = min(len(observations), _MAX_FRAMES, max(2, _ELEMENTS // elements))
        chosen = tuple(round(at) for at in np.linspace(0, len(observations) - 1, count))
        return cls(observations, chosen)

    @cached_property
    def _frames(self) -> tuple[tuple[Symbols, ...], ComplexArray, ComplexArray]:
        shape = len(self.chosen), *self.observations.waveform.grid_shape
        sent, received = np.empty((2, *shape), np.complex64)
        drawn = tuple(map(self.observations.frames.load, self.chosen, received))
        for symbols, grid in zip(drawn, sent, strict=True):
            symbols.grid(out=grid)
        return drawn, sent, received

    @property
    def drawn(self) -> tuple[Symbols, ...]:
        """The frames' symbols X."""
        return self._frames[0]

    @property
    def sent(self) -> ComplexArray:
        """The same as grids, shape (frames, symbols, subcarriers)."""
        return self._frames[1]

    @property
    def received(self) -> ComplexArray:
        """Their Y, in that shape."""
        return self._frames[2]

    @property
    def times_s(self) -> RealArray:
        """Each frame's time from the middle of the capture."""
        return self.observations.times_s[list(self.chosen)]

    @cached_property
    def powers(self) -> Powers:
        """The echo's and the noise's power."""
        # Reading comes first, since its errors have their file's name already.
        sent, received = self.sent, self.received
        try:
            return estimate_powers(sent, received)
        except CaptureError as error:
            raise CaptureError(f"{self.observations.name}: {error}") from None

    @cached_property
    def usage(self) -> RealArray:
        """The share of the frames that use each element, shape (symbols, subcarriers)."""
        return np.asarray(self.sent.astype(bool).sum(axis=0, dtype=np.uint16) / len(self.sent))

    @cached_property
    def symbols(self) -> ComplexArray:
        """The sent symbols of the used elements, in one row."""
        return np.asarray(self.sent.ravel() if self.usage.min() == 1 else self.sent[self.sent != 0])

    def moments(self, filter_name: str, snr: float) -> FilterMoments:
        """Return what a filter does to the symbols that were sent."""
        return filter_moments(*self._distribution, filter_name=filter_name, snr=snr)

    def channels(self, filter_name: str, snr: float) -> ComplexArray:
        """Return a filter's channel estimates, shape (frames, symbols, subcarriers)."""
        channels = np.empty_like(self.received)
        for symbols, received, channel in zip(self.drawn, self.received, channels, strict=True):
            symbols.apply(partial(FILTERS[filter_name], snr=snr), out=channel)
            channel *= received
        return channels

    def patterns(
        self, filter_name: str, snr: float, moments: FilterMoments
    ) -> tuple[RealArray, RealArray]:
        """Return how much each symbol, and each subcarrier, adds to a target's peak.

        Nulls and boosted pilots show in these. What random data would explain is left out.
        """
        gains = np.zeros(self.usage.shape, np.float32)
        for symbols in self.drawn:
            gains += symbols.apply(lambda x: (x * FILTERS[filter_name](x, snr=snr)).real)

        def pattern(axis: int) -> RealArray:
            total, counts = gains.sum(axis, float), self.usage.sum(axis) * len(self.drawn)
            means = total / np.maximum(counts, 1)
            usual = np.median(means[counts > 0]) * counts
            scatter = moments.variance + moments.mean**2 - means @ total / counts.sum()
            systematic = np.square(total - usual) > 25 * scatter * counts
            return np.asarray(np.where(systematic, total, usual))

        return pattern(1), pattern(0)

    @cached_property
    def _distribution(self) -> tuple[ComplexArray, RealArray | None]:
        """The points that were sent and how often, or without a codebook the symbols themselves."""
        indices = [symbols.indices for symbols in self.drawn if symbols.indices is not None]
        if not indices:
            return self.symbols, None
        points = self.drawn[0].points
        counts = sum(np.bincount(each.ravel(), minlength=len(points)) for each in indices)
        return points, np.where(points != 0, counts, 0.0)
