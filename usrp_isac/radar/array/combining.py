"""Noncoherent combining: the statistics of a map that is the mean power of several channels.

Noise is independent between the channels, but the floor that random data spreads from a strong
path reaches them all alike. With λᵢ the eigenvalues of the floor's covariance, a cell of L looks
is Σ λᵢ·Gᵢ for independent gamma variables Gᵢ of shape L. C channels are thus worth between L and
C·L looks, and a detector that took them for C·L would raise false alarms beside a strong path.
"""

import numpy as np
from scipy.special import gammainccinv, ndtri

from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.radar.array.angle import covariance_of, whitening
from usrp_isac.radar.map import RangeDopplerMap
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

# So many snapshots give the floor's covariance to 1 %. They come from at least so many rows, so
# that one target's ridge of sidelobes cannot fill most of them.
_SNAPSHOTS = 2**14
_MIN_ROWS = 6
# A cell is censored if the floor would be as strong only with this probability, and by this margin
# for the error in the floor's level. The covariance is estimated and censored so many times.
_CENSOR_PROBABILITY = 1e-3
_CENSOR_MARGIN = 1.1
_CENSOR_ROUNDS = 4

# The number of training cells in the CFAR detector's default ring.
_TRAINING_CELLS = 144
# The distribution's density at its median is taken between the quantiles this far to either side.
_MEDIAN_STEP = 0.1
# A greater false-alarm probability is matched at this one, which still lies in the tail.
_MAX_MATCHED_PFA = 0.01
# How many numbers of looks are tried, between which the result is interpolated.
_LOOK_STEPS = 64


def snapshots(
    rd_map: RangeDopplerMap, channels: int, rows: IntArray, columns: IntArray
) -> ComplexArray:
    """Return the complex values of some cells in each channel, shape (..., looks, channels).

    Args:
        rd_map: A map that holds all looks of its first channel, then all of the second, and so on.
        channels: How many channels it holds.
        rows: The cells' rows.
        columns: Their columns. The two are broadcast, and give the result's leading axes.
    """
    cells = rd_map.cells(rows, columns)
    by_channel = cells.reshape(channels, -1, *cells.shape[1:])
    return np.moveaxis(by_channel, (0, 1), (-1, -2))


def floor_covariance(rd_map: RangeDopplerMap, channels: int) -> ComplexArray:
    """Return the covariance of a map's floor between its channels, shape (channels, channels).

    It is the sample covariance of some rows, from which the cells that hold a target or a sidelobe
    are censored. Its diagonal is scaled to have the map's noise floor as its mean.
    """
    quiet = _quiet_snapshots(rd_map, channels)
    looks = min(rd_map.looks, quiet.shape[1])
    ceiling = _CENSOR_MARGIN * noise_ceiling(channels * looks, 1, _CENSOR_PROBABILITY)
    for _ in range(_CENSOR_ROUNDS):
        values = quiet.reshape(-1, channels)
        # The added diagonal keeps the covariance of a noiseless map invertible.
        covariance = covariance_of(values) + 1e-9 * rd_map.noise_floor * np.eye(channels)
        # Sidelobes from a direction in which the floor is low show only once it is whitened.
        whitened = values @ whitening(covariance).T.astype(np.complex64)
        levels = power(whitened).reshape(len(quiet), -1).mean(axis=1)
        quiet = quiet[levels <= ceiling * levels.mean()]
    return np.asarray(covariance * (channels * rd_map.noise_floor / np.trace(covariance).real))


