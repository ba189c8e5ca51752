"""The achievable information rate (AIR) of a constellation in white Gaussian noise.

The integral over the received plane is taken by the trapezoidal rule, whose error falls
exponentially with the lattice's density for so smooth an integrand. All points share the lattice,
which makes the channel a discrete one, and a sparse one, since noise reaches only so far.
"""

import math

import numpy as np

from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

# In units of the noise's RMS. A step of 0.25 is good to 1e-6 bit, and 0.4 to 1e-4 bit.
FINE_STEP, COARSE_STEP = 0.25, 0.4
_REACH = 4.3
_METRICS_AT_ONCE = 2**16


class LatticeChannel:
    """The Gaussian channel from a constellation to a square lattice of received values."""

    def __init__(self, points: ComplexArray, *, snr: float, step: float) -> None:
        from scipy.sparse import csr_matrix

        reach = math.ceil(_REACH / step)
        line = np.arange(-reach, reach + 1)
        disc = (line[:, None] + 1j * line).ravel()
        disc = disc[np.abs(disc) <= reach]
        centres = points[:, None] * math.sqrt(snr) / step
        nodes = centres.round() + disc
        likelihood = np.exp(-power(nodes - centres) * step**2)
        likelihood /= likelihood.sum(axis=1, keepdims=True)
        keys = (nodes.real.astype(np.int64) << 32) + nodes.imag.astype(np.int64)
        columns = np.unique(keys.ravel(), return_inverse=True)[1]
        rows = np.arange(len(points) + 1) * len(disc)
        self._forward = csr_matrix((likelihood.ravel(), columns, rows))
        self._backward = self._forward.T
        self._noise_entropy = -(likelihood * np.log(likelihood)).sum(axis=1)

    def divergences(self, probabilities: RealArray) -> RealArray:
        """Return D(p(y|x) ‖ p(y)) for each point x, in nats. Their mean is the rate."""
        received = np.maximum(self._backward @ probabilities, 1e-300)
        return np.asarray(-self._noise_entropy - self._forward @ np.log(received))


def air_bits(points: ComplexArray, probabilities: RealArray, *, snr: float) -> float:
    """Return I(X; X + Z) in bits a symbol, by deterministic quadrature.

    Args:
        points: The constellation, of unit mean power.
        probabilities: How often each point is sent.
        snr: The linear communication SNR, 1 / E|Z|².
    """
    sent = probabilities > 0
    prior = probabilities[sent]
    channel = LatticeChannel(points[sent], snr=snr, step=FINE_STEP)
    return max(0.0, float(prior @ channel.divergences(prior)) / math.log(2))


def decide(
    received: ComplexArray, snr: RealArray, points: ComplexArray, probabilities: RealArray
) -> tuple[IntArray, RealArray]:
    """Return each value's likeliest point given the priors, and log Σ p(x) exp(−SNR |y − x|²).

    Args:
        received: Equalised values y, shape (values,).
        snr: The linear SNR of each.
        points: The constellation x.
        probabilities: Its priors p(x).
    """
    sent = np.flatnonzero(probabilities)
    x, prior = points[sent].astype(complex), probabilities[sent]
    # With the square multiplied out, all exponents are one matrix product.
    by_point = np.column_stack([2 * x.real, 2 * x.imag, -power(x), np.log(prior)])
    decisions, evidence = np.empty(len(received), int), np.empty(len(received))
    size = max(1, _METRICS_AT_ONCE // len(x))
    for start in range(0, len(received), size):
        part = slice(start, start + size)
        y, weight = received[part].astype(complex), snr[part].astype(float)
        by_value = np.array([weight * y.real, weight * y.imag, weight, np.ones(len(y))])
        exponents = by_value.T @ by_point.T
        best = exponents.argmax(axis=1)
        top = exponents[np.arange(len(y)), best]
        exponents -= top[:, None]
        shares = np.exp(np.maximum(exponents.astype(np.float32), -60))
        decisions[part] = sent[best]
        evidence[part] = top + np.log(shares @ np.ones(len(x), np.float32)) - weight * power(y)
    return decisions, evidence
