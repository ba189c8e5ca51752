"""The azimuths of the echoes in one range-Doppler cell, by maximum likelihood.

The channels' values in a look are z = Σ a(u)·s + e, with the array's response a, an unknown
amplitude s for each echo and look, and a floor e of known covariance R. The floor is whitened,
since the part that a strong path's data spreads is common to the channels. One plane wave is then
fitted by least squares, and two if one leaves more than noise and calibration errors would.
"""

from typing import NamedTuple

import numpy as np

from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.estimation.paths import fit_paths, held_by_pairs
from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.support.arrays import ComplexArray, RealArray, power

# No direction of the floor is trusted to be weaker than this share of its mean.
_LOADING = 0.01
# Phase errors of 8° rms leave this share of one echo unexplained, so less is no second echo.
_CALIBRATION = 0.02
# A second echo must take away all but this share of what the first leaves beyond noise.
_LEFT = 0.05
# In beamwidths. Nearer echoes fit any error in the channels' gains.
_NEAREST = 0.25
_MOST_PAIRED = 400


class Arrival(NamedTuple):
    """A plane wave.

    Attributes:
        azimuth_deg: Its direction from broadside, positive towards the greater positions.
        error_deg: The standard error of that.
        share: Its power over that of all in the cell.
        beam: Weights b for which bᴴ·z is its amplitude, with any other arrival nulled.
        misfit: The share of the cell's power that neither plane waves nor noise explain.
    """

    azimuth_deg: float
    error_deg: float
    share: float
    beam: ComplexArray
    misfit: float


def covariance_of(snapshots: ComplexArray) -> ComplexArray:
    """Return the mean of z·zᴴ over snapshots of shape (looks, channels)."""
    values = snapshots.astype(complex)
    return np.asarray(values.T @ values.conj() / len(values))


def whitening(floor: ComplexArray) -> ComplexArray:
    """Return the Hermitian matrix R^(−1/2) for a floor's covariance R, with diagonal loading."""
    levels, vectors = np.linalg.eigh(floor)
    return np.asarray(vectors / np.sqrt(levels + _LOADING * levels.mean()) @ vectors.conj().T)


def signal_power(heard: RealArray, noise: RealArray, looks: float) -> RealArray:
    """Return a mean power less its noise's, but no less than so many looks can tell from it."""
    return np.asarray(np.maximum(heard - noise, heard * min(0.5, 2 / looks**0.5)))


def find_arrivals(
    covariance: ComplexArray, floor: ComplexArray | float, array: LineArray, *, looks: float = 1
) -> list[Arrival]:
    """Return the one or two plane waves in a cell, the stronger first.

    Two need four antennas, or three and looks between which their relative phase changes.

    Args:
        covariance: The cell's `covariance_of`, shape (channels, channels).
        floor: The same of cells without a target, or their power if the channels are independent.
        array: The antennas.
        looks: How many looks the covariance is the mean of.

    >>> array = LineArray((0, 0.05, 0.1, 0.15), wavelength_m=0.1)
    >>> cell = covariance_of(10 * np.exp(1j * np.pi * np.arange(4) / 2)[None])
    >>> (found,) = find_arrivals(cell, 1.0, array)
    >>> round(found.azimuth_deg, 2), round(found.error_deg, 2)
    (30.0, 0.67)
    """
    count = len(covariance)
    noise = np.asarray(floor if np.ndim(floor) else floor * np.eye(count), complex)
    cell = _Cell(covariance, noise, array, looks)
    one = cell.fit(cell.best_single())
    is_resolvable = count > 3 or (count == 3 and cell.has_two_signals())
    if is_resolvable and one[0].misfit > _CALIBRATION:
        two = cell.fit(cell.best_pair())
        apart = np.ptp(np.sin(np.radians([each.azimuth_deg for each in two]))) / array.beamwidth
        if two[0].misfit < _LEFT * one[0].misfit and apart > _NEAREST:
            return sorted(two, key=lambda each: -each.share)
    return one