def _quiet_snapshots(rd_map: RangeDopplerMap, channels: int) -> ComplexArray:
    """Return the cells of evenly spaced rows that lie at the floor, (cells, looks, channels)."""
    height, width = rd_map.wide_power.shape
    first = np.zeros(1, int)
    kept_looks = len(rd_map.cells(first, first)) // channels
    count = min(max(_SNAPSHOTS // (width * kept_looks), _MIN_ROWS), height)
    rows = (2 * np.arange(count) + 1) * height // (2 * count)

    levels = rd_map.wide_power[rows]
    chance = noise_ceiling(rd_map.looks, 1, _CENSOR_PROBABILITY)
    # At least half of the cells are kept, even if these rows lie above the map's floor.
    limit = max(_CENSOR_MARGIN * rd_map.noise_floor * chance, np.median(levels))
    return np.asarray(snapshots(rd_map, channels, rows[:, None], np.arange(width))[levels <= limit])


def equivalent_looks(floor: ComplexArray, looks: float, pfa: float) -> float:
    """Return how many independent looks a CFAR detector should assume for correlated channels.

    That is the shape of the gamma distribution whose threshold for `pfa` lies as far over its
    median as the combined map's does. It is `looks` if all channels have the same floor, and
    `looks` times their number if their floors are equal and independent.

    Args:
        floor: The floor's covariance between the channels, shape (channels, channels).
        looks: How many looks each channel has.
        pfa: The probability of a false alarm in one cell.
    """
    tail = min(pfa, _MAX_MATCHED_PFA)
    exceedances = np.array([0.5 + _MEDIAN_STEP, 0.5, 0.5 - _MEDIAN_STEP, tail, tail / np.e])
    combined = _log_cfar_factor(_gamma_sum_quantiles(np.linalg.eigvalsh(floor), looks, exceedances))
    # The factor falls as the looks grow, and the interpolation needs it to ascend.
    candidates = np.geomspace(looks * len(floor), looks, _LOOK_STEPS)
    factors = _log_cfar_factor(gammainccinv(candidates, exceedances[:, None]))
    return float(np.interp(combined, factors, candidates))


def _log_cfar_factor(quantiles: RealArray) -> RealArray:
    """Return the logarithm of a CFAR threshold over its training cells' median.

    The median of n cells scatters: its logarithm has the variance σ² = 1 / (4·n·f²), for the
    density f of the logarithm there. If false alarms fall as the k-th power of the threshold, that
    raises them by exp(k²·σ²/2), which a threshold higher by exp(k·σ²/2) makes up for.

    Args:
        quantiles: Along the first axis, the levels that a cell exceeds with the probabilities 0.6,
            0.5, 0.4, pfa and pfa/e.
    """
    below, median, above, threshold, beyond = np.log(quantiles)
    density = 2 * _MEDIAN_STEP / (above - below)
    median_variance = 1 / (4 * _TRAINING_CELLS * density**2)
    exponent = 1 / (beyond - threshold)
    return np.asarray(threshold - median + exponent * median_variance / 2)


def _gamma_sum_quantiles(weights: RealArray, shape: float, exceedances: RealArray) -> RealArray:
    """Return the levels that Σ λᵢ·Gᵢ exceeds with some probabilities, over the greatest λ.

    This is the saddlepoint approximation, in its r* form. The sum has the cumulant generating
    function K(s) = −L·Σ log(1 − s·λᵢ). For each s, it exceeds the level K′(s) as often as a
    standard normal variable exceeds w + log(u/w)/w, where w = ±√(2·(s·K′ − K)) and u = s·√K″.

    Args:
        weights: The factors λ.
        shape: L, the shape of the independent gamma variables G.
        exceedances: The probabilities.
    """
    weights = weights / weights.max()
    # This grid nears the pole at s = 1 and passes over s = 0, where the formula is 0/0. It spans
    # from under the median to far beyond any false-alarm probability in use.
    s = -np.expm1(-np.linspace(-2, 16, 200) / shape**0.5)
    scaled = np.outer(s, weights)
    terms = weights / (1 - scaled)
    cumulant = -shape * np.log1p(-scaled).sum(axis=1)
    levels = shape * terms.sum(axis=1)
    curvature = shape * np.square(terms).sum(axis=1)

    w = np.sign(s) * np.sqrt(2 * (s * levels - cumulant))
    u = s * np.sqrt(curvature)
    return np.asarray(np.interp(-ndtri(exceedances), w + np.log(u / w) / w, levels))
