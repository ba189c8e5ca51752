"""The point-spread function (PSF): the response to a point target along one axis of the map."""

import math
from functools import cached_property

import numpy as np

from usrp_isac.estimation.fourier import to_cells
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

# The response is tabulated at so many points in each cell.
STEPS_PER_CELL = 16
# Noise can make the neighbour of the nearest cell the strongest, so offsets go past half a cell.
_MAX_OFFSET_STEPS = STEPS_PER_CELL // 2 + 2
# So many weights reproduce the main lobe to 0.1%, however long the axis is.
_OUTLINE_PARTS = 64
# This bounds the work of `bound`, whose steps grow coarser for a reach of over 8 cells.
_MAX_BOUND_STEPS = 128


class PointSpread:
    """The response W(d) = Σ w[n]·exp(j2π·d·n/N) / Σw in a cell that lies d cells past a target.

    The distance d is called the lag. W is periodic in N, and W(0) = 1.

    Args:
        weights: The N weights w along the axis: the window, times the gains of any null
            subcarriers, boosted pilots and lost frames.

    Attributes:
        size: The number N of cells around the axis.
        gain: The processing gain in SNR of a target in the middle of a cell, (Σw)² / Σw².
    """

    def __init__(self, weights: RealArray) -> None:
        self.size = len(weights)
        self.gain = float(weights.sum() ** 2 / np.square(weights).sum())
        self._weights = weights / weights.sum()
        self._response = to_cells(self._weights.astype(np.float32), STEPS_PER_CELL * self.size)
        self._amplitude = np.abs(self._response)

        # The phase of W advances with the lag, at a rate set by the weights' centroid.
        centroid = np.average(np.arange(self.size), weights=weights)
        self._derotation = np.exp(-2j * np.pi * centroid / self.size)

        steps = np.arange(-_MAX_OFFSET_STEPS, _MAX_OFFSET_STEPS + 1)
        lag_steps = np.arange(-1, 2)[:, None] * STEPS_PER_CELL - steps
        three_cells = self._response.take(lag_steps, mode="wrap")
        self._table_offsets = steps / STEPS_PER_CELL
        # `np.interp` needs a rising table, which uneven weights need not give.
        self._table_ratios = np.maximum.accumulate(self._neighbour_ratio(three_cells[None]))

    def response(self, lags: RealArray | IntArray) -> ComplexArray:
        """Return W at lags in cells, each rounded to the nearest tabulated one."""
        return np.asarray(self._response.take(_steps(lags), mode="wrap"), complex)

    def amplitude(self, lags: RealArray | IntArray) -> RealArray:
        """Return |W| at lags in cells, each rounded to the nearest tabulated one."""
        return np.asarray(self._amplitude.take(_steps(lags), mode="wrap"))

    def centred(self, lags: RealArray) -> ComplexArray:
        """Return W with n counted from the weights' centroid. It is real for symmetric weights."""
        steps = _steps(lags)
        derotation = self._derotation ** (steps / STEPS_PER_CELL)
        return np.asarray(self._response.take(steps, mode="wrap") * derotation)

    def straddle(self, offsets: RealArray) -> RealArray:
        """Return |W|, interpolated, for targets up to one cell off: their straddle loss."""
        steps = np.arange(-STEPS_PER_CELL, STEPS_PER_CELL + 1)
        main_lobe = self._amplitude.take(steps, mode="wrap")
        return np.asarray(np.interp(offsets * STEPS_PER_CELL, steps, main_lobe))

    @cached_property
    def half_width(self) -> float:
        """The lag in cells at which the main lobe has fallen to half its amplitude."""
        return float(np.argmax(self._amplitude < 0.5)) / STEPS_PER_CELL

    def highest_beyond(self, lag: float) -> float:
        """Return the greatest |W| at this many cells from the target or more, on either side."""
        steps = math.ceil(lag * STEPS_PER_CELL)
        return float(self._amplitude[steps : len(self._amplitude) - steps + 1].max(initial=0))

    def bound(self, lags: RealArray, reach: float) -> RealArray:
        """Return the greatest |W| within `reach` cells of each lag. `lags` has one dimension."""
        steps = min(math.ceil(STEPS_PER_CELL * reach), _MAX_BOUND_STEPS)
        shifts = np.linspace(-reach, reach, 2 * steps + 1)
        return np.asarray(self.amplitude(lags[:, None] + shifts).max(axis=1))

    def responses(self, places: RealArray, cells: IntArray) -> ComplexArray:
        """Return the exact responses of unit targets, and their derivatives by position.

        A target at p cells gives Σ w[n]·exp(−j2π·p·(n − m)/N)·exp(j2π·q·n/N) / Σw in cell q. Its
        phase refers to the middle m of the axis, so that a fit of p hardly moves its amplitude.

        Args:
            places: The positions p, shape (targets,).
            cells: The cells q, shape (cells,). The result has the shape (2, targets, cells).
        """
        phase_slope = -2j * np.pi * (np.arange(self.size) - (self.size - 1) / 2) / self.size
        series = self._weights * np.exp(np.outer(places, phase_slope))
        return to_cells(np.array([series, series * phase_slope]))[..., cells]

    def offsets(self, around: ComplexArray) -> RealArray:
        """Return how far past their strongest cells targets lie, in cells, shape (targets,).

        This is three-point interpolation of complex DFT values. The ratio Re((X₊ − X₋) / X₀) rises
        with the offset δ; without a window it is 2δ / (1 − δ²). It is inverted through a table made
        from W, which serves any weights. Powers would not do: for a target near the middle of a
        cell those of both neighbours lie in the noise floor.

        Args:
            around: The cells X₋ before, X₀ at and X₊ after each target, shape (looks, 3, targets).
        """
        if self.size < 3:
            return np.zeros(around.shape[-1])
        ratios = self._neighbour_ratio(around)
        return np.asarray(np.interp(ratios, self._table_ratios, self._table_offsets))

    @cached_property
    def outline(self) -> tuple[RealArray, RealArray]:
        """A short stand-in for the weights: their sums u over equal parts, and each part's place x.

        x counts from the centroid, on an axis of length 1. Near the main lobe,
        Σ u·exp(j2π·d·x) equals `centred`(d).
        """
        parts = min(self.size, _OUTLINE_PARTS)
        edges = np.linspace(0, self.size, parts + 1)
        running_sum = np.append(0, self._weights.cumsum())
        weights = np.diff(np.interp(edges, np.arange(self.size + 1), running_sum))
        positions = np.arange(parts) / parts
        return weights, positions - weights @ positions

    def _neighbour_ratio(self, around: ComplexArray) -> RealArray:
        """Return Re((X₊ − X₋) / X₀) with centred phases, as a least-squares fit over the looks."""
        before, middle, after = around.astype(complex).transpose(1, 0, 2)
        difference = after * self._derotation - before / self._derotation
        correlation = (difference * middle.conj()).real.sum(axis=0)
        return np.asarray(correlation / np.maximum(power(middle).sum(axis=0), 1e-300))


def _steps(lags: RealArray | IntArray) -> IntArray:
    """Return the nearest indices into the tables, for lags in cells."""
    return np.asarray(np.rint(lags * STEPS_PER_CELL).astype(int))
