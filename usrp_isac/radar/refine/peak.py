"""Placing a peak between the map's cells.

The powers of neighbouring cells will not do: near a cell's middle they are in the pedestal, and
cannot tell on which side the target lies. So the transform is evaluated again between the cells,
from the complex channel estimates of a few frames.
"""

import numpy as np

from usrp_isac.estimation.tones import steering, strongest_tone
from usrp_isac.support.arrays import ComplexArray, RealArray

_REACH_CELLS = 0.75
_MIGRATION_CELLS = 0.2
_SETTLED_CELLS = 0.005


def place_peak(
    channels: ComplexArray,
    migration: RealArray,
    windows: tuple[RealArray, RealArray],
    cell: tuple[int, int],
) -> tuple[float, float]:
    """Return the velocity and the range, in cells, of the greatest mean power near a cell.

    Args:
        channels: Channel estimates, shape (frames, symbols, subcarriers).
        migration: The range cells crossed from mid-capture to each frame, for one velocity cell.
        windows: The weights of the symbols, and of the subcarriers.
        cell: The velocity and the range to start from, in cells.
    """
    best = _climb(channels, windows, np.zeros(1), cell, velocity=cell[0])
    if abs(best[1]) * np.ptp(migration) > _MIGRATION_CELLS:
        # A carrier frequency offset causes no range migration, so the stronger fit decides.
        best = max(best, _climb(channels, windows, migration, cell, velocity=best[1]))
    return best[1:]


def _climb(
    channels: ComplexArray,
    windows: tuple[RealArray, RealArray],
    migration: RealArray,
    cell: tuple[int, int],
    *,
    velocity: float,
) -> tuple[float, float, float]:
    """Search range and velocity in turn; return the power reached, the velocity and the range."""
    _, symbols, subcarriers = channels.shape
    in_time, in_band = (window.astype(np.float32) for window in windows)
    for _ in range(3):
        over_band = (in_time * steering(velocity, symbols)) @ channels * in_band
        over_band *= steering(velocity * migration, subcarriers)
        reach = _REACH_CELLS + abs(velocity) * float(np.abs(migration).max())
        distance, _ = strongest_tone(over_band, near=cell[1], reach=reach)
        focus = in_band * steering(distance + velocity * migration, subcarriers)
        over_time = (channels @ focus[..., None])[..., 0] * in_time
        before = velocity
        velocity, strength = strongest_tone(over_time, near=cell[0], reach=_REACH_CELLS)
        if abs(velocity - before) * max(float(np.abs(migration).max()), 1) < _SETTLED_CELLS:
            break
    return strength, velocity, distance
