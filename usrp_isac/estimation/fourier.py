"""Complex exponentials in a series: a delay across subcarriers, or a Doppler shift across symbols.

A delay and a receding target both turn the phase backwards. So the series exp(−j2π·c·n/N) is said
to lie at c cells, and every transform to range or velocity is an inverse DFT.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray


def steering(cells: float | RealArray, size: int) -> ComplexArray:
    """Return the steering vector exp(j2π·c·n/N), which sums a tone at c cells in phase.

    Args:
        cells: The positions c, of any shape. The result has the shape (..., N).
        size: The length N of the series.
    """
    cycles = np.multiply.outer(cells, np.arange(size) / size)
    return np.exp(2j * np.pi * cycles).astype(np.complex64)


def to_cells(
    series: ComplexArray | RealArray,
    size: int | None = None,
    axis: int = -1,
    *,
    overwrite: bool = False,
) -> ComplexArray:
    """Return the unscaled inverse DFT, Σ x[n]·exp(j2π·p·n/size) for p = 0 … size − 1.

    Args:
        series: The values x.
        size: The transform's length, to which x is padded with zeros; by default that of x.
        axis: The axis along which n counts.
        overwrite: Whether the result may take over the memory of x.
    """
    return np.asarray(scipy.fft.ifft(series, size, axis, norm="forward", overwrite_x=overwrite))


def band_taper(used: BoolArray, window: Callable[[int], RealArray]) -> RealArray:
    """Return a window that spans the first used subcarrier to the last, and is zero outside.

    Args:
        used: Which subcarriers carry a signal, shape (subcarriers,).
        window: Returns a window of a given length, as `np.hanning` does.
    """
    first, last = np.flatnonzero(used)[[0, -1]]
    # numpy's windows end in zeros, which would waste the two outer subcarriers.
    weights = window(last - first + 3)[1:-1]
    return np.pad(weights, (first, len(used) - 1 - last))
