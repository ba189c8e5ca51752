"""The statistics of a map that is the mean power of several receive channels.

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

_SNAPSHOTS, _LEAST_ROWS, _ROUNDS = 2**14, 6, 4
_TRAINING_CELLS = 144


def snapshots(
    rd_map: RangeDopplerMap, channels: int, rows: IntArray, columns: IntArray
) -> ComplexArray:
    """Return cells of a map whose looks run channel by channel, shape (..., looks, channels)."""
    cells = rd_map.cells(rows, columns)
    return np.moveaxis(cells.reshape(channels, -1, *cells.shape[1:]), (0, 1), (-1, -2))


def floor_covariance(rd_map: RangeDopplerMap, channels: int) -> ComplexArray:
    """Return the floor's covariance between the channels, from cells that hold no target."""
    height, width = rd_map.wide_power.shape
    looks = len(rd_map.cells(np.zeros(1, int), np.zeros(1, int))) // channels
    count = min(max(_SNAPSHOTS // (width * looks), _LEAST_ROWS), height)
    rows = (2 * np.arange(count) + 1) * height // (2 * count)
    levels = rd_map.wide_power[rows]
    limit = max(1.1 * rd_map.noise_floor * noise_ceiling(rd_map.looks, 1, 1e-3), np.median(levels))
    quiet = snapshots(rd_map, channels, rows[:, None], np.arange(width))[levels <= limit]
    ceiling = 1.1 * noise_ceiling(channels * min(rd_map.looks, quiet.shape[1]), 1, 1e-3)
    for _ in range(_ROUNDS):
        covariance = covariance_of(quiet.reshape(-1, channels))
        covariance += 1e-9 * rd_map.noise_floor * np.eye(channels)
        # Sidelobes from a direction in which the floor is low show only once it is whitened.
        whitened = power(quiet.reshape(-1, channels) @ whitening(covariance).T.astype("c8"))
        levels = whitened.reshape(len(quiet), -1).mean(axis=1)
        quiet = quiet[levels <= ceiling * levels.mean()]
    return np.asarray(covariance * (channels * rd_map.noise_floor / np.trace(covariance).real))


def equivalent_looks(floor: ComplexArray, looks: float, pfa: float) -> float:
    """Return the looks of one channel whose threshold for `pfa` lies as far over its median.

    Args:
        floor: The floor's covariance between the channels.
        looks: How many looks each channel has.
        pfa: The probability of a false alarm.
    """
    chances = np.array([0.6, 0.5, 0.4, *min(pfa, 0.01) * np.exp([0, -1])])
    wanted = _log_factor(_quantiles(np.linalg.eigvalsh(floor), looks, chances))
    shapes = np.geomspace(looks * len(floor), looks, 64)
    return float(np.interp(wanted, _log_factor(gammainccinv(shapes, chances[:, None])), shapes))


def _log_factor(quantiles: RealArray) -> RealArray:
    """Return the logarithm of a CFAR threshold over its training cells' median.

    That median scatters by a share σ, which raises the false alarms by exp(k²σ²/2) if they fall as
    the threshold's k-th power. Five quantiles give σ and k.
    """
    below, median, above, threshold, further = np.log(quantiles)
    variance = ((above - below) / 0.2) ** 2 / (4 * _TRAINING_CELLS)
    return np.asarray(threshold - median + variance / (2 * (further - threshold)))


def _quantiles(weights: RealArray, shape: float, chances: RealArray) -> RealArray:
    """Return what Σ weightᵢ·Gᵢ exceeds with some probabilities, by the saddlepoint method.

    For the cumulant function K and each s, the level K′(s) is exceeded as often as a normal
    variable exceeds w + log(u/w)/w, where w² = 2·(s·K′ − K) and u = s·√K″ (Barndorff-Nielsen).
    """
    weights = weights / weights.max()
    s = -np.expm1(-np.linspace(-2, 16, 200) / shape**0.5)
    terms = weights / (1 - np.outer(s, weights))
    levels, cumulant = shape * terms.sum(axis=1), -shape * np.log1p(-np.outer(s, weights)).sum(1)
    w = np.sign(s) * np.sqrt(2 * (s * levels - cumulant))
    u = s * np.sqrt(shape * np.square(terms).sum(axis=1))
    return np.asarray(np.interp(-ndtri(chances), w + np.log(u / w) / w, levels))
