"""Direction of arrival (DOA): the azimuths of the echoes in one range-Doppler cell.

In one look, the channels' values in the cell are z = Σ a(u)·s + e. Here a(u) is the steering vector
for the direction u = sin(azimuth), s is an unknown amplitude for each echo and look, and e is the
floor, of known covariance R. The floor is not white, since the part of it that a strong path's data
spreads is common to the channels.

The method is deterministic maximum likelihood: whiten the floor, and fit plane waves by least
squares. One wave is fitted first, and two if one leaves more than noise and calibration errors do.
"""

import math
from typing import NamedTuple

import numpy as np

from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.estimation.paths import fit_paths, pair_energies
from usrp_isac.radar.array.antennas import LineArray
from usrp_isac.support.arrays import ComplexArray, RealArray, power

# Diagonal loading: no direction of the floor is trusted to be weaker than this share of its mean.
_DIAGONAL_LOADING = 0.01
# The floor's power is itself an estimate, and is given this much margin.
_FLOOR_TOLERANCE = 0.1
# A second eigenvalue is a second signal if it is this many times the most that noise would give.
_EIGENVALUE_MARGIN = 2
# Phase errors of 8° rms leave this share of one echo unexplained, so less is no second echo.
_CALIBRATION_MISFIT = 0.02
# Two echoes must leave at most this share of the misfit that one leaves. Errors in the calibration
# are not shaped like a plane wave, so a second wave takes away less of those.
_MAX_PAIR_MISFIT_SHARE = 0.05
# Two waves that are nearer than this can fit any error in the channels' gains.
_MIN_SEPARATION_BEAMWIDTHS = 0.25
# The search for two waves tries all pairs of at most so many directions, which bounds its cost.
_MAX_PAIR_DIRECTIONS = 400
# The fit ends within this of its minimum, which is the standard error at an SNR of about 85 dB.
_TOLERANCE_BEAMWIDTHS = 1e-5
# Steering vectors that differ by less than single precision resolves are taken as one.
_RANK_TOLERANCE = 1e-7


class Arrival(NamedTuple):
    """A plane wave that arrives in a cell.

    Attributes:
        azimuth_deg: Its direction from broadside, positive towards the greater positions.
        error_deg: The standard error of the azimuth.
        share: Its power over the cell's mean power in a channel; 1 if it is the only wave.
        beam: The weights b for which bᴴ·z is its amplitude, with any other wave nulled, shape
            (channels,).
        misfit: The share of the cell's power that neither plane waves nor noise explain.
    """

    azimuth_deg: float
    error_deg: float
    share: float
    beam: ComplexArray
    misfit: float


def covariance_of(snapshots: ComplexArray) -> ComplexArray:
    """Return the sample covariance, the mean of z·zᴴ, of snapshots z of shape (looks, channels)."""
    values = snapshots.astype(complex)
    return np.asarray(values.T @ values.conj() / len(values))


def whitening(floor: ComplexArray) -> ComplexArray:
    """Return the Hermitian matrix (R + δ·I)^(−1/2) that whitens a floor of covariance R.

    The diagonal loading δ is 1 % of a channel's mean floor. R has the shape (channels, channels).
    """
    eigenvalues, eigenvectors = np.linalg.eigh(floor)
    loaded = eigenvalues + _DIAGONAL_LOADING * eigenvalues.mean()
    return np.asarray(eigenvectors / np.sqrt(loaded) @ eigenvectors.conj().T)


def signal_power(total: RealArray, noise: RealArray, looks: float) -> RealArray:
    """Return a signal's power, total − noise, but no less than the total's own uncertainty.

    The mean power of L looks is uncertain by 1/√L of itself. The result is at least twice that,
    or half of the total if that is less, so it is safe to divide by.

    Args:
        total: The measured mean power of signal and noise together.
        noise: The noise's expected power.
        looks: How many looks the total is the mean of.
    """
    uncertain_share = min(0.5, 2 / math.sqrt(looks))
    return np.asarray(np.maximum(total - noise, total * uncertain_share))


