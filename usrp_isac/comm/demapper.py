"""Soft demapping: from received symbols to the log-likelihood ratio of each bit of their labels."""

import numpy as np

from usrp_isac import kernel
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

GROUP = 8
"""How many successive symbols are sent from the same row of points."""

_METRICS_AT_ONCE = 2**16
_NEVER = -1e30


def bit_llrs(
    received: ComplexArray, snr: RealArray, rows: IntArray, points: ComplexArray, priors: RealArray
) -> RealArray:
    """Return log P(0 | y) / P(1 | y), shape (bits, symbols), the most significant bit first.

    P(label | y) is proportional to prior(label) · exp(−SNR |y − x(label)|²).

    Args:
        received: Equalised symbols y, shape (symbols,).
        snr: The linear SNR of each.
        rows: The row of `points` that each `GROUP` of symbols was sent from.
        points: The point x that each label stands for, shape (rows, 2**bits).
        priors: Each label's probability, shape (2**bits,).
    """
    spare = len(rows) * GROUP - len(received)
    log_priors = np.log(priors, out=np.full(len(priors), _NEVER), where=priors > 0)
    odds = (kernel.bit_odds if kernel.can_code() else bit_odds)(
        np.pad(received, (0, spare)).reshape(-1, GROUP),
        np.pad(snr, (0, spare)).reshape(-1, GROUP),
        rows,
        points,
        log_priors,
    )
    return np.asarray(np.log(odds, out=odds).reshape(len(odds), -1)[:, : len(received)])


def bit_odds(
    received: ComplexArray,
    snr: RealArray,
    rows: IntArray,
    points: ComplexArray,
    log_priors: RealArray,
) -> RealArray:
    """Return P(0) / P(1), shape (bits, groups, GROUP), for symbols of shape (groups, GROUP)."""
    labels = points.shape[1]
    odds = np.empty((labels.bit_length() - 1, *received.shape), np.float32)
    by_label, priors = points.T.astype(np.complex64), log_priors.astype(np.float32)[:, None, None]
    step = max(_METRICS_AT_ONCE // (labels * GROUP), 1)
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        metrics = priors - snr[part] * power(received[part] - by_label[:, rows[part], None])
        shares = np.exp(np.maximum(metrics - metrics.max(axis=0), -60))
        for bit in odds:
            zero, one = np.split(shares, 2)
            bit[part], shares = zero.sum(axis=0) / one.sum(axis=0), zero + one
    return odds
