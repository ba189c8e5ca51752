"""What the cyclic prefix tells of samples, without knowing their symbols."""

import functools
import math

import numpy as np
import scipy.fft

from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, IntArray, power


@functools.lru_cache(maxsize=4)
def prefix_places(waveform: Waveform) -> IntArray:
    """Return the samples of a frame that belong to a prefix."""
    ends = zip(waveform.body_starts, waveform.prefixes, strict=True)
    return np.concatenate([np.arange(end - length, end) for end, length in ends])


def prefix_misfit(frame: ComplexArray, waveform: Waveform) -> float:
    """Return 0 if a frame's prefixes are copies of its symbols' ends, and 1 if unrelated."""
    places = prefix_places(waveform)
    prefix, tail = frame[places].astype(complex), frame[places + waveform.fft_size]
    return float(power(prefix - tail).sum() / max(power(prefix + tail).sum(), 1e-300))


def ofdm_share(frame: ComplexArray, waveform: Waveform) -> float:
    """Return the share of a frame's power that has the waveform's prefix, or 0 if in doubt."""
    width, prefix = waveform.symbol_samples, waveform.shortest_prefix
    starts, samples = waveform.body_starts[:-1] - prefix, frame.astype(complex)
    if not (prefix and len(starts) and samples.any()):
        return 0.0
    products = samples[waveform.fft_size :] * samples[: -waveform.fft_size].conj()
    folded = np.lib.stride_tricks.sliding_window_view(products, width)[starts].mean(axis=0)
    # A tone is like itself everywhere, and an OFDM signal only in the prefix.
    folded = (folded - folded.mean()) / (1 - prefix / width)
    running = np.cumsum(np.concatenate([folded, folded[:prefix]]))
    share = np.abs(running[prefix:] - running[:-prefix]).max() / prefix / power(samples).mean()
    independent = len(starts) * prefix * waveform.subcarriers / waveform.fft_size
    return float(share) if share > 5 / math.sqrt(independent) else 0.0


def likeness(samples: ComplexArray, waveform: Waveform) -> tuple[float, int | None]:
    """Return the autocorrelation at `fft_size`, and another lag at which it is clearly higher."""
    size, centred = waveform.fft_size, samples.astype(complex) - samples.mean()
    spectrum = power(scipy.fft.fft(centred, scipy.fft.next_fast_len(len(samples) + 4 * size)))
    lags = np.abs(scipy.fft.ifft(spectrum))[: min(4 * size + 1, len(samples) // 2)]
    if not (waveform.shortest_prefix and len(lags) > size and lags[0]):
        return 0.0, None
    lag, usual = size // 4 + int(lags[size // 4 :].argmax()), np.median(lags)
    is_clear = lags[lag] > max(6 * usual, 2 * lags[size])
    return float((lags[size] - usual) / lags[0]), lag if is_clear else None
