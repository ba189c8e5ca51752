"""Where in the cyclic prefix to lay the FFT window, given the paths' delays."""

import numpy as np

from usrp_isac.support.arrays import RealArray


def intersymbol_interference(profile: RealArray, prefix: int) -> RealArray:
    """Return the interference for a window that begins 0, 1, … `prefix` samples early.

    A path that lies d samples outside the prefix spoils about 2d / N of its own power.

    Args:
        profile: The paths' power at each delay in samples, circular over the N of the FFT.
        prefix: The samples in the cyclic prefix.
    """
    size = len(profile)
    powers, lags = np.roll(profile, size // 2), np.arange(size) - size // 2
    # Summing twice weights each path with its distance.
    early = np.pad(powers.cumsum().cumsum(), (1, 0))
    late = np.pad(powers[::-1].cumsum().cumsum()[::-1], (0, 1))
    advances = np.arange(prefix + 1)
    outside = np.interp(-advances, [*lags, lags[-1] + 1], early)
    outside += np.interp(prefix - advances, [lags[0] - 1, *lags], late)
    return np.asarray(2 * outside / size)
