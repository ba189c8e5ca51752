"""Where in the cyclic prefix to lay the FFT window.

A window that begins a samples early (the advance, or margin) holds one whole symbol of each path
whose delay is from −a to P − a samples, where P is the length of the prefix. Of any other path it
also holds a part of the neighbouring symbol, which acts as noise.

There are two ways to choose a. Where the paths' delays are known, `intersymbol_interference`
predicts that noise for every a, and `shortest_advance` or `centred_advance` picks one. Where the
noise can be measured, `search_margin` tries a few.
"""

import math
from collections.abc import Callable

import numpy as np

from usrp_isac.support.arrays import RealArray

# A margin takes range from the far end of the prefix, so it must remove at least this share of
# the noise, which is 0.07 dB.
_LEAST_GAIN = 0.015
# The margins that are tried, as shares of the free prefix. Each costs a demodulation.
_TRIED_SHARES = (1 / 32, 1 / 8, 1 / 4, 1 / 2)
# A margin up to this share of the free prefix costs little range, and is meant for the ringing of
# the radio's filters. A longer one helps only against a path that arrives early.
_SHORT_SHARE = 1 / 8
# Interference under this share of the noise (0.04 dB) is no reason to move a receiver's window.
_HARMLESS_SHARE = 0.01
# A fall in the measured noise counts from this many standard deviations, which chance gives with
# a probability of 3e-5.
_SIGNIFICANT_SIGMAS = 4


def samples_outside_prefix(delays: RealArray, prefix: int) -> RealArray:
    """Return how many samples of a neighbouring symbol each path puts into the FFT window.

    That is −τ for an early path, τ − P for a late one, and zero for 0 ≤ τ ≤ P.

    Args:
        delays: Each path's delay τ in samples, plus the window's advance.
        prefix: The length P of the cyclic prefix, in samples.
    """
    return np.asarray(np.maximum(-delays, delays - prefix).clip(min=0))


def interference_share(outside: RealArray, fft_size: int) -> RealArray:
    """Return the share of a path's power that becomes interference, 1 − (1 − u)² = u·(2 − u).

    With a share u of the FFT window filled by the neighbouring symbol, the wanted symbol keeps the
    amplitude 1 − u. The neighbour adds the power u as inter-symbol interference (ISI), and the cut
    symbol leaks u·(1 − u) between the subcarriers as inter-carrier interference (ICI). It is
    assumed that the symbols are independent and fill the band.

    Args:
        outside: The samples u·N by which each path lies outside the cyclic prefix, at most N.
        fft_size: The length N of the window.
    """
    share = outside / fft_size
    return np.asarray(share * (2 - share))


def intersymbol_interference(profile: RealArray, prefix: int) -> RealArray:
    """Return the interference for a window that begins 0, 1, … `prefix` samples early.

    For an advance a it is Σ p(τ)·s(τ + a), where p is the power delay profile and s is the
    `interference_share` of a path at that delay.

    Args:
        profile: The paths' power at each delay in samples, shape (fft_size,). It is in the order
            of an FFT's output, so its second half holds the negative delays.
        prefix: The length of the cyclic prefix, in samples.

    Returns:
        Powers in the profile's unit, shape (prefix + 1,).
    """
    fft_size = len(profile)
    powers = np.fft.fftshift(profile).astype(float)
    delays = np.arange(fft_size + prefix, dtype=float) - fft_size // 2
    shares = interference_share(samples_outside_prefix(delays, prefix), fft_size)
    # A direct sum, unlike one by FFT, is exactly zero for every advance that holds all the paths.
    return np.correlate(shares, powers, mode="valid")


def shortest_advance(profile: RealArray, prefix: int, *, room: int) -> int:
    """Return the shortest of the advances that give the least inter-symbol interference.

    This suits a radar, for which each sample of advance takes range from the end of the prefix.

    Args:
        profile: The power delay profile, as `intersymbol_interference` takes it.
        prefix: The length of the cyclic prefix, in samples.
        room: The longest advance that is possible, in samples.
    """
    return int(intersymbol_interference(profile, prefix)[: room + 1].argmin())


def centred_advance(profile: RealArray, prefix: int, *, current: int, noise: float) -> int:
    """Return the middle one of the advances whose interference is harmlessly near the least.

    This suits a data receiver, whose paths may drift either way. The current advance is kept if
    it is one of those, since a change costs another demodulation.

    Args:
        profile: The power delay profile, as `intersymbol_interference` takes it.
        prefix: The length of the cyclic prefix, in samples.
        current: The advance in use, in samples.
        noise: The noise power in a resource element, in the profile's unit.
    """
    interference = intersymbol_interference(profile, prefix)
    harmless = np.flatnonzero(interference - interference.min() <= _HARMLESS_SHARE * noise)
    return current if current in harmless else int(harmless[len(harmless) // 2])


def search_margin(
    noise_at: Callable[[int], float],
    *,
    current: int,
    room: int,
    fft_size: int,
    elements: float,
    noise: float,
    echo: float,
    early_interference: float,
) -> int:
    """Return how many samples early to begin the FFT window, so that the least noise is measured.

    A radio's filters ring before each path, so the next symbol of a path near zero delay reaches
    into a window that ends with the symbol. A margin avoids that, but takes as much from the far
    end of the prefix. So a few margins are tried, shortest first, and a longer one is taken only
    if it lowers the noise. None is tried if the most that it could gain is negligible.

    The three powers are per resource element, and measured with the current margin. For several
    receive channels, give their sums.

    Args:
        noise_at: Measures the noise power with a margin in samples, always on the same frames.
        current: The margin in use, which is returned if no search is worthwhile.
        room: The longest possible margin: the prefix, less any advance that is already applied.
        fft_size: The length of the window, in samples.
        elements: The number of resource elements over which `noise_at` averages.
        noise: The power of the noise, including all interference.
        echo: The power of all paths together.
        early_interference: The part of the noise that comes from paths at negative delays.
    """
    # At worst, the ringing before a path turns the power of half a sample into interference.
    ringing = echo / (2 * fft_size)
    if room < 1 or ringing + early_interference < _LEAST_GAIN * noise:
        return current

    short = room * _SHORT_SHARE
    best_margin = 0
    least_noise = noise_at(0)
    for margin in sorted({math.ceil(room * share) for share in _TRIED_SHARES}):
        if best_margin > 0 and margin <= math.ceil(short):
            # Once a margin is needed, any gain from another short one is taken, because the noise
            # of a wandering leak can hide how large that gain is.
            needed_gain = 0.0
        else:
            # The margin exchanges margin / N of the samples for others, so two measurements of
            # the same noise differ by this relative standard deviation.
            deviation = math.sqrt(2 * margin / fft_size / elements)
            needed_gain = max(_LEAST_GAIN, _SIGNIFICANT_SIGMAS * deviation)
        measured = noise_at(margin)
        if measured < least_noise * (1 - needed_gain):
            best_margin = margin
            least_noise = measured
        elif margin >= short and early_interference == 0:
            break
    return best_margin
