"""The target of an experiment: choosing it, and measuring it apart from its neighbours."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from usrp_isac.estimation.paths import fit_paths
from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.support.arrays import ComplexArray, RealArray, power

SEARCH_CELLS = 2
_REACH, _MOST_NEIGHBOURS = 3, 6
# A neighbour whose sidelobes stay under this share of the target's amplitude moves it 0.02 dB.
_NEGLIGIBLE = 2e-3
# Under this SNR in the complex looks together, the map's mean power says more than they do.
_LEAST_SNR = 100


def choose(
    rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], range_m: float | None
) -> MapPeak | None:
    """Return the strongest peak within two range cells of a range, or of all."""
    if range_m is not None:
        reach_m = SEARCH_CELLS * rd_map.waveform.range_cell_m
        peaks = [at for at in peaks if abs(rd_map.describe(at).range_m - range_m) <= reach_m]
    return max(peaks, key=lambda peak: peak.power, default=None)


def refine(
    rd_map: RangeDopplerMap, target: MapPeak, peaks: Sequence[MapPeak]
) -> tuple[MapPeak, int]:
    """Return a target without straddle loss or its neighbours' sidelobes, and the looks used.

    Point-spread functions are fitted to the complex cells of a few looks. That gives the target's
    power over its strongest cell's, and the map gives that cell's mean over all looks.
    """
    at = np.array(target.cell)[:, None]
    neighbours = [
        peak
        for peak in sorted(peaks, key=lambda peak: -peak.power)[:64]
        if peak is not target
        and rd_map.sidelobes(peak, *at, doubt=0.5)[0] > _NEGLIGIBLE * target.power**0.5
    ]
    fitted = [target, *neighbours[:_MOST_NEIGHBOURS]]
    steps, zeros = np.arange(-_REACH, _REACH + 1), np.zeros(2 * _REACH + 1, int)
    cross = np.hstack([[steps, zeros], [zeros, steps]])
    cells = np.hstack([np.array(peak.cell)[:, None] + cross for peak in fitted])
    (height, width), (velocity, distance) = rd_map.wide_power.shape, rd_map.point_spread
    cells = np.unique(cells % [[height], [distance.size]], axis=1)
    rows, columns = cells[:, cells[1] < width]
    looks = rd_map.cells(rows, columns).astype(complex)
    own = float(power(looks[:, (rows == at[0]) & (columns == at[1])]).sum())
    if (
        target.smear
        or target.weakening != 1
        or own < (_LEAST_SNR + len(looks)) * rd_map.noise_floor
    ):
        return target, len(looks)

    def model(places: RealArray) -> ComplexArray:
        down, across = (
            velocity.responses(places[:, 0], rows),
            distance.responses(places[:, 1], columns),
        )
        return np.array([down[0] * across[0], down[1] * across[0], down[0] * across[1]])

    start = np.array([(peak.row, peak.column) for peak in fitted])
    places, amplitudes, _ = fit_paths(looks, model, start)
    if np.abs(places[0] - start[0]).max() > 0.5:
        return target, len(looks)
    level = float(rd_map.wide_power[target.cell] * power(amplitudes[:, 0]).sum() / own)
    return replace(target, row=float(places[0, 0]), column=float(places[0, 1]), power=level), len(
        looks
    )
