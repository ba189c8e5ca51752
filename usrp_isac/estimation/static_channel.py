"""The part of the channel that does not change with time: leak, walls and other static clutter."""

from collections.abc import Iterable
from dataclasses import dataclass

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


def fit_static_channel(
    blocks: Iterable[FrameBlock], weights: RealArray | None = None, *, align_phase: bool = False
) -> StaticChannel:
    """Return the least-squares fit H = Σ w·Y·X* / Σ w·|X|² over all symbols.

    Args:
        blocks: The frames.
        weights: w, shape (frames, symbols). With a dwell's own window, no more of a moving target
            leaks into H than the map shows at zero velocity.
        align_phase: Turn each frame onto those before it, for oscillators that wander.
    """
    matched, sent, received = np.zeros(1, complex), np.zeros(1), 0.0
    frames = (pair for block in blocks for pair in zip(block.sent, block.echo, strict=True))
    for index, (x, y) in enumerate(frames):
        weight = np.ones(len(x), "f4") if weights is None else weights[index].astype("f4")
        product = weight @ (y * x.conj())
        turn = np.exp(-1j * np.angle(np.vdot(matched, product))) if align_phase and index else 1
        matched, sent = matched + turn * product, sent + weight @ power(x)
        received += float(weight @ (power(y) * (x != 0)).sum(axis=1, dtype=float))
    response = np.divide(matched, sent, out=np.zeros_like(matched), where=sent > 0)
    unexplained = max(received - float(power(response) @ sent), 1e-9 * received)
    freedom = max(float(np.median(sent[sent > 0])) - 1, 1)
    return StaticChannel(response, unexplained / max(sent.sum(), 1e-30) / freedom)


def split_static(block: FrameBlock) -> tuple[ComplexArray, ComplexArray]:
    """Return each frame's own fit H, shape (frames, subcarriers), and Y − H ⊙ X where X is used."""
    sent, rest = block.sent, block.sent.conj()
    rest *= block.echo
    responses = rest.sum(axis=1) / np.maximum(power(sent).sum(axis=1), 1e-20)
    np.subtract(block.echo, np.multiply(responses[:, None], sent, out=rest), out=rest)
    rest[sent == 0] = 0
    return responses, rest
