"""Clutter residue: what is left of a static path that drifts or wanders, and passes for a mover.

A static path whose gain changes during a dwell is A·(1 + m(t)). Cancelling zero velocity removes A,
and leaves the sidebands of the modulation m, which are far weaker than A. They take two forms.

- A steady drift gives one lobe on each side of zero velocity. That is just how a very slow target
  looks, so its best fit lies well within half a velocity cell.
- A phase that wanders is m = jφ(t). Since φ is real, its spectrum is symmetric about zero Doppler.
  So its sidebands come in equal pairs of opposite velocity, at exactly the path's range.

Two real movers look like such a pair while they pass a much stronger path slowly, both at its very
range and with opposite velocities. They are then taken for residue.
"""

from collections.abc import Callable, Sequence

import numpy as np

from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.support.arrays import ComplexArray, IntArray, power

# Residue has under this share of its path's power, which takes a wander of 0.14 rad rms in a dwell.
_MAX_RESIDUE_SHARE = 0.01
# Without noise, a drift is placed within this many velocity cells of zero.
_MAX_DRIFT_CELLS = 0.4
# Noise moves it further, by up to this many cells over the square root of its SNR.
_NOISE_SCATTER_CELLS = 1.5
# A wander is slow. Beyond this many velocity cells the limit on its sidebands falls by 12 dB an
# octave, as does the spectrum of an oscillator whose frequency walks at random.
_CORNER_CELLS = 0.5
# A sideband lies at its path's range to within this many cells, and three standard errors.
_SAME_RANGE_CELLS = 0.1
# Residue is no point, so its sidelobes are higher than the detector expects of one. They reach
# this share of its power (−15 dB), within so many rows and columns of it.
_SIDELOBE_SHARE = 0.03
_SIDELOBE_ROWS = 8
_SIDELOBE_COLUMNS = 2


def without_residue(
    rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], clutter: ComplexArray
) -> list[MapPeak]:
    """Return the peaks that are neither clutter residue nor one of its sidelobes.

    Args:
        rd_map: The map of a dwell from which zero velocity was cancelled.
        peaks: The peaks that were detected in it.
        clutter: The map's complex row of zero velocity before the cancelling, for each receive
            channel, shape (channels, columns).
    """
    residues = [peak for peak in peaks if _is_residue(rd_map, peak, clutter)]
    return [
        peak
        for peak in peaks
        if not any(peak is residue or _is_sidelobe(peak, residue) for residue in residues)
    ]


def _is_residue(rd_map: RangeDopplerMap, peak: MapPeak, clutter: ComplexArray) -> bool:
    _, column = peak.cell
    strongest = _MAX_RESIDUE_SHARE * float(power(clutter[:, column]).mean())
    cells = abs(peak.row - rd_map.still_row)
    if cells < _MAX_DRIFT_CELLS + _NOISE_SCATTER_CELLS * (rd_map.noise_floor / peak.power) ** 0.5:
        return peak.power < strongest
    is_weak = peak.power < strongest * min(_CORNER_CELLS / cells, 1) ** 4
    return is_weak and _has_twin(rd_map, peak) and _is_at_clutter(rd_map, peak, clutter)


def _has_twin(rd_map: RangeDopplerMap, peak: MapPeak) -> bool:
    """Return whether the cell of opposite velocity suits an equal pair better than a lone mover.

    With the point-spread function W, a lone mover at p cells leaves W(k − p) − W(−p)·W(k) in the
    cell k. So a slow one has a weaker lobe at −k too.
    """
    row, column = peak.cell
    cells = np.array([1, -1]) * (row - rd_map.still_row)
    own, mirrored = np.sqrt(
        rd_map.wide_power[:, column].take(rd_map.still_row + cells, mode="wrap")
    )
    psf, _ = rd_map.point_spread
    velocity = np.array(peak.row - rd_map.still_row)
    lone = np.abs(psf.response(cells - velocity) - psf.response(-velocity) * psf.response(cells))
    return bool(mirrored * lone[0] > own * lone.mean())


def _is_at_clutter(rd_map: RangeDopplerMap, peak: MapPeak, clutter: ComplexArray) -> bool:
    """Return whether a peak and its twin both lie at the range of the nearest static path."""
    row, column = peak.cell
    height, width = rd_map.wide_power.shape
    _, psf = rd_map.point_spread
    steps = np.arange(-1, 2)

    def range_near_peak(values_at: Callable[[IntArray], ComplexArray]) -> float:
        strongest = column + steps[power(values_at((column + steps) % width)).mean(axis=0).argmax()]
        (offset,) = psf.offsets(values_at((strongest + steps[:, None]) % width))
        return float(strongest + offset)

    mirrored_row = np.array([(2 * rd_map.still_row - row) % height])
    static = range_near_peak(lambda columns: clutter[:, columns])
    twin = range_near_peak(lambda columns: rd_map.cells(mirrored_row, columns))
    _, error = peak.errors or (0, 0)
    return max(abs(peak.column - static), abs(twin - static)) < _SAME_RANGE_CELLS + 3 * error


def _is_sidelobe(peak: MapPeak, residue: MapPeak) -> bool:
    """Return whether a peak is near enough to some residue, and weak enough, to be its sidelobe."""
    return (
        abs(peak.row - residue.row) < _SIDELOBE_ROWS
        and abs(peak.column - residue.column) < _SIDELOBE_COLUMNS
        and peak.power < _SIDELOBE_SHARE * residue.power
    )
