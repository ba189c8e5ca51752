"""Measuring known paths in every frame and channel, each apart from the others' sidelobes.

A path at the velocity v and the range q, both in cells, has the response r = exp(−j2π·(v·t + q·f))
over the resource grid. Here t and f are the time and the frequency from the grid's centre, as
shares of its length and its width. Near an assumed position, the path is thus

    a·r + a·δv·∂r/∂v + a·δq·∂r/∂q,

for its amplitude a and its offsets δ. Weighted least squares gives these three coefficients of all
paths at once, in each look and channel. Their products, summed over the looks, are all that
azimuth, range and velocity need, so the memory does not grow with the capture.
"""

from typing import NamedTuple

import numpy as np

from usrp_isac.ofdm.timing import Timing
from usrp_isac.support.arrays import ComplexArray, RealArray, phasors

# Each of r, ∂r/∂v and ∂r/∂q is a factor in time times a factor over the band. These say for each
# whether that factor is the exponential (0) or its derivative (1).
_TIME_FACTORS = [0, 1, 0]
_BAND_FACTORS = [0, 0, 1]
_COEFFICIENTS = len(_TIME_FACTORS)
# The equations come from single precision, so a direction weaker than this is left unsolved.
_RANK_TOLERANCE = 1e-6


class Axis(NamedTuple):
    """The weights along one axis of the resource grid, which is time or frequency.

    Attributes:
        window: The map's window.
        gain: A path's relative amplitude in the channel estimate, which is 0 on a null subcarrier.
    """

    window: RealArray
    gain: RealArray


class Equations(NamedTuple):
    """The normal equations gram·y = projections, for the coefficients y of all paths.

    The coefficients are all paths' a, then their a·δv, then their a·δq. The equations of a dwell
    are the field-by-field sum of those of its frames.

    Attributes:
        projections: The windowed channel estimate's inner product with each coefficient's
            response, shape (looks, channels, 3 · paths).
        gram: The responses' windowed inner products with each other, over that of r with itself,
            shape (3 · paths, 3 · paths).
        noise: The projections' covariance for a floor of 1 in the map, in that shape.
    """

    projections: ComplexArray
    gram: ComplexArray
    noise: ComplexArray


class Moments(NamedTuple):
    """Sums over the looks, for each path's coefficients y = (a, a·δv, a·δq), in the map's units.

    Attributes:
        products: Σ y·aᴴ between the channels, shape (paths, 3, channels, channels).
        noise: The sum of the covariances of y for a floor of 1, shape (paths, 3, 3).
        looks: How many looks were summed.
    """

    products: ComplexArray
    noise: ComplexArray
    looks: int

    @classmethod
    def of(cls, equations: Equations) -> "Moments":
        """Solve normal equations for the coefficients, and sum their products over the looks."""
        inverse = np.linalg.pinv(equations.gram, _RANK_TOLERANCE, hermitian=True)
        looks, channels, _ = equations.projections.shape
        paths = len(inverse) // _COEFFICIENTS
        solved = (equations.projections @ inverse.T).reshape(looks, channels, _COEFFICIENTS, paths)
        # Reversed, the axes are (paths, coefficients, channels, looks).
        coefficients = solved.T
        products = coefficients @ coefficients[:, :1].conj().swapaxes(2, 3)

        covariance = inverse @ equations.noise @ inverse
        blocks = covariance.reshape(_COEFFICIENTS, paths, _COEFFICIENTS, paths)
        return cls(products, looks * np.einsum("ipjp->pij", blocks), looks)


