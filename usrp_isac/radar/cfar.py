"""Thresholds of constant false-alarm rate (CFAR) on a circular map.

A noise cell that is the mean of L looks is gamma distributed with shape L. A window correlates
neighbouring cells, so the training cells are taken only as close together as they are independent.
The distribution of their mean (CA) or order statistic (OS) is then known under any window.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, gammaincc, gammaincinv

from usrp_isac.errors import require, require_between
from usrp_isac.radar.windows import independent_spacing
from usrp_isac.support.arrays import IntArray, RealArray, as_numbers, memory_order

METHODS = ("ca", "os")
# A threshold that noise crosses more often than this would lie under the median of noise.
MAX_PFA = 0.5

# With two guard cells this gives a ring of 144 cells, whose median costs about 0.5 dB of SNR.
_TRAIN = 4
# The median, so that targets and their sidelobes may fill half of the ring.
_OS_RANK = 0.5
# This bounds the memory for the training cells of many cells under test.
_CELLS_AT_ONCE = 4096
# Unless told otherwise, a detector gives one false alarm in a thousand maps.
_FALSE_ALARMS_A_MAP = 1e-3


@dataclass(frozen=True)
class Detector:
    """The choices that make a CFAR detector; `cfar_threshold` explains each of them."""

    method: str = "os"
    pfa: float | None = None
    guard: int = 2
    train: int | None = None

    def __post_init__(self) -> None:
        check_detector(self.method, self.pfa, self.guard, self.train)

    def pfa_for(self, cells: int) -> float:
        """Return the probability of a false alarm in one cell of a map with so many cells."""
        return _FALSE_ALARMS_A_MAP / cells if self.pfa is None else self.pfa


def cfar_threshold(
    power: ArrayLike,
    *,
    pfa: float = 1e-6,
    method: str = "os",
    guard: int = 2,
    train: int | None = None,
    looks: float = 1,
    window: str = "none",
    cells: tuple[IntArray, IntArray] | None = None,
) -> RealArray:
    """Return the power α·Z that each cell must exceed, where Z is its training cells' level.

    For one look and N training cells, CA-CFAR has α = N·(pfa^(−1/N) − 1). A map too small to train
    on gets an infinite threshold.

    Args:
        power: Linear powers: a profile, or a map of shape (velocities, ranges). Its axes wrap.
        pfa: The probability that a cell of noise exceeds its threshold.
        method: Z is the mean for `ca`, and for `os` the median, which other targets hardly move.
        guard: Cells that are passed over on each side of the cell under test.
        train: Training cells beyond those, on each side. By default 4, which gives a ring of 144,
            and more along one axis where the map is too narrow along the other.
        looks: How many independent maps were averaged.
        window: The map's window. `guard` and `train` count cells that it leaves independent.
        cells: A map's rows and columns, to get the thresholds of those cells alone.

    >>> levels = isac.cfar_threshold(np.ones(64), pfa=1e-4, method="ca", guard=2, train=4)
    >>> print(levels[0].round(2), round(8 * (1e-4 ** (-1 / 8) - 1), 2))
    17.3 17.3
    """
    given = as_numbers("power", power, kinds="iuf")
    method = str(method).lower()
    require(given.ndim <= 2, f"power has the shape {given.shape}; give a profile or one map")
    require(given.min() >= 0, "power holds negative values; give linear powers, not decibels")
    check_detector(method, pfa, guard, train)
    require_between("the number of looks", looks, 1, 1e9)
    floats = given if given.dtype == np.float32 else given.astype(float, copy=False)
    found = thresholds(np.atleast_2d(floats), cells, pfa, method, (guard, train), looks, window)
    return found.reshape(given.shape if cells is None else cells[0].shape)


def thresholds(
    power_map: RealArray,
    cells: tuple[IntArray, IntArray] | None,
    pfa: float,
    method: str,
    ring: tuple[int, int | None],
    looks: float,
    window: str,
) -> RealArray:
    """Return the thresholds of `cfar_threshold`, without checking the map or the options.

    The map has two dimensions, and `ring` is (guard, train).
    """
    offsets = _ring(power_map.shape, window, *ring)
    count = offsets.shape[1]
    if count == 0:
        return np.full(power_map.shape if cells is None else cells[0].shape, np.inf)
    rank = math.ceil(_OS_RANK * count) if method == "os" else None
    factor = os_factor(count, rank, looks, pfa) if rank else _ca_factor(count, looks, pfa)
    return factor * training_level(power_map, offsets, cells, rank=rank)


def check_detector(method: str, pfa: float | None, guard: int, train: int | None) -> None:
    """Refuse settings that no detector can have."""
    require(method in METHODS, f"there is no CFAR method {method!r}; use ca or os")
    if pfa is not None:
        require_between("the false-alarm probability (pfa)", pfa, 1e-30, MAX_PFA)
    _check_cell_count("guard", guard, least=0)
    if train is not None:
        _check_cell_count("train", train, least=1)


def _check_cell_count(name: str, count: int, *, least: int) -> None:
    require(hasattr(count, "__index__"), f"{name} is {count!r}; use a whole number of cells")
    require_between(name, count, least, 64)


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
        return _training_level_everywhere(power_map, offsets, rank)

    # Indexing the flat map is quicker than indexing rows and columns. The two tables turn a row and
    # a column, wrapped around the map, into their parts of the flat index.
    height, width = power_map.shape
    order = memory_order(power_map)
    flat = power_map.ravel(order)
    row_index = np.arange(height) * (width if order == "C" else 1)
    column_index = np.arange(width) * (1 if order == "C" else height)

    levels = np.empty(len(cells[0]))
    for start in range(0, len(levels), _CELLS_AT_ONCE):
        part = slice(start, start + _CELLS_AT_ONCE)
        rows = row_index.take(cells[0][part, None] + offsets[0], mode="wrap")
        columns = column_index.take(cells[1][part, None] + offsets[1], mode="wrap")
        around = flat.take(rows + columns)
        levels[part] = around.mean(axis=1) if rank is None else np.sort(around)[:, rank - 1]
    return levels


def _training_level_everywhere(
    power_map: RealArray, offsets: IntArray, rank: int | None
) -> RealArray:
    """Return the `training_level` of every cell, in the map's shape."""
    from scipy import ndimage

    reach = np.abs(offsets).max(axis=1)
    footprint = np.zeros(2 * reach + 1, bool)
    footprint[tuple(offsets + reach[:, None])] = True
    if rank is None:
        weights = footprint / offsets.shape[1]
        return np.asarray(ndimage.correlate(power_map, weights, float, mode="wrap"))
    ranked = ndimage.rank_filter(power_map, rank - 1, footprint=footprint, mode="wrap")
    return np.asarray(ranked, float)


