"""A few frames, spread over the capture, from which SNR_in and the sent symbols' statistics come.

The pass over all frames cannot give these: the Wiener filter needs SNR_in before it, and it keeps
no phases with which to place a peak between cells.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from usrp_isac.errors import CaptureError
from usrp_isac.estimation.snr import Powers, estimate_powers
from usrp_isac.estimation.static_channel import split_static
from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.processor.stream import FrameStream
from usrp_isac.radar.interference import uneven_excess
from usrp_isac.shaping.metrics import FilterMoments, filter_moments
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, evenly_spaced, power

# Half a million resource elements give SNR_in to 0.03 dB at −10 dB.
_ELEMENTS, _CHECKED_ELEMENTS = 2**19, 2**18
_MAX_FRAMES = 512  # `usage` counts them in 16 bits.


class Residual(NamedTuple):
    """What is left of some frames once each has lost its own static channel.

    Attributes:
        block: The frames.
        responses: Each one's static channel H, shape (frames, subcarriers).
        rest: Y − H ⊙ X, shape (frames, symbols, subcarriers).
        powers: Its squared magnitude.
        levels: Their mean on each subcarrier.
    """

    block: FrameBlock
    responses: ComplexArray
    rest: ComplexArray
    powers: RealArray
    levels: RealArray


class SampledFrames:
    """Evenly spaced frames of a stream.

    Attributes:
        frames: Their indices.
        block: The frames themselves.
        usage: The share of them that use each element, shape (symbols, subcarriers).
    """

    def __init__(self, stream: FrameStream) -> None:
        elements = math.prod(stream.timing.waveform.grid_shape)
        count = min(len(stream), _MAX_FRAMES, max(2, _ELEMENTS // elements))
        self.frames = evenly_spaced(len(stream), count)
        self.block = stream.read(self.frames)
        self.usage: RealArray = (self.block.sent != 0).sum(axis=0, dtype=np.uint16) / count
        self._name = stream.name

    @cached_property
    def powers(self) -> Powers:
        """The echo's and the noise's power."""
        try:
            return estimate_powers(self.block.sent, self.block.echo)
        except CaptureError as error:
            raise CaptureError(f"{self._name}: {error}") from None

    @property
    def occupancy(self) -> float:
        """The samples' power for unit power in each used resource element."""
        return float(self.usage.mean(axis=0).sum()) / self.block.timing.waveform.fft_size

    @cached_property
    def few(self) -> list[int]:
        """The indices of a subset of `frames`, enough to look for tones and interference."""
        count = min(max(_CHECKED_ELEMENTS // self.usage.size, 1), len(self.frames))
        return [self.frames[(2 * n + 1) * len(self.frames) // (2 * count)] for n in range(count)]

    @cached_property
    def residual(self) -> Residual:
        """The `few` frames, less their static channels."""
        block = self.block.read(np.searchsorted(self.frames, self.few).tolist())
        responses, rest = split_static(block)
        powers = power(rest)
        levels = powers.sum(axis=(0, 1)) / np.maximum((block.sent != 0).sum(axis=(0, 1)), 1)
        return Residual(block, responses, rest, powers, levels)

    @cached_property
    def uneven_excess(self) -> tuple[float, BoolArray]:
        """The `uneven_excess` of the residual: interference in only some symbols or subcarriers."""
        return uneven_excess(self.residual.block, self.residual.rest, self.residual.powers)

    @cached_property
    def symbols(self) -> ComplexArray:
        """The sent symbols of the used elements, in one row."""
        sent = self.block.sent
        return np.asarray(sent.ravel() if self.usage.min() == 1 else sent[sent != 0])

    def moments(self, name: str, snr: float) -> FilterMoments:
        """Return a filter's moments over the symbols that were sent."""
        return filter_moments(*self.distribution, filter_name=name, snr=snr)

    def scatter(self, name: str, snr: float) -> float:
        """Return the relative standard deviation of a filter's noise gain over one frame."""
        points, counts = self.distribution
        gains = power(FILTERS[name](points, snr=snr)).astype(float)
        spread = np.average(gains**2, weights=counts) / np.average(gains, weights=counts) ** 2 - 1
        return math.sqrt(max(spread, 0) / self.usage.sum())

    def gains(self, name: str, snr: float) -> RealArray:
        """Return Σ X·G over the frames, shape (symbols, subcarriers): a target's response."""
        frames = (self.block.reference[index] for index in range(len(self.block)))
        return np.asarray(sum(sent.gains(name, snr) for sent in frames))

    def marginals(self, gains: RealArray, moments: FilterMoments) -> tuple[RealArray, RealArray]:
        """Return the gains' sums for each symbol and for each subcarrier.

        Nulls and boosted pilots show in these. The scatter of random data is smoothed away.
        """

        def along(axis: int) -> RealArray:
            total, counts = gains.sum(axis, float), self.usage.sum(axis) * len(self.block)
            means = total / np.maximum(counts, 1)
            usual = np.median(means[counts > 0]) * counts
            scatter = moments.variance + moments.mean**2 - means @ total / counts.sum()
            systematic = np.square(total - usual) > 25 * scatter * counts
            return np.asarray(np.where(systematic, total, usual))

        return along(1), along(0)

    @cached_property
    def distribution(self) -> tuple[ComplexArray, RealArray | None]:
        """The points that were sent and how often, or without a codebook the symbols themselves."""
        points, indices = self.block.reference.points, self.block.reference.indices
        if indices is None:
            return self.symbols, None
        return points, np.where(points != 0, np.bincount(indices.ravel(), None, len(points)), 0.0)
