"""The part of the channel that does not change with time: leak, walls and other static clutter."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.support.arrays import ComplexArray, RealArray, power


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

    @classmethod
    def of(cls, block: FrameBlock, weights: RealArray, frames: slice = slice(None)) -> "StaticSums":
        """Return the sums over some of a block's frames, with weights w of shape (frames, symbols).

        With a dwell's own window as w, no more of a moving target leaks into H than the map shows
        at zero velocity.
        """
        w, x, y = weights[frames, None].astype("f4"), block.sent_power[frames], block.echo[frames]
        matched = (w @ block.matched[frames].view("f4")).sum(axis=(0, 1), dtype=float)
        pairs = np.ascontiguousarray(y if x.min() else y * (x != 0)).view("f4")
        energies = (pairs[..., None, :] @ pairs[..., None]).ravel()
        sent = (w @ x).sum(axis=(0, 1), dtype=float)
        return cls(matched.view(complex), sent, float(w.ravel() @ energies.astype(float)))

    def __add__(self, other: "StaticSums") -> "StaticSums":
        return StaticSums(
            self.matched + other.matched, self.sent + other.sent, self.received + other.received
        )

    def fit(self) -> StaticChannel:
        """Return H."""
        matched, sent = self.matched, self.sent
        response = np.divide(matched, sent, out=np.zeros_like(matched), where=sent > 0)
        unexplained = max(self.received - float(power(response) @ sent), 1e-9 * self.received)
        freedom = max(float(np.median(sent[sent > 0])) - 1, 1)
        return StaticChannel(response, unexplained / max(sent.sum(), 1e-30) / freedom)


def fit_wandering_channel(blocks: Iterable[FrameBlock]) -> StaticChannel:
    """Return H with each frame turned onto those before it, for oscillators that wander."""
    total = StaticSums(np.zeros(1, complex), np.zeros(1), 0.0)
    for block in blocks:
        weights = np.ones((len(block), block.timing.waveform.symbols))
        for frame in range(len(block)):
            sums = StaticSums.of(block, weights, slice(frame, frame + 1))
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
