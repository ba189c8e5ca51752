"""Measuring the trail that a target leaves along its row of the map, by range migration."""

from typing import NamedTuple

import numpy as np

from usrp_isac.support.arrays import RealArray

# A trail ends 12 dB under its strongest cell: just over the first sidelobe without a window.
_EDGE_LEVEL = 1 / 16


class Trail(NamedTuple):
    """The cells over which a target is spread.

    Attributes:
        length: How many cells they are.
        centroid: Their power-weighted mean position, in cells past the strongest one.
    """

    length: int
    centroid: float


def measure_trail(powers: RealArray, column: int, reach: int, noise_floor: float) -> Trail:
    """Return the unbroken run of cells around a peak whose power is within 12 dB of it.

    Args:
        powers: One circular row of the map, shape (columns,).
        column: The peak's strongest cell, which must lie above the noise floor.
        reach: How many cells to consider on each side of it.
        noise_floor: The mean power of noise, which is subtracted from each cell.
    """
    steps = np.arange(-reach, reach + 1)
    excess = powers.take(column + steps, mode="wrap") - noise_floor
    is_strong = excess >= _EDGE_LEVEL * excess[reach]
    # The count of weak cells so far is the same all along one run of strong ones.
    run = np.cumsum(~is_strong)
    inside = is_strong & (run == run[reach])
    return Trail(int(inside.sum()), float(np.average(steps[inside], weights=excess[inside])))
