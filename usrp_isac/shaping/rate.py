"""The achievable information rate (AIR) of a constellation in white Gaussian noise."""

import numpy as np
from scipy.special import logsumexp

from usrp_isac.arrays import ComplexArray, RealArray, power

_NODES = 32


def air_bits(points: ComplexArray, probabilities: RealArray, *, snr: float) -> float:
    """Return I(X; X + Z) in bits a symbol, by Gauss-Hermite quadrature over the noise.

    Args:
        points: The constellation, of unit mean power.
        probabilities: How often each point is sent.
        snr: The linear communication SNR, 1 / E|Z|².
    """
    nodes, weights = np.polynomial.hermite.hermgauss(_NODES)
    noise = (nodes[:, None] + 1j * nodes).ravel()
    density = np.outer(weights, weights).ravel() / np.pi
    sent = probabilities > 0
    scaled, prior = points[sent] * np.sqrt(snr), probabilities[sent]
    rate = 0.0
    for point, probability in zip(scaled, prior, strict=True):
        exponents = power(noise)[:, None] - power(point + noise[:, None] - scaled)
        rate -= probability * density @ logsumexp(exponents, b=prior, axis=1)
    return float(rate / np.log(2))
