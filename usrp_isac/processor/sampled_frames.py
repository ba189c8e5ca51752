"""A few frames of one receive channel, spread over a stream, from which estimates are made.

The pass over all frames cannot give these estimates. The stages and the Wiener filter need them
before that pass, and an average of power maps keeps no phases with which to place a peak.
"""

import math
from typing import NamedTuple

import numpy as np

from usrp_isac.errors import CaptureError
from usrp_isac.estimation.snr import Powers, estimate_powers
from usrp_isac.estimation.static_channel import split_static
from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.ofdm.timing import Timing
from usrp_isac.processor.sent_symbols import SentSymbols
from usrp_isac.radar import distortion
from usrp_isac.support.arrays import ComplexArray, RealArray, evenly_spaced, power
from usrp_isac.support.threads import cached

# Half a million resource elements give SNR_in to 0.03 dB at −10 dB.
_ELEMENTS = 2**19
# Half as many are enough to find a tone or other interference that matters.
_INSPECTED_ELEMENTS = 2**18
# This bounds the work that is done frame by frame, where frames are tiny.
_MOST_FRAMES = 512


def frames_to_sample(timing: Timing) -> list[int]:
    """Return the indices of evenly spaced frames, enough for the estimates and at least two."""
    wanted = max(_ELEMENTS // math.prod(timing.waveform.grid_shape), 2)
    return evenly_spaced(len(timing), min(wanted, _MOST_FRAMES, len(timing)))


class Residual(NamedTuple):
    """What is left of some frames once each has lost its own static channel.

    Attributes:
        block: The frames.
        responses: Each one's static channel H, shape (frames, subcarriers).
        rest: Y − H ⊙ X, shape (frames, symbols, subcarriers).
        powers: The squared magnitude of `rest`.
        levels: The mean of `powers` on each subcarrier.
    """

    block: FrameBlock
    responses: ComplexArray
    rest: ComplexArray
    powers: RealArray
    levels: RealArray


class SampledFrames:
    """Some frames of one receive channel. Each estimate is made when it is first asked for.

    Attributes:
        block: The frames.
        frames: Their indices in their stream.
        name: What messages call that stream.
    """

    def __init__(self, block: FrameBlock, frames: list[int], name: str) -> None:
        self.block = block
        self.frames = frames
        self.name = name

    @cached
    def powers(self) -> Powers:
        """The power of the echo and of the noise, in a used resource element."""
        try:
            return estimate_powers(self.block.sent, self.block.first_received)
        except CaptureError as error:
            raise CaptureError(f"{self.name}: {error}") from None

    @cached
    def sent(self) -> SentSymbols:
        """The statistics of the symbols that were sent."""
        return SentSymbols(self.block)

    @cached
    def inspected(self) -> list[int]:
        """The indices of those few of `frames` that are searched for tones and interference."""
        elements = math.prod(self.block.timing.waveform.grid_shape)
        sampled = len(self.frames)
        count = min(max(_INSPECTED_ELEMENTS // elements, 1), sampled)
        # Each is the middle one of an equal share of the frames.
        return [self.frames[(2 * share + 1) * sampled // (2 * count)] for share in range(count)]

    @cached
    def residual(self) -> Residual:
        """The `inspected` frames, less their static channels."""
        block = self.block.read(np.searchsorted(self.frames, self.inspected).tolist())
        responses, rest = split_static(block)
        powers = power(rest)
        uses = (block.sent != 0).sum(axis=(0, 1))
        levels = powers.sum(axis=(0, 1)) / np.maximum(uses, 1)
        return Residual(block, responses, rest, powers, levels)

    @cached
    def outside_prefix(self) -> tuple[RealArray, RealArray]:
        """Each range cell, and the inter-symbol interference that its static path gives."""
        used = self.sent.usage.max(axis=0) > 0
        return distortion.outside_prefix(self.residual.responses, used, self.block.timing)
