"""The target of an experiment: choosing it, and measuring it apart from its neighbours."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from usrp_isac.estimation.paths import fit_paths
from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

# The target is sought within this many range cells of the range that the user gives.
SEARCH_CELLS = 2
# The fit uses this many cells on each side of a peak, which hold nearly all of its main lobe.
FIT_REACH_CELLS = 3

# These two bound the work: the strongest peaks whose sidelobes are predicted, and those fitted.
_MAX_CONSIDERED = 32
_MAX_NEIGHBOURS = 6
# A neighbour's position is taken to be known only to its cell, for predicting its sidelobes.
_NEIGHBOUR_DOUBT_CELLS = 0.5
# Sidelobes under this share of the target's amplitude move its power by under 0.02 dB.
_NEGLIGIBLE_SIDELOBES = 2e-3
# Sidelobes over this share can move it by 0.5 dB, unless the fit removes them.
_STRONG_SIDELOBES = 0.06
# The fit has removed them if it leaves under this share of the target's amplitude, or 0.2 dB…
_MAX_MISFIT = 0.02
# …beyond this many times the power that noise alone leaves on average.
_MISFIT_NOISE_MARGIN = 3
# Under this SNR in the complex looks together, the map's mean power says more than they do.
_MIN_FIT_SNR = 100
# A fit that moves the target by more cells than this has settled on something else.
_MAX_MOVE_CELLS = 0.6


class TargetFit(NamedTuple):
    """A target as `refine` has measured it.

    Attributes:
        peak: The target. It is the very peak that was given, if no fit was possible.
        looks: How many complex looks were at hand for the fit.
        doubtful: Whether other paths' sidelobes may have biased its power by 0.5 dB or more.
        neighbours: The other paths that were fitted with it.
    """

    peak: MapPeak
    looks: int
    doubtful: bool
    neighbours: Sequence[MapPeak] = ()


def choose(
    rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], range_m: float | None
) -> MapPeak | None:
    """Return the strongest peak within two range cells of `range_m`, or of all if that is None."""
    if range_m is not None:
        reach_m = SEARCH_CELLS * rd_map.waveform.range_cell_m
        peaks = [peak for peak in peaks if abs(rd_map.describe(peak).range_m - range_m) <= reach_m]
    return max(peaks, key=lambda peak: peak.power, default=None)


def refine(rd_map: RangeDopplerMap, target: MapPeak, peaks: Sequence[MapPeak]) -> TargetFit:
    """Return a target's position and power without straddle loss or its neighbours' sidelobes.

    The point-spread functions of the target and its neighbours are fitted together to the complex
    cells of a few looks, by nonlinear least squares. That gives the ratio of the target's power to
    that of its strongest cell. The map gives that cell's mean power over all looks, and the product
    of the two is the result.

    A target that is faint, migrates in range or lies in the clutter notch is not fitted.

    Args:
        rd_map: The map.
        target: The peak to measure.
        peaks: All detected peaks, the strongest first. They may include the target.
    """
    neighbours, sidelobe_share = _neighbours(rd_map, target, peaks)
    is_crowded = sidelobe_share > _STRONG_SIDELOBES
    fitted = [target, *neighbours]
    rows, columns = _cells_to_fit(rd_map, fitted)
    values = rd_map.cells(rows, columns).astype(complex)
    looks = len(values)
    unfitted = TargetFit(target, looks, doubtful=is_crowded)

    row, column = target.cell
    cell_energy = float(power(values[:, (rows == row) & (columns == column)]).sum())
    is_faint = cell_energy < (_MIN_FIT_SNR + looks) * rd_map.noise_floor
    if is_faint or target.smear or target.weakening != 1:
        return unfitted

    start = np.array([(peak.row, peak.column) for peak in fitted])
    model = partial(_responses, rd_map, rows, columns)
    positions, amplitudes, residual = fit_paths(values, model, start)
    if np.abs(positions[0] - start[0]).max() > _MAX_MOVE_CELLS:
        return unfitted

    target_energy = float(power(amplitudes[:, 0]).sum())
    level = float(rd_map.wide_power[target.cell]) * target_energy / cell_energy
    peak = replace(target, row=float(positions[0, 0]), column=float(positions[0, 1]), power=level)

    is_beside = (rows == row) & (np.abs(columns - column) <= FIT_REACH_CELLS)
    misfit = power(residual[:, is_beside]).mean(axis=1).sum()
    allowed = _MAX_MISFIT**2 * target_energy + _MISFIT_NOISE_MARGIN * looks * rd_map.noise_floor
    is_doubtful = is_crowded and bool(misfit > allowed)
    return TargetFit(peak, looks, is_doubtful, neighbours)


def _neighbours(
    rd_map: RangeDopplerMap, target: MapPeak, peaks: Sequence[MapPeak]
) -> tuple[list[MapPeak], float]:
    """Return the peaks whose sidelobes matter most in a target's cell, and all sidelobes' sum.

    That sum is an upper bound on their amplitude, as a share of the target's.
    """
    row, column = np.array(target.cell)[:, None]
    shares = {}
    for peak in peaks[:_MAX_CONSIDERED]:
        if peak is not target:
            (amplitude,) = rd_map.sidelobes(peak, row, column, doubt=_NEIGHBOUR_DOUBT_CELLS)
            shares[peak] = float(amplitude) / target.power**0.5
    strongest = sorted(shares, key=lambda peak: -shares[peak])[:_MAX_NEIGHBOURS]
    neighbours = [peak for peak in strongest if shares[peak] > _NEGLIGIBLE_SIDELOBES]
    return neighbours, sum(shares.values())


def _cells_to_fit(rd_map: RangeDopplerMap, peaks: Sequence[MapPeak]) -> tuple[IntArray, IntArray]:
    """Return the rows and columns of a cross through each peak, and of the first one's whole row.

    With the whole row, a passband that is not quite flat does not move the fit.
    """
    height, width = rd_map.wide_power.shape
    # The range axis wraps at its full length, of which the map may hold only the start.
    full_width = rd_map.point_spread[1].size
    steps = np.arange(-FIT_REACH_CELLS, FIT_REACH_CELLS + 1)
    chosen = np.zeros((height, full_width), bool)
    for peak in peaks:
        row, column = peak.cell
        chosen[(row + steps) % height, column] = True
        chosen[row, (column + steps) % full_width] = True
    chosen[peaks[0].cell[0]] = True
    rows, columns = np.nonzero(chosen[:, :width])
    return rows, columns


def _responses(
    rd_map: RangeDopplerMap, rows: IntArray, columns: IntArray, positions: RealArray
) -> ComplexArray:
    """Return unit paths' responses in some cells, then their derivatives by row and by column.

    `positions` has the shape (paths, 2), and the result (3, paths, cells).
    """
    velocity_psf, range_psf = rd_map.point_spread
    along_velocity, by_row = velocity_psf.responses(positions[:, 0], rows)
    along_range, by_column = range_psf.responses(positions[:, 1], columns)
    response = along_velocity * along_range
    return np.array([response, by_row * along_range, along_velocity * by_column])
