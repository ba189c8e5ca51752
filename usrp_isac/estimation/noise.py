"""The noise floor of a power map, and thresholds over it.

The power of complex Gaussian noise in a cell is exponentially distributed. The mean of L
independent looks at it has a gamma distribution of shape L.
"""

import numpy as np
from scipy.special import gammainccinv

from usrp_isac.support.arrays import RealArray


def noise_floor(power_map: RealArray, *, looks: float) -> float:
    """Return the mean power of a map's noise, from its median, which a few targets hardly move.

    The median is divided by that of a gamma distribution of unit mean, which is ln 2 for one look.

    Args:
        power_map: Linear powers, of any shape. Most cells must hold only noise.
        looks: How many independent looks were averaged in each cell.
    """
    # One partition finds both middle cells, which is quicker than `np.median`.
    cells = power_map.astype(np.float32).ravel("K")
    middle = cells.size // 2
    cells.partition(middle)
    lower = float(cells[: (cells.size + 1) // 2].max())
    median = (lower + float(cells[middle])) / 2
    return median / noise_ceiling(looks, 1, 0.5)


def geometric_floor(powers: RealArray, axis: int | tuple[int, ...]) -> RealArray:
    """Return the mean power of noise as exp(mean(ln P) + γ), which a few strong cells hardly move.

    The mean logarithm of an exponential variable lies Euler's constant γ under the logarithm of
    its mean. Unlike a median, this needs no sorting, but it holds only for a single look.

    Args:
        powers: The linear powers P.
        axis: The axes over which to estimate, which the result lacks.
    """
    mean_log = np.log(powers + np.finfo(powers.dtype).tiny).mean(axis=axis)
    return np.asarray(np.exp(mean_log.astype(float) + np.euler_gamma))


def noise_ceiling(looks: float, cells: int, probability: float = 1e-5) -> float:
    """Return the threshold, as a multiple of the noise floor, for a false-alarm probability.

    It is the T for which Q(L, L·T) = probability / cells, where Q is the regularised upper
    incomplete gamma function. For one look, that is T = ln(cells / probability).

    Args:
        looks: How many independent looks L were averaged in each cell.
        cells: How many cells are tested.
        probability: The probability that noise exceeds the threshold in any of them.
    """
    return float(gammainccinv(looks, probability / cells) / looks)
