"""The rate of a constellation in white Gaussian noise, with its gradient.

As in `rate.py`, the received density is sampled on a square lattice. A Gaussian is the product of
one along I and one along Q, so the density of any mixture of points is one matrix product.
"""

import math

import numpy as np

from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray

# In units of the noise's RMS. This step is good to about 1e-3 bit.
_STEP, _REACH = 0.5, 3.5


def rate_and_gradient(
    points: ComplexArray, probabilities: RealArray, *, snr: float, labels: IntArray | None = None
) -> tuple[float, ComplexArray, RealArray]:
    """Return the rate in bits, and its derivatives by each point's I + jQ and probability.

    Without labels the rate is I(X; Y) = h(Y) − h(Z). With them it is what a decoder that works bit
    by bit achieves: H(X) − Σ H(bit | Y), where H(bit | Y) = h(bit, Y) − h(Y).

    Args:
        points: The constellation, of unit mean power.
        probabilities: How often each point is sent; all above zero.
        snr: The linear SNR.
        labels: Each point's bits, as a number.
    """
    scaled = points * math.sqrt(snr)
    (along_i, slope_i), (along_q, slope_q) = _gaussians(scaled.real), _gaussians(scaled.imag)
    by_point, by_prior = np.zeros(len(points), complex), np.zeros(len(points))

    def add_entropy(members: IntArray, weight: float) -> float:
        """Return weight · −Σ f log f for the part f of the density that these points make."""
        prior, i, q = probabilities[members], along_i[members], along_q[members]
        density = (i.T * prior) @ q
        logs = np.log(density + 1e-30)
        pull = -weight * (logs + 1)
        over_q, over_i = q @ pull.T, i @ pull
        by_prior[members] += (over_q * i).sum(axis=1)
        slopes = (over_q * slope_i[members]).sum(axis=1), (over_i * slope_q[members]).sum(axis=1)
        by_point[members] += prior * (slopes[0] + 1j * slopes[1])
        return -weight * float(np.vdot(density, logs))

    everything = np.arange(len(points))
    if labels is None:
        rate = add_entropy(everything, 1) - math.log(math.pi * math.e / _STEP**2)
    else:
        bits = int(labels.max()).bit_length()
        rate = add_entropy(everything, bits) - float(probabilities @ np.log(probabilities))
        by_prior -= np.log(probabilities) + 1
        for bit in range(bits):
            for value in (0, 1):
                rate += add_entropy(everything[labels >> bit & 1 == value], -1)
    by_point *= math.sqrt(snr) / math.log(2)
    return rate / math.log(2), by_point, by_prior / math.log(2)


def _gaussians(centres: RealArray) -> tuple[RealArray, RealArray]:
    """Return each centre's share of each node on one axis, and its derivative by the centre."""
    first, last = (centres.min() - _REACH) // _STEP, (centres.max() + _REACH) // _STEP
    distances = np.arange(first, last + 2) * _STEP - centres[:, None]
    # The floor keeps products clear of denormal numbers, which are very slow.
    shares = np.exp(-np.minimum(distances**2, 200)) * (_STEP / math.sqrt(math.pi))
    return shares, 2 * distances * shares
