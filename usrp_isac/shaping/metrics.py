"""The paper's closed forms, in terms of a filter's weights g and its response χ = x·g."""

from dataclasses import dataclass

import numpy as np

from usrp_isac.arrays import ComplexArray, RealArray, power
from usrp_isac.ofdm.filters import FILTERS


@dataclass(frozen=True)
class FilterMoments:
    """What a filter does to random symbols.

    Attributes:
        mean: E χ, the amplitude that adds up in a target's peak.
        variance: Var χ, the share of the echo that the data spreads over the whole map.
        noise_gain: E|g|².
    """

    mean: float
    variance: float
    noise_gain: float

    def pedestal(self, *, echo_power: float, noise_power: float) -> float:
        """Return the map's mean level away from the targets."""
        return echo_power * self.variance + noise_power * self.noise_gain


def filter_moments(
    points: ComplexArray, probabilities: RealArray | None, *, filter_name: str, snr: float
) -> FilterMoments:
    """Return a filter's moments over a distribution, or over a sample if it has no weights."""
    weights = FILTERS[filter_name](points, snr=snr)
    response = (points * weights).real
    mean = float(np.average(response, weights=probabilities))
    return FilterMoments(
        mean=mean,
        variance=float(np.average((response - mean) ** 2, weights=probabilities)),
        noise_gain=float(np.average(power(weights), weights=probabilities)),
    )


def point_mse(points: ComplexArray, *, filter_name: str, snr: float) -> RealArray:
    """Return each point's (χ − 1)² + |g|² / SNR, whose mean is the channel estimate's MSE.

    The MSE is per resource element and relative to the echo's power.
    """
    weights = FILTERS[filter_name](points, snr=snr)
    return np.asarray(power(points * weights - 1) + power(weights) / snr)
