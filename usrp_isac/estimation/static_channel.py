"""The part of the channel that does not change with time: leak, walls and other static clutter.

On each subcarrier, the weighted least-squares fit of Y = H·X + Z over the symbols is

    H = Σ w·Y·X* / Σ w·|X|².
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.ofdm.frames import FrameBlock
from usrp_isac.support.arrays import ComplexArray, RealArray, power, quotient

# The residual is a difference of two sums, so under this share of them it is only rounding.
_MIN_RESIDUAL_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class StaticChannel:
    """A fitted frequency response.

    Attributes:
        response: H, shape (subcarriers,); zero where nothing was sent.
        variance: The mean power of its error, from noise and all else that is not static.
    """

    response: ComplexArray
    variance: float


@dataclass(frozen=True, eq=False)
class StaticSums:
    """The sufficient statistics of the fit H = Σ w·Y·X* / Σ w·|X|². Those of several blocks add.

    Attributes:
        matched: Σ w·Y·X* over the symbols, shape (subcarriers,).
        sent: Σ w·|X|², likewise.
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
        """Return H, with the variance σ² / (M − 1) for M symbols and a residual power of σ².

        That assumes symbols of unit mean power, and weights of about 1.
        """
        response = quotient(self.matched, self.sent)
        explained = float(power(response) @ self.sent)
        residual = max(self.received - explained, _MIN_RESIDUAL_SHARE * self.received)
        residual_power = residual / max(self.sent.sum(), 1e-30)
        symbols = float(np.median(self.sent[self.sent > 0]))
        return StaticChannel(response, residual_power / max(symbols - 1, 1))


def correlate(
    block: FrameBlock, weights: RealArray, beam: ComplexArray
) -> tuple[StaticSums, tuple[ComplexArray, RealArray]]:
    """Return the sums of the matched product Y·X* over a block's symbols, and over its band.

    Args:
        block: The frames, of which the first receive channel is taken.
        weights: w, shape (frames, symbols). With a dwell's own window, no more of a moving target
            leaks into H than the map shows at zero velocity.
        beam: A factor for each subcarrier, such as the steering vector of one range.

    Returns:
        The sums over the symbols, from which the static channel is fitted. Then each symbol's
        Σ beam·Y·X* and Σ |X|² over the band, both of shape (frames, symbols).
    """
    row_weights = weights[:, None].astype(np.float32)
    sent_power = block.reference.apply(power)
    matched = block.channel_estimate("mf", 1.0)
    received_power = power(block.first_received) * (sent_power != 0)
    sums = StaticSums(
        matched=(row_weights @ matched).sum(axis=(0, 1), dtype=complex),
        sent=(row_weights @ sent_power).sum(axis=(0, 1), dtype=float),
        received=float((row_weights @ received_power).sum(dtype=float)),
    )
    return sums, (matched @ beam, sent_power.sum(axis=2))


def fit_wandering_channel(blocks: Iterable[FrameBlock]) -> StaticChannel:
    """Return the static channel of frames that each have an unknown phase.

    The phase changes where the oscillators of the transmitter and the receiver wander apart. Each
    frame is turned to match the sum of those before it, so H has the phase of the first frame.
    """
    total = StaticSums(np.zeros(1, complex), np.zeros(1), 0.0)
    for block in blocks:
        symbols, subcarriers = block.timing.waveform.grid_shape
        weights = np.ones((1, symbols))
        no_beam = np.zeros(subcarriers, np.complex64)
        for index in range(len(block)):
            sums, _ = correlate(block.read([index]), weights, no_beam)
            phase = np.angle((total.matched.conj() * sums.matched).sum())
            total += replace(sums, matched=np.exp(-1j * phase) * sums.matched)
    return total.fit()


def split_static(block: FrameBlock) -> tuple[ComplexArray, ComplexArray]:
    """Fit the static channel H = Σ Y·X* / Σ |X|² to each frame by itself.

    Args:
        block: The frames, of which the first receive channel is taken.

    Returns:
        H, shape (frames, subcarriers), and the residual Y − H ⊙ X, shape (frames, symbols,
        subcarriers), which is zero where nothing was sent.
    """
    sent = block.sent
    matched = sent.conj()
    matched *= block.first_received
    responses = matched.sum(axis=1) / np.maximum(power(sent).sum(axis=1), 1e-20)
    # The one large array is used again for each step.
    static_echo = np.multiply(responses[:, None], sent, out=matched)
    residual = np.subtract(block.first_received, static_echo, out=static_echo)
    residual[sent == 0] = 0
    return responses, residual