def find_arrivals(
    covariance: ComplexArray, floor: ComplexArray | float, array: LineArray, *, looks: float = 1
) -> list[Arrival]:
    """Return the one or two plane waves in a cell, by maximum likelihood, the stronger first.

    Telling two waves apart takes four antennas. Three do if the waves' relative phase changes from
    look to look.

    Args:
        covariance: The cell's sample covariance between the channels, shape (channels, channels).
        floor: The covariance of cells without a target, or their power if the channels' floors are
            equal and independent.
        array: The antennas.
        looks: How many looks the cell's covariance is the mean of.

    >>> array = LineArray((0, 0.05, 0.1, 0.15), wavelength_m=0.1)
    >>> cell = covariance_of(10 * np.exp(1j * np.pi * np.arange(4) / 2)[None])
    >>> (found,) = find_arrivals(cell, 1.0, array)
    >>> round(found.azimuth_deg, 2), round(found.error_deg, 2)
    (30.0, 0.67)
    """
    channels = len(covariance)
    floor_covariance = np.asarray(floor if np.ndim(floor) else floor * np.eye(channels), complex)
    cell = _Cell(covariance, floor_covariance, array, looks)
    (single,) = cell.fit(cell.best_single())
    can_resolve_two = channels > 3 or (channels == 3 and cell.has_two_signals())
    if not (can_resolve_two and single.misfit > _CALIBRATION_MISFIT):
        return [single]

    pair = cell.fit(cell.best_pair())
    separation = np.ptp(np.sin(np.radians([wave.azimuth_deg for wave in pair]))) / array.beamwidth
    explains_misfit = pair[0].misfit < _MAX_PAIR_MISFIT_SHARE * single.misfit
    if explains_misfit and separation > _MIN_SEPARATION_BEAMWIDTHS:
        return sorted(pair, key=lambda wave: -wave.share)
    return [single]


