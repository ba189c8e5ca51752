"""The standard errors of a peak's velocity and range, for each way in which it is placed.

Each estimator is linearised about the true position. A peak of amplitude A, whose cells have the
errors e, is then misplaced by

    δ = Re(Σ h·e) / (A·Re(Σ h·r′)),

where h are the estimator's weights on those cells, and r′ is the derivative of the point-spread
function by the peak's position. For noise of power N, which the window correlates by the matrix C,

    Var δ = N·hᵀ·C·h* / (2·looks·A²·Re(Σ h·r′)²).

The floor that the peak's own random data causes is not circular as noise is: it is mirrored about
the peak, with a pseudo-covariance P that adds Re(hᵀ·P·h). So it moves a symmetric estimator less
than noise of the same power does, and the maximum of the periodogram not at all.

All errors are in cells, with that of the row (velocity) before that of the column (range).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from usrp_isac.radar.map import MapPeak, RangeDopplerMap
from usrp_isac.radar.point_spread import PointSpread
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

# The standard error of a position that is known only to lie in its cell. No error exceeds it.
WHOLE_CELL = 1 / math.sqrt(12)

_THREE_CELLS = np.arange(-1, 2)
# Three-point interpolation is linearised no further than this from the middle of a cell.
_MAX_OFFSET_CELLS = 0.6
# Three points this close together, in cells, measure the periodogram's derivative.
_DERIVATIVE_STEP_CELLS = 1e-3
# This bounds the work: only so many of the strongest peaks' sidelobes are counted.
_MAX_SIDELOBE_SOURCES = 8
# A target that crosses n range cells is no point. In simulation that misplaces it by about so many
# columns, and in a coherent processing interval by n² times so many rows.
_MIGRATION_COLUMN_ERROR = 0.05
_MIGRATION_ROW_ERROR = 0.04
# A peak that hardly clears the floor is still taken to have this share of its power from a path.
_MIN_SIGNAL_SHARE = 0.1
# An estimator that responds less than this to a shift measures nothing, as along a lone symbol.
_MIN_SENSITIVITY = 1e-9


class Floor(NamedTuple):
    """The power of the floor under each peak, in two parts of shape (peaks,).

    Attributes:
        own: What the peak's own random data causes.
        other: All the rest: noise, and what the other paths' data causes.
    """

    own: RealArray
    other: RealArray

    def of(self, peak: int) -> "Floor":
        """Return the floor under the peak of one index, with parts of shape (1,)."""
        return Floor(self.own[[peak]], self.other[[peak]])


class _AxisModel(NamedTuple):
    """What a unit path and a unit floor give in some cells around each peak, along one axis.

    Attributes:
        response: The point-spread function r, shape (peaks, cells).
        slope: Its derivative r′ by the peak's position, in that shape.
        covariance: C = E[e·eᴴ] for a floor of unit power, shape (peaks, cells, cells).
        pseudo_covariance: P = E[e·eᵀ] for the peak's own data floor, in that shape.
    """

    response: ComplexArray
    slope: ComplexArray
    covariance: ComplexArray
    pseudo_covariance: ComplexArray

    @classmethod
    def at(cls, psf: PointSpread, lags: RealArray) -> "_AxisModel":
        """Return the model of cells that lie `lags` cells past their peak, shape (peaks, cells)."""
        weights, positions = psf.outline
        terms: ComplexArray = np.asarray(weights * np.exp(2j * np.pi * lags[..., None] * positions))
        transposed: ComplexArray = terms.transpose(0, 2, 1) / (weights @ weights)
        return cls(
            response=terms.sum(axis=2),
            slope=terms @ (-2j * np.pi * positions),
            covariance=terms @ transposed.conj(),
            pseudo_covariance=terms @ transposed,
        )


class _Estimator(NamedTuple):
    """A linearised estimator of each peak's row and column, from a block of cells around it.

    Attributes:
        weights: h for the row and for the column, shape (2, peaks, rows, columns).
        velocity: The model of the block's rows.
        range: The model of its columns.
    """

    weights: ComplexArray
    velocity: _AxisModel
    range: _AxisModel

    def apply(self, blocks: ComplexArray) -> ComplexArray:
        """Return Σ h·x over each block x of shape (rows, columns); the shape is (2, peaks)."""
        return np.asarray((self.weights * blocks).sum(axis=(2, 3)))


def with_errors(peaks: Sequence[MapPeak], errors: RealArray) -> list[MapPeak]:
    """Return copies of peaks that hold their standard errors, given in the shape (peaks, 2)."""
    pairs = zip(peaks, errors.tolist(), strict=True)
    return [replace(peak, errors=tuple(pair)) for peak, pair in pairs]


def with_floor_errors(
    rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], looks: int
) -> list[MapPeak]:
    """Return peaks with their `interpolation_errors`, taking all of the map's floor for noise."""
    floor = Floor(own=np.zeros(len(peaks)), other=np.full(len(peaks), rd_map.noise_floor))
    return with_errors(peaks, interpolation_errors(rd_map, peaks, floor, looks))


