"""Placing a peak between the cells of a DFT.

| what is known | function | method |
|---|---|---|
| powers on a fine grid | `peak_position` | parabolic interpolation |
| a complex series | `strongest_tone` | the maximum of the periodogram |
| channel estimates | `strongest_path` | the maximum of the two-dimensional periodogram |

The periodogram's maximum is the maximum-likelihood estimate for one path in white noise. Paths
whose responses overlap must be fitted together, by `estimation.paths.fit_paths`. The many
peaks of a finished map are placed from three complex cells each, by `radar.point_spread`.

As in `estimation.fourier`, the series exp(−j2π·c·n/N) lies at c cells.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from usrp_isac.support.arrays import ComplexArray, RealArray, phasors, power

# Points of the periodogram in a cell. With 16, the parabola is biased by under 0.0001 cells.
_OVERSAMPLING = 16
# Range and velocity of one path are all but independent, so alternating settles at once.
_MAX_ROUNDS = 3
_SETTLED_CELLS = 0.005


class PathPeak(NamedTuple):
    """The maximum of a two-dimensional periodogram. Position is in cells."""

    power: float
    velocity: float
    range: float


def peak_position(spectrum: RealArray, index: int) -> float:
    """Return the fractional index of a maximum, by parabolic interpolation of its amplitude.

    With amplitudes a, b and c at `index` − 1, `index` and `index` + 1, the vertex lies at
    index + (a − c) / (2·(a − 2b + c)). The result stays within half a step of `index`.

    Args:
        spectrum: Powers on a circular grid, shape (points,). The main lobe must span several
            points: on a DFT without zero padding the parabola is biased by up to 0.23 cells.
        index: The greatest point of the peak.

    >>> peak_position(np.array([0.0, 1.0, 9.0, 9.0, 1.0]), 2)
    2.5
    """
    powers = spectrum.take(index + np.arange(-1, 2), mode="wrap")
    before, middle, after = np.sqrt(powers, dtype=float)
    curvature = before - 2 * middle + after
    if curvature >= 0:
        return float(index)
    return index + float(np.clip((before - after) / (2 * curvature), -0.5, 0.5))


def strongest_tone(
    series: ComplexArray, *, near: int = 0, reach: float = math.inf
) -> tuple[float, float]:
    """Return the position c in cells, and the value, of the maximum of a periodogram.

    The periodogram is P(c) = Σ_rows |Σ_n x[n]·exp(j2π·c·n/N)|².

    Args:
        series: x, shape (..., N). The rows share the tone's frequency, and not its phase.
        near: The cell around which to search.
        reach: How many cells to search on each side; by default the whole circle.

    >>> cells, level = strongest_tone(np.exp(-2j * np.pi * 3.25 * np.arange(32) / 32))
    >>> round(cells, 3), round(level)
    (3.25, 1024)
    """
    size = series.shape[-1]
    rows = series.reshape(-1, size).astype(complex)
    # Two points a cell determine a periodogram, so only the rows' sum need be interpolated
    # further, which is done by padding its autocorrelation with zeros.
    coarse = power(scipy.fft.ifft(rows, 2 * size, norm="forward")).sum(axis=0)
    autocorrelation = scipy.fft.rfft(coarse, norm="forward")[:size]
    spectrum = np.abs(scipy.fft.irfft(autocorrelation, _OVERSAMPLING * size, norm="forward"))
    if size == 1:
        return 0.0, float(spectrum[0])
    steps = round(min(reach, size / 2) * _OVERSAMPLING)
    searched = near * _OVERSAMPLING + np.arange(-steps, steps + 1)
    levels = spectrum.take(searched, mode="wrap")
    best = int(searched[levels.argmax()])
    return peak_position(spectrum, best) / _OVERSAMPLING, float(levels.max())


def strongest_path(
    channels: ComplexArray,
    *,
    velocity: float,
    near: tuple[int, int] = (0, 0),
    reach: float = math.inf,
    windows: tuple[RealArray, RealArray] | None = None,
    migration: RealArray | None = None,
) -> PathPeak:
    """Return the maximum of the two-dimensional periodogram, searching each axis in turn.

    At a velocity of v cells and a range of r cells, the periodogram of M symbols and K subcarriers
    is P(v, r) = Σ_f |Σ_m Σ_k w[m]·w[k]·H[f, m, k]·exp(j2π·(v·m/M + (r + v·μ[f])·k/K))|².

    Args:
        channels: The channel estimates H, shape (frames, M, K).
        velocity: The velocity to start from, in cells. It must lie in the path's main lobe.
        near: The velocity and the range, in cells, around which to search.
        reach: How many cells to search on each side of them; by default the whole map.
        windows: The weights w of the symbols and of the subcarriers; by default ones.
        migration: μ, shape (frames,): the range cells that a path of one velocity cell has
            crossed by each frame. By default there is no range migration.
    """
    _, symbols, subcarriers = channels.shape
    windows = windows or (np.ones(symbols), np.ones(subcarriers))
    time_window, band_window = (window.astype(np.float32) for window in windows)
    migration = np.zeros(1) if migration is None else migration
    farthest = float(np.abs(migration).max())
    times = np.arange(symbols) / symbols
    frequencies = np.arange(subcarriers) / subcarriers
    for _ in range(_MAX_ROUNDS):
        over_band = (time_window * phasors(velocity * times)) @ channels * band_window
        over_band *= phasors(np.outer(velocity * migration, frequencies))
        range_reach = reach + abs(velocity) * farthest
        range_cells, _ = strongest_tone(over_band, near=near[1], reach=range_reach)

        beams = band_window * phasors(np.outer(range_cells + velocity * migration, frequencies))
        over_time = (channels @ beams[..., None])[..., 0] * time_window
        previous = velocity
        velocity, level = strongest_tone(over_time, near=near[0], reach=reach)
        if abs(velocity - previous) * max(farthest, 1) < _SETTLED_CELLS:
            break
    return PathPeak(level, velocity, range_cells)
