"""Finding every copy of a preamble, at unknown times and carrier frequency offsets (CFO)."""

import math

import numpy as np

from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.estimation.sync.ambiguity import CrossAmbiguity
from usrp_isac.estimation.sync.offsets import Offsets
from usrp_isac.support.arrays import ComplexArray, power

# The probability of a false alarm at one delay and CFO. Each costs an attempt to read a header.
_FALSE_ALARM = 1e-7


def find_preambles(
    samples: ComplexArray, preamble: ComplexArray, *, sample_rate_hz: float, max_offset_hz: float
) -> list[Offsets]:
    """Return the delay and the CFO of each preamble's strongest path, earliest first.

    They are the peaks of the normalised cross-ambiguity function that exceed a threshold of
    constant false-alarm rate. The delay is good to a sample, and the CFO to a quarter of the
    preamble's frequency resolution. Peaks within one preamble's length count as one.

    Args:
        samples: The received samples, from the first of which the delays count.
        preamble: The samples to look for.
        sample_rate_hz: The rate of both.
        max_offset_hz: How far to search the CFO on either side of zero.
    """
    length = len(preamble)
    delays = len(samples) - length
    if delays < 1 or not samples.any():
        return []
    ambiguity = CrossAmbiguity(preamble[None])
    step = 2 * ambiguity.shift_step
    steps = math.ceil(min(max_offset_hz / sample_rate_hz, 0.5) / step)

    best_level = np.zeros(delays, np.float32)
    best_shift = np.zeros(delays)
    for shift, coefficients in ambiguity.by_row(samples, step * np.arange(-steps, steps + 1)):
        similarity = power(coefficients[0])
        # Noise gives a mean of 1/length, or more if its band is narrow.
        measured_mean = float(similarity.sum()) / max(int(np.count_nonzero(similarity)), 1)
        floor = max(measured_mean, 1 / length)
        # A path between two samples shows in both, so each two neighbours are averaged.
        level = (similarity[:-1] + similarity[1:]) / (2 * floor)
        best_shift[level > best_level] = shift
        np.maximum(best_level, level, out=best_level)

    threshold = noise_ceiling(looks=2, cells=1, probability=_FALSE_ALARM)
    found = []
    while best_level[peak := int(best_level.argmax())] > threshold:
        found.append(Offsets(peak + 0.5, float(best_shift[peak] * sample_rate_hz)))
        # A prefix repeats its symbol's end, so a peak has lesser ones within a preamble of it.
        best_level[max(peak - length, 0) : peak + length] = 0
    return sorted(found, key=lambda offsets: offsets.delay_samples)
