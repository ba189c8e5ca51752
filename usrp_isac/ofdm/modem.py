"""Resource grids to time samples and back.

Both transforms are unitary, so white noise has the same power in a sample as in a resource element.
"""

import numpy as np
import scipy.fft

from usrp_isac.arrays import ComplexArray
from usrp_isac.ofdm.waveform import Waveform


def modulate(grid: ComplexArray, waveform: Waveform) -> ComplexArray:
    """Return the samples of one frame, from its grid of shape (symbols, subcarriers)."""
    spectrum = np.zeros((waveform.symbols, waveform.fft_size), np.complex64)
    for in_band, in_fft in _sidebands(waveform):
        spectrum[:, in_fft] = grid[:, in_band]
    body = scipy.fft.ifft(spectrum, norm="ortho", overwrite_x=True)
    prefix = body[:, waveform.fft_size - waveform.cyclic_prefix :]
    return np.concatenate([prefix, body], axis=1).ravel()


def demodulate(samples: ComplexArray, waveform: Waveform) -> ComplexArray:
    """Return the grid of shape (symbols, subcarriers), from the samples of one frame."""
    body = samples.reshape(waveform.symbols, -1)[:, waveform.cyclic_prefix :]
    spectrum = scipy.fft.fft(body, norm="ortho")
    return np.concatenate([spectrum[:, in_fft] for _, in_fft in _sidebands(waveform)], axis=1)


def _sidebands(waveform: Waveform) -> list[tuple[slice, slice]]:
    """Return where the subcarriers below the carrier, then the rest, lie in band and in FFT."""
    first, size = int(waveform.band[0]), waveform.fft_size
    end = first + waveform.subcarriers
    split = min(max(0, first), end)
    return [
        (slice(0, split - first), slice(size + first, size + split)),
        (slice(split - first, end - first), slice(split, end)),
    ]
