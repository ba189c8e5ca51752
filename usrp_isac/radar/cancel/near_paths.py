"""Splitting a static channel into its near paths, which are to be cancelled, and its far ones.

Near paths lie too close together to be resolved, so they are fitted as taps at all delays of a
zone. Far paths are fitted as points. Fitting both at once keeps a target just beyond the zone from
being taken for a part of the near paths.
"""

import math
from typing import NamedTuple

import numpy as np

from usrp_isac.estimation.fourier import to_cells
from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.estimation.paths import fit_paths
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

# The spacing of the near taps, and of the delays at which far paths are looked for.
TAPS_PER_CELL = 4

# How often the taps' powers are estimated, each time from the last fit.
_REWEIGHTINGS = 3
# No tap's prior power falls below this share of the strongest (−70 dB), so that it can recover.
_MIN_PRIOR_SHARE = 1e-7

# The search for far paths ends at this many, which bounds its cost, or in a narrow band when only
# so many subcarriers are left for each path.
_MAX_FAR_PATHS = 20
_SUBCARRIERS_PER_PATH = 8
# A far path must explain more than noise would anywhere with this probability, by this factor,
# since the noise's power is itself an estimate.
_FALSE_PATH_PROBABILITY = 1e-2
_NOISE_MARGIN = 2
# A new path must lie this far beyond the zone and from the other paths, or the two would merge.
_MIN_SEPARATION_CELLS = 0.5
# Before the zone, it must lie this far from the zone's first tap.
_GUARD_BEFORE_CELLS = 1
# A radio's filters ring up to this many cells before a path. Points found there are near paths.
_PRECURSOR_CELLS = 32


class FarPathErrors(NamedTuple):
    """How precisely a far path is measured when the near paths are fitted with it.

    Attributes:
        distinct_share: The share of its energy that the near paths cannot mimic.
        amplitude: The standard error of its amplitude, over that amplitude.
        delay_cells: The standard error of its delay.
    """

    distinct_share: float
    amplitude: float
    delay_cells: float