def interpolation_errors(
    rd_map: RangeDopplerMap, peaks: Sequence[MapPeak], floor: Floor, looks: int
) -> RealArray:
    """Return the standard errors of the three-point interpolation in `RangeDopplerMap.peaks`.

    Three cells cannot tell a neighbour's sidelobes from an offset. So those count as errors too,
    at a random phase, and so does range migration.

    Args:
        rd_map: The map.
        peaks: Its peaks, the strongest first. The result has the shape (peaks, 2).
        floor: The floor under each.
        looks: How many complex looks placed them.
    """
    # Both have the shape (2 axes, peaks).
    positions = np.reshape([(peak.row, peak.column) for peak in peaks], (-1, 2)).T
    cells = np.reshape([peak.cell for peak in peaks], (-1, 2)).T
    middle_lags = (cells - positions).clip(-_MAX_OFFSET_CELLS, _MAX_OFFSET_CELLS)
    estimator = _three_point_estimator(rd_map, middle_lags[..., None] + _THREE_CELLS)

    velocity_psf, range_psf = rd_map.point_spread
    sidelobes = np.zeros(positions.shape)
    for index, source in enumerate(peaks[:_MAX_SIDELOBE_SOURCES]):
        row_lags, column_lags = (cells - positions[:, [index]])[..., None] + _THREE_CELLS
        response = _outer(velocity_psf.centred(row_lags), range_psf.centred(column_lags))
        response[index] = 0
        sidelobes += source.power * power(estimator.apply(response))
    errors = _standard_errors(estimator, peaks, floor, looks, sidelobes)

    migration = np.array([peak.smear for peak in peaks])
    row_bias = _MIGRATION_ROW_ERROR * migration**2 * rd_map.coherent
    column_bias = _MIGRATION_COLUMN_ERROR * (migration > 0)
    return np.asarray(np.hypot(errors, np.column_stack([row_bias, column_bias])))


def periodogram_errors(
    rd_map: RangeDopplerMap, peak: MapPeak, floor: Floor, looks: int
) -> RealArray:
    """Return the standard errors of the periodogram's maximum (`periodogram_peak`), shape (1, 2).

    Without a window they are the Cramér-Rao bound, √(3 / (2π²·SNR·looks)) for the peak's SNR.

    Args:
        rd_map: The map.
        peak: The peak.
        floor: The floor under it.
        looks: How many complex looks placed it.
    """
    lags = np.tile(_DERIVATIVE_STEP_CELLS * _THREE_CELLS, (2, 1, 1))
    return _standard_errors(_three_point_estimator(rd_map, lags), [peak], floor, looks)


def fit_errors(
    rd_map: RangeDopplerMap, peak: MapPeak, floor: Floor, looks: int, reach: int
) -> RealArray:
    """Return the standard errors of the least-squares fit in `target.refine`, shape (1, 2).

    The fit's weights are h = (r′ − r·(rᴴ·r′)/(rᴴ·r))*: the part of the slope that a change of the
    peak's amplitude cannot imitate.

    Args:
        rd_map: The map.
        peak: The fitted peak.
        floor: The floor under it.
        looks: How many complex looks were fitted.
        reach: How many cells of its column were fitted on each side, besides its whole row.
    """
    height, width = rd_map.wide_power.shape
    velocity_psf, range_psf = rd_map.point_spread
    row_count = min(2 * reach + 1, height)
    # The outline is periodic in so many cells, and those stand in for the whole row.
    column_count = len(range_psf.outline[0])
    rows = np.arange(row_count) - row_count // 2
    columns = np.arange(column_count) - column_count // 2
    is_fitted: BoolArray = (rows[:, None] == 0) | (columns == 0)
    is_fitted &= (peak.cell[1] + columns) % range_psf.size < width

    velocity = _AxisModel.at(velocity_psf, rows[None] + peak.cell[0] - peak.row)
    distance = _AxisModel.at(range_psf, columns[None] + peak.cell[1] - peak.column)
    response = _outer(velocity.response, distance.response) * is_fitted
    slopes = _slopes(velocity, distance) * is_fitted
    overlap = (slopes * response.conj()).sum(axis=(2, 3), keepdims=True) / power(response).sum()
    weights = (slopes - overlap * response).conj()
    return _standard_errors(_Estimator(weights, velocity, distance), [peak], floor, looks)