@functools.lru_cache(maxsize=256)
def os_factor(count: int, rank: int, looks: float, pfa: float) -> float:
    """Return α such that a noise cell exceeds α times the `rank`-th of `count` others with `pfa`.

    With F the gamma distribution, F(order statistic) is beta distributed, and
    pfa = ∫ (1 − F(α·F⁻¹(u))) · Beta(u; rank, count − rank + 1) du.
    """
    # On a logistic grid, which reaches the far tail where the false alarms come from.
    logit = np.linspace(-80, 12, 2000)
    log_u = -np.logaddexp(0, -logit)
    log_rest = -np.logaddexp(0, logit)
    weights = np.exp(rank * log_u + (count - rank + 1) * log_rest)
    wanted = pfa * weights.sum()
    # Most of the grid could not add a billionth to that.
    matter = weights > 1e-12 * wanted
    weights = weights[matter]
    levels = gammaincinv(looks, np.exp(log_u[matter]))
    # By bisection of log α, since importing scipy's root finders takes a quarter of a short job.
    low = -5.0
    high = 75.0
    while high - low > 1e-9:
        middle = (low + high) / 2
        if weights @ gammaincc(looks, math.exp(middle) * levels) > wanted:
            low = middle
        else:
            high = middle
    return math.exp(high)


def _ca_factor(count: int, looks: float, pfa: float) -> float:
    """Return α such that a noise cell exceeds α times the mean of `count` others with `pfa`.

    The others' share of the sum of all is Beta(count·looks, looks) distributed, and the cell
    exceeds its threshold when that share is under 1 / (1 + α/count).
    """
    return count * (1 / float(betaincinv(count * looks, looks, pfa)) - 1)


@functools.lru_cache(maxsize=64)
def _ring(shape: tuple[int, int], window: str, guard: int, train: int | None) -> IntArray:
    """Return the training cells' rows and columns from the cell under test, shape (2, count).

    They fill a rectangle without its middle, which never meets itself around the circular map. All
    lengths count independent cells, until the last line.
    """
    spacing = independent_spacing(window)
    wanted = guard + (train or _TRAIN)
    room = [max((size // spacing - 1) // 2, 0) for size in shape]
    reach = [min(wanted, limit) for limit in room]
    if train is None:
        # Where the map is too narrow along one axis, the rectangle keeps its area along the other.
        area = (2 * wanted + 1) ** 2
        stretched = [area // (2 * other + 1) // 2 for other in reversed(reach)]
        reach = list(map(min, stretched, room))
    if max(reach) < wanted:
        # A small map gives up guard cells, so that some training cells remain.
        guard = min(guard, max(reach) // 2)
    steps = np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1].reshape(2, -1)
    return np.asarray(spacing * steps[:, np.abs(steps).max(axis=0) > guard])
