"""The part of the channel that does not change with time: leak, walls and other static clutter."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.support.arrays import ComplexArray, RealArray, power, quotient


@dataclass(frozen=True, eq=False)
class StaticChannel:
    """A frequency response.

    Attributes:
        response: H at each subcarrier, zero where nothing was sent.
        variance: The mean power of its error, from noise and all else that is not static.
    """

    response: ComplexArray
    variance: float


@dataclass(frozen=True, eq=False)
class StaticSums:
    """The sums over symbols that the least-squares fit H = Σ w·Y·X* / Σ w·|X|² is made of.

    Attributes:
        matched: Σ w·Y·X* at each subcarrier.
        sent: Σ w·|X|² likewise.
        received: Σ w·|Y|² over all elements that were used.
    """

    matched: ComplexArray
    sent: RealArray
    received: float

    def __add__(self, other: "StaticSums") -> "StaticSums":
        return StaticSums(
            self.matched + other.matched, self.sent + other.sent, self.received + other.received
        )

    def fit(self) -> StaticChannel:
        """Return H."""
        matched, sent = self.matched, self.sent
        response = quotient(matched, sent)
        unexplained = max(self.received - float(power(response) @ sent), 1e-9 * self.received)
        freedom = max(float(np.median(sent[sent > 0])) - 1, 1)
        return StaticChannel(response, unexplained / max(sent.sum(), 1e-30) / freedom)


def correlate(
    block: FrameBlock, weights: RealArray, beam: ComplexArray
) -> tuple[StaticSums, tuple[ComplexArray, RealArray]]:
    """Return a block's sums over its symbols, and each symbol's Σ beam·Y·X* and Σ |X|².

    Args:
        block: The frames, of which the first receive channel is taken.
        weights: w, shape (frames, symbols). With a dwell's own window, no more of a moving target
            leaks into H than the map shows at zero velocity.
        beam: A factor for each subcarrier, such as picks out one range.
    """
    w, sent = weights[:, None].astype(np.float32), block.reference.apply(power)
    matched, received = block.channel_estimate("mf", 1.0), power(block.echo) * (sent != 0)
    sums = StaticSums(
        (w @ matched).sum(axis=(0, 1), dtype=complex),
        (w @ sent).sum(axis=(0, 1), dtype=float),
        float((w @ received).sum(dtype=float)),
    )
    return sums, (matched @ beam, sent.sum(axis=2))


def fit_wandering_channel(blocks: Iterable[FrameBlock]) -> StaticChannel:
    """Return H with each frame turned onto those before it, for oscillators that wander."""
    total = StaticSums(np.zeros(1, complex), np.zeros(1), 0.0)
    for frame in (block.read([index]) for block in blocks for index in range(len(block))):
        symbols, subcarriers = frame.timing.waveform.grid_shape
        sums, _ = correlate(frame, np.ones((1, symbols)), np.zeros(subcarriers, np.complex64))
        turn = np.exp(-1j * np.angle((total.matched.conj() * sums.matched).sum()))
        total += replace(sums, matched=turn * sums.matched)
    return total.fit()


def split_static(block: FrameBlock) -> tuple[ComplexArray, ComplexArray]:
    """Return each frame's own fit H, shape (frames, subcarriers), and Y − H ⊙ X where X is used."""
    sent, rest = block.sent, block.sent.conj()
    rest *= block.echo
    responses = rest.sum(axis=1) / np.maximum(power(sent).sum(axis=1), 1e-20)
    np.subtract(block.echo, np.multiply(responses[:, None], sent, out=rest), out=rest)
    rest[sent == 0] = 0
    return responses, rest
