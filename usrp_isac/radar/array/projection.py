"""Measuring known paths in every frame and channel, each apart from the others' sidelobes.

Near its supposed place, a path is a·r + a·δv·∂r/∂v + a·δq·∂r/∂q, for its response r over the grid
and its offsets δ in velocity and range. Weighted least squares gives these three coefficients of
all paths at once, in each look and channel. Their products, averaged over the looks, are all that
azimuth, range and velocity need, so the memory does not grow with the capture.
"""

from typing import NamedTuple

import numpy as np

from usrp_isac.ofdm.timing import Timing
from usrp_isac.support.arrays import ComplexArray, RealArray, phasors

# Which of the response and its derivative each coefficient has, in time and over the band.
_IN_TIME, _IN_BAND = [0, 1, 0], [0, 0, 1]


class Axis(NamedTuple):
    """The map's window along an axis, and a path's relative gain there, as from nulls."""

    window: RealArray
    gain: RealArray


class Equations(NamedTuple):
    """The normal equations of some looks, which add up over the frames of a dwell.

    Attributes:
        seen: The projections on the responses, shape (looks, channels, 3 · paths).
        gram: What each coefficient gives in each projection.
        noise: The projections' covariance, for a floor of 1 in the map.
    """

    seen: ComplexArray
    gram: ComplexArray
    noise: ComplexArray


class Moments(NamedTuple):
    """Sums over looks, for each path and its three coefficients y, in the map's units.

    Attributes:
        products: Σ y·aᴴ between the channels, shape (paths, 3, channels, channels).
        noise: Σ of the three's covariance for a floor of 1, shape (paths, 3, 3).
        looks: How many were summed.
    """

    products: ComplexArray
    noise: ComplexArray
    looks: int

    @classmethod
    def of(cls, equations: Equations) -> "Moments":
        """Solve the equations, and sum their looks."""
        seen, inverse = equations.seen, np.linalg.pinv(equations.gram, rcond=1e-6, hermitian=True)
        looks, paths = len(seen), len(inverse) // 3
        solved = (seen @ inverse.T).reshape(looks, -1, 3, paths).transpose(3, 2, 1, 0)
        noise = (inverse @ equations.noise @ inverse).reshape(3, paths, 3, paths)
        products = solved @ solved[:, :1].conj().swapaxes(2, 3)
        return cls(products, looks * np.einsum("ipjp->pij", noise), looks)


class Projection:
    """The responses of some paths.

    Args:
        timing: The frames'.
        places: Each path's velocity and range in cells, shape (paths, 2).
        drifts: The range cells that each crosses in a second.
        axes: In time, of shape (symbols,) or for a dwell (slots, symbols); and over the band.
        notched: Whether the dwell's weighted mean was cancelled.
    """

    def __init__(
        self,
        timing: Timing,
        places: RealArray,
        drifts: RealArray,
        axes: tuple[Axis, Axis],
        *,
        notched: bool,
    ) -> None:
        self._timing, self._ranges, self._drifts = timing, places[:, 1], drifts
        waveform, (time, self._band) = timing.waveform, axes
        self._is_dwell = time.window.ndim == 2
        self._time = Axis(*np.broadcast_arrays(np.atleast_2d(time.window), time.gain))
        slots = len(self._time.window)
        within = waveform.symbol_times_s / waveform.frame_duration_s
        times = np.add.outer(np.arange(slots), within) / slots
        self._waves = _waves(places[:, 0], times - times.mean())
        # The amplitudes have the phase of this centre, at which `LineArray` takes its wavelength.
        self._places = (waveform.band - waveform.band[waveform.used].mean()) / waveform.subcarriers
        weights = self._time.window * self._time.gain
        if notched:
            self._waves -= (self._waves * weights).sum(axis=(2, 3), keepdims=True) / weights.sum()
        self._scales = [
            float((self._time.window**n * self._time.gain).sum())
            * float(self._band.window**n @ self._band.gain)
            for n in (1, 2)
        ]

    def over_band(self, frames: range) -> ComplexArray:
        """Return the range responses for frames so close together that the paths hardly move."""
        time_s = self._timing.centred_s[frames].mean()
        return _waves(self._ranges + self._drifts * time_s, self._places)

    def probes(self, over_band: ComplexArray) -> ComplexArray:
        """Return what each symbol's channel estimate is multiplied by, (subcarriers, 2 · paths)."""
        return (over_band.conj() * self._band.window).reshape(-1, over_band.shape[2]).T.astype("c8")

    def equations(self, frames: range, over_band: ComplexArray, lines: ComplexArray) -> Equations:
        """Return those of frames from their probes' values, (channels, frames, symbols, probes)."""
        slots = self._timing.slots[frames] if self._is_dwell else np.zeros(1, int)
        waves, time = self._waves[:, :, slots][_IN_TIME], Axis(*(a[slots] for a in self._time))
        lines = lines.reshape(*lines.shape[:3], 2, -1).transpose(0, 3, 4, 1, 2)[:, _IN_BAND]
        seen = (lines * (waves.conj() * time.window)).sum(axis=4).transpose(3, 0, 1, 2)
        seen = seen.reshape(*seen.shape[:2], -1)
        gram, noise = (
            _gram(waves, time.window**n * time.gain)
            * _gram(over_band[_IN_BAND], self._band.window**n * self._band.gain)
            / scale
            for n, scale in enumerate(self._scales, 1)
        )
        return Equations(seen.sum(axis=0, keepdims=True) if self._is_dwell else seen, gram, noise)


def _waves(cells: RealArray, places: RealArray) -> ComplexArray:
    """Return exp(−j2π·c·x) and its derivative by c, shape (2, cells, *places), at places x."""
    waves = phasors(-np.multiply.outer(cells, places))
    return np.array([waves, waves * (-2j * np.pi * places).astype(np.complex64)])


def _gram(waves: ComplexArray, weights: RealArray) -> ComplexArray:
    rows = waves.reshape(-1, weights.size).astype(complex)
    return np.asarray(rows.conj() * weights.ravel() @ rows.T)
