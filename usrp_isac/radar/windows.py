"""The tapers that trade resolution for low sidelobes."""

import functools

import numpy as np

from usrp_isac.errors import require
from usrp_isac.support.arrays import RealArray

# Each is a sum of cosines. Importing scipy.signal for them would take longer than a whole job.
_COSINES = {
    "none": (1.0,),
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
    "blackmanharris": (0.35875, 0.48829, 0.14128, 0.01168),
}
WINDOWS = tuple(_COSINES)
# From a path to the first null of its response.
MAIN_LOBE_CELLS = {name: len(terms) for name, terms in _COSINES.items()}


def window_weights(name: str, size: int) -> RealArray:
    """Return a window, sampled at the middles of its intervals: symmetric, and nowhere zero."""
    require(name in WINDOWS, f"there is no window {name!r}; use one of {', '.join(WINDOWS)}")
    angles = 2 * np.pi * ((np.arange(size) + 0.5) / size - 0.5)
    return np.asarray(np.cos(np.outer(angles, np.arange(len(_COSINES[name])))) @ _COSINES[name])


def unit_window(name: str, size: int) -> RealArray:
    """Return a window of unit energy, which leaves white noise at its power."""
    weights = window_weights(name, size)
    return weights / np.linalg.norm(weights)


def noise_correlation(name: str) -> RealArray:
    """Return the correlation of noise powers in cells that are 0, 1, 2… apart."""
    correlation = np.abs(np.fft.rfft(window_weights(name, 64) ** 2)) ** 2
    return np.asarray(correlation / correlation[0])


@functools.cache
def independent_spacing(name: str) -> int:
    """Return how many cells apart a window leaves noise powers correlated by under 3 %."""
    return int(np.argmax(noise_correlation(name) < 0.03))
