"""The communication channel of one frame, estimated with the symbols that were sent.

A channel is a few paths, so it is sparse in delay and Doppler. The strongest path is first turned
onto a cell, and then only the cells that stand out of the noise are kept. So few values are fitted
that the estimate holds almost none of the noise, however short the frame.
"""

import math

import numpy as np
import scipy.fft

from usrp_isac import kernel
from usrp_isac.estimation.fourier import steering
from usrp_isac.estimation.peaks import strongest_path
from usrp_isac.ofdm.symbols import Symbols
from usrp_isac.support.arrays import BoolArray, ComplexArray, energy

_MAX_ROUNDS = 12
# Weights between MF's and RF's, even enough for the rounds to converge on any constellation.
_WEIGHTS_SNR = 3.0


def estimate_channel(sent: Symbols, received: ComplexArray) -> ComplexArray:
    """Return H in Y = H ⊙ X + Z, all of shape (symbols, subcarriers).

    Each element's own pull on the fit is taken out again, so that Y − H ⊙ X is not flattered.
    """
    gains = sent.gains("wf", _WEIGHTS_SNR)
    if (used := np.count_nonzero(gains > 0)) == 0:
        return np.zeros_like(received)
    scale = used / float(gains.sum())
    estimate = sent.channel_estimate(received, "wf", _WEIGHTS_SNR)
    gains = (gains * scale).astype(estimate.dtype)
    in_time, in_band = _strongest_path(estimate)
    estimate *= in_band * np.float32(scale)
    estimate *= in_time[:, None]

    kept = np.zeros(received.shape, bool)
    kept[0, 0] = True
    # Noise alone passes this in one frame of fifty.
    factor = math.log(50 * received.size)
    channel = estimate.sum() / np.float32(used)
    update = estimate - gains * channel
    floor = energy(update) / received.size
    for _ in range(_MAX_ROUNDS):
        cells = kernel.dft2(np.add(channel, update, out=update))
        kept |= np.abs(cells) > math.sqrt(factor * floor)
        channel = _from_cells(cells, kept)
        np.subtract(estimate, np.multiply(gains, channel, out=update), out=update)
        previous, floor = floor, energy(update) / received.size
        if floor >= 0.995 * previous:
            break
    # The path's two frequencies count as one more complex value.
    pull = min((np.count_nonzero(kept) + 1) / used, 0.4)
    update *= np.float32(-pull / (1 - pull))
    update += channel
    update *= in_band.conj()
    update *= in_time.conj()[:, None]
    return np.asarray(update)


def _from_cells(cells: ComplexArray, kept: BoolArray) -> ComplexArray:
    """Return the inverse 2-D DFT of the kept cells, which lie in few rows; it may be one row."""
    rows = np.flatnonzero(kept.any(axis=1))
    bands = scipy.fft.ifft(cells[rows] * kept[rows], norm="ortho") / np.float32(len(cells) ** 0.5)
    return np.asarray(steering(rows.astype(float), len(cells)).T @ bands if rows.any() else bands)


def _strongest_path(estimate: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return the weights, over the symbols and the band, that turn the strongest path to cell 0."""
    symbols, subcarriers = estimate.shape
    # Cells count along the inverse DFT.
    row = float(-(np.abs(kernel.dft2(estimate)).argmax() // subcarriers) % symbols)
    peak = strongest_path(estimate[None], velocity=row)
    return steering(peak.velocity, symbols), steering(peak.range, subcarriers)