def _three_point_estimator(rd_map: RangeDopplerMap, lags: RealArray) -> _Estimator:
    """Return the linearised ratio (X₊ − X₋) / X₀ of three points along each axis.

    Args:
        rd_map: The map.
        lags: How many cells past its peak each point lies, shape (2 axes, peaks, 3).
    """
    velocity, distance = map(_AxisModel.at, rd_map.point_spread, lags)
    weights = np.zeros((*lags.shape, 3), complex)
    weights[0, :, :, 1] = _ratio_gradient(velocity.response) / distance.response[:, [1]]
    weights[1, :, 1, :] = _ratio_gradient(distance.response) / velocity.response[:, [1]]
    return _Estimator(weights, velocity, distance)


def _ratio_gradient(points: ComplexArray) -> ComplexArray:
    """Return the derivatives of (X₊ − X₋) / X₀ by X₋, X₀ and X₊, in their shape (peaks, 3)."""
    before, middle, after = points.T
    return np.column_stack([-1 / middle, (before - after) / middle**2, 1 / middle])


def _standard_errors(
    estimator: _Estimator,
    peaks: Sequence[MapPeak],
    floor: Floor,
    looks: int,
    sidelobes: RealArray | float = 0,
) -> RealArray:
    """Return √(Var δ) by the formula at the top of this module, shape (peaks, 2).

    Args:
        estimator: How the peaks were placed.
        peaks: The peaks.
        floor: The floor under each.
        looks: How many complex looks placed them.
        sidelobes: |Σ h·e|² for the other peaks' sidelobes e, shape (2, peaks). They are the same
            in every look, so they do not average out.
    """
    weights, velocity, distance = estimator
    # The covariance of a block of cells is the Kronecker product of those along its two axes.
    correlated = velocity.covariance @ weights.conj() @ distance.covariance.conj()
    mirrored = velocity.pseudo_covariance @ weights @ distance.pseudo_covariance
    noise_gain = estimator.apply(correlated).real
    own_floor_gain = (noise_gain + estimator.apply(mirrored).real).clip(0)
    disturbance = floor.other * noise_gain + floor.own * own_floor_gain + looks * sidelobes

    # A peak's power holds the floor's too. Writing power / signal² for 1/A² counts the product of
    # noise with noise, which matters at a low SNR in each look.
    powers = np.array([peak.power for peak in peaks])
    signal = np.maximum(powers - floor.other, _MIN_SIGNAL_SHARE * powers)
    sensitivity = estimator.apply(_slopes(velocity, distance)).real
    variance = np.divide(
        disturbance * powers / signal**2,
        2 * looks * sensitivity**2,
        out=np.ones_like(sensitivity),
        where=abs(sensitivity) > _MIN_SENSITIVITY,
    )
    return np.asarray(np.sqrt(variance.T).clip(max=WHOLE_CELL))


def _slopes(velocity: _AxisModel, distance: _AxisModel) -> ComplexArray:
    """Return a block's derivatives r′ by row and by column, shape (2, peaks, rows, columns)."""
    by_row = _outer(velocity.slope, distance.response)
    by_column = _outer(velocity.response, distance.slope)
    return np.array([by_row, by_column])


def _outer(along_velocity: ComplexArray, along_range: ComplexArray) -> ComplexArray:
    """Return each peak's block (peaks, rows, columns), from its values along the two axes."""
    return along_velocity[:, :, None] * along_range[:, None]