class _Cell:
    """One cell's covariance, with the searches and the fit on it."""

    def __init__(
        self, covariance: ComplexArray, floor: ComplexArray, array: LineArray, looks: float
    ) -> None:
        self._covariance, self._floor, self._array, self._looks = covariance, floor, array, looks
        self._whiten = whiten = whitening(floor)
        self._levels, vectors = np.linalg.eigh(whiten @ covariance @ whiten)
        # A few whitened snapshots with the covariance of all.
        self._snapshots = (vectors * np.sqrt(self._levels.clip(0))).T

    def has_two_signals(self) -> bool:
        """Return whether the second eigenvalue stands clear of the floor's."""
        return bool(self._levels[-2] > 2 * noise_ceiling(self._looks, 1))

    def best_single(self) -> RealArray:
        """Return the direction of the strongest beam."""
        sines = self._array.sines
        return sines[[power(self._snapshots @ self._beams(sines).conj().T).sum(axis=0).argmax()]]

    def best_pair(self) -> RealArray:
        """Return the two directions whose span holds the most power."""
        sines = self._array.sines[:: len(self._array.sines) // _MOST_PAIRED + 1]
        held = held_by_pairs(self._snapshots, self._beams(sines))
        return sines[list(np.unravel_index(np.triu(held, 1).argmax(), held.shape))]

    def fit(self, start: RealArray) -> list[Arrival]:
        """Return the least-squares plane waves near some directions."""
        array, unit = self._array, min(self._array.beamwidth, 1)

        def model(places: RealArray) -> ComplexArray:
            waves = array.steering(places[:, 0] * unit)
            return np.asarray([waves, 1j * unit * array.slopes * waves] @ self._whiten.T)

        # A fit settles to 0.001 beamwidths, which is coarse for a strong echo; another goes on.
        places = fit_paths(self._snapshots, model, start[:, None] / unit)[0]
        sines = fit_paths(self._snapshots, model, places)[0][:, 0] * unit
        if (limit := array.sines[-1]) < 1:
            sines = (sines + limit) % (2 * limit) - limit
        waves = array.steering(sines).T
        beams = np.linalg.pinv(self._whiten @ waves, rcond=1e-7) @ self._whiten
        misfit, inflation = self._misfit(waves)
        errors = self._errors(waves, beams) * inflation
        bounds = sines + np.outer([-1, 0, 1], errors)
        low, middle, high = np.degrees(np.arcsin(bounds.clip(-1, 1)))
        total = np.trace(self._covariance).real / len(waves)
        shares = (beams @ self._covariance @ beams.conj().T).diagonal().real / total
        shares = shares if len(shares) > 1 else np.ones(1)
        return [
            Arrival(float(azimuth), float(span / 2), float(share), beam.conj(), misfit)
            for azimuth, span, share, beam in zip(middle, high - low, shares, beams, strict=True)
        ]

    def _beams(self, sines: RealArray) -> ComplexArray:
        waves = self._array.steering(sines) @ self._whiten.T
        return np.asarray(waves / np.linalg.norm(waves, axis=1, keepdims=True))

    def _misfit(self, waves: ComplexArray) -> tuple[float, float]:
        """Return the share that is unexplained, and by how much that raises the errors."""
        rest = np.eye(len(waves)) - waves @ np.linalg.pinv(waves, rcond=1e-7)
        left, floor = np.trace(rest @ self._covariance).real, rest @ self._floor @ rest
        expected = max(np.trace(floor).real, 1e-12 * np.trace(self._floor).real)
        freedom = max(expected**2 / max(power(floor).sum(), 1e-300), 1) * self._looks
        # The floor itself is known to a few percent.
        if left < expected * (noise_ceiling(freedom, 1) + 0.1):
            return 0.0, 1.0
        return float((left - expected) / np.trace(self._covariance).real), (left / expected) ** 0.5

    def _errors(self, waves: ComplexArray, beams: ComplexArray) -> RealArray:
        """Return the standard errors in u: the gradient's noise, through the inverse curvature."""
        slopes = 1j * self._array.slopes[:, None] * waves
        slopes -= waves @ beams @ slopes
        probes = slopes.conj().T @ self._whiten @ self._whiten
        heard = beams @ self._covariance @ beams.conj().T
        noise = beams @ self._floor @ beams.conj().T
        signal = heard - noise
        own = heard.diagonal().real, noise.diagonal().real
        np.fill_diagonal(signal, signal_power(*own, self._looks))
        inverse = np.linalg.pinv((probes @ slopes * signal.T).real)
        gradient = (probes @ self._floor @ probes.conj().T * heard.T).real / (2 * self._looks)
        return np.asarray(np.sqrt((inverse @ gradient @ inverse).diagonal().clip(0)))
