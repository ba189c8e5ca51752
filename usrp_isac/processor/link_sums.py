"""Equalising one frame, and the sums from which a link's SNR, EVM and rate follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from usrp_isac.comm.alphabet import LEAST_NOISE, Alphabet, receive
from usrp_isac.comm.equaliser import estimate_channel
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

# The symbols that are shown begin at another offset in each of so many successive frames.
_SHOWN_OFFSETS = 7


class LinkSums(NamedTuple):
    """Sums over the used resource elements of some frames, with the channel estimate H.

    Attributes:
        shown: A few equalised symbols Y / H.
        frames: How many frames held a signal.
        echo: Σ |H·X|², without the jammed subcarriers, as are the next three.
        noise: Σ |Y − H·X|².
        sent: Σ |X|².
        error: Σ |Y / H − X|².
        whole_sent: `sent` with the jammed subcarriers.
        whole_error: `error` likewise.
        decided: How many symbols were decided.
        wrong: How many of those decisions were wrong.
        nats: The information that the receiver's metric drew from those symbols.
    """

    shown: ComplexArray
    frames: int = 0
    echo: float = 0.0
    noise: float = 0.0
    sent: float = 0.0
    error: float = 0.0
    whole_sent: float = 0.0
    whole_error: float = 0.0
    decided: int = 0
    wrong: int = 0
    nats: float = 0.0

    @classmethod
    def total(cls, parts: Sequence["LinkSums"]) -> "LinkSums":
        """Return the sums over all the parts."""
        shown, *numbers = zip(*parts, strict=True)
        return cls._make([np.concatenate(shown), *map(sum, numbers)])


@dataclass(frozen=True, eq=False)
class FrameReceiver:
    """A zero-forcing receiver that knows the sent symbols. Threads may share it.

    Attributes:
        alphabet: The points to decide between, if the sent symbols form a constellation.
        jammed: The subcarriers that interference keeps out of the figures, shape (subcarriers,).
        decided_step: Of so many symbols, one is decided.
        shown_step: Of so many, one is kept for a figure.
    """

    alphabet: Alphabet | None
    jammed: BoolArray
    decided_step: int
    shown_step: int

    def measure(self, reference: Symbols, received: ComplexArray, index: int) -> LinkSums:
        """Return the sums of one frame.

        Args:
            reference: The sent symbols X, shape (symbols, subcarriers).
            received: The received symbols Y, in that shape.
            index: The frame's place in the capture, which shifts the symbols that are picked.
        """
        sent = reference.grid()
        channel = estimate_channel(reference, received)
        energy = reference.apply(power)
        gain = power(channel)
        used = (energy > 0) & (gain > 0)
        clean = np.flatnonzero(used & ~self.jammed)
        if not len(clean):
            return LinkSums(shown=received[0, :0].copy())

        mask = used.astype(np.float32)
        gain *= mask
        explained = sent * channel
        residual = power(np.subtract(received, explained, out=explained)) * mask
        error = residual / np.maximum(gain, np.finfo(gain.dtype).tiny)
        energies = _by_subcarrier(energy, mask)
        errors = _by_subcarrier(error, mask)
        kept = ~self.jammed
        # Where no channel was found, the whole symbol is lost.
        lost = energy[~used].sum(dtype=float)
        least_noise = LEAST_NOISE * _by_subcarrier(gain, mask) @ kept
        noise = max(_by_subcarrier(residual, mask) @ kept, least_noise)

        shown = clean[index % _SHOWN_OFFSETS :: self.shown_step]
        sums = LinkSums(
            shown=received.take(shown) / channel.take(shown),
            frames=1,
            echo=float(_by_subcarrier(gain, energy) @ kept),
            noise=float(noise),
            sent=float(energies @ kept),
            error=float(errors @ kept),
            whole_sent=float(energies.sum() + lost),
            whole_error=float(errors.sum() + lost),
        )
        if self.alphabet is None:
            return sums
        picked = clean[index % self.decided_step :: self.decided_step]
        equalised = received.take(picked) / channel.take(picked)
        snr = gain.take(picked) * (len(clean) / noise)
        decided, wrong, nats = receive(sent.take(picked), equalised, snr, self.alphabet)
        return sums._replace(decided=decided, wrong=wrong, nats=nats)


def _by_subcarrier(first: RealArray, second: RealArray) -> RealArray:
    """Return the sum of their products over the symbols, shape (subcarriers,)."""
    return np.asarray(np.einsum("sk,sk->k", first, second), float)