class Projection:
    """The responses of some paths at their assumed positions, on which frames are projected.

    The responses are separable, so frames are projected in two steps. The caller multiplies each
    symbol's channel estimate by `probes(over_band(frames))`, which sums it over the subcarriers.
    `equations` then sums those values over the symbols.

    Args:
        timing: When the frames were sent.
        positions: Each path's velocity and range, in cells from zero, shape (paths, 2).
        range_rates: The range cells that each path crosses in a second, shape (paths,).
        axes: The weights in time and over the band. A window in time of shape (symbols,) makes
            each frame a look. One of shape (slots, symbols) makes all frames one dwell.
        notched: Whether the dwell's weighted mean, its zero velocity, was cancelled.
    """

    def __init__(
        self,
        timing: Timing,
        positions: RealArray,
        range_rates: RealArray,
        axes: tuple[Axis, Axis],
        *,
        notched: bool,
    ) -> None:
        waveform = timing.waveform
        time, self._band = axes
        velocities, self._ranges = positions.T
        self._timing = timing
        self._range_rates = range_rates
        self._is_dwell = time.window.ndim == 2
        self._time = Axis(*np.broadcast_arrays(np.atleast_2d(time.window), time.gain))

        slots = len(self._time.window)
        within_frame = waveform.symbol_times_s / waveform.frame_duration_s
        times = np.add.outer(np.arange(slots), within_frame) / slots
        self._over_time = _exponentials(velocities, times - times.mean())
        if notched:
            weights = self._time.window * self._time.gain
            weighted_sums = (self._over_time * weights).sum(axis=(2, 3), keepdims=True)
            self._over_time -= weighted_sums / weights.sum()
        # The amplitudes have the phase of this centre, at which `LineArray` takes its wavelength.
        centre = waveform.band[waveform.used].mean()
        self._frequencies = (waveform.band - centre) / waveform.subcarriers

        self._signal_gain = self._total_weight(window_power=1)
        self._noise_gain = self._total_weight(window_power=2)

    def over_band(self, frames: range) -> ComplexArray:
        """Return exp(−j2π·q·f) and its derivative by the range q, shape (2, paths, subcarriers).

        The ranges follow the paths' range migration up to the middle of `frames`, which must be so
        few that the paths hardly move during them.
        """
        time_s = self._timing.centred_s[frames].mean()
        return _exponentials(self._ranges + self._range_rates * time_s, self._frequencies)

    def probes(self, over_band: ComplexArray) -> ComplexArray:
        """Return the windowed matched filters for `over_band`, shape (subcarriers, 2 · paths)."""
        filters = over_band.conj() * self._band.window
        return np.asarray(filters.reshape(-1, filters.shape[2]).T, np.complex64)

    def equations(self, frames: range, over_band: ComplexArray, probed: ComplexArray) -> Equations:
        """Return the normal equations for each path's amplitude, velocity and range in some frames.

        Args:
            frames: The frames' indices in the timing.
            over_band: What `over_band` returned for them.
            probed: Each symbol's channel estimate times the `probes`, shape
                (channels, frames, symbols, 2 · paths).
        """
        slots = self._timing.slots[frames] if self._is_dwell else np.zeros(1, int)
        time = Axis(self._time.window[slots], self._time.gain[slots])
        time_factors = self._over_time[:, :, slots][_TIME_FACTORS]
        band_factors = over_band[_BAND_FACTORS]

        channels, frame_count, symbols, _ = probed.shape
        by_factor = probed.reshape(channels, frame_count, symbols, 2, -1)
        # The axes become (channels, coefficients, paths, frames, symbols).
        series = by_factor.transpose(0, 3, 4, 1, 2)[:, _BAND_FACTORS]
        sums = (series * (time_factors.conj() * time.window)).sum(axis=4)
        projections = np.moveaxis(sums, 3, 0).reshape(frame_count, channels, -1)
        if self._is_dwell:
            projections = projections.sum(axis=0, keepdims=True)

        def inner_products(*, window_power: int) -> ComplexArray:
            in_time = _gram(time_factors, time.window**window_power * time.gain)
            in_band = _gram(band_factors, self._band.window**window_power * self._band.gain)
            return np.asarray(in_time * in_band)

        gram = inner_products(window_power=1) / self._signal_gain
        noise = inner_products(window_power=2) / self._noise_gain
        return Equations(projections, gram, noise)

    def _total_weight(self, *, window_power: int) -> float:
        """Return Σ windowⁿ·gain over a look: a path's amplitude gain for 1, the noise's for 2."""
        in_time = (self._time.window**window_power * self._time.gain).sum()
        in_band = self._band.window**window_power @ self._band.gain
        return float(in_time) * float(in_band)


def _exponentials(cells: RealArray, coordinates: RealArray) -> ComplexArray:
    """Return exp(−j2π·c·x) and its derivative by c, shape (2, len(cells), *coordinates.shape)."""
    values = phasors(-np.multiply.outer(cells, coordinates))
    return np.array([values, values * (-2j * np.pi * coordinates).astype(np.complex64)])


def _gram(factors: ComplexArray, weights: RealArray) -> ComplexArray:
    """Return Σ w·xᵢ*·xⱼ over the weights' axes, for factors of shape (3, paths, *weights.shape)."""
    rows = factors.reshape(-1, weights.size).astype(complex)
    return np.asarray(rows.conj() * weights.ravel() @ rows.T)
