"""Finding a known preamble in samples, at an unknown time and carrier frequency offset (CFO)."""

import math

import numpy as np
import scipy.fft

from usrp_isac.estimation.sync.offsets import Offsets
from usrp_isac.support.arrays import ComplexArray, power, running_energy

# Over the correlation's mean. Noise passes it about once in ten million trials.
_THRESHOLD = 19.0


def find_preambles(
    samples: ComplexArray, preamble: ComplexArray, *, sample_rate_hz: float, max_offset_hz: float
) -> list[Offsets]:
    """Return where the preamble's strongest path seems to begin, and its CFO, earliest first.

    The samples are correlated with the preamble at each of a row of CFOs, a half of its
    frequency resolution apart. The power is taken over that of the samples beneath the preamble,
    so that neither the level nor a burst of interference matters.
    """
    length, count = len(preamble), len(samples) - len(preamble)
    samples = samples - samples.mean()
    energy = running_energy(samples, length)
    if count < 1 or energy.max() <= 0:
        return []
    scale = 1 / ((energy + 1e-6 * energy.max()) * power(preamble).sum() / length)
    scale = (scale * energy.max()).astype(np.float32)

    size = scipy.fft.next_fast_len(len(samples))
    spectrum = scipy.fft.fft(samples / math.sqrt(energy.max()), size)
    template = scipy.fft.fft(preamble, size).conj()
    step = max(size // (2 * length), 1)
    reach = min(math.ceil(max_offset_hz / sample_rate_hz * size / step), length)
    best, shifts = np.zeros(count, np.float32), np.zeros(count, int)
    for shift in range(-reach * step, reach * step + 1, step):
        level = power(scipy.fft.ifft(np.roll(spectrum, -shift) * template)[: count + 1]) * scale
        # A narrow band raises the mean above 1. A path between samples shows in two of them.
        level = (level[:-1] + level[1:]) / max(level.mean(where=energy > 1e-6 * energy.max()), 1)
        shifts[level > best] = shift
        np.maximum(best, level, out=best)

    # A prefix repeats its symbol's end, so a peak has lesser ones within a preamble either way.
    found = []
    while best[peak := int(best.argmax())] > _THRESHOLD:
        found.append(Offsets(peak + 0.5, float(shifts[peak] / size * sample_rate_hz)))
        best[max(peak - length, 0) : peak + length] = 0
    return sorted(found, key=lambda offsets: offsets.delay_samples)
