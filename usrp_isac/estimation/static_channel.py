"""Cancelling what does not move from the received symbols, before any filter.

A static path adds H[k]·X to every symbol. Taking that from Y removes its peak, and with it the
floor that random data spreads from it under the matched and Wiener filters.
"""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from usrp_isac.capture.reference import Symbols
from usrp_isac.processor.stream import Observations
from usrp_isac.support.arrays import ComplexArray, RealArray, power


@dataclass(frozen=True, eq=False)
class StaticChannel:
    """The part of the channel that stays the same over some frames.

    Attributes:
        response: H at each subcarrier, zero where nothing was sent.
        variance: The mean power of its error, from all that is not static.
    """

    response: ComplexArray
    variance: float


def static_channel(
    observations: Observations, run: range, weights: RealArray | None = None
) -> StaticChannel:
    """Return the least-squares fit H = Σ w·Y·X* / Σ w·|X|² over a run of frames.

    Args:
        observations: The frames.
        run: Which of them.
        weights: w, shape (slots, symbols). With a dwell's own window, no more of a moving target
            leaks into H than the map shows at zero velocity.
    """
    symbols, subcarriers = observations.waveform.grid_shape
    matched, sent = np.zeros(subcarriers, complex), np.zeros(subcarriers)
    received, slots = 0.0, observations.slots
    for index, frame in observations.read("static channel", run):
        weight = np.ones(symbols, "f4") if weights is None else weights[slots[index]].astype("f4")
        matched += weight @ (frame.received * frame.sent.conj())
        sent += weight @ power(frame.sent)
        received += float(weight @ (power(frame.received) * (frame.sent != 0)).sum(axis=1))
    response = np.divide(matched, sent, out=np.zeros_like(matched), where=sent > 0)
    unexplained = max(received - float(power(response) @ sent), 0) / max(sent.sum(), 1e-30)
    return StaticChannel(response, unexplained / max(float(np.median(sent[sent > 0])), 1))


def cancel(observations: Observations, responses: Sequence[ComplexArray]) -> Observations:
    """Return the frames as Y − H ⊙ X, given a response H for each of their runs."""
    cancelled = _Cancelled(observations, [response.astype("c8") for response in responses])
    return replace(observations, frames=cancelled)


@dataclass(frozen=True, eq=False)
class _Cancelled:
    source: Observations
    responses: Sequence[ComplexArray]

    def load(self, index: int, received: ComplexArray) -> Symbols:
        sent = self.source.frames.load(index, received)
        received -= self.responses[bisect.bisect_right(self.source.restarts, index)] * sent.grid()
        return sent
