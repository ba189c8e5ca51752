"""Windows: the tapers that give up resolution for low sidelobes."""

import functools

import numpy as np

from usrp_isac.errors import require
from usrp_isac.support.arrays import RealArray

# The coefficients a[i] of each cosine-sum window. scipy.signal has the same windows, but importing
# it would take longer than a whole job.
_COSINES = {
    "none": (1.0,),
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
    "blackmanharris": (0.35875, 0.48829, 0.14128, 0.01168),
}
WINDOWS = tuple(_COSINES)
# The distance from a path to the first null of its response: one cell for each cosine.
MAIN_LOBE_CELLS = {name: len(terms) for name, terms in _COSINES.items()}

# The means of a window's powers do not depend on its length, once that is well over its order.
_LONG_WINDOW = 64
# Noise powers that are correlated by less than this count as independent in a CFAR detector.
_INDEPENDENT_CORRELATION = 0.03


def window_weights(name: str, size: int) -> RealArray:
    """Return the window w[n] = Σ a[i]·cos(2π·i·x), where x = (n + ½)/size − ½.

    It is sampled at the middles of its intervals, so it is symmetric and no weight is zero.
    """
    require(name in WINDOWS, f"there is no window {name!r}; use one of {', '.join(WINDOWS)}")
    coefficients = _COSINES[name]
    angles = 2 * np.pi * ((np.arange(size) + 0.5) / size - 0.5)
    return np.asarray(np.cos(np.outer(angles, np.arange(len(coefficients)))) @ coefficients)


def unit_window(name: str, size: int) -> RealArray:
    """Return a window scaled to Σw² = 1, with which a DFT leaves white noise at its power."""
    weights = window_weights(name, size)
    return weights / np.linalg.norm(weights)


def window_moment(name: str, order: int) -> float:
    """Return the mean of a long window's weights, each raised to the power `order`.

    Moment 2 over the square of moment 1 is the equivalent noise bandwidth (ENBW) in cells.
    """
    return float(np.mean(window_weights(name, _LONG_WINDOW) ** order))


def noise_correlation(name: str) -> RealArray:
    """Return the correlation coefficient of white noise's powers in cells 0, 1, 2… apart.

    For cells d apart it is |Σ w²[n]·exp(−j2π·d·n/N)|² / (Σw²)².
    """
    correlation = np.abs(np.fft.rfft(window_weights(name, _LONG_WINDOW) ** 2)) ** 2
    return np.asarray(correlation / correlation[0])


@functools.cache
def independent_spacing(name: str) -> int:
    """Return how many cells apart the powers of noise are nearly independent under a window."""
    return int(np.argmax(noise_correlation(name) < _INDEPENDENT_CORRELATION))
