"""Finding a complex exponential in a series: a delay across subcarriers, or a Doppler shift.

A delay and a receding target both turn the phase backwards, so exp(−j2π·c·n/N) is said to lie at
c cells, and every transform to range or velocity is an inverse DFT.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft

from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

OVERSAMPLING = 16


def steering(cells: float | RealArray, size: int) -> ComplexArray:
    """Return the weights exp(j2π·c·n/N) that add up a tone at c cells, shape (..., size)."""
    return np.exp(2j * np.pi * np.multiply.outer(cells, np.arange(size) / size)).astype("c8")


def to_cells(
    series: ComplexArray | RealArray, size: int | None = None, axis: int = -1, spoil: bool = False
) -> ComplexArray:
    """Return Σ x[n]·exp(j2π·p·n/size) for each cell p. `spoil` lets it reuse the input's memory."""
    return np.asarray(scipy.fft.ifft(series, size, axis, norm="forward", overwrite_x=spoil))


def band_taper(used: BoolArray, window: Callable[[int], RealArray]) -> RealArray:
    """Return a window such as `np.hanning` from the first used subcarrier to the last, else 0."""
    first, last = np.flatnonzero(used)[[0, -1]]
    # numpy's windows end in zeros, which would waste the two outer subcarriers.
    return np.pad(window(last - first + 3)[1:-1], (first, len(used) - 1 - last))


def strongest_tone(
    series: ComplexArray, *, near: int = 0, reach: float = math.inf
) -> tuple[float, float]:
    """Return the position in cells and the power of the peak in the rows' summed periodograms.

    Args:
        series: One series, or one in each row.
        near: The cell around which to search.
        reach: How far from it, in cells; by default all round.
    """
    size = series.shape[-1]
    # Two points a cell fix a power spectrum, so only the rows' sum need be interpolated further.
    coarse = power(to_cells(series.reshape(-1, size).astype(complex), 2 * size)).sum(axis=0)
    lags = scipy.fft.rfft(coarse, norm="forward")[:size]
    spectrum = np.abs(scipy.fft.irfft(lags, OVERSAMPLING * size, norm="forward"))
    if size == 1:
        return 0.0, float(spectrum[0])
    most = round(min(reach, size / 2) * OVERSAMPLING)
    steps = np.arange(-most, most + 1)
    levels = spectrum.take(near * OVERSAMPLING + steps, mode="wrap")
    best = near * OVERSAMPLING + int(steps[levels.argmax()])
    return peak_position(spectrum, best) / OVERSAMPLING, float(levels.max())


def peak_position(spectrum: RealArray, index: int) -> float:
    """Return where, within half a bin of `index`, an oversampled circular power spectrum peaks."""
    left, middle, right = np.sqrt(spectrum.take(index + np.arange(-1, 2), mode="wrap"), dtype=float)
    curvature = left - 2 * middle + right
    if curvature >= 0:
        return float(index)
    return index + float(np.clip((left - right) / (2 * curvature), -0.5, 0.5))