class NearFarSplit:
    """Static channels, each split into near paths, far paths and a residual.

    A look is modelled as h[k] = Σ gᵢ·r(dᵢ)[k] + Σ aₚ·r(τₚ)[k] + noise, where a path at τ cells has
    the response r(τ)[k] = exp(−j2π·τ·(k/N − 1/2)). The taps g, at the zone's delays d, are
    Gaussian. They thus act as coloured noise, and the far paths (a, τ) are fitted by least squares
    after whitening it. The taps are then the linear minimum mean square error (LMMSE) estimate.

    The taps' prior powers are learnt by repeating this with the powers of the last estimate
    (iterative reweighting), since freedom that the taps do not need costs the far paths precision.

    Args:
        looks: Estimates of the channel, shape (looks, subcarriers). They share their delays, but
            each has its own amplitudes.
        band: Which subcarriers to fit, shape (subcarriers,).
        zone: The near taps' delays in cells, ascending, `TAPS_PER_CELL` to a cell.
        noise: The noise's power on one subcarrier of one look.

    Attributes:
        near: The near part of each look, also outside `band`, shape (looks, subcarriers).
        far: The far paths' responses r(τ), shape (paths, subcarriers).
        residual: The looks without both parts, shape (looks, subcarriers).
    """

    def __init__(self, looks: ComplexArray, band: BoolArray, zone: RealArray, noise: float) -> None:
        self._band = band
        self._zone = zone
        self._noise = noise
        self._phase_slope = -2j * np.pi * (np.arange(len(band)) / len(band) - 0.5)
        tap_responses = np.exp(np.outer(zone, self._phase_slope))
        measured = looks[:, band]

        prior = np.full(len(zone), float(power(measured).mean()) / len(zone))
        delays: RealArray = np.zeros((0, 1))
        for _ in range(_REWEIGHTINGS):
            self._taps = _GaussianTaps(tap_responses[:, band], prior / noise)
            delays, amplitudes = self._fit_far_paths(self._taps.whiten(measured), delays)
            path_responses = np.exp(delays * self._phase_slope)
            tap_gains = self._taps.estimate(measured - amplitudes @ path_responses[:, band])
            # Each tap lends power to its neighbours, so that a path between taps can still move.
            prior = np.convolve(power(tap_gains).mean(axis=0), np.ones(3), "same")
            prior += _MIN_PRIOR_SHARE * prior.max()

        is_near = (delays[:, 0] > zone[0] - _PRECURSOR_CELLS) & (delays[:, 0] <= zone[-1])
        from_taps = tap_gains @ tap_responses
        self.near = from_taps + amplitudes[:, is_near] @ path_responses[is_near]
        self.far = path_responses[~is_near]
        self.residual = looks - from_taps - amplitudes @ path_responses

    def errors(self, delay_cells: float, energy: float) -> FarPathErrors:
        """Return the Cramér-Rao bounds of a far path, with the near paths as coloured noise.

        With the whitened response r, its derivative r′ by the delay, and the noise's power σ², the
        delay has the variance σ² / (2·E·(‖r′‖² − |rᴴ·r′|² / ‖r‖²)). The relative amplitude has
        σ² / (2·E·‖r‖²), and what the delay's error adds where ‖r‖ changes with the delay.

        Args:
            delay_cells: The path's delay.
            energy: E, its power on one subcarrier, summed over the looks.
        """
        response, derivative = self._whitened_model(np.array([[delay_cells]]))[:, 0]
        response_energy = power(response).sum()
        overlap = np.vdot(response, derivative)
        curvature = max(power(derivative).sum() - abs(overlap) ** 2 / response_energy, 1e-30)

        delay_variance = self._noise / (2 * energy * curvature)
        amplitude_variance = self._noise / (2 * energy * response_energy)
        amplitude_variance += delay_variance * (overlap.real / response_energy) ** 2
        return FarPathErrors(
            distinct_share=float(response_energy / self._band.sum()),
            amplitude=math.sqrt(amplitude_variance),
            delay_cells=math.sqrt(delay_variance),
        )

    def _fit_far_paths(
        self, whitened: ComplexArray, delays: RealArray
    ) -> tuple[RealArray, ComplexArray]:
        """Fit point paths on either side of the near zone, starting from those at `delays`.

        The method is a matching pursuit with refinement: add the path that explains the most of
        the residual, fit all paths again, and stop when none stands out of the noise or their
        number reaches its limit.

        Returns:
            Their delays in range cells, shape (paths, 1), and amplitudes, shape (looks, paths).
        """
        size = len(self._band)
        fitted_count = int(self._band.sum())
        max_paths = min(_MAX_FAR_PATHS, fitted_count // _SUBCARRIERS_PER_PATH)
        grid = np.fft.fftfreq(TAPS_PER_CELL * size, 1 / size)
        is_beyond = grid > self._zone[-1] + _MIN_SEPARATION_CELLS
        is_before = grid < self._zone[0] - _GUARD_BEFORE_CELLS
        # The energy that a unit path at each delay of the grid keeps after the whitening.
        lost = self._taps.lost_power @ self._delay_profiles(self._taps.basis)
        norms = np.maximum(fitted_count - lost, 1e-9 * fitted_count)
        chance = noise_ceiling(len(whitened), len(grid), _FALSE_PATH_PROBABILITY)
        threshold = _NOISE_MARGIN * self._noise * chance

        amplitudes: ComplexArray = np.zeros((len(whitened), 0), complex)
        residual = whitened
        while True:
            if len(delays):
                delays, amplitudes, residual = fit_paths(whitened, self._whitened_model, delays)
            # Whitening the residual again is the same as whitening each response on the grid.
            explained = self._delay_profiles(self._taps.whiten(residual)).mean(axis=0) / norms
            is_new = (np.abs(grid - delays) > _MIN_SEPARATION_CELLS).all(axis=0)
            explained *= (is_beyond | is_before) & is_new
            if explained.max() < threshold or len(delays) >= max_paths:
                return delays, amplitudes
            delays = np.vstack([delays, [grid[explained.argmax()]]])

    def _whitened_model(self, delays: RealArray) -> ComplexArray:
        """Return the whitened r(τ) and dr/dτ for delays (paths, 1), shape (2, paths, fitted)."""
        phase_slope = self._phase_slope[self._band]
        responses = np.exp(delays * phase_slope)
        return self._taps.whiten(np.array([responses, responses * phase_slope]))

    def _delay_profiles(self, values: ComplexArray) -> RealArray:
        """Return |r(τ)ᴴ·v|² on the search grid, for each row v on the fitted subcarriers."""
        whole_band = np.zeros((len(values), len(self._band)), complex)
        whole_band[:, self._band] = values
        return power(to_cells(whole_band, TAPS_PER_CELL * len(self._band)))


class _GaussianTaps:
    """Independent Gaussian taps in white noise: their LMMSE estimate, and the filter that whitens.

    With the taps' responses as the rows of T, and their powers over the noise's on the diagonal of
    P, taps and noise together have the covariance C = I + Tᴴ·P·T. The singular value decomposition
    √P·T = U·diag(s)·V gives C^(−1/2) = I − Vᴴ·diag(1 − 1/√(1 + s²))·V without forming C.

    Args:
        responses: T, shape (taps, subcarriers).
        snrs: Each tap's prior power over the noise's, shape (taps,).

    Attributes:
        basis: V, whose orthonormal rows span the taps' responses.
        lost_power: The share of the power along each row of V that the whitening takes away.
    """

    def __init__(self, responses: ComplexArray, snrs: RealArray) -> None:
        self._amplitudes = np.sqrt(snrs)
        scaled = self._amplitudes[:, None] * responses
        self._tap_vectors, singular_values, self.basis = np.linalg.svd(scaled, full_matrices=False)
        self._wiener_gains = singular_values / (1 + singular_values**2)
        self._lost_amplitude = 1 - (1 + singular_values**2) ** -0.5
        self.lost_power = self._lost_amplitude * (2 - self._lost_amplitude)

    def whiten(self, values: ComplexArray) -> ComplexArray:
        """Return v·C^(−1/2) for rows v, shape (..., subcarriers)."""
        coordinates = values @ self.basis.conj().T
        return np.asarray(values - (coordinates * self._lost_amplitude) @ self.basis)

    def estimate(self, values: ComplexArray) -> ComplexArray:
        """Return the taps' LMMSE gains v·C⁻¹·Tᴴ·P for rows v, shape (rows, taps)."""
        coordinates = values @ self.basis.conj().T
        unit_gains = (coordinates * self._wiener_gains) @ self._tap_vectors.conj().T
        return np.asarray(unit_gains * self._amplitudes)
