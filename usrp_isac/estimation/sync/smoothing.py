"""A regression spline through noisy measurements, with as much detail as they justify."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from usrp_isac.support.arrays import RealArray

# This bounds the time of a fit, and the size of the track that a capture stores.
_MAX_COEFFICIENTS = 1024
# The factor γ on the coefficients in the score. Plain cross-validation, at 1, often follows noise.
_COEFFICIENT_PENALTY = 1.5
# Each spline that is tried has this many times the coefficients of the last.
_SIZE_GROWTH = 1.25
_MAX_DEGREE = 3


@dataclass(frozen=True)
class Curve:
    """A curve that was fitted to weighted measurements. Call it with times to get its values.

    Attributes:
        function: Returns its values at an array of times.
        size: How many coefficients were fitted: 1 for a given slope, 2 for a straight line, and
            more for a spline.
        slope: The slope of the least-squares straight line, or the given one.
        variance: The variance about the curve of a measurement of unit weight.
        spread: Σ w·(t − mean t)². The variance of the slope is `variance / spread`.
    """

    function: Callable[[RealArray], RealArray]
    size: int
    slope: float
    variance: float
    spread: float

    def __call__(self, times: ArrayLike) -> RealArray:
        """Return the curve's values at some times."""
        return np.asarray(self.function(np.asarray(times, float)))


def smooth(
    times: RealArray,
    weights: RealArray,
    values: RealArray,
    *,
    slope: float = 0.0,
    max_size: int = _MAX_COEFFICIENTS,
) -> Curve:
    """Return the least-squares line or spline that generalised cross-validation (GCV) prefers.

    That is the one with the least score Σ w·residual² / (n − γ·p)², for n measurements and p
    coefficients. A spline has at most n/2 coefficients, and equally many measurements between
    each two knots.

    Args:
        times: The times t, ascending, shape (n,).
        weights: The weights w, in proportion to each value's inverse variance.
        values: The measurements.
        slope: The slope to assume if there is only one measurement, or one coefficient.
        max_size: The most coefficients to fit.
    """
    from scipy.interpolate import make_lsq_spline

    count = len(times)
    mean_time = np.average(times, weights=weights)
    mean_value = np.average(values, weights=weights)
    elapsed = times - mean_time
    spread = float(weights @ elapsed**2) if count > 1 else 0.0
    best_size = min(count, max_size, 2)
    if best_size == 2:
        slope = float(weights * elapsed @ (values - mean_value)) / spread

    def score(misfit: float, size: int) -> float:
        return misfit / (count - _COEFFICIENT_PENALTY * size) ** 2

    # The splines are fitted to what the line leaves, which keeps their numbers small.
    detrended = values - mean_value - slope * elapsed
    best_spline: Callable[[RealArray], RealArray] = np.zeros_like
    best_misfit = float(weights @ detrended**2)
    size = 3
    while size <= min(max_size, count // 2):
        degree = min(size - 1, _MAX_DEGREE)
        breaks = np.interp(np.linspace(0, count - 1, size - degree + 1), range(count), elapsed)
        knots = np.pad(breaks, degree, mode="edge")
        spline = make_lsq_spline(elapsed, detrended, knots, degree, np.sqrt(weights))
        misfit = float(weights @ (detrended - spline(elapsed)) ** 2)
        if score(misfit, size) < score(best_misfit, best_size):
            best_spline = spline
            best_misfit = misfit
            best_size = size
        size = math.ceil(_SIZE_GROWTH * size)

    return Curve(
        function=lambda at: mean_value + slope * (at - mean_time) + best_spline(at - mean_time),
        size=best_size,
        slope=slope,
        variance=best_misfit / max(count - best_size, 1),
        spread=spread,
    )
