"""Thresholds of constant false-alarm rate on a circular map.

A noise cell that is the mean of L looks is gamma distributed with shape L. A window correlates
neighbouring cells, so the training cells are taken only as close together as they are independent.
The distribution of their mean (CA) or order statistic (OS) is then known under any window.
"""

import functools
import math

import numpy as np
from scipy.special import betaincinv, gammaincc, gammaincinv

from usrp_isac.errors import require, require_between
from usrp_isac.radar.windows import independent_spacing
from usrp_isac.support.arrays import IntArray, RealArray

METHODS = ("ca", "os")

# In steps of the window's spacing: a ring of 13² − 5² = 144 cells.
_GUARD, _REACH = 2, 6
# The median, so that targets and their sidelobes may fill half of the ring.
_OS_RANK = 0.5
_CELLS_AT_ONCE = 4096


def cfar_threshold(
    power_map: RealArray,
    *,
    method: str = "ca",
    pfa: float,
    looks: float,
    window: str = "none",
    cells: tuple[IntArray, IntArray] | None = None,
) -> RealArray:
    """Return the power that each cell must exceed; it is infinite in a map too small to train on.

    Args:
        power_map: Linear powers, shape (velocities, ranges), circular along both axes.
        method: `ca` scales the mean of the training cells, and `os` their median, which other
            targets among them hardly move.
        pfa: The probability that a cell of noise exceeds its threshold.
        looks: How many independent maps were averaged.
        window: The window that the map was made with.
        cells: Rows and columns, to get the thresholds of those cells alone.
    """
    check_detector(method, pfa)
    require_between("the number of looks", looks, 1, 1e9)
    offsets = _ring(power_map.shape, window)
    count = offsets.shape[1]
    if count == 0:
        return np.full(power_map.shape if cells is None else cells[0].shape, np.inf)
    if method == "ca":
        return _ca_factor(count, looks, pfa) * training_level(power_map, offsets, cells, rank=None)
    rank = math.ceil(_OS_RANK * count)
    return os_factor(count, rank, looks, pfa) * training_level(power_map, offsets, cells, rank=rank)


def check_detector(method: str, pfa: float | None) -> None:
    """Refuse an unknown method, or a false-alarm probability that cannot be set."""
    require(method in METHODS, f"there is no CFAR method {method!r}; use ca or os")
    if pfa is not None:
        require_between("the false-alarm probability (pfa)", pfa, 1e-30, 0.5)


def training_level(
    power_map: RealArray,
    offsets: IntArray,
    cells: tuple[IntArray, IntArray] | None,
    *,
    rank: int | None,
) -> RealArray:
    """Return the mean, or the value of a rank counted from 1, of the cells around each cell.

    Args:
        power_map: The circular map.
        offsets: The training cells' rows and columns from the cell under test, shape (2, count).
        cells: The rows and columns under test; None for the whole map.
        rank: Which of the sorted training cells to take; None for their mean.
    """
    if cells is None:
        from scipy import ndimage

        reach = np.abs(offsets).max(axis=1)
        footprint = np.zeros(2 * reach + 1, bool)
        footprint[tuple(offsets + reach[:, None])] = True
        if rank is None:
            weights = footprint / offsets.shape[1]
            return np.asarray(ndimage.correlate(power_map, weights, float, mode="wrap"))
        ranked = ndimage.rank_filter(power_map, rank - 1, footprint=footprint, mode="wrap")
        return np.asarray(ranked, float)
    levels = np.empty(len(cells[0]))
    for start in range(0, len(levels), _CELLS_AT_ONCE):
        part = slice(start, start + _CELLS_AT_ONCE)
        rows, columns = cells[0][part, None] + offsets[0], cells[1][part, None] + offsets[1]
        around = power_map.take(np.ravel_multi_index((rows, columns), power_map.shape, mode="wrap"))
        levels[part] = around.mean(axis=1) if rank is None else np.sort(around)[:, rank - 1]
    return levels


@functools.lru_cache(maxsize=256)
def os_factor(count: int, rank: int, looks: float, pfa: float) -> float:
    """Return α such that a noise cell exceeds α times the `rank`-th of `count` others with `pfa`.

    With F the gamma distribution, F(order statistic) is beta distributed, and
    pfa = ∫ (1 − F(α·F⁻¹(u))) · Beta(u; rank, count − rank + 1) du.
    """
    # On a logistic grid, which reaches the far tail where the false alarms come from.
    logit = np.linspace(-80, 12, 2000)
    log_u, log_rest = -np.logaddexp(0, -logit), -np.logaddexp(0, logit)
    weights = np.exp(rank * log_u + (count - rank + 1) * log_rest)
    wanted = pfa * weights.sum()
    # Most of the grid could not add a billionth to that.
    matter = weights > 1e-12 * wanted
    weights, levels = weights[matter], gammaincinv(looks, np.exp(log_u[matter]))
    low, high = -5.0, 75.0
    for _ in range(32):
        middle = (low + high) / 2
        if weights @ gammaincc(looks, math.exp(middle) * levels) > wanted:
            low = middle
        else:
            high = middle
    return math.exp(high)


def _ca_factor(count: int, looks: float, pfa: float) -> float:
    """The training cells' share of their sum with the cell under test is beta distributed."""
    return count * (1 / float(betaincinv(count * looks, looks, pfa)) - 1)


@functools.lru_cache(maxsize=64)
def _ring(shape: tuple[int, int], window: str) -> IntArray:
    """Return the training cells' offsets, shape (2, count), which never meet round the map."""
    spacing = independent_spacing(window)
    room = [max((size // spacing - 1) // 2, 0) for size in shape]
    # What a narrow map lacks along one axis is made up along the other.
    reach = [
        min(own, (2 * _REACH + 1) ** 2 // (2 * min(other, _REACH) + 1) // 2)
        for own, other in (room, room[::-1])
    ]
    steps = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1)
    guard = min(_GUARD, max(reach) // 2)
    return np.asarray(spacing * steps[:, np.abs(steps).max(axis=0) > guard])
