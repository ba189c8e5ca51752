"""Finding ridges: single rows or columns of the map that are raised above the noise floor.

Phase noise, a spur, repeated data or a target beyond the map each raise one line of cells. A ring
of training cells crosses such a line only twice, so its ripples would pass for targets. The test
here is therefore a one-dimensional order-statistic CFAR along the line through each candidate.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, gammaincinv

from usrp_isac.radar import cfar
from usrp_isac.radar.map import RangeDopplerMap
from usrp_isac.radar.windows import independent_spacing
from usrp_isac.support.arrays import IntArray, RealArray

# How many independent cells each test reaches to either side, and the lowest false-alarm
# probability asked of it. The short test finds a local ridge, but from so few cells a stricter
# threshold would hide targets.
_LOWEST_PFA_BY_REACH = {14: 1e-4, 64: 1e-7}
# So many independent cells on each side may hold the candidate's own main lobe.
_GUARD_CELLS = 2
# An order statistic of fewer cells than this is too uncertain to show a ridge.
_MIN_TRAINING_CELLS = 8
# The level is taken a third of the way up the sorted cells, so that a row of walls is no ridge.
_RANK_SHARE = 1 / 3
# Noise alone stays under the level that is allowed for it with this probability.
_NOISE_QUANTILE = 0.99


@dataclass(frozen=True, eq=False)
class Ridge:
    """What one test finds on the line through each candidate, in arrays of shape (candidates,).

    Attributes:
        level: The typical power on the line: an order statistic of its cells.
        excess: The amplitude of that level beyond what noise and the candidate's own sidelobes can
            give. There is a ridge only if it is positive.
        threshold: The power that the candidate must exceed if there is a ridge.
    """

    level: RealArray
    excess: RealArray
    threshold: RealArray


def measure_ridges(
    rd_map: RangeDopplerMap, cells: tuple[IntArray, IntArray], pfa: float
) -> list[Ridge]:
    """Return a short and a long test along velocity, and then the same two along range.

    Args:
        rd_map: The map.
        cells: The candidates' rows and columns.
        pfa: The probability with which a cell of a ridge may exceed its threshold.
    """
    return [
        _measure_line(rd_map, cells, axis, reach, max(pfa, lowest_pfa))
        for axis in (0, 1)
        for reach, lowest_pfa in _LOWEST_PFA_BY_REACH.items()
    ]


def _measure_line(
    rd_map: RangeDopplerMap, cells: tuple[IntArray, IntArray], axis: int, reach: int, pfa: float
) -> Ridge:
    """Return the test along one axis, over `reach` independent cells on each side."""
    spacing = independent_spacing(rd_map.window)
    steps = spacing * np.arange(_GUARD_CELLS + 1, reach + 1)
    # The two sides must not meet around the circular axis.
    steps = steps[2 * steps + spacing <= rd_map.wide_power.shape[axis]]
    count = 2 * len(steps)
    if count < _MIN_TRAINING_CELLS:
        zeros = np.zeros(len(cells[0]))
        return Ridge(level=zeros, excess=zeros, threshold=zeros)

    offsets = np.zeros((2, count), int)
    offsets[axis] = np.concatenate([steps, -steps])
    rank = math.ceil(_RANK_SHARE * count)
    level = cfar.training_level(rd_map.wide_power, offsets, cells, rank=rank)
    threshold = level * cfar.os_factor(count, rank, rd_map.looks, pfa)

    # A cell of noise is gamma distributed, and the quantile of an order statistic is beta.
    quantile = betaincinv(rank, count - rank + 1, _NOISE_QUANTILE)
    from_noise = math.sqrt(gammaincinv(rd_map.looks, quantile) / rd_map.looks * rd_map.noise_floor)
    # A target's own sidelobes are highest when it lies halfway between two cells.
    psf = rd_map.point_spread[axis]
    sidelobe = np.sort(psf.amplitude(offsets[axis] + 0.5))[rank - 1] / psf.amplitude(np.array(0.5))
    from_candidate = sidelobe * np.sqrt(rd_map.wide_power[cells])
    return Ridge(level, np.sqrt(level) - from_noise - from_candidate, threshold)
