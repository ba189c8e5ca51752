"""The paper's closed forms, in terms of a filter's weights g and its response χ = x·g."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from usrp_isac.ofdm.filters import FILTERS
from usrp_isac.support.arrays import ComplexArray, RealArray, power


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


@dataclass(frozen=True)
class SensingMetrics:
    """One filter's figures for one target on a frame of NM elements, as linear ratios.

    Attributes:
        mse: E(χ − 1)² + E|g|² / SNR, per resource element over the echo's power.
        nmse: The whole frame's MSE over E²χ, which is NM · mse / E²χ.
        snr_out: The expected peak over the filtered noise.
        islr: The energy of all sidelobes over the peak's, without noise.
        dynamic_range: The expected peak over the pedestal.
    """

    mse: float
    nmse: float
    snr_out: float
    islr: float
    dynamic_range: float


def sensing_metrics(
    points: ComplexArray, probabilities: RealArray, *, filter_name: str, snr: float, elements: int
) -> SensingMetrics:
    """Return a filter's closed forms, at a linear SNR_in and for `elements` = NM in a frame."""
    moments = filter_moments(points, probabilities, filter_name=filter_name, snr=snr)
    mse = float(probabilities @ point_mse(points, filter_name=filter_name, snr=snr))
    coherent = elements * moments.mean**2
    peak = coherent + moments.variance
    # χ is constant for RF and on PSK, and what varies then is rounding.
    varies = moments.variance > 1e-24 * moments.mean**2
    return SensingMetrics(
        mse=mse,
        nmse=elements * mse / moments.mean**2,
        snr_out=snr * peak / moments.noise_gain,
        islr=(elements - 1) * moments.variance / peak if varies else 0.0,
        dynamic_range=1 + coherent / moments.pedestal(echo_power=1, noise_power=1 / snr),
    )


def expected_map(
    moments: FilterMoments,
    *,
    snr: float,
    shape: tuple[int, int],
    velocity_cells: ArrayLike,
    range_cells: ArrayLike,
) -> RealArray:
    """Return E|Λ|² for one target of unit power, shape (velocities, ranges).

    Args:
        moments: The filter's, on the codebook.
        snr: The linear SNR_in.
        shape: The frame's (symbols, subcarriers).
        velocity_cells: Distances from the target in cells, which need not be whole.
        range_cells: Likewise.
    """
    symbols, subcarriers = shape
    response = np.outer(_dirichlet(velocity_cells, symbols), _dirichlet(range_cells, subcarriers))
    pedestal = moments.pedestal(echo_power=1, noise_power=1 / snr)
    return np.asarray(symbols * subcarriers * (moments.mean * response) ** 2 + pedestal)


def crossover_snr(points: ComplexArray, probabilities: RealArray) -> float | None:
    """Return the linear SNR_in above which RF has more dynamic range than MF.

    It is (E|x|⁻² − 1) / (E|x|⁴ − 1), or None where the two never cross, as on PSK.
    """
    mf, rf = (filter_moments(points, probabilities, filter_name=f, snr=1) for f in ("mf", "rf"))
    # A point at the origin makes RF's χ vary too, so the general form is kept.
    noise = rf.noise_gain / rf.mean**2 - mf.noise_gain / mf.mean**2
    data = mf.variance / mf.mean**2 - rf.variance / rf.mean**2
    return noise / data if min(noise, data) > 1e-12 else None


def _dirichlet(cells: ArrayLike, size: int) -> RealArray:
    """Return the periodic sinc, up to its sign; the paper approximates it by sinc."""
    wrapped = (np.asarray(cells, dtype=float) + size / 2) % size - size / 2
    return np.asarray(np.sinc(wrapped) / np.sinc(wrapped / size))
