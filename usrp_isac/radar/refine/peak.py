"""Placing a map's strongest peak between cells, from the channel estimates of a few frames.

The powers of neighbouring cells will not do: when the target is near the middle of a cell they lie
in the noise floor, and cannot tell on which side it is.
"""

import numpy as np

from usrp_isac.estimation.peaks import strongest_path
from usrp_isac.support.arrays import ComplexArray, RealArray

# A peak lies within half a cell of its strongest cell, unless noise has picked the neighbour.
_REACH_CELLS = 0.75
# Less range migration than this, in cells over the capture, lowers a peak by under 0.05 dB.
_NEGLIGIBLE_MIGRATION = 0.2


def periodogram_peak(
    channels: ComplexArray,
    migration: RealArray,
    windows: tuple[RealArray, RealArray],
    cell: tuple[int, int],
) -> tuple[float, float]:
    """Return the velocity and the range, in cells, of the periodogram's maximum near a cell.

    A moving target migrates in range, but a carrier frequency offset (CFO) gives the same Doppler
    shift without migration. So both are tried, and the greater maximum is taken.

    Args:
        channels: Channel estimates, shape (frames, symbols, subcarriers).
        migration: The range cells that a target of one velocity cell crosses from mid-capture to
            each frame, shape (frames,).
        windows: The weights of the symbols, and of the subcarriers.
        cell: The velocity and the range to start from, in cells.
    """
    best = strongest_path(
        channels, velocity=cell[0], near=cell, reach=_REACH_CELLS, windows=windows
    )
    if abs(best.velocity) * np.ptp(migration) > _NEGLIGIBLE_MIGRATION:
        migrating = strongest_path(
            channels,
            velocity=best.velocity,
            near=cell,
            reach=_REACH_CELLS,
            windows=windows,
            migration=migration,
        )
        best = max(best, migrating, key=lambda peak: peak.power)
    return best.velocity, best.range
