"""The standard errors of a peak's range and velocity, for each way in which it is placed.

To first order each estimate is Re(Σ h·e) / Re(Σ h·r′): weights h on the errors e of some cells,
over the slope r′ of the point-spread function there. The window correlates those errors. The floor
that the peak's own data spreads is also mirrored about it, so it moves a symmetric estimate less
than noise of the same power would, and the top of the periodogram not at all.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.radar.point_spread import PointSpread
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

# A place that is known only to lie in its cell.
WHOLE_CELL = 1 / math.sqrt(12)
_MOST_SOURCES = 8
# A target that crosses n range cells is no point. In simulation that moves it by about so many
# columns, and in a dwell by n² times so many rows.
_TRAIL_COLUMNS, _TRAIL_ROWS = 0.05, 0.04


class Floor(NamedTuple):
    """The floor under each peak: what its own data spreads, and all the rest."""

    own: RealArray
    other: RealArray

    def of(self, peak: int) -> "Floor":
        """Return that of one peak."""
        return Floor(self.own[[peak]], self.other[[peak]])


class _Axis(NamedTuple):
    """Along one axis, for each peak's cells: its response, its slope, and the floor's moments."""

    response: ComplexArray
    slope: ComplexArray
    covariance: ComplexArray
    mirrored: ComplexArray

    @classmethod
    def at(cls, spread: PointSpread, lags: RealArray) -> "_Axis":
        weights, places = spread.outline
        terms: ComplexArray = np.asarray(weights * np.exp(2j * np.pi * lags[..., None] * places))
        turned: ComplexArray = terms.transpose(0, 2, 1) / (weights @ weights)
        return cls(
            terms.sum(2), terms @ (-2j * np.pi * places), terms @ turned.conj(), terms @ turned
        )


def with_errors(peaks: Sequence[MapPeak], errors: RealArray) -> list[MapPeak]:
    """Return peaks with their errors."""
    return [
        replace(at, errors=tuple(pair)) for at, pair in zip(peaks, errors.tolist(), strict=True)
    ]


def with_floor_errors(
    rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], looks: int
) -> list[MapPeak]:
    """Return peaks with their `interpolation_errors`, taking all of the map's floor for noise."""
    floor = Floor(np.zeros(len(peaks)), np.full(len(peaks), rd_map.noise_floor))
    return with_errors(peaks, interpolation_errors(rd_map, peaks, floor, looks))


def interpolation_errors(
    rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], floor: Floor, looks: int
) -> RealArray:
    """Return the errors in cells, shape (peaks, 2), of what `RangeDopplerMap.peaks` has placed.

    The first few peaks' sidelobes count too, at any phase, since three cells cannot remove them.
    """
    places = np.reshape([(peak.row, peak.column) for peak in peaks], (-1, 2)).T
    cells = np.reshape([peak.cell for peak in peaks], (-1, 2)).T
    lags = np.arange(-1, 2) + (cells - places).clip(-0.6, 0.6)[..., None]
    weights, axes = _neighbour_weights(rd_map, lags)
    bent = np.zeros(places.shape)
    for index, source in enumerate(peaks[:_MOST_SOURCES]):
        lags = np.arange(-1, 2) + (cells - places[:, [index]])[..., None]
        response = _outer(*map(PointSpread.centred, rd_map.point_spread, lags))
        response[index] = 0
        bent += source.power * power((weights * response).sum(axis=(2, 3)))
    smears = np.array([peak.smear for peak in peaks])
    trail = np.column_stack(
        [_TRAIL_ROWS * smears**2 * rd_map.coherent, _TRAIL_COLUMNS * (smears > 0)]
    )
    return np.asarray(np.hypot(_errors(weights, axes, peaks, floor, looks, bent), trail))


def periodogram_errors(
    rd_map: RangeDopplerMap, peak: MapPeak, floor: Floor, looks: int
) -> RealArray:
    """Return the errors of what `place_peak` has placed, shape (1, 2)."""
    weights, axes = _neighbour_weights(rd_map, np.tile([-1e-3, 0, 1e-3], (2, 1, 1)))
    return _errors(weights, axes, [peak], floor, looks)


def fit_errors(
    rd_map: RangeDopplerMap, peak: MapPeak, floor: Floor, looks: int, reach: int
) -> RealArray:
    """Return those of a least-squares fit to its row, and to `reach` cells of its column."""
    (height, width), spreads = rd_map.wide_power.shape, rd_map.point_spread
    rows, columns = (
        np.arange(count) - count // 2
        for count in (min(2 * reach + 1, height), len(spreads[1].outline[0]))
    )
    used: BoolArray = (rows[:, None] == 0) | (columns == 0)
    used &= (peak.cell[1] + columns) % spreads[1].size < width
    down = _Axis.at(spreads[0], rows[None] + peak.cell[0] - peak.row)
    across = _Axis.at(spreads[1], columns[None] + peak.cell[1] - peak.column)
    response, slopes = _outer(down.response, across.response) * used, _slopes(down, across) * used
    along = (slopes * response.conj()).sum(axis=(2, 3), keepdims=True) / power(response).sum()
    return _errors((slopes - along * response).conj(), (down, across), [peak], floor, looks)


def _neighbour_weights(
    rd_map: RangeDopplerMap, lags: RealArray
) -> tuple[ComplexArray, tuple[_Axis, _Axis]]:
    """Return h for (after − before) / middle along each axis, of three cells at `lags`."""
    down, across = map(_Axis.at, rd_map.point_spread, lags)
    weights = np.zeros((*lags.shape, 3), complex)
    for line, axis, other in (
        (weights[0, :, :, 1], down, across),
        (weights[1, :, 1], across, down),
    ):
        before, middle, after = axis.response.T
        line[:, 0], line[:, 1], line[:, 2] = -1, (before - after) / middle, 1
        line /= (middle * other.response[:, 1])[:, None]
    return weights, (down, across)


def _errors(
    weights: ComplexArray,
    axes: tuple[_Axis, _Axis],
    peaks: Sequence[MapPeak],
    floor: Floor,
    looks: int,
    bent: RealArray | float = 0,
) -> RealArray:
    """Return the errors for h of shape (2 axes, peaks, rows, columns), and sidelobes |Σ h·e|²."""
    down, across = axes
    plain, mirrored, gain = (
        (weights * each).sum(axis=(2, 3)).real
        for each in (
            down.covariance @ weights.conj() @ across.covariance.conj(),
            down.mirrored @ weights @ across.mirrored,
            _slopes(down, across),
        )
    )
    levels = np.array([peak.power for peak in peaks])
    # A look's power holds the floor's too, and only the rest steers the estimate.
    signal = np.maximum(levels - floor.other, levels / 10)
    noise = floor.other * plain + floor.own * (plain + mirrored).clip(0) + looks * bent
    spread = noise * levels / signal**2
    variance = np.divide(
        spread, 2 * looks * gain**2, out=np.ones_like(gain), where=abs(gain) > 1e-9
    )
    return np.asarray(np.sqrt(variance.T).clip(max=WHOLE_CELL))


def _slopes(down: _Axis, across: _Axis) -> ComplexArray:
    return np.array([_outer(down.slope, across.response), _outer(down.response, across.slope)])


def _outer(down: ComplexArray, across: ComplexArray) -> ComplexArray:
    return down[:, :, None] * across[:, None]
