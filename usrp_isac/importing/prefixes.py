"""Blind tests of OFDM samples by their cyclic prefix, which need none of the sent symbols.

The prefix is a copy of the symbol's end. So within it r[n] = r[n + N], where N is `fft_size`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, IntArray, power

# The mean of n independent products of noise has an rms of 1/√n, and passes five times that with
# a probability of exp(−25).
_SIGNIFICANT_RMS = 5
# A wrong sample rate is looked for up to this factor either way.
_MAX_RATE_RATIO = 4
# Noise passes six times the median of its magnitudes with a probability of 2⁻³⁶.
_CLEAR_OVER_MEDIAN = 6
# A lag is preferred to the configured one only if it correlates this much better.
_CLEAR_OVER_FFT_SIZE = 2


class PrefixAutocorrelation(NamedTuple):
    """What the autocorrelation of some samples says of their symbols' length.

    Attributes:
        at_fft_size: The normalised autocorrelation at a lag of `fft_size`, less its median over
            all lags. For a clean signal it is about the prefix's share of a symbol.
        better_lag: Another lag at which it is clearly higher, if there is one. That is the FFT
            size at the samples' real rate.
    """

    at_fft_size: float
    better_lag: int | None


@functools.lru_cache(maxsize=4)
def prefix_indices(waveform: Waveform) -> IntArray:
    """Return the indices of all the samples in a frame that belong to a cyclic prefix."""
    prefixes = zip(waveform.body_starts, waveform.prefixes, strict=True)
    return np.concatenate([np.arange(stop - length, stop) for stop, length in prefixes])


def prefix_mismatch(frame: ComplexArray, waveform: Waveform) -> float:
    """Return Σ|p − e|² / Σ|p + e|², over a frame's prefixes p and its symbols' ends e.

    It is 0 if each prefix is a copy of its symbol's end, and about 1 if the two are unrelated.

    Args:
        frame: Time samples that begin with the frame, shape (frame_samples,).
        waveform: The numerology.
    """
    indices = prefix_indices(waveform)
    prefixes = frame[indices].astype(complex)
    ends = frame[indices + waveform.fft_size]
    return float(power(prefixes - ends).sum() / max(power(prefixes + ends).sum(), 1e-300))


def ofdm_share(frame: ComplexArray, waveform: Waveform) -> float:
    """Return the share of a frame's power that is OFDM of this numerology, whatever its symbols.

    This is the cyclic-prefix correlator. The products r[n + N]·r*[n] are averaged over the symbols
    and summed in a sliding window as long as the prefix. The peak, divided by the mean power, is
    S / (S + N) for a signal S in noise N. The result is 0 if noise alone could give that peak.

    Args:
        frame: Time samples at any symbol timing, shape (frame_samples,).
        waveform: The numerology.
    """
    period = waveform.symbol_samples
    prefix = waveform.shortest_prefix
    # The last symbol has no samples a whole symbol after it.
    starts = waveform.body_starts[:-1] - prefix
    samples = frame.astype(complex)
    if not (prefix and len(starts) and samples.any()):
        return 0.0

    products = samples[waveform.fft_size :] * samples[: -waveform.fft_size].conj()
    folded = np.lib.stride_tricks.sliding_window_view(products, period)[starts].mean(axis=0)
    # A tone correlates at every timing and OFDM only in the prefix, so the mean is removed.
    folded = (folded - folded.mean()) / (1 - prefix / period)
    cumulative = np.cumsum(np.concatenate([folded, folded[:prefix]]))
    window_sums = cumulative[prefix:] - cumulative[:-prefix]
    share = np.abs(window_sums).max() / prefix / power(samples).mean()

    # Oversampling makes neighbouring products alike.
    independent_products = len(starts) * prefix * waveform.subcarriers / waveform.fft_size
    return float(share) if share > _SIGNIFICANT_RMS / math.sqrt(independent_products) else 0.0


def prefix_autocorrelation(samples: ComplexArray, waveform: Waveform) -> PrefixAutocorrelation:
    """Estimate the FFT size of OFDM samples from the peak that the prefix gives |Σ r[n + l]·r*[n]|.

    Args:
        samples: Time samples of many symbols, at any timing, shape (samples,).
        waveform: The numerology that they are expected to have.
    """
    fft_size = waveform.fft_size
    shortest_lag = fft_size // _MAX_RATE_RATIO
    longest_lag = fft_size * _MAX_RATE_RATIO
    centred = samples.astype(complex) - samples.mean()
    # The padding keeps the circular correlation from wrapping at the lags of interest.
    spectrum = power(scipy.fft.fft(centred, scipy.fft.next_fast_len(len(samples) + longest_lag)))
    correlation = np.abs(scipy.fft.ifft(spectrum))[: min(longest_lag + 1, len(samples) // 2)]
    if not (waveform.shortest_prefix and len(correlation) > fft_size and correlation[0]):
        return PrefixAutocorrelation(0.0, None)

    median = np.median(correlation)
    best_lag = shortest_lag + int(correlation[shortest_lag:].argmax())
    threshold = max(_CLEAR_OVER_MEDIAN * median, _CLEAR_OVER_FFT_SIZE * correlation[fft_size])
    return PrefixAutocorrelation(
        at_fft_size=float((correlation[fft_size] - median) / correlation[0]),
        better_lag=best_lag if correlation[best_lag] > threshold else None,
    )
