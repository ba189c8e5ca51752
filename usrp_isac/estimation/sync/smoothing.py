"""A smooth curve through noisy measurements, with as much detail as they justify."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from usrp_isac.support.arrays import RealArray

MOST_COEFFICIENTS = 1024
# Plain cross-validation, at 1, often follows the noise.
_CAUTION = 1.5


@dataclass(frozen=True)
class Curve:
    """A fitted curve; call it with times.

    Attributes:
        function: Its values at times.
        size: How many coefficients were fitted: 1 for a given slope, 2 for a straight line.
        slope: That of the straight line, or the given one.
        variance: The scatter about it of a measurement of unit weight.
        spread: Σ w·(t − mean)², by which to divide that for the variance of the slope.
    """

    function: Callable[[RealArray], RealArray]
    size: int
    slope: float
    variance: float
    spread: float

    def __call__(self, times: ArrayLike) -> RealArray:
        """Return its values."""
        return np.asarray(self.function(np.asarray(times, float)))


def smooth(
    times: RealArray,
    weights: RealArray,
    values: RealArray,
    *,
    slope: float = 0.0,
    most: int = MOST_COEFFICIENTS,
) -> Curve:
    """Return the least-squares line or spline that generalised cross-validation prefers.

    That is the one of least Σ w·residual² / (n − γ·p)², for n measurements and p coefficients.

    Args:
        times: Ascending.
        weights: In proportion to each value's inverse variance.
        values: The measurements.
        slope: The slope to assume if there is one measurement, or one coefficient.
        most: The most coefficients to fit.
    """
    from scipy.interpolate import make_lsq_spline

    count, middle = len(times), np.average(times, weights=weights)
    elapsed, level = times - middle, np.average(values, weights=weights)
    spread, size = float(weights @ elapsed**2) * (count > 1), min(count, most, 2)
    if size == 2:
        slope = float(weights * elapsed @ (values - level)) / spread
    rest = values - level - slope * elapsed
    bend: Callable[[RealArray], RealArray] = np.zeros_like
    left, tried = float(weights @ rest**2), 3
    while tried <= min(most, count // 2):
        degree = min(tried - 1, 3)
        inner = np.interp(np.linspace(0, count - 1, tried - degree + 1), range(count), elapsed)
        knots = np.pad(inner, degree, mode="edge")
        spline = make_lsq_spline(elapsed, rest, knots, degree, np.sqrt(weights))
        misfit = float(weights @ (rest - spline(elapsed)) ** 2)
        if misfit / (count - _CAUTION * tried) ** 2 < left / (count - _CAUTION * size) ** 2:
            bend, left, size = spline, misfit, tried
        tried = math.ceil(1.25 * tried)
    return Curve(
        lambda at: level + slope * (at - middle) + bend(at - middle),
        *(size, slope, left / max(count - size, 1), spread),
    )
