"""The point-spread function (PSF): the response to a point target along one axis of the map."""

import math
from functools import cached_property

import numpy as np

from usrp_isac.estimation.tones import to_cells
from usrp_isac.support.arrays import ComplexArray, IntArray, RealArray, power

STEPS, _OUTLINE = 16, 64


class PointSpread:
    """The DFT of the weights w along an axis: the window, times any nulls, pilots and gaps.

    Attributes:
        size: The number of cells round the axis.
        gain: What a target on a cell gains over noise, (Σw)² / Σw².
    """

    def __init__(self, weights: RealArray) -> None:
        self.size, self._weights = len(weights), weights / weights.sum()
        self.gain = float(weights.sum() ** 2 / np.square(weights).sum())
        response = to_cells(self._weights.astype(np.float32), STEPS * self.size)
        self._response, self._amplitude = response, np.abs(response)
        # Neighbouring cells differ by a phase that is set by the weights' centre in time.
        self._turn = np.exp(
            -2j * np.pi * np.average(np.arange(self.size), weights=weights) / self.size
        )
        steps = np.arange(-STEPS // 2 - 2, STEPS // 2 + 3)
        around = response.take(np.arange(-1, 2)[:, None] * STEPS - steps, mode="wrap")
        self._offsets, self._leans = steps / STEPS, np.maximum.accumulate(self._lean(around[None]))

    @cached_property
    def outline(self) -> tuple[RealArray, RealArray]:
        """The weights in a few equal parts, and those parts' places from the weights' centre.

        The axis is 1 long. Near the main lobe they give the same response as all the weights.
        """
        count = min(self.size, _OUTLINE)
        edges, sums = np.linspace(0, self.size, count + 1), np.append(0, self._weights.cumsum())
        weights = np.diff(np.interp(edges, np.arange(self.size + 1), sums))
        places = np.arange(count) / count
        return weights, places - weights @ places

    def responses(self, places: RealArray, cells: IntArray) -> ComplexArray:
        """Return what unit targets give in some cells, and its derivative by their places.

        The shape is (2, targets, cells).
        """
        slope = -2j * np.pi * (np.arange(self.size) - (self.size - 1) / 2) / self.size
        series = self._weights * np.exp(np.outer(places, slope))
        return to_cells(np.array([series, series * slope]))[..., cells]

    def offsets(self, around: ComplexArray) -> RealArray:
        """Return how far targets lie from their cells.

        Args:
            around: The complex cells before, at and after each, shape (looks, 3, targets). Unlike
                their powers, these tell the side of a target that is near its cell's middle.
        """
        if self.size < 3:
            return np.zeros(around.shape[-1])
        return np.asarray(np.interp(self._lean(around), self._leans, self._offsets))

    def response(self, lags: RealArray | IntArray) -> ComplexArray:
        """Return the complex response at distances in cells, relative to its peak."""
        return np.asarray(
            self._response.take(np.rint(lags * STEPS).astype(int), mode="wrap"), complex
        )

    def amplitude(self, lags: RealArray | IntArray) -> RealArray:
        """Return the response at distances in cells, relative to its peak."""
        return np.asarray(self._amplitude.take(np.rint(lags * STEPS).astype(int), mode="wrap"))

    def centred(self, lags: RealArray) -> ComplexArray:
        """Return the complex response there, with its phase taken at the weights' centre."""
        steps = np.rint(lags * STEPS).astype(int)
        return np.asarray(self._response.take(steps, mode="wrap") * self._turn ** (steps / STEPS))

    def straddle(self, offsets: RealArray) -> RealArray:
        """Return the amplitude that targets keep in a cell, from up to one cell away."""
        steps = np.arange(-STEPS, STEPS + 1)
        return np.asarray(
            np.interp(offsets * STEPS, steps, self._amplitude.take(steps, mode="wrap"))
        )

    def bound(self, lags: RealArray, reach: float) -> RealArray:
        """Return the greatest response within `reach` cells of these distances."""
        shifts = np.linspace(-reach, reach, 1 + 2 * min(math.ceil(STEPS * reach), 128))
        return np.asarray(self.amplitude(lags[:, None] + shifts).max(axis=1))

    def _lean(self, around: ComplexArray) -> RealArray:
        """Return the next cell less the one before, over the middle one: it grows with offset."""
        before, at, after = around.astype(complex).transpose(1, 0, 2)
        excess = ((after * self._turn - before / self._turn) * at.conj()).real.sum(axis=0)
        return np.asarray(excess / np.maximum(power(at).sum(axis=0), 1e-300))
