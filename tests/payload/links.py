"""A radio link written from the physics, for samples that any transmitter made."""

import numpy as np
from scipy.signal import czt

from tests import physics
from usrp_isac import Waveform

MEDIUM = Waveform(
    fft_size=256, subcarriers=240, null_subcarriers=(0,), cyclic_prefix=64, symbols=50
)


def grids_of(samples, waveform):
    """The symbols in whole frames of samples, shape (frames × symbols, subcarriers)."""
    bodies = samples.reshape(-1, waveform.fft_size + waveform.cyclic_prefix)[
        :, -waveform.fft_size :
    ]
    return np.fft.fft(bodies, norm="ortho")[:, physics.subcarrier_indices(waveform)]


def resampled(grids, waveform, first, step, count):
    """As physics.ofdm_at, at the times first + step · n; a chirp-z transform sums the tones."""
    size, prefix = waveform.fft_size, waveform.cyclic_prefix
    k = physics.subcarrier_indices(waveform)
    edges = np.ceil((np.arange(len(grids) + 1) * (size + prefix) - first) / step).astype(int)
    within = first + step * edges[:-1] - np.arange(len(grids)) * (size + prefix) - prefix
    n = np.arange(np.diff(edges).max())
    turned = grids * np.exp(2j * np.pi * np.outer(within, k) / size)
    symbols = czt(turned, len(n), np.exp(2j * np.pi * step / size))
    symbols *= np.exp(2j * np.pi * k[0] * step * n / size) / np.sqrt(size)
    samples = np.zeros(max(count, edges[-1]), complex)
    samples[edges[0] : edges[-1]] = symbols[n < np.diff(edges)[:, None]]
    return samples[:count]


def over_the_air(
    samples, waveform, *, snr_db, ppm=0.0, start=777.3, paths=((1, 0, 0),), tail=500, seed=0
):
    """What a second radio records, when the sender's one crystal is faster by `ppm`.

    A path is (amplitude, delay in samples, Doppler shift in Hz). The SNR is that of all paths
    together, on each used element.
    """
    grids, ratio = grids_of(samples, waveform), 1 + ppm * 1e-6
    count = int(start + len(samples) / ratio) + tail
    seconds, received = np.arange(count) / waveform.sample_rate_hz, 0
    for amplitude, delay, doppler_hz in paths:
        shift_hz = waveform.carrier_hz * (ratio - 1) + doppler_hz
        path = resampled(grids, waveform, -(start + delay) * ratio, ratio, count)
        received = received + amplitude * path * np.exp(2j * np.pi * shift_hz * seconds + 1j)
    used = waveform.subcarriers - len(waveform.null_subcarriers)
    signal = np.sum(np.abs(grids) ** 2) / len(grids) / used * sum(abs(p[0]) ** 2 for p in paths)
    noise = physics.noise(count, signal / 10 ** (snr_db / 10), np.random.default_rng(seed))
    return (received + noise).astype(np.complex64)