class _Cell:
    """One cell's covariance C and its floor's R, with the searches and the fit of plane waves."""

    def __init__(
        self, covariance: ComplexArray, floor: ComplexArray, array: LineArray, looks: float
    ) -> None:
        self._covariance = covariance
        self._floor = floor
        self._array = array
        self._looks = looks
        self._whitener = whitening(floor)
        whitened = self._whitener @ covariance @ self._whitener
        self._eigenvalues, eigenvectors = np.linalg.eigh(whitened)
        # The fit depends on the looks only through their covariance, so a square root of that
        # stands in for them, with one whitened snapshot in each row.
        self._snapshots = (eigenvectors * np.sqrt(self._eigenvalues.clip(0))).T

    def has_two_signals(self) -> bool:
        """Return whether the whitened covariance's second eigenvalue stands clear of the floor."""
        return bool(self._eigenvalues[-2] > _EIGENVALUE_MARGIN * noise_ceiling(self._looks, 1))

    def best_single(self) -> RealArray:
        """Return sin(azimuth) of the strongest whitened beam on the array's grid, shape (1,)."""
        sines = self._array.sines
        beam_powers = power(self._snapshots @ self._unit_responses(sines).conj().T).sum(axis=0)
        return np.asarray(sines[[beam_powers.argmax()]])

    def best_pair(self) -> RealArray:
        """Return sin(azimuth) of the two waves that together hold the most power, shape (2,)."""
        stride = len(self._array.sines) // _MAX_PAIR_DIRECTIONS + 1
        sines = self._array.sines[::stride]
        energies = pair_energies(self._snapshots, self._unit_responses(sines))
        first, second = np.unravel_index(np.triu(energies, 1).argmax(), energies.shape)
        return np.asarray(sines[[first, second]])

    def fit(self, start: RealArray) -> list[Arrival]:
        """Return the least-squares plane waves, starting from sin(azimuth) of each."""
        sines = self._refine(start)
        steering = self._array.steering(sines).T
        # Each row is the best linear unbiased estimator of one wave's amplitude.
        estimators = np.linalg.pinv(self._whitener @ steering, _RANK_TOLERANCE) @ self._whitener
        amplitude_covariance = estimators @ self._covariance @ estimators.conj().T

        misfit, error_factor = self._misfit(steering)
        errors = error_factor * self._sine_errors(steering, estimators, amplitude_covariance)
        azimuths_deg = _azimuth_deg(sines)
        # Towards endfire the arcsine's slope grows without bound, so an interval is mapped.
        errors_deg = (_azimuth_deg(sines + errors) - _azimuth_deg(sines - errors)) / 2

        mean_power = np.trace(self._covariance).real / len(steering)
        shares = amplitude_covariance.diagonal().real / mean_power if len(sines) > 1 else [1.0]
        waves = zip(azimuths_deg, errors_deg, shares, estimators.conj(), strict=True)
        return [
            Arrival(float(azimuth_deg), float(error_deg), float(share), beam, misfit)
            for azimuth_deg, error_deg, share, beam in waves
        ]

    def _refine(self, start: RealArray) -> RealArray:
        """Return the least-squares sin(azimuth) of each wave, within the unambiguous sector."""
        array = self._array
        # The fit counts in resolution cells.
        cell = min(array.beamwidth, 1)

        def model(positions: RealArray) -> ComplexArray:
            steering = array.steering(positions[:, 0] * cell)
            derivatives = 1j * cell * array.slopes * steering
            return np.asarray([steering, derivatives] @ self._whitener.T)

        positions, _, _ = fit_paths(
            self._snapshots, model, start[:, None] / cell, tolerance_cells=_TOLERANCE_BEAMWIDTHS
        )
        return array.fold(positions[:, 0] * cell)

    def _unit_responses(self, sines: RealArray) -> ComplexArray:
        """Return whitened steering vectors of unit energy, shape (directions, channels)."""
        responses = self._array.steering(sines) @ self._whitener.T
        return np.asarray(responses / np.linalg.norm(responses, axis=1, keepdims=True))

    def _misfit(self, steering: ComplexArray) -> tuple[float, float]:
        """Return the share of the cell's power that is unexplained, and a factor for the errors.

        With the projection P away from the waves, the residual's power is tr(P·C), and noise
        explains tr(P·R·P) of it. A significant excess counts as more noise, and so raises the
        standard errors by the root of their ratio.

        Args:
            steering: The waves' steering vectors, shape (channels, waves).
        """
        projection = np.eye(len(steering)) - steering @ np.linalg.pinv(steering, _RANK_TOLERANCE)
        residual = np.trace(projection @ self._covariance).real
        projected_floor = projection @ self._floor @ projection
        expected = max(np.trace(projected_floor).real, 1e-12 * np.trace(self._floor).real)
        # The residual of noise is about gamma distributed, with the shape that gives it the right
        # variance (the Welch-Satterthwaite approximation).
        dimensions = max(expected**2 / max(power(projected_floor).sum(), 1e-300), 1)
        if residual < expected * (noise_ceiling(dimensions * self._looks, 1) + _FLOOR_TOLERANCE):
            return 0.0, 1.0
        unexplained = (residual - expected) / np.trace(self._covariance).real
        return float(unexplained), math.sqrt(residual / expected)

    def _sine_errors(
        self, steering: ComplexArray, estimators: ComplexArray, amplitude_covariance: ComplexArray
    ) -> RealArray:
        """Return the standard error of each wave's sin(azimuth), shape (waves,).

        Their covariance is the sandwich estimate J⁻¹·V·J⁻¹, where J is the curvature of the fit's
        cost and V is the covariance of its gradient. At high SNR it is the Cramér-Rao bound.

        Args:
            steering: The waves' steering vectors, shape (channels, waves).
            estimators: The rows that give their amplitudes from z, shape (waves, channels).
            amplitude_covariance: Those amplitudes' covariance, with their noise, (waves, waves).
        """
        derivatives = 1j * self._array.slopes[:, None] * steering
        # Only the part of a derivative that no change of the amplitudes mimics tells of direction.
        derivatives -= steering @ estimators @ derivatives
        weighted = derivatives.conj().T @ self._whitener @ self._whitener

        noise = estimators @ self._floor @ estimators.conj().T
        signal = amplitude_covariance - noise
        total_powers = amplitude_covariance.diagonal().real
        np.fill_diagonal(signal, signal_power(total_powers, noise.diagonal().real, self._looks))

        inverse_curvature = np.linalg.pinv((weighted @ derivatives * signal.T).real)
        gradient_noise = weighted @ self._floor @ weighted.conj().T
        gradient_covariance = (gradient_noise * amplitude_covariance.T).real / (2 * self._looks)
        covariance = inverse_curvature @ gradient_covariance @ inverse_curvature
        return np.asarray(np.sqrt(covariance.diagonal().clip(0)))


def _azimuth_deg(sines: RealArray) -> RealArray:
    """Return the azimuths of some sines, taking those that noise has put beyond ±1 as endfire."""
    return np.asarray(np.degrees(np.arcsin(sines.clip(-1, 1))))
