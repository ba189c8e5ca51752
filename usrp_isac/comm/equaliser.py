"""The communication channel of one frame, estimated with the symbols that were sent.

A channel is a few paths, so it is sparse in delay and Doppler. The strongest path is first turned
onto a cell, and then only the cells that stand out of the noise are kept. So few values are fitted
that the estimate holds almost none of the noise, however short the frame.
"""

import math

import numpy as np
import scipy.fft

from usrp_isac.estimation.tones import steering, strongest_tone, to_cells
from usrp_isac.ofdm.filters import wiener_weights
from usrp_isac.support.arrays import ComplexArray, power

_MAX_ROUNDS = 12
# Weights between MF's and RF's, even enough for the rounds to converge on any constellation.
_WEIGHTS_SNR = 3.0


def estimate_channel(sent: ComplexArray, received: ComplexArray) -> ComplexArray:
    """Return H in Y = H ⊙ X + Z, all of shape (symbols, subcarriers).

    Each element's own pull on the fit is taken out again, so that Y − H ⊙ X is not flattered.
    """
    used = np.count_nonzero(sent)
    if used == 0:
        return np.zeros_like(received)
    weights = wiener_weights(sent, snr=_WEIGHTS_SNR)
    weights *= used / float((weights * sent).real.sum(dtype=float))
    ramp = _strongest_path(received * weights)
    received = received * ramp.conj()

    kept = np.zeros(sent.shape, bool)
    kept[0, 0] = True
    # Noise alone passes this in one frame of fifty.
    factor = math.log(50 * sent.size)
    channel = np.full_like(received, (received * weights).sum() / used)
    update = weights * (received - sent * channel)
    floor = float(power(update).mean())
    for _ in range(_MAX_ROUNDS):
        cells = scipy.fft.fft2(channel + update, norm="ortho")
        kept |= power(cells) > factor * floor
        channel = scipy.fft.ifft2(cells * kept, norm="ortho")
        update = weights * (received - sent * channel)
        previous, floor = floor, float(power(update).mean())
        if floor >= 0.995 * previous:
            break
    # The path's two frequencies count as one more complex value.
    pull = min((np.count_nonzero(kept) + 1) / used, 0.4)
    return np.asarray((channel - update * (pull / (1 - pull))) * ramp)


def _strongest_path(estimate: ComplexArray) -> ComplexArray:
    """Return the strongest path's phase over the grid, with its frequencies between the cells."""
    (symbols, subcarriers), spectrum = estimate.shape, power(to_cells(to_cells(estimate), axis=0))
    in_time = steering(float(spectrum.max(axis=1).argmax()), symbols)
    for _ in range(2):
        in_band = steering(strongest_tone(in_time @ estimate)[0], subcarriers)
        in_time = steering(strongest_tone(estimate @ in_band)[0], symbols)
    return np.outer(in_time, in_band).conj()
