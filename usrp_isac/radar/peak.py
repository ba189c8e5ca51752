"""Placing a peak between the map's cells.

The powers of neighbouring cells will not do: near a cell's middle they are in the pedestal, and
cannot tell on which side the target lies. So the transform is evaluated again between the cells,
from the complex channel estimates of a few frames.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from usrp_isac.ofdm.waveform import Waveform
from usrp_isac.support.arrays import ComplexArray, RealArray, peak_position, power

_OVERSAMPLING = 16
_REACH_CELLS = 0.75
_WALK_CELLS = 0.2
_SETTLED_CELLS = 0.005


@dataclass(frozen=True)
class Peak:
    """A target's range at the middle of the capture, and its range rate (positive moves away)."""

    range_m: float
    velocity_mps: float


def place_peak(
    channels: ComplexArray,
    times_s: RealArray,
    waveform: Waveform,
    *,
    windows: tuple[RealArray, RealArray],
    cell: tuple[int, int],
) -> Peak:
    """Return the position of greatest mean power near a cell.

    Args:
        channels: Channel estimates, shape (frames, symbols, subcarriers).
        times_s: Each frame's time from the middle of the capture.
        waveform: The numerology.
        windows: The weights of the symbols, and of the subcarriers.
        cell: The velocity and the range to start from, in cells.
    """
    # How many range cells a target crosses until each frame, for one cell of velocity.
    walk = times_s * waveform.velocity_cell_mps / waveform.range_cell_m
    best = _climb(channels, windows, np.zeros(1), cell, velocity=cell[0])
    if abs(best[1]) * np.ptp(walk) > _WALK_CELLS:
        # A frequency shift that is a carrier offset moves no range, so the stronger fit decides.
        best = max(best, _climb(channels, windows, walk, cell, velocity=best[1]))
    _, velocity, distance = best
    return Peak(distance * waveform.range_cell_m, velocity * waveform.velocity_cell_mps)


def _climb(
    channels: ComplexArray,
    windows: tuple[RealArray, RealArray],
    walk: RealArray,
    cell: tuple[int, int],
    *,
    velocity: float,
) -> tuple[float, float, float]:
    """Search range and velocity in turn; return the power reached, the velocity and the range."""
    _, symbols, subcarriers = channels.shape
    in_time, in_band = (window.astype(np.float32) for window in windows)
    for _ in range(3):
        over_band = (in_time * steering(velocity, symbols)) @ channels * in_band
        over_band *= steering(velocity * walk, subcarriers)
        reach = _REACH_CELLS + abs(velocity) * float(np.abs(walk).max())
        distance, _ = _strongest(over_band, cell[1], reach)
        focus = in_band * steering(distance + velocity * walk, subcarriers)
        over_time = (channels @ focus[..., None])[..., 0] * in_time
        before = velocity
        velocity, strength = _strongest(over_time, cell[0], _REACH_CELLS)
        if abs(velocity - before) * max(float(np.abs(walk).max()), 1) < _SETTLED_CELLS:
            break
    return strength, velocity, distance


def steering(cells: float | RealArray, size: int) -> ComplexArray:
    """Return the weights that add up a target this many cells away, shape (..., size)."""
    return np.exp(2j * np.pi * np.multiply.outer(cells, np.arange(size) / size)).astype("c8")


def _strongest(series: ComplexArray, near: int, reach: float) -> tuple[float, float]:
    """Return the position, in cells, and the power of the peak in the rows' summed spectra."""
    size = series.shape[1]
    # Two points a cell fix a power spectrum, so only the rows' sum need be interpolated further.
    coarse = power(scipy.fft.ifft(series.astype(complex), 2 * size, norm="forward")).sum(axis=0)
    lags = scipy.fft.rfft(coarse, norm="forward")[:size]
    spectrum = np.abs(scipy.fft.irfft(lags, _OVERSAMPLING * size, norm="forward"))
    if size == 1:
        return 0.0, float(spectrum[0])
    steps = round(min(reach, size / 2) * _OVERSAMPLING)
    candidates = near * _OVERSAMPLING + np.arange(-steps, steps + 1)
    levels = spectrum.take(candidates, mode="wrap")
    position = peak_position(spectrum, int(candidates[levels.argmax()]))
    return position / _OVERSAMPLING, float(levels.max())
