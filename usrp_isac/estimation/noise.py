"""The noise floor of a power map. A cell that is the mean of L looks is gamma distributed."""

import numpy as np
from scipy.special import gammainccinv

from usrp_isac.support.arrays import RealArray


def noise_floor(power_map: RealArray, *, looks: float) -> float:
    """Return the floor's mean power (the pedestal), from the median, which targets hardly move."""
    # One partition finds both middle cells, which is quicker than `np.median`.
    cells, middle = power_map.astype(np.float32).ravel("K"), power_map.size // 2
    cells.partition(middle)
    median = (float(cells[: (cells.size + 1) // 2].max()) + float(cells[middle])) / 2
    return median / noise_ceiling(looks, 1, 0.5)


def geometric_floor(powers: RealArray, axis: int | tuple[int, ...]) -> RealArray:
    """Return a single look's floor from the mean logarithm, which few strong cells hardly move."""
    logs = np.log(powers + np.finfo(powers.dtype).tiny).mean(axis=axis)
    # An exponential variable's mean logarithm lies Euler's constant under that of its mean.
    return np.asarray(np.exp(logs.astype(float) + np.euler_gamma))


def noise_ceiling(looks: float, cells: int, probability: float = 1e-5) -> float:
    """Return the power, over the noise floor, that any of the cells exceeds with a probability."""
    return float(gammainccinv(looks, probability / cells) / looks)
