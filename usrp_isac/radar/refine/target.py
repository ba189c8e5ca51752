"""The target of an experiment: choosing it, and measuring it apart from its neighbours."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from usrp_isac.estimation.paths import fit_paths
from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

SEARCH_CELLS, REACH = 2, 3
_MOST_CONSIDERED, _MOST_NEIGHBOURS, _FARTHEST_MOVE = 32, 6, 0.6
# A neighbour whose sidelobes stay under this share of the target's amplitude moves it 0.02 dB.
_NEGLIGIBLE = 2e-3
# Under this SNR in the complex looks together, the map's mean power says more than they do.
_LEAST_SNR = 100
# Sidelobes of this share can move it 0.5 dB, unless they fit their model to the second share.
_CROWDED, _MISFIT = 0.06, 0.02


class TargetFit(NamedTuple):
    """A target, how many looks it was fitted to, and whether sidelobes may have bent it."""

    peak: MapPeak
    looks: int
    doubtful: bool


def choose(
    rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], range_m: float | None
) -> MapPeak | None:
    """Return the strongest peak within two range cells of a range, or of all."""
    if range_m is not None:
        reach_m = SEARCH_CELLS * rd_map.waveform.range_cell_m
        peaks = [at for at in peaks if abs(rd_map.describe(at).range_m - range_m) <= reach_m]
    return max(peaks, key=lambda peak: peak.power, default=None)


def refine(rd_map: RangeDopplerMap, target: MapPeak, peaks: Sequence[MapPeak]) -> TargetFit:
    """Return a target without straddle loss or its neighbours' sidelobes.

    Point-spread functions are fitted to the complex cells of a few looks. That gives the target's
    power over its strongest cell's, and the map gives that cell's mean over all looks.
    """
    at, amplitude = np.array(target.cell)[:, None], target.power**0.5
    others = [peak for peak in peaks[:_MOST_CONSIDERED] if peak is not target]
    reaching = [float(rd_map.sidelobes(peak, *at, doubt=0.5)[0]) / amplitude for peak in others]
    nearest = sorted(zip(reaching, others, strict=True), key=lambda pair: -pair[0])
    fitted = [target, *(peak for share, peak in nearest[:_MOST_NEIGHBOURS] if share > _NEGLIGIBLE)]
    rows, columns = _cells_around(rd_map, fitted)
    looks, (velocity, distance) = rd_map.cells(rows, columns).astype(complex), rd_map.point_spread
    own = float(power(looks[:, (rows == at[0]) & (columns == at[1])]).sum())
    is_faint = own < (_LEAST_SNR + len(looks)) * rd_map.noise_floor
    if target.smear or target.weakening != 1 or is_faint:
        return TargetFit(target, len(looks), sum(reaching) > _CROWDED)

    def model(places: RealArray) -> ComplexArray:
        down = velocity.responses(places[:, 0], rows)
        across = distance.responses(places[:, 1], columns)
        return np.array([down[0] * across[0], down[1] * across[0], down[0] * across[1]])

    start = np.array([(peak.row, peak.column) for peak in fitted])
    places, amplitudes, rest = fit_paths(looks, model, start)
    if np.abs(places[0] - start[0]).max() > _FARTHEST_MOVE:
        return TargetFit(target, len(looks), sum(reaching) > _CROWDED)
    energy = float(power(amplitudes[:, 0]).sum())
    beside = (rows == at[0]) & (np.abs(columns - at[1]) <= REACH)
    misfit = power(rest[:, beside]).mean(axis=1).sum() - 3 * len(looks) * rd_map.noise_floor
    level = float(rd_map.wide_power[target.cell]) * energy / own
    peak = replace(target, row=float(places[0, 0]), column=float(places[0, 1]), power=level)
    return TargetFit(peak, len(looks), sum(reaching) > _CROWDED and misfit > _MISFIT**2 * energy)


def _cells_around(rd_map: RangeDopplerMap, peaks: Sequence[MapPeak]) -> tuple[IntArray, IntArray]:
    """Return the rows and columns of a cross through each peak, and of the first one's whole row.

    With the whole row, a passband that is not quite flat does not move the fit.
    """
    (height, width), steps = rd_map.wide_power.shape, np.arange(-REACH, REACH + 1)
    chosen = np.zeros((height, rd_map.point_spread[1].size), bool)
    for row, column in (peak.cell for peak in peaks):
        chosen[(row + steps) % height, column] = True
        chosen[row, (column + steps) % chosen.shape[1]] = True
    chosen[peaks[0].cell[0]] = True
    rows, columns = np.nonzero(chosen[:, :width])
    return rows, columns
