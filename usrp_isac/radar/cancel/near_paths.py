"""Splitting a static channel into its near paths and its far ones.

Near paths lie too close together to be resolved, so they are fitted at all delays of a zone. Far
paths are fitted as points. Doing both at once keeps a target just beyond the zone out of it.
"""

import math

import numpy as np

from usrp_isac.estimation.noise import noise_ceiling
from usrp_isac.estimation.paths import fit_paths
from usrp_isac.estimation.tones import to_cells
from usrp_isac.support.arrays import BoolArray, ComplexArray, RealArray, power

STEPS = 4  # Delays tried in a cell.
_MOST_PATHS, _REWEIGHTINGS = 20, 3
# Filters ring this many cells before a path.
_PRECURSOR_CELLS = 32


class NearFarSplit:
    """Static channels, shape (looks, subcarriers), as near paths and far ones on a band.

    The near paths are Gaussian, so that they act as coloured noise in the fit of the far ones.
    Their power at each delay is learnt, since room that they do not need would cost precision.

    Args:
        looks: The channels.
        band: The subcarriers to fit.
        zone: The near delays in cells, `STEPS` to a cell.
        noise: The noise's power in one value of a look.

    Attributes:
        near: The near part of each look, on all subcarriers.
        far: The far paths' responses, shape (paths, subcarriers).
        rest: What the two leave of each look.
    """

    def __init__(self, looks: ComplexArray, band: BoolArray, zone: RealArray, noise: float) -> None:
        self._band, self._zone, self._noise = band, zone, noise
        self._slope = -2j * np.pi * (np.arange(len(band)) / len(band) - 0.5)
        taps, data = np.exp(np.outer(zone, self._slope)), looks[:, band]
        prior = np.full(len(zone), float(power(data).mean()) / len(zone))
        places: RealArray = np.zeros((0, 1))
        for _ in range(_REWEIGHTINGS):
            root = np.sqrt(prior / noise)
            left, sizes, self._basis = np.linalg.svd(root[:, None] * taps[:, band], False)
            self._taken = 1 - (1 + sizes**2) ** -0.5
            places, amplitudes = self._far_paths(self._whiten(data), places)
            far = np.exp(places * self._slope)
            shares = (data - amplitudes @ far[:, band]) @ self._basis.conj().T
            gains = (shares * (sizes / (1 + sizes**2))) @ left.conj().T * root
            spread = np.convolve(power(gains).mean(axis=0), np.ones(3), "same")
            prior = spread + 1e-7 * spread.max()
        inside = (places[:, 0] > zone[0] - _PRECURSOR_CELLS) & (places[:, 0] <= zone[-1])
        self.near = gains @ taps + amplitudes[:, inside] @ far[inside]
        self.far, self.rest = far[~inside], looks - gains @ taps - amplitudes @ far

    def errors(self, cells: float, energy: float) -> tuple[float, float, float]:
        """Return how well a far path of this energy in the looks is told from the near ones.

        That is the share of it that they cannot mimic, and the standard errors of its relative
        amplitude and of its delay in cells.
        """
        response, slope = self._model(np.array([[cells]]))[:, 0]
        own, steep = power(response).sum(), power(slope).sum()
        shared = np.vdot(response, slope)
        place = self._noise / (2 * energy * max(steep - abs(shared) ** 2 / own, 1e-30))
        size = self._noise / (2 * energy * own) + place * (shared.real / own) ** 2
        return float(own / self._band.sum()), math.sqrt(size), math.sqrt(place)

    def _whiten(self, values: ComplexArray) -> ComplexArray:
        return np.asarray(values - (values @ self._basis.conj().T * self._taken) @ self._basis)

    def _model(self, places: RealArray) -> ComplexArray:
        responses = np.exp(places * self._slope[self._band])
        return self._whiten(np.array([responses, responses * self._slope[self._band]]))

    def _profile(self, values: ComplexArray) -> RealArray:
        whole = np.zeros((len(values), len(self._band)), complex)
        whole[:, self._band] = values
        return power(to_cells(whole, STEPS * len(self._band)))

    def _far_paths(self, data: ComplexArray, places: RealArray) -> tuple[RealArray, ComplexArray]:
        """Add the path that explains most and fit all again, until none stands out."""
        size, count = len(self._band), int(self._band.sum())
        cells = np.fft.fftfreq(STEPS * size, 1 / size)
        norms = count - (self._taken * (2 - self._taken)) @ self._profile(self._basis)
        open_cells = (cells > self._zone[-1] + 0.5) | (cells < self._zone[0] - 1)
        limit = 2 * self._noise * noise_ceiling(len(data), STEPS * size, 1e-2)
        amplitudes, rest = np.zeros((len(data), 0), complex), data
        while True:
            if len(places):
                places, amplitudes, rest = fit_paths(data, self._model, places)
            gains = self._profile(self._whiten(rest)).mean(axis=0) / np.maximum(norms, 1e-9 * count)
            gains *= open_cells & (np.abs(cells - places) > 0.5).all(axis=0)
            if gains.max() < limit or len(places) >= min(_MOST_PATHS, count // 8):
                return places, amplitudes
            places = np.vstack([places, [cells[gains.argmax()]]])
