"""The statistics of the sent symbols X, and what a filter G = g(X) makes of them.

Under a filter, a path of gain H gives H·χ in each resource element, where χ = X·G is real. The mean
of χ makes the path's peak. Its variance spreads the data floor, and |G|² lets the noise through.
"""

import math

import numpy as np

from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.shaping.metrics import FilterMoments, filter_moments
from usrp_isac.support.arrays import ComplexArray, RealArray, power
from usrp_isac.support.threads import cached

# A sum of gains that lies this many standard deviations from the usual one is not due to chance.
_SYSTEMATIC_SIGMAS = 5


class SentSymbols:
    """The symbols that were sent in some frames.

    Attributes:
        usage: The share of the frames that use each resource element, shape (symbols, subcarriers).
    """

    def __init__(self, block: FrameBlock) -> None:
        self._block = block
        self.usage: RealArray = (block.sent != 0).sum(axis=0, dtype=np.uint16) / len(block)

    @property
    def from_codebook(self) -> bool:
        """Whether they were drawn from a codebook, whose symbols fill the grid."""
        return self._block.reference.indices is not None

    @property
    def occupancy(self) -> float:
        """The power of the time samples, for unit power in each used resource element."""
        return float(self.usage.mean(axis=0).sum()) / self._block.timing.waveform.fft_size

    @cached
    def symbols(self) -> ComplexArray:
        """The symbols of the used resource elements, in one row."""
        sent = self._block.sent
        return np.asarray(sent.ravel() if self.usage.min() == 1 else sent[sent != 0])

    @cached
    def distribution(self) -> tuple[ComplexArray, RealArray | None]:
        """A codebook's points and how often each was sent, or else the symbols and None."""
        reference = self._block.reference
        if reference.indices is None:
            return self.symbols, None
        counts = np.bincount(reference.indices.ravel(), minlength=len(reference.points))
        return reference.points, np.where(reference.points != 0, counts, 0.0)

    def moments(self, name: str, snr: float) -> FilterMoments:
        """Return the mean and the variance of χ, and the mean of |G|², under the named filter."""
        return filter_moments(*self.distribution, filter_name=name, snr=snr)

    def noise_gain_scatter(self, name: str, snr: float) -> float:
        """Return the relative standard deviation of the mean of |G|² over one frame."""
        points, counts = self.distribution
        gains = power(FILTERS[name](points, snr=snr)).astype(float)
        mean = np.average(gains, weights=counts)
        relative_variance = np.average(gains**2, weights=counts) / mean**2 - 1
        return math.sqrt(max(relative_variance, 0) / self.usage.sum())

    def gains(self, name: str, snr: float) -> RealArray:
        """Return Σ χ over the frames, shape (symbols, subcarriers)."""
        frames = (self._block.reference[index] for index in range(len(self._block)))
        return np.asarray(sum(frame.gains(name, snr) for frame in frames))

    def marginal_gains(self, gains: RealArray, moments: FilterMoments, *, axis: int) -> RealArray:
        """Return the sums of `gains` along an axis, without the scatter of random data.

        Null subcarriers and boosted pilots show in these sums, and shape the point-spread function.
        A sum that chance can explain is replaced by the usual mean times its number of terms.
        """
        sums = gains.sum(axis, float)
        terms = self.usage.sum(axis) * len(self._block)
        means = sums / np.maximum(terms, 1)
        usual = np.median(means[terms > 0]) * terms
        # This is the variance of χ within a sum, without the part that lies between the sums.
        variance = moments.variance + moments.mean**2 - means @ sums / terms.sum()
        is_systematic = np.square(sums - usual) > _SYSTEMATIC_SIGMAS**2 * variance * terms
        return np.asarray(np.where(is_systematic, sums, usual))
